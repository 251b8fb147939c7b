//! The choice among candidates. `controller/tests/hot_set.rs` holds the classes to a naive model of the switch.

use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::fib::{Fib, Scheme, SchemeOptions};
use crate::net::{Family, NextHop, NextHops, Prefix, Table};
use crate::rib::{Rib, RibOwner, Source};
use crate::testing::{any_pages, any_prefix, config};

pub(crate) struct Bench {
    pub planner: Planner,
    now: Duration,
}

impl Bench {
    pub fn new(capacity: Capacity, rules: ClassRules, routes: &str) -> Self {
        Self::with_options(PlannerOptions { capacity, rules, ..PlannerOptions::default() }, routes)
    }

    pub fn with_options(options: PlannerOptions, routes: &str) -> Self {
        let fib =
            Fib::with_lazy_defaults(&Table::default(), Scheme::Cfca, &SchemeOptions::default());
        let rib = Rib::new(fib.unwrap(), &NextHops::default(), Source::File);
        let mut bench = Self { planner: Planner::new(rib, options), now: Duration::ZERO };
        bench.change(routes);
        bench
    }

    fn with(l1: usize, routes: &str) -> Self {
        Self::new(Capacity { l1, ..Capacity::default() }, ClassRules::default(), routes)
    }

    /// Returns the changes to the entries, with no time passing.
    fn change(&mut self, edits: &str) -> Vec<String> {
        self.edit(edits);
        self.plan(true)
    }

    /// `PREFIX HOP` announces, and `PREFIX` withdraws.
    fn edit(&mut self, edits: &str) {
        for edit in edits.split(", ") {
            let mut words = edit.split(' ');
            let prefix = words.next().unwrap().parse().unwrap();
            let next_hop = words.next().map(|name| NextHop::from_name(name).into());
            self.planner
                .edit_rib(|rib| rib.set_route(Source::File, prefix, next_hop.as_ref()))
                .unwrap();
        }
    }

    fn plan(&mut self, has_arrived: bool) -> Vec<String> {
        let text = |EntryChange { prefix, new, .. }| {
            new.map_or(format!("{prefix}"), |hop| format!("{prefix} {hop}"))
        };
        self.planner.plan(self.now, |_| has_arrived).into_iter().map(text).collect()
    }

    /// Then lets a second pass.
    fn send(&mut self, traffic: &[(&str, usize)]) {
        self.count(traffic);
        self.wait(1);
    }

    fn count(&mut self, traffic: &[(&str, usize)]) {
        for &(address, packets) in traffic {
            for _ in 0..packets {
                self.planner.count(address.parse().unwrap(), 1);
            }
        }
    }

    fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.plan(true);
    }

    fn alarms(&self) -> Vec<&'static str> {
        self.planner.alarms().iter().map(|alarm| alarm.kind.name()).collect()
    }

    fn entries(&self) -> Vec<String> {
        self.planner.entries().iter().map(|(prefix, hop)| format!("{prefix} {hop}")).collect()
    }
}

#[test]
fn an_entry_gives_way_only_to_a_piece_that_is_clearly_busier() {
    let mut bench = Bench::with(1, "1.0.0.0/8 a, 3.0.0.0/8 a");
    bench.send(&[("1.0.0.1", 100)]);
    for _ in 0..100 {
        bench.send(&[("1.0.0.1", 100), ("3.0.0.1", 120)]);
    }
    assert_eq!(
        (bench.entries(), bench.planner.entry_counts().installs),
        (vec!["1.0.0.0/8 a".into()], 1)
    );
    for _ in 0..100 {
        bench.send(&[("1.0.0.1", 100), ("3.0.0.1", 400)]);
    }
    assert_eq!(bench.entries(), ["3.0.0.0/8 a"]);
}

#[test]
fn traffic_outlives_a_merge_and_a_split_and_the_heirs_go_out_at_once() {
    let mut bench = Bench::with(2, "1.0.0.0/9 a, 1.128.0.0/9 b, 3.0.0.0/8 a");
    bench.send(&[("1.0.0.1", 50), ("1.200.0.1", 40), ("3.0.0.1", 5)]);
    assert_eq!(bench.change("1.128.0.0/9 a"), ["1.0.0.0/9", "1.128.0.0/9", "1.0.0.0/8 a"]);
    bench.wait(1);
    assert_eq!(
        bench.entries(),
        ["1.0.0.0/8 a", "3.0.0.0/8 a"],
        "the freed place needs no new traffic"
    );
    bench.change("1.192.0.0/10 c");
    assert_eq!(bench.entries(), ["1.0.0.0/9 a", "1.192.0.0/10 c"]);
}

#[test]
fn served_traffic_is_counted_so_the_set_follows_a_default_that_moves() {
    let mut bench = Bench::with(1, "1.0.0.0/8 192.0.2.1, 3.0.0.0/8 192.0.2.2");
    let default_via = |address: &str| {
        let default = SwitchDefault::Via(vec![address.parse().unwrap()]);
        SwitchView { defaults: [default, SwitchDefault::Unseen], ..SwitchView::default() }
    };
    bench.planner.follow_switch(default_via("192.0.2.1"));
    bench.send(&[("1.0.0.1", 5), ("3.0.0.1", 50)]);
    assert_eq!(bench.entries(), ["3.0.0.0/8 192.0.2.2"]);
    bench.planner.follow_switch(default_via("192.0.2.2"));
    bench.wait(1);
    assert_eq!(bench.entries(), ["1.0.0.0/8 192.0.2.1"]);
}

#[test]
fn a_required_entry_stays_until_its_successors_have_arrived_and_a_candidate_makes_room() {
    let rules = ClassRules { pins: vec!["8.0.0.0/8".parse().unwrap()], ..ClassRules::default() };
    let mut bench =
        Bench::new(Capacity { l1: 3, ..Capacity::default() }, rules, "8.0.0.0/8 a, 1.0.0.0/8 a");
    bench.send(&[("1.0.0.1", 1000)]);
    assert_eq!(bench.change("8.0.0.0/9 b"), ["1.0.0.0/8", "8.0.0.0/9 b", "8.128.0.0/9 a"]);
    assert_eq!((bench.plan(false), bench.plan(true)), (vec![], vec!["8.0.0.0/8".into()]));
    bench.wait(1);
    assert_eq!(bench.entries(), ["1.0.0.0/8 a", "8.0.0.0/9 b", "8.128.0.0/9 a"]);
}

fn with_pins(capacity: Capacity, routes: &str) -> Bench {
    let pins = ["8.0.0.0/8", "2001:db8::/32"].map(|pin| pin.parse().unwrap()).into();
    Bench::new(capacity, ClassRules { pins, ..ClassRules::default() }, routes)
}

#[test]
fn a_required_entry_that_has_lost_its_place_to_a_busier_one_gets_it_back() {
    let mut bench =
        with_pins(Capacity { l1: 1, ..Capacity::default() }, "8.0.0.0/24 a, 1.0.0.0/8 a");
    bench.send(&[("8.0.2.1", 50), ("1.0.0.1", 50)]);
    assert_eq!(bench.change("8.0.2.0/24 a"), ["8.0.0.0/24", "8.0.2.0/24 a"]);
    bench.change("8.0.2.0/24");
    bench.now += CHOICE_INTERVAL;
    bench.planner.count("1.0.0.1".parse().unwrap(), 1);
    bench.plan(true);
    bench.wait(1);
    assert_eq!(bench.entries(), ["8.0.0.0/24 a"]);
}

#[test]
fn the_alarm_about_pins_lasts_while_other_routes_change() {
    let mut bench = with_pins(Capacity { l1: 3, ..Capacity::default() }, "8.0.0.0/8 a");

    // Three pieces fit. That the /8 has yet to go is worth no alarm.
    bench.change("8.0.0.0/10 b");
    assert_eq!((bench.entries().len(), bench.alarms()), (3, vec![]));

    bench.change("8.0.0.0/11 c");
    assert_eq!(bench.alarms(), ["pins_do_not_fit"]);
    bench.change("20.0.0.0/8 a");
    bench.wait(1);
    assert_eq!(bench.alarms(), ["pins_do_not_fit"]);
    bench.change("8.0.0.0/11");
    bench.wait(1);
    assert_eq!(bench.entries(), ["8.0.0.0/10 b", "8.64.0.0/10 a", "8.128.0.0/9 a"]);
    assert!(bench.alarms().is_empty());
}

#[test]
fn the_alarm_about_pins_comes_and_goes_while_the_switch_is_behind() {
    let mut bench = with_pins(Capacity { l1: 3, ..Capacity::default() }, "8.0.0.0/8 a");
    for (change, expected) in [("8.0.0.0/11 b", &["pins_do_not_fit"][..]), ("8.0.0.0/11", &[])] {
        bench.edit(change);
        bench.plan(false);
        assert_eq!(bench.alarms(), expected);
    }
}

#[test]
fn pieces_that_wait_for_moves_go_in_by_their_latest_traffic() {
    let routes = "1.0.0.0/8 a, 3.0.0.0/8 a, 5.0.0.0/8 a, 7.0.0.0/8 a, 9.0.0.0/8 a";
    let capacity = Capacity { l1: 5, ..Capacity::default() };
    let options =
        PlannerOptions { capacity, moves_per_second: Some(10.0), ..PlannerOptions::default() };
    let mut bench = Bench::with_options(options, routes);
    let mut choose = |traffic: &[(&str, usize)]| {
        bench.count(traffic);
        bench.now += 2 * CHOICE_INTERVAL;
        bench.plan(true)
    };
    let first =
        [("1.0.0.1", 50), ("3.0.0.1", 40), ("5.0.0.1", 30), ("7.0.0.1", 20), ("9.0.0.1", 10)];
    assert_eq!(choose(&first), ["1.0.0.0/8 a"]);
    assert_eq!(choose(&[("9.0.0.1", 100)]), ["9.0.0.0/8 a"]);
    assert_eq!(choose(&[]), ["3.0.0.0/8 a"]);

    // The rest keep their turns through a review of the scores, with no new traffic.
    bench.wait(1);
    assert_eq!(bench.entries().len(), 4);
    assert!(bench.entries().contains(&"5.0.0.0/8 a".into()) && !bench.planner.is_idle());
    bench.wait(1);
    assert_eq!(bench.entries().len(), 5);
}

#[test]
fn an_ipv6_entry_must_be_worth_all_the_places_that_it_takes() {
    let routes = "1.0.0.0/8 a, 3.0.0.0/8 a, 5.0.0.0/8 a, 2001:db8::/32 a";
    let families = |capacity, packets| {
        let mut bench = Bench::new(capacity, ClassRules::default(), routes);
        for _ in 0..3 {
            bench.send(&[("1.0.0.1", 1), ("3.0.0.1", 1), ("5.0.0.1", 1), ("2001:db8::1", packets)]);
        }
        Family::ALL
            .map(|family| bench.planner.entries().keys().filter(|it| it.family() == family).count())
    };
    let shared = Capacity { l1: 3, l1_ipv6: None, ipv6_cost: 3 };
    assert_eq!((families(shared, 2), families(shared, 50)), ([3, 0], [0, 1]));
    assert_eq!(families(Capacity { l1: 2, l1_ipv6: Some(1), ipv6_cost: 1 }, 50), [2, 1]);
}

#[test]
fn a_scan_takes_bounded_memory_and_displaces_nothing_busy() {
    let mut bench = Bench::with(2, "0.0.0.0/1 a, 128.0.0.0/2 b, 192.0.0.0/24 c, 192.0.2.0/24 c");
    for number in 0..400_000u32 {
        let address = Prefix::host(
            std::net::Ipv4Addr::from_bits(number.wrapping_mul(0x9e37_79b1) >> 1).into(),
        );
        bench.planner.count(address, 1);
        if number % 20_000 == 0 {
            bench.send(&[("192.0.0.1", 5000), ("192.0.2.1", 1)]);
        }
        assert!(bench.planner.tracker.sizes().iter().all(|&size| size <= 110_000));
    }
    assert_eq!(
        bench.entries(),
        ["0.0.0.0/1 a", "192.0.0.0/24 c"],
        "thin traffic adds up within a piece"
    );
}

#[test]
fn no_weight_and_no_silence_upsets_the_scores() {
    let mut bench = Bench::with(1, "1.0.0.0/8 a, 3.0.0.0/8 a");
    for (silence, address) in [(1799, "1.0.0.1"), (10_000_000, "3.0.0.1"), (1, "1.0.0.1")] {
        bench.wait(silence);
        for weight in [1, u64::MAX].repeat(if silence == 1 { 10_000 } else { 2000 }) {
            bench.planner.count(address.parse().unwrap(), weight);
        }
        bench.wait(1);
        assert_eq!(bench.entries(), [address.replace(".1", ".0/8 a")]);
        assert!(bench.planner.entry_uses().all(|entry| entry.score.is_finite()));
    }
}

#[test]
fn an_adopted_entry_has_time_to_earn_a_score_before_it_can_lose_its_place() {
    let mut bench = Bench::with(1, "1.0.0.0/8 a, 3.0.0.0/8 a");
    bench.planner.adopt("1.0.0.0/8".parse().unwrap(), bench.now);
    for _ in 0..4 {
        bench.send(&[("3.0.0.1", 1)]);
        assert_eq!(bench.entries(), ["1.0.0.0/8 a"]);
    }
    bench.send(&[("3.0.0.1", 1)]);
    assert_eq!(bench.entries(), ["3.0.0.0/8 a"]);
}

/// `count` routes that cannot be merged, and an address in each.
fn many_routes(count: usize) -> (String, Vec<String>) {
    let networks = (0..count).map(|number| format!("20.{}.{}", number / 128, number % 128 * 2));
    let (routes, addresses): (Vec<_>, _) =
        networks.map(|it| (format!("{it}.0/24 a"), format!("{it}.1"))).unzip();
    (routes.join(", "), addresses)
}

/// The earlier an address, the busier it is.
fn falling(addresses: &[String]) -> Vec<(&str, usize)> {
    addresses.iter().map(String::as_str).zip((1..=addresses.len()).rev()).collect()
}

#[test]
fn another_size_changes_only_the_entries_that_it_must() {
    let (routes, addresses) = many_routes(10);
    let mut bench = Bench::with(6, &routes);
    bench.send(&falling(&addresses));
    let mut resize = |l1| {
        let capacity = Capacity { l1, ..Capacity::default() };
        bench
            .planner
            .reconfigure(PlannerOptions { capacity, ..PlannerOptions::default() })
            .unwrap();
        bench.now += CHOICE_INTERVAL;
        bench.plan(true)
    };
    assert_eq!(resize(6), [""; 0]);
    assert_eq!(resize(4), ["20.0.8.0/24", "20.0.10.0/24"]);
    assert_eq!(resize(5), ["20.0.8.0/24 a"]);
}

#[test]
fn a_restored_set_returns_at_once_by_the_new_routes_and_keeps_its_scores() {
    let (routes, addresses) = many_routes(100);
    let mut old = Bench::with(50, &routes);
    old.wait(2000);
    old.send(&falling(&addresses));
    let saved = serde_json::to_string(&old.planner.snapshot()).unwrap();

    let capacity = Capacity { l1: 50, ..Capacity::default() };
    let options =
        PlannerOptions { capacity, moves_per_second: Some(1.0), ..PlannerOptions::default() };
    let mut new = Bench::with_options(options, "9.0.0.0/8 a");
    new.planner.follow_switch(SwitchView { is_suspended: [true; 2], ..SwitchView::default() });
    new.planner.restore(serde_json::from_str(&saved).unwrap(), Duration::from_secs(60));
    new.change(&routes);
    new.change("20.0.0.0/24 b, 20.0.2.0/24");
    assert!(new.entries().is_empty() && new.planner.snapshot().entry_count() == 50);

    new.planner.follow_switch(SwitchView::default());
    new.plan(true);
    assert_eq!(new.entries(), [&["20.0.0.0/24 b".into()], &old.entries()[2..]].concat());
    // A cold start would take the first sample for all the traffic.
    new.send(&[(&addresses[99], 2), (&addresses[98], 2)]);
    new.wait(20);
    assert!(old.entries()[2..40].iter().all(|entry| new.entries().contains(entry)));
}

#[test]
fn the_history_has_each_cause_and_sums_up_an_upheaval_once() {
    let (routes, addresses) = many_routes(41);
    let mut bench = Bench::with(40, &routes);
    bench.send(&falling(&addresses[..40]));
    bench.send(&[(&addresses[40], 50)]);
    assert!(bench.planner.review_history().is_none() && bench.planner.review_history().is_none());

    bench.change(&many_routes(30).0.replace(" a", " b"));
    assert!(bench.planner.review_history().is_none());
    assert_eq!(
        bench.planner.review_history().unwrap().to_string(),
        "the hot set has changed (route change): 0 installed, 0 withdrawn, 30 to another next hop. They were on a"
    );
    assert!(bench.planner.review_history().is_none());

    let via = |address: &str| SwitchDefault::Via(vec![address.parse().unwrap()]);
    bench.change("20.0.0.0/24 192.0.2.1");
    bench.planner.follow_switch(SwitchView {
        defaults: [via("192.0.2.1"), via("::1")],
        ..SwitchView::default()
    });
    bench.wait(1);
    let causes = |prefix: &str| {
        let events =
            bench.planner.history().events(|event| event.prefix == prefix.parse().unwrap());
        crate::text::listed(events.iter().map(|event| event.cause))
    };
    assert_eq!(causes("20.0.0.0/24"), "traffic, route change, route change, default moved");
    assert!(causes("20.0.78.0/24").starts_with("traffic, displaced"));
}

#[test]
fn the_history_is_bounded_and_says_so() {
    let mut bench = Bench::with(1, "1.0.0.0/8 a");
    bench.send(&[("1.0.0.1", 1)]);
    for _ in 0..20_000 {
        bench.change("1.0.0.0/8 b");
        bench.change("1.0.0.0/8 a");
    }
    let history = bench.planner.history();
    assert_eq!(
        (history.events(|_| true).len(), history.forgotten_until),
        (32_768 + 1, Some(bench.now))
    );
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn an_audit_by_pages_sees_every_required_piece(
        routes in prop::collection::vec(any_prefix(), 1..30),
        pins in prop::collection::vec(any_prefix(), 1..4),
        pages in any_pages(),
    ) {
        let routes = routes.iter().enumerate().map(|(index, it)| format!("{it} hop{}", index % 3));
        let (routes, rules) = (Vec::from_iter(routes).join(", "), ClassRules { pins, ..ClassRules::default() });
        let bench = Bench::new(Capacity::default(), rules, &routes);
        let space = bench.planner.space();
        let by_pages = pages.into_iter().flat_map(|page| space.watched_pieces(page));
        let mut by_pages = Vec::from_iter(by_pages.filter(Piece::is_required));
        // A piece that overlaps two pins or two pages is seen for each.
        by_pages.dedup();
        prop_assert_eq!(by_pages, Vec::from_iter(space.routed_pieces().filter(Piece::is_required)));
    }
}
