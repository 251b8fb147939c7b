//! Whole tables that come and go.

use proptest::prelude::*;

use super::*;
use crate::net::{NextHop, Standing};
use crate::rib::Source;
use crate::testing::{any_prefix, any_table, any_update};

#[derive(Clone, Debug)]
enum Step {
    Route(Update),
    Reload(Table),
    KeepHot(Vec<Prefix>),
    Batch(usize),
}

fn any_step() -> impl Strategy<Value = Step> {
    prop_oneof![
        6 => any_update().prop_map(Step::Route),
        1 => any_table().prop_map(Step::Reload),
        4 => prop::collection::vec(any_prefix(), 1..6).prop_map(Step::KeepHot),
        4 => (1..20usize).prop_map(Step::Batch),
    ]
}

fn reload(bench: &mut Bench, table: &Table) {
    let withdrawals = bench.oracle.routes().keys().map(|&prefix| Update::withdraw(prefix));
    let announcements = table.iter().map(|(prefix, hop)| Update::announce(prefix, hop));
    let edits: Vec<_> = withdrawals.chain(announcements).map(Edit::Route).collect();
    let mut bystander = bench.oracle.new_manager(Policy::Adaptive);
    bench.oracle.edit(&edits, &mut bystander);

    let next_hop = |hop| bystander.rib().next_hop(hop).clone();
    let routes = table.iter().map(|(prefix, hop)| (prefix, next_hop(hop), Standing::default()));
    bench.manager.edit_in_bulk(|manager| manager.edit_rib(|rib| rib.reload(routes))).unwrap();
}

proptest! {
    #![proptest_config(testing::config(40))]

    #[test]
    fn no_write_misroutes_while_tables_come_and_go_under_full_caches(
        table in any_table(),
        steps in prop::collection::vec(any_step(), 30..80),
    ) {
        let mut bench = Bench::new(&table, Scheme::Cfca, Policy::Adaptive, 100_000);
        for step in steps {
            match step {
                Step::Route(update) => bench.edit(&[Edit::Route(update)]),
                Step::Reload(table) => reload(&mut bench, &table),
                Step::Batch(limit) => _ = bench.batch(limit, 0),
                Step::KeepHot(prefixes) => {
                    for _ in 0..3 {
                        prefixes.iter().for_each(|prefix| bench.packets(prefix.last(), 100));
                        bench.tick(TICK);
                        bench.drain();
                    }
                    prop_assert!(bench.manager.is_settled());
                    prop_assert_eq!(bench.findings(), [""; 0]);
                }
            }
        }
    }
}

#[test]
fn a_reload_writes_only_what_differs_and_leaves_the_other_sources_their_say() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 a, 30.0.0.0/8 a, 40.0.0.0/8 a", 100);
    let route = |prefix: &str, name| (prefix.parse::<Prefix>().unwrap(), NextHop::from_name(name));
    let (overridden, a) = route("30.0.0.0/8", "a");
    bench.manager.edit_rib(|rib| rib.set_route(Source::Cli, overridden, Some(&a.into()))).unwrap();

    let before = bench.manager.stats().route_updates;
    let routes = [route("10.0.0.0/8", "a"), route("20.0.0.0/8", "b"), route("30.0.0.0/8", "c")];
    let routes = routes.map(|(prefix, next_hop)| (prefix, next_hop, Standing::default()));
    let reload = |rib: &mut Rib| rib.reload(routes.into_iter());
    bench.manager.edit_in_bulk(|manager| manager.edit_rib(reload)).unwrap();
    assert_eq!(bench.manager.stats().route_updates - before, 3);
    bench.change("20.0.0.0/8 b, 30.0.0.0/8 a, 40.0.0.0/8");
    let written = bench.drain().concat();
    assert!(
        written.len() == 2 && written.iter().all(|write| !write.contains(" 10.")),
        "{written:?}"
    );
    assert_eq!(bench.manager.rib().route(overridden).unwrap().source, Source::Cli);
}
