use clap::ValueEnum;
use proptest::prelude::*;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

use super::*;
use crate::net::Table;
use crate::pipeline::Pipeline;
use crate::switch::{Entry, NextHopId, Op, Refusal, Slot, Write};
use crate::testing::{self, Oracle, any_prefix, any_table, any_update};

/// A Route Manager and a pipeline, with rules 1 and 2 checked after every single write.
struct Bench {
    manager: Manager,
    pipeline: Pipeline,
    oracle: Oracle,
    capacity: PerLevel<usize>,
    now: Duration,
    random: Xoshiro256PlusPlus,
}

impl Bench {
    fn new(routes: &Table, scheme: Scheme, policy: Policy, dram: usize) -> Self {
        let (mut manager, capacity) =
            (testing::manager(routes, scheme, policy), PerLevel([3, 4, dram]));
        let pipeline = Pipeline::new(capacity);
        manager.attach(capacity, pipeline.snapshot());
        let (oracle, random) =
            (Oracle::new(routes, scheme), Xoshiro256PlusPlus::seed_from_u64(routes.len() as u64));
        Self { manager, pipeline, oracle, capacity, now: Duration::ZERO, random }
    }

    fn with(routes: &str, dram: usize) -> Self {
        let mut bench = Self::new(&Table::default(), Scheme::Cfca, Policy::Adaptive, dram);
        bench.change(routes);
        bench.drain();
        bench
    }

    fn update(&mut self, update: Update) {
        self.oracle.update(update);
        self.manager.set_route(Source::File, update.prefix, update.hop).unwrap();
    }

    /// `PREFIX HOP` announces and `PREFIX` withdraws.
    fn change(&mut self, updates: &str) {
        for update in updates.split(", ") {
            let (prefix, hop) = update
                .split_once(' ')
                .map_or((update, None), |(prefix, hop)| (prefix, Some(self.manager.intern(hop))));
            self.update(Update { prefix: prefix.parse().unwrap(), hop, micros: 0 });
        }
    }

    /// Applies one batch in random order. A set bit of `refused` refuses a write.
    fn batch(&mut self, limit: usize, refused: u32) -> Vec<Write> {
        let batch = self.manager.next_batch(limit);
        assert!(batch.len() <= limit);
        let (mut order, mut refusals): (Vec<_>, _) = ((0..batch.len()).collect(), Vec::new());
        order.shuffle(&mut self.random);
        for index in order {
            if refused >> (index % 32) & 1 == 1 {
                refusals.push((index, Refusal::Other("refused".into())));
            } else {
                assert_eq!(self.pipeline.write(&batch[index]), Ok(()), "{}", batch[index]);
                assert_eq!(
                    self.oracle.check(&self.pipeline, |_| false),
                    Ok(()),
                    "after {}",
                    batch[index]
                );
            }
        }
        refusals.sort_by_key(|refusal| refusal.0);
        self.manager.acknowledge(&batch, &refusals).unwrap();
        if self.manager.is_settled() {
            self.oracle.catch_up();
        }
        assert_eq!(
            self.oracle.check(&self.pipeline, |address| self.manager.is_written(address)),
            Ok(())
        );
        batch
    }

    fn tick(&mut self, elapsed: Duration) {
        self.now += elapsed;
        self.manager.tick(self.now, Some(self.pipeline.counters()));
        for probe in self.manager.take_probes() {
            self.pipeline.probe(probe).inspect(|column| self.manager.receive(column));
        }
    }

    fn packets(&mut self, address: Prefix, count: usize) {
        (0..count).for_each(|_| _ = self.pipeline.lookup(address));
        self.pipeline.digests().drain(..).for_each(|hot| self.manager.report(hot));
    }

    /// Returns the writes to entries, a list for each batch.
    fn drain(&mut self) -> Vec<Vec<String>> {
        let batches = std::iter::repeat_with(|| self.batch(MAX_BATCH, 0))
            .take_while(|batch| !batch.is_empty());
        let entries = |batch: Vec<Write>| {
            batch
                .iter()
                .filter(|write| matches!(write, Write::Entry { .. }))
                .map(Write::to_string)
                .collect::<Vec<_>>()
        };
        batches.map(entries).filter(|writes| !writes.is_empty()).collect()
    }

    fn findings(&self) -> Vec<String> {
        let mut findings = Vec::new();
        self.manager
            .expected()
            .audit(&self.pipeline.snapshot(), |finding| findings.push(finding.to_string()));
        findings
    }

    fn reattach(&mut self) {
        self.manager.detach();
        self.manager.attach(self.capacity, self.pipeline.snapshot());
    }
}

#[derive(Clone, Debug)]
enum Step {
    Update(Update),
    Packets(Prefix, usize),
    /// Keeps some addresses hot for long enough to get them through L2 into L1.
    Heat(Vec<Prefix>),
    Batch(usize, u32),
    Tick(u64),
    Drain,
    Reattach,
}

fn any_step() -> impl Strategy<Value = Step> {
    prop_oneof![
        4 => any_update().prop_map(Step::Update),
        6 => (any_prefix(), prop::sample::select(vec![1, 20, 400])).prop_map(|(prefix, count)| Step::Packets(prefix.last(), count)),
        6 => (1..20usize, prop_oneof![3 => Just(0), 1 => any::<u32>()]).prop_map(|(limit, refused)| Step::Batch(limit, refused)),
        3 => prop::sample::select(vec![50, 50, 50, 40_000]).prop_map(Step::Tick),
        1 => prop::collection::vec(any_prefix(), 1..8).prop_map(Step::Heat),
        2 => Just(Step::Drain),
        1 => Just(Step::Reattach),
    ]
}

fn play(table: &Table, scheme: Scheme, policy: Policy, steps: &[Step]) -> Stats {
    let mut bench = Bench::new(table, scheme, policy, 100_000);
    for step in steps {
        match *step {
            Step::Update(update) => bench.update(update),
            Step::Packets(address, count) => bench.packets(address, count),
            Step::Heat(ref prefixes) => {
                for _ in 0..5 {
                    prefixes.iter().for_each(|prefix| bench.packets(prefix.last(), 300));
                    bench.tick(TICK);
                    bench.drain();
                }
            }
            Step::Batch(limit, refused) => _ = bench.batch(limit, refused),
            Step::Tick(millis) => bench.tick(Duration::from_millis(millis)),
            Step::Drain => _ = bench.drain(),
            Step::Reattach => bench.reattach(),
        }
    }
    bench.tick(Duration::from_secs(5));
    bench.drain();
    assert!(bench.manager.is_settled());
    assert_eq!(bench.findings(), [""; 0]);
    assert_eq!(bench.pipeline.entries(Level::Dram).count(), bench.manager.fib.entry_count());
    bench.manager.stats()
}

#[test]
fn rules_1_and_2_hold_after_every_write_while_the_caches_move() {
    let inputs = (
        any_table(),
        prop::sample::select(&[Scheme::Cfca, Scheme::Pfca, Scheme::Block]),
        prop::collection::vec(any_step(), 50..200),
    );
    for &policy in Policy::value_variants() {
        let seen = std::cell::Cell::new([0; 4]);
        let case = |(table, scheme, steps): (Table, Scheme, Vec<Step>)| {
            let Stats { evictions, route_writes, .. } = play(&table, scheme, policy, &steps);
            let news = [
                evictions[Level::L1],
                evictions[Level::L2],
                route_writes[Level::L1],
                route_writes[Level::L2],
            ];
            seen.set(std::array::from_fn(|index| seen.get()[index] + news[index]));
            Ok(())
        };
        proptest::test_runner::TestRunner::new(testing::config(30)).run(&inputs, case).unwrap();
        assert!(
            seen.get().iter().all(|&count| count >= 10),
            "{policy} hardly used its caches: {seen:?}"
        );
    }
}

proptest! {
    #![proptest_config(testing::config(6))]

    #[test]
    fn rule_1_holds_for_every_scheme(table in any_table(), steps in prop::collection::vec(any_step(), 50..200)) {
        for &scheme in Scheme::value_variants() {
            play(&table, scheme, Policy::Adaptive, &steps);
        }
    }
}

#[test]
fn a_split_adds_before_it_removes_and_so_does_a_merge() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b", 100);
    bench.packets("10.0.0.1".parse().unwrap(), 1);
    assert_eq!(bench.drain(), [["insert 10.0.0.0/8 in L1"]]);
    bench.change("10.128.0.0/9 b");
    let pieces = vec!["insert 10.0.0.0/9 in DRAM", "insert 10.128.0.0/9 in DRAM"];
    assert_eq!(
        bench.drain(),
        [pieces, vec!["delete 10.0.0.0/8 in DRAM"], vec!["delete 10.0.0.0/8 in L1"]]
    );
    bench.change("10.128.0.0/9");
    let mut writes = bench.drain();
    writes[1].sort();
    assert_eq!(
        writes,
        [
            vec!["insert 10.0.0.0/8 in DRAM"],
            vec!["delete 10.0.0.0/9 in DRAM", "delete 10.128.0.0/9 in DRAM"]
        ]
    );
}

#[test]
fn updates_to_one_prefix_merge_while_they_wait() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b", 100);
    bench.change("10.0.0.0/8 c, 10.0.0.0/8, 10.0.0.0/8 b, 20.0.0.0/8 a, 20.0.0.0/8 b");
    assert_eq!(bench.drain(), [["modify 10.0.0.0/8 in DRAM"]]);
}

#[test]
fn a_full_dram_raises_an_alarm_lets_other_changes_pass_and_recovers() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b, 30.0.0.0/8 a, 40.0.0.0/8 b", 5);
    bench.change("10.0.0.0/10 b, 20.0.0.0/8 a");
    assert_eq!(bench.drain(), [["modify 20.0.0.0/8 in DRAM"]]);
    assert!(bench.manager.alarms()[0].contains("need 6 entries"), "{:?}", bench.manager.alarms());
    bench.change("30.0.0.0/8, 40.0.0.0/8");
    bench.drain();
    assert!(bench.manager.is_settled() && bench.manager.alarms().is_empty());
}

#[test]
fn after_a_switch_restart_the_hot_entries_go_back_first() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b", 100);
    bench.packets("20.0.0.1".parse().unwrap(), 1);
    bench.drain();
    bench.pipeline = Pipeline::new(bench.capacity);
    bench.oracle.wipe();
    bench.reattach();
    assert_eq!(
        bench.drain().concat(),
        ["insert 20.0.0.0/8 in DRAM", "insert 10.0.0.0/8 in DRAM", "insert 20.0.0.0/8 in L1"]
    );
}

#[test]
fn a_new_controller_takes_over_the_next_hops_and_caches_and_writes_nothing() {
    let mut bench = Bench::with("10.0.0.0/8 c, 20.0.0.0/8 a+b, 30.0.0.0/8 a", 100);
    bench.packets("20.0.0.1".parse().unwrap(), 1);
    bench.drain();
    bench.manager = testing::manager(&bench.manager.fib.routes(), Scheme::Cfca, Policy::Adaptive);
    bench.reattach();
    assert!(bench.manager.is_settled());
    assert_eq!(bench.manager.shelves()[Level::L1].len(), 1);
}

#[test]
fn an_audit_finds_each_kind_of_meddling_and_a_takeover_mends_it() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b, 30.0.0.0/8 c", 100);
    let entry = |op, level, prefix: &str, next_hop| Write::Entry {
        op,
        level,
        prefix: prefix.parse().unwrap(),
        entry: Entry { next_hop: NextHopId(next_hop), slot: Slot(1), ..Entry::default() },
    };
    for write in [
        entry(Op::Insert, Level::L1, "0.0.0.0/4", 1),
        entry(Op::Delete, Level::Dram, "20.0.0.0/8", 0),
        entry(Op::Insert, Level::Dram, "40.0.0.0/8", 77),
        Write::Row { op: Op::Modify, key: RowKey::NextHop(NextHopId(3)), row: Action::Drop.into() },
    ] {
        bench.pipeline.write(&write).unwrap();
    }
    let expected = [
        "0.0.0.0/4: the routes give no route, but L1 hides that with a",
        "20.0.0.0/8: the routes give b, but DRAM gives no route",
        "40.0.0.0/8: the routes give no route, but DRAM gives the unknown next hop 77",
        "next hop 3: should be \"port 3, 02:00:00:01:00:03\", but is \"dropped\"",
    ];
    assert_eq!(bench.findings(), expected);
    bench.reattach();
    while let batch @ [_, ..] = &bench.manager.next_batch(MAX_BATCH)[..] {
        batch.iter().for_each(|write| bench.pipeline.write(write).unwrap());
        bench.manager.acknowledge(batch, &[]).unwrap();
    }
    assert_eq!(bench.findings(), [""; 0]);
}

#[test]
fn a_next_hop_that_nothing_uses_leaves_the_switch() {
    let mut bench = Bench::with("10.0.0.0/8 a+b, 20.0.0.0/8 c", 100);
    let rows = |bench: &Bench| bench.pipeline.rows().len() - 1;
    assert_eq!(rows(&bench), 32 + 4);
    bench.change("10.0.0.0/8 b");
    bench.drain();
    assert_eq!(rows(&bench), 2);
}

#[test]
fn the_cli_outranks_files_which_outrank_linux() {
    let mut manager = testing::manager(&Table::default(), Scheme::Cfca, Policy::Adaptive);
    let (prefix, hops) =
        ("10.0.0.0/8".parse().unwrap(), ["a", "b", "c"].map(|name| manager.intern(name)));
    let in_force =
        |manager: &Manager| manager.fib.route(prefix).map(|hop| (manager.source(prefix, hop), hop));
    for (source, hop) in [Source::File, Source::Cli, Source::Linux].into_iter().zip(hops) {
        manager.set_route(source, prefix, Some(hop)).unwrap();
    }
    assert_eq!(in_force(&manager), Some((Source::Cli, hops[1])));
    manager.set_route(Source::Cli, prefix, None).unwrap();
    assert_eq!(in_force(&manager), Some((Source::File, hops[0])));
    manager.hide_file_route(prefix, true).unwrap();
    assert_eq!(in_force(&manager), Some((Source::Linux, hops[2])));
}

#[test]
fn a_changed_mac_address_is_one_write() {
    let mut manager = testing::manager(&Table::default(), Scheme::Cfca, Policy::Adaptive);
    let (port, gateway) = (Port::try_from(1).unwrap(), IpAddr::from([10, 0, 0, 2]));
    let interface = Interface {
        name: "sw1".into(),
        mac: Mac([2; 6]),
        subnets: vec!["10.0.0.0/24".parse().unwrap()],
    };
    manager.set_interfaces([(port, interface)].into(), &BTreeSet::new());
    for (prefix, name) in [
        ("10.0.0.0/24", "dev:sw1"),
        ("20.0.0.0/8", "10.0.0.2"),
        ("30.0.0.0/8", "10.0.0.2+10.0.0.3"),
    ] {
        let hop = manager.intern(name);
        manager.set_route(Source::Linux, prefix.parse().unwrap(), Some(hop)).unwrap();
    }
    manager.set_neighbour(port, gateway, Some(Mac([4; 6])));
    manager.attach(PerLevel([3, 4, 100]), Snapshot::default());
    while let batch @ [_, ..] = &manager.next_batch(MAX_BATCH)[..] {
        manager.acknowledge(batch, &[]).unwrap();
    }
    manager.set_neighbour(port, gateway, Some(Mac([6; 6])));
    assert_eq!(
        manager.next_batch(MAX_BATCH).iter().map(Write::to_string).collect::<Vec<_>>(),
        ["modify neighbour 10.0.0.2 on port 1"]
    );
}
