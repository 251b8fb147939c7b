//! Rule 6, and default routes.

use super::*;

impl Bench {
    /// Twenty routes through `a`, 20.0.0.0/24 to 20.19.0.0/24.
    fn with_twenty() -> Self {
        Self::with(&twenty("a"), 100_000)
    }

    fn next(&mut self, limit: usize) -> Vec<String> {
        self.batch(limit, 0)
            .iter()
            .filter(|write| matches!(write, Write::Entry { .. }))
            .map(Write::to_string)
            .collect()
    }
}

fn twenty(hop: &str) -> String {
    let routes: Vec<_> = (0..20).map(|number| format!("20.{number}.0.0/24 {hop}")).collect();
    routes.join(", ") + ", 30.0.0.0/8 b"
}

#[test]
fn the_heaviest_copy_goes_first_and_a_report_jumps_the_queue() {
    let mut bench = Bench::with_twenty();
    bench.hit("20.5.0.1", 10);
    bench.hit("20.9.0.1", 100);
    bench.drain();
    bench.change(&twenty("b"));
    assert_eq!(bench.next(4)[..2], ["modify 20.9.0.0/24 in L1", "modify 20.5.0.0/24 in L1"]);
    bench.hit("20.17.0.1", 1);
    assert_eq!(bench.next(4)[0], "modify 20.17.0.0/24 in DRAM");
}

#[test]
fn the_pieces_of_a_hot_entry_inherit_its_place() {
    let mut bench = Bench::with_twenty();
    bench.hit("30.0.0.1", 100);
    bench.drain();
    bench.change(&format!("{}, 30.128.0.0/9 a", twenty("b")));
    assert_eq!(
        bench.next(8)[..3],
        ["insert 30.0.0.0/9 in DRAM", "insert 30.128.0.0/9 in DRAM", "delete 30.0.0.0/8 in L1"]
    );
}

#[test]
fn cold_entries_get_their_turn_while_a_hot_one_flaps() {
    let mut bench = Bench::with_twenty();
    bench.hit("30.0.0.1", 100);
    bench.drain();
    bench.change(&twenty("b"));
    for round_robin in 0..200 {
        bench.change(["30.0.0.0/8 a", "30.0.0.0/8 b"][round_robin % 2]);
        bench.manager.expedite("30.0.0.0/8".parse().unwrap());
        bench.next(1);
    }
    assert!(bench.manager.is_written("20.0.0.0/8".parse().unwrap()));
}

#[test]
fn a_default_is_one_entry_whose_gaps_are_cached_when_traffic_shows_them() {
    let mut bench = Bench::with_twenty();
    bench.change("0.0.0.0/0 c");
    assert_eq!(bench.drain(), [["insert 0.0.0.0/0 in DRAM"]]);
    bench.warm_up("200.0.0.1");
    assert_eq!(
        (bench.level("128.0.0.1"), bench.level("1.0.0.1")),
        (Some(Level::L1), Some(Level::Dram))
    );

    bench.restart_controller();
    assert_eq!(bench.drain().concat(), [""; 0], "a new controller keeps the gap");

    bench.change("192.0.0.0/8 a");
    bench.drain();
    bench.warm_up("200.0.0.1");
    assert_eq!(
        bench.manager.tables()[Level::L1].iter().next().unwrap().0.to_string(),
        "200.0.0.0/5"
    );
    bench.change("0.0.0.0/0");
    assert_eq!((bench.drain().concat().len(), bench.level("200.0.0.1")), (3, None));
}

#[test]
fn a_default_that_waits_holds_up_no_route_that_hides_it() {
    let mut bench = Bench::with_twenty();
    let new_routes = twenty("b").replace("0.0/24", "7.0/24");
    bench.change(&format!("{new_routes}, 0.0.0.0/0 b, 30.128.0.0/9 a"));
    let prefix = "30.128.0.0/9".parse().unwrap();
    bench.manager.expedite(prefix);
    assert_eq!([bench.next(4).len(), bench.next(4).len()], [4, 4]);
    assert!(
        bench.manager.is_written(prefix) && !bench.manager.is_written("1.0.0.0/8".parse().unwrap())
    );
}

#[test]
fn during_a_first_load_the_entries_with_traffic_go_first() {
    let routes = (0..2000).map(|number| {
        (format!("20.{}.{}.0/25", number / 256, number % 256).parse().unwrap(), HopId::at(2))
    });
    let (mut manager, mut pipeline) =
        (testing::manager(&routes.collect(), Scheme::Cfca, Policy::Adaptive), Pipeline::default());
    manager.attach(PerLevel([3, 4, 10_000]), pipeline.snapshot());
    let rows = manager.next_batch(10);
    rows.iter().for_each(|write| pipeline.write(write).unwrap());
    manager.acknowledge(&rows, &[]).unwrap();
    assert_eq!(pipeline.lookup("20.7.7.1".parse().unwrap()), None);
    pipeline.digests().drain(..).for_each(|digest| manager.report(digest));
    assert_eq!(manager.next_batch(10)[0].to_string(), "insert 20.7.7.0/25 in DRAM");
}
