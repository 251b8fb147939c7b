//! The papers' worked examples, and small cases of the rules that they state.

use std::ops::ControlFlow;
use std::time::Duration;

use crate::fib::{Equivalence, Fib, Scheme, SchemeOptions, TooLarge, extra_space, replay, verify};
use crate::net::{Family, HopId, Prefix, Table, Update};

/// Reads `PREFIX HOP, ...` with numbers for next hops.
fn table(text: &str) -> Table {
    let route = |route: &str| {
        let (prefix, hop) = route.trim().split_once(' ').unwrap();
        let hop = if hop == "drop" { HopId::DROP } else { HopId::at(hop.parse().unwrap()) };
        (prefix.parse().unwrap(), hop)
    };
    text.split(',').map(route).collect()
}

fn aggregate(text: &str, scheme: Scheme) -> Fib {
    Fib::new(&table(text), scheme, &SchemeOptions::default()).unwrap()
}

/// Returns the number of changes.
fn announce(fib: &mut Fib, route: &str) -> usize {
    let (prefix, hop) = table(route).iter().next().unwrap();
    fib.update(Update::announce(prefix, hop)).unwrap().len()
}

const THESIS_5_1: &str =
    "129.10.124.0/24 1, 129.10.124.0/27 1, 129.10.124.64/26 1, 129.10.124.192/26 2";
const FIFA_I: &str =
    "141.225.0.0/16 1, 141.225.64.0/18 1, 141.225.32.0/19 1, 141.225.96.0/19 2, 141.225.48.0/20 2";

#[test]
fn thesis_table_5_1_and_figure_5_2() {
    assert_eq!(aggregate(THESIS_5_1, Scheme::Pfca).entry_count(), 5);
    let expected = table("129.10.124.0/25 1, 129.10.124.128/26 1, 129.10.124.192/26 2");
    assert_eq!(aggregate(THESIS_5_1, Scheme::Cfca).entries(), expected);
    let overlapping = table("129.10.124.0/24 1, 129.10.124.192/26 2");
    assert_eq!(aggregate(THESIS_5_1, Scheme::Ortc).entries(), overlapping);
}

#[test]
fn thesis_figure_5_4() {
    let mut fib = aggregate(THESIS_5_1, Scheme::Cfca);
    assert_eq!(announce(&mut fib, "129.10.124.64/26 2"), 3, "E leaves; F and C enter");
    assert_eq!(announce(&mut fib, "129.10.124.128/25 2"), 3, "I and D fold into H");
    assert_eq!(fib.entries(), table("129.10.124.0/26 1, 129.10.124.64/26 2, 129.10.124.128/25 2"));
}

#[test]
fn thesis_tables_3_1_and_3_2() {
    let routes =
        "141.92.0.0/16 1, 141.92.64.0/18 1, 141.92.0.0/19 1, 141.92.192.0/19 2, 141.92.224.0/19 2";
    assert_eq!(
        aggregate(routes, Scheme::Faqs).entries(),
        table("141.92.0.0/16 1, 141.92.192.0/18 2")
    );
}

#[test]
fn fifa_tables_i_and_ii() {
    let first = "141.225.0.0/16 1, 141.225.96.0/19 2, 141.225.48.0/20 2";
    assert_eq!(aggregate(FIFA_I, Scheme::Ortc).entries(), table(first));
    for scheme in [Scheme::FifaS, Scheme::BasicOptSize] {
        let mut fib = aggregate(FIFA_I, scheme);
        announce(&mut fib, "141.225.0.0/18 3");
        assert_eq!(fib.entries(), table(&format!("{first}, 141.225.0.0/19 3")));
    }
}

#[test]
fn draft_figures_2_to_5() {
    let cases = [
        (Scheme::Level1, "12.0.0.0/16 1, 12.0.0.0/17 1", "12.0.0.0/16 1"),
        (Scheme::Level2, "12.0.0.0/17 1, 12.0.128.0/17 1", "12.0.0.0/16 1"),
        (Scheme::Level3, "12.0.0.0/18 1, 12.0.192.0/18 1", "12.0.0.0/16 1"),
        (
            Scheme::Level4a,
            "12.0.0.0/18 1, 12.0.64.0/18 2, 12.0.192.0/18 1",
            "12.0.0.0/16 1, 12.0.64.0/18 2",
        ),
        (
            Scheme::Level4b,
            "12.0.0.0/18 1, 12.0.64.0/18 2, 12.0.192.0/18 1",
            "12.0.0.0/16 1, 12.0.64.0/18 2",
        ),
    ];
    let below = [Scheme::None, Scheme::Level1, Scheme::Level2, Scheme::Level3, Scheme::Level3];
    for ((scheme, routes, expected), below) in cases.into_iter().zip(below) {
        assert_eq!(aggregate(routes, scheme).entries(), table(expected), "{scheme}");
        assert_eq!(aggregate(routes, below).entries(), table(routes), "{below}");
    }
}

#[test]
fn level_3_reports_its_extra_space_and_keeps_to_the_length_limit() {
    let fib = aggregate("12.0.0.0/18 1, 12.0.192.0/18 1, 12.2.0.0/16 1", Scheme::Level3);
    assert_eq!(fib.entries(), table("12.0.0.0/16 1, 12.2.0.0/16 1"));
    assert_eq!(extra_space(&fib.routes(), &fib.entries()).ipv4, 0.5f64.powi(17));
}

#[test]
fn ortc_uses_drop_entries_but_none_at_the_root() {
    let fib = aggregate("10.0.0.0/9 1, 10.128.0.0/10 1, 10.192.0.0/11 1", Scheme::Ortc);
    assert_eq!(fib.entries(), table("10.0.0.0/8 1, 10.224.0.0/11 drop"));
}

#[test]
fn the_threshold_brings_a_full_aggregation() {
    for scheme in [Scheme::FifaT, Scheme::BasicMinTime, Scheme::Level2] {
        let options = SchemeOptions { threshold: 100, ..SchemeOptions::default() };
        let mut fib = Fib::new(&table("10.0.0.0/24 1"), scheme, &options).unwrap();
        announce(&mut fib, "10.0.1.0/24 1");
        assert_eq!(fib.entry_count(), 2, "{scheme} only patches the table");
        announce(&mut fib, "10.0.2.0/23 1");
        assert_eq!(fib.entries(), table("10.0.0.0/22 1"), "{scheme}");
    }
}

#[test]
fn fifa_h_past_its_threshold_aggregates_up_to_the_cap() {
    let options = SchemeOptions { threshold: 0, cap: [22, 0], ..SchemeOptions::default() };
    let mut fib = Fib::new(&table("10.0.0.0/24 1"), Scheme::FifaH, &options).unwrap();
    announce(&mut fib, "10.0.2.0/23 1");
    announce(&mut fib, "10.0.1.0/24 1");
    assert_eq!(fib.entries(), table("10.0.0.0/23 1, 10.0.2.0/23 1"));
}

#[test]
fn timed_schemes_wait_before_they_merge() {
    // lfa first undoes its subtree's aggregation, which takes two more changes.
    for (scheme, changes, seconds) in
        [(Scheme::Block, 1, 79), (Scheme::Hims, 1, 30), (Scheme::Lfa, 3, 60)]
    {
        let mut fib = aggregate("10.0.0.0/24 1, 10.0.1.0/24 2", scheme);
        assert_eq!(announce(&mut fib, "10.0.1.0/24 1"), changes, "{scheme}");
        assert!(fib.advance(Duration::from_secs(seconds - 1)).is_empty(), "{scheme}");
        assert_eq!(fib.advance(Duration::from_secs(seconds)).len(), 3, "{scheme}");
        assert_eq!(fib.entries(), table("10.0.0.0/23 1"), "{scheme}");
    }
}

#[test]
fn cost_is_alpha_times_changes_plus_memory_over_time() {
    let routes = table("10.0.0.0/24 1, 10.0.1.0/24 2");
    let same = Update::announce("10.0.1.0/24".parse().unwrap(), HopId::at(1));
    let updates = [same, Update { micros: 100_000_000, ..same }];
    let (_, stats) =
        replay(&routes, &updates, Scheme::Hims, &SchemeOptions::default(), |_| {}).unwrap();
    // One change at once and three at 30 s; two entries until then, and one for 70 s.
    assert_eq!((stats.changes, stats.max_burst, stats.bursts), (4, 3, [1, 1, 0, 0, 0]));
    assert_eq!(stats.cost, 30.0 * 4.0 + 2.0 * 30.0 + 70.0);
}

#[test]
fn verify_finds_one_changed_host_in_a_million_routes() {
    let host = |n: u32| Prefix::from_bits(Family::V4, u128::from(n * 4001) << 96, 32);
    let first: Table = (0..1_000_000).map(|n| (host(n), HopId::at(2 + n % 7))).collect();
    let mut second = first.clone();
    second.v4[765_432].1 = HopId::at(99);
    let mut found = Vec::new();
    let same = verify(&[&first, &second], Equivalence::Strong, |difference| {
        found.push((difference.prefix, difference.hops[1]));
        ControlFlow::Continue(())
    });
    assert!(!same);
    assert_eq!(found, [(host(765_432), Some(HopId::at(99)))]);
}

#[test]
fn an_extension_past_the_limit_is_refused() {
    let scattered = |n: u128| Prefix::from_bits(Family::V6, n << 110 | 1, 128);
    let hosts = (0..200_000).map(|n| (scattered(n), HopId::at(2)));
    let routes: Table = hosts.chain([(Prefix::root(Family::V6), HopId::at(3))]).collect();
    for scheme in [Scheme::Cfca, Scheme::Pfca, Scheme::Block] {
        assert_eq!(Fib::new(&routes, scheme, &SchemeOptions::default()).err(), Some(TooLarge));
    }
}

#[test]
fn a_gap_is_as_large_as_the_routes_allow_under_every_cacheable_scheme() {
    for scheme in [Scheme::Cfca, Scheme::Pfca, Scheme::Block] {
        let fib = aggregate("10.0.0.0/25 1, 10.0.1.0/24 2", scheme);
        let around = |text: &str| fib.routeless_around(text.parse().unwrap());
        let gap = Some("10.0.0.128/25".parse().unwrap());
        assert_eq!([around("10.0.0.129/32"), around("10.0.0.128/25")], [gap; 2], "{scheme}");
        assert_eq!([around("10.0.0.1/32"), around("10.0.0.0/24")], [None; 2], "{scheme}");
    }
}
