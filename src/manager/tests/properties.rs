use clap::ValueEnum;
use proptest::prelude::*;

use super::*;
use crate::testing::{DEFINITIONS, any_edit, any_hop, any_prefix, any_table};

#[derive(Clone, Debug)]
enum Step {
    /// One step of the routes, which may be several edits.
    Edit(Vec<Edit>),
    /// Edits come faster than they are written.
    Overload(Vec<(Edit, usize)>),
    /// A default route or an object changes before every batch.
    Flapping(Vec<(Edit, usize)>),
    Packets(Prefix, usize),
    /// Keeps some addresses hot for long enough to get them through L2 into L1.
    KeepHot(Vec<Prefix>),
    Batch(usize, u32),
    Tick(u64),
    Drain,
    Reattach,
    NewController,
}

fn any_flap() -> impl Strategy<Value = Edit> {
    let default = |hop| Edit::Route(Update::announce(Prefix::root(Family::V4), hop));
    prop_oneof![
        3 => any_hop().prop_map(default),
        3 => prop::sample::select(&DEFINITIONS).prop_map(|name| Edit::Redefine(0, name)),
        2 => any_edit(),
    ]
}

fn any_step() -> impl Strategy<Value = Step> {
    prop_oneof![
        4 => any_edit().prop_map(|edit| Step::Edit(vec![edit])),
        1 => prop::collection::vec(any_edit(), 2..6).prop_map(Step::Edit),
        1 => prop::collection::vec((any_edit(), 0..4usize), 5..15).prop_map(Step::Overload),
        6 => (any_prefix(), prop::sample::select(vec![1, 20, 400])).prop_map(|(prefix, count)| Step::Packets(prefix.last(), count)),
        6 => (1..20usize, prop_oneof![3 => Just(0), 1 => any::<u32>()]).prop_map(|(limit, refused)| Step::Batch(limit, refused)),
        3 => prop::sample::select(vec![50, 50, 50, 40_000]).prop_map(Step::Tick),
        1 => prop::collection::vec(any_prefix(), 1..8).prop_map(Step::KeepHot),
        1 => prop::collection::vec((any_flap(), 1..6usize), 5..12).prop_map(Step::Flapping),
        2 => Just(Step::Drain),
        1 => prop::sample::select(vec![Step::Reattach, Step::Reattach, Step::NewController]),
    ]
}

fn play(table: &Table, scheme: Scheme, policy: Policy, steps: &[Step]) -> WriteStats {
    let mut bench = Bench::new(table, scheme, policy, 100_000);
    for step in steps {
        match *step {
            Step::Edit(ref edits) => bench.edit(edits),
            Step::Overload(ref edits) | Step::Flapping(ref edits) => {
                for &(edit, limit) in edits {
                    bench.edit(&[edit]);
                    bench.batch(limit, 0);
                    bench.tick(2 * TICK);
                }
            }
            Step::Packets(address, count) => bench.packets(address, count),
            Step::KeepHot(ref prefixes) => {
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
            Step::NewController => bench.restart_controller(),
        }
    }
    // One round for the retries, and one for the redefinitions that wait for each other.
    for _ in 0..2 {
        bench.tick(Duration::from_secs(5));
        bench.drain();
    }
    assert!(bench.manager.is_settled());
    assert_eq!(bench.findings(), [""; 0]);
    assert_eq!(
        bench.pipeline.entries(Level::Dram).count(),
        bench.manager.rib().fib().entry_count()
    );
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
            let WriteStats { evictions, route_writes, .. } = play(&table, scheme, policy, &steps);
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
