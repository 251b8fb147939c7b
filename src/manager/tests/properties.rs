use clap::ValueEnum;
use proptest::prelude::*;

use super::*;
use crate::testing::{any_prefix, any_table, any_update};

#[derive(Clone, Debug)]
enum Step {
    Update(Update),
    Packets(Prefix, usize),
    /// Keeps some addresses hot for long enough to get them through L2 into L1.
    Popularity(Vec<Prefix>),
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
        1 => prop::collection::vec(any_prefix(), 1..8).prop_map(Step::Popularity),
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
            Step::Popularity(ref prefixes) => {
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
            let events = [
                evictions[Level::L1],
                evictions[Level::L2],
                route_writes[Level::L1],
                route_writes[Level::L2],
            ];
            seen.set(std::array::from_fn(|index| seen.get()[index] + events[index]));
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
