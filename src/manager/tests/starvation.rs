//! No change waits for ever for later changes.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::*;

const INNER: u32 = 40;

/// Makes `change`, and then changes the routes inside 10.0.0.0/8 faster than they are written.
/// Returns after how many writes 10.255.0.1, which is in none of the changing routes, goes to the port `wanted`.
fn writes_until_effect(
    scheme: Scheme,
    routes: &str,
    change: &str,
    wanted: Option<u16>,
    is_cached: bool,
) -> usize {
    let mut bench = Bench::new(&Table::default(), scheme, Policy::Adaptive, 100_000);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut churn = |bench: &mut Bench, count| {
        for _ in 0..count {
            let hop = ["", "", " b", " c"][random.random_range(0..4)];
            bench.change(&format!("10.{}.0.0/16{hop}", random.random_range(0..INNER)));
        }
    };
    bench.change(routes);
    bench.drain();
    let address = "10.255.0.1".parse().unwrap();
    if is_cached {
        bench.warm_up("10.255.0.1");
        assert_eq!(bench.level("10.255.0.1"), Some(Level::L1));
    }
    churn(&mut bench, INNER);
    bench.change(change);
    let mut writes = 0;
    while bench.port(address) != wanted && writes < 1000 {
        churn(&mut bench, 6);
        writes += bench.batch(4, 0).len();
        bench.tick(TICK);
    }
    writes
}

#[test]
fn a_covering_route_changes_while_the_routes_inside_it_never_rest() {
    for scheme in [Scheme::Cfca, Scheme::Faqs, Scheme::None] {
        for (routes, change, wanted) in [
            ("0.0.0.0/0 a", "0.0.0.0/0", None),
            ("0.0.0.0/0 a", "0.0.0.0/0 d", Some(4)),
            ("20.0.0.0/8 a", "0.0.0.0/0 d", Some(4)),
            ("10.0.0.0/8 a", "10.0.0.0/8", None),
            ("10.0.0.0/8 a", "10.0.0.0/8 d", Some(4)),
            ("10.0.0.0/8 x, 20.0.0.0/8 x", "x = f", Some(6)),
        ] {
            for is_cached in [false, true]
                .into_iter()
                .filter(|&cached| !cached || (scheme.is_cacheable() && routes != "20.0.0.0/8 a"))
            {
                let writes = writes_until_effect(scheme, routes, change, wanted, is_cached);
                assert!(
                    writes < 250,
                    "{scheme}, {routes}, then {change}, cached: {is_cached}: {writes} writes"
                );
            }
        }
    }
}

#[test]
fn a_cold_change_is_not_left_until_a_later_table_has_been_loaded() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b", 100_000);
    bench.change("10.0.0.0/8 b");
    for number in 0..200 {
        bench.change(&format!("9.{number}.0.0/24 a"));
    }
    // The round goes on after 20.0.0.0/8, and so comes to all the new routes first.
    bench.batch(32, 0);
    assert!(bench.manager.is_written("10.0.0.0/8".parse().unwrap()));
}

/// Makes `change`, and then one of `flaps` before every batch. Returns where 20.0.0.1 goes after two seconds.
fn port_after_flapping(
    routes: &str,
    change: &str,
    flaps: [&str; 3],
    is_cached: bool,
) -> Option<u16> {
    let mut bench = Bench::with(routes, 100_000);
    if is_cached {
        bench.warm_up("20.0.0.1");
    }
    bench.change(change);
    for flap in flaps.into_iter().cycle().take(40) {
        bench.change(flap);
        bench.batch(100, 0);
        bench.tick(TICK);
    }
    bench.port("20.0.0.1".parse().unwrap())
}

#[test]
fn a_withdrawal_takes_effect_under_a_default_that_changes_before_every_batch() {
    for is_cached in [false, true] {
        let flaps = ["0.0.0.0/0 d", "0.0.0.0/0 e", "0.0.0.0/0 f"];
        let routes = "0.0.0.0/0 a, 20.0.0.0/8 b, 30.0.0.0/8 d, 40.0.0.0/8 e, 50.0.0.0/8 f";
        assert!(matches!(port_after_flapping(routes, "20.0.0.0/8", flaps, is_cached), Some(4..=6)));
    }
}

#[test]
fn a_route_moves_to_an_object_that_is_redefined_before_every_batch() {
    for is_cached in [false, true] {
        for (routes, change) in [
            ("10.0.0.0/8 x, 20.0.0.0/8 b", "20.0.0.0/8 x"),
            ("0.0.0.0/0 x, 20.0.0.0/8 b", "20.0.0.0/8"),
        ] {
            let port = port_after_flapping(routes, change, ["x = e", "x = f", "x = d"], is_cached);
            assert!(matches!(port, Some(4..=6)), "{change}: {port:?}");
        }
    }
}
