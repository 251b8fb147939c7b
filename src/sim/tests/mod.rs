mod thesis;

use std::collections::VecDeque;
use std::time::Duration;

use clap::ValueEnum;

use super::caches::Caches;
use super::check::Checker;
use super::hot_set::HotSet;
use super::model::{Model, ServedBy};
use super::sample_size::SampleSize;
use super::*;
use crate::fib::{Scheme, SchemeOptions};
use crate::formats::UpdateFile;
use crate::generate::{self, TableSpec, Traffic, TrafficSpec};
use crate::manager::Order;
use crate::net::{NextHop, NextHops, Table};

const ADAPTIVE: SimPolicy = SimPolicy::Live(crate::cache::Policy::Adaptive);

fn scenario(traffic: TrafficSpec, updates: usize) -> Scenario {
    let mut names = NextHops::default();
    let routes = generate::table(
        &TableSpec { routes: 30_000, ipv6: 0.2, next_hops: 16, default_route: false },
        1,
        &mut names,
    );
    let updates = generate::updates(&routes, 200.0, 1).take(updates).collect();
    Scenario {
        updates: UpdateFile { updates, origin: Some(0), notes: Vec::new() },
        check: true,
        ..Scenario::plain(routes, names, Trace::Generated { spec: traffic, seed: 1 })
    }
}

fn traffic(packets: u64) -> TrafficSpec {
    TrafficSpec { packets: Some(packets), rate: 10_000.0, hosts: 20_000, ..TrafficSpec::default() }
}

fn setup(policy: SimPolicy) -> Setup {
    Setup {
        scheme: Scheme::Cfca,
        policy,
        parameters: Default::default(),
        order: Order::Traffic,
        caches: [300, 600],
    }
}

fn run(scenario: &Scenario, policy: SimPolicy) -> Outcome {
    scenario.run(setup(policy), &|| ()).unwrap()
}

#[test]
fn every_policy_accounts_for_each_packet_and_misroutes_none() {
    let scenario =
        Scenario { interval: Duration::from_secs(2), ..scenario(traffic(250_000), 4000) };
    for &policy in SimPolicy::value_variants() {
        let run = run(&scenario, policy);
        assert_eq!(
            (run.packets, run.l1_hits + run.l2_hits + run.dram_hits + run.unrouted),
            (250_000, 250_000)
        );
        assert_eq!(
            (run.check.unwrap().wrong, run.updates, run.series.len()),
            (0, 4000, 3),
            "{policy}"
        );
        assert!(run.l1_miss_ratio < 0.3 && run.l1_route_writes > 0, "{policy}: {run:?}");
    }
}

#[test]
fn adaptive_follows_drift_better_than_lthd_and_lru_with_few_installs() {
    let scenario = scenario(TrafficSpec { drift: 200.0, ..traffic(1_000_000) }, 0);
    let [adaptive, lthd, lru] =
        [ADAPTIVE, SimPolicy::Live(crate::cache::Policy::Lthd), SimPolicy::Lru]
            .map(|policy| run(&scenario, policy));
    assert!(adaptive.l1_miss_ratio < 0.85 * lthd.l1_miss_ratio.min(lru.l1_miss_ratio));
    assert!(adaptive.l1_installs < lru.l1_installs / 50);
}

#[test]
fn adaptive_keeps_up_with_lru_when_destinations_come_and_go() {
    let (hosts, zipf, on_off, on_packets) = (2000, 1.0, Some(300.0), 50);
    let spells = TrafficSpec { hosts, zipf, on_off, on_packets, rate: 30.0, ..traffic(300_000) };
    let scenario = scenario(spells, 0);
    let [adaptive, lru] = [ADAPTIVE, SimPolicy::Lru]
        .map(|policy| scenario.run(Setup { caches: [50, 0], ..setup(policy) }, &|| ()).unwrap());
    assert!(adaptive.l1_miss_ratio < 1.1 * lru.l1_miss_ratio, "{adaptive:?} {lru:?}");
    assert!(adaptive.l1_installs < lru.l1_installs / 2);
}

#[test]
fn the_hot_set_misses_about_as_little_as_adaptive_with_no_more_installs_than_lru() {
    let (hosts, zipf, on_off, on_packets) = (2000, 1.0, Some(300.0), 50);
    let spells = TrafficSpec { hosts, zipf, on_off, on_packets, rate: 30.0, ..traffic(300_000) };
    let drift = TrafficSpec { drift: 200.0, ..traffic(300_000) };
    let scan = TrafficSpec { scan: 0.1, ..traffic(300_000) };
    for (spec, l1) in [(spells, 150), (drift, 300), (scan, 300)] {
        let scenario = scenario(spec, 0);
        let [ours, adaptive, lru] = [SimPolicy::HotSet, ADAPTIVE, SimPolicy::Lru].map(|policy| {
            scenario.run(Setup { caches: [l1, 0], ..setup(policy) }, &|| ()).unwrap()
        });
        assert!(ours.l1_miss_ratio < 1.1 * adaptive.l1_miss_ratio, "{ours:?} {adaptive:?}");
        assert!(10 * ours.l1_installs < 11 * lru.l1_installs, "{ours:?} {lru:?}");
    }
}

#[test]
fn beside_a_bgp_switch_every_policy_sees_the_same_classes_and_misroutes_nothing() {
    let mut scenario = scenario(traffic(60_000), 1000);
    scenario.hot_set.rules.fallback = vec![NextHop::from_name("hop1")];
    scenario.hot_set.rules.halves_every_route = true;
    let runs = [SimPolicy::HotSet, ADAPTIVE, SimPolicy::Lru].map(|policy| run(&scenario, policy));
    for run in &runs {
        assert_eq!((run.check.unwrap().wrong, run.updates), (0, 1000), "{}", run.policy);
        assert_eq!((run.entries, run.fallback_hits), (runs[0].entries, runs[0].fallback_hits));
        assert!(run.fallback_hits > 0 && run.l1_route_writes > 0, "{run:?}");
    }
}

#[test]
fn the_plots_have_many_points_for_a_short_trace() {
    let points = run(&scenario(traffic(3000), 0), SimPolicy::Lru).timeline.len();
    assert!((100..=200).contains(&points), "{points}");
}

#[test]
fn adaptive_evicts_idle_entries_after_a_shift() {
    let scenario = scenario(TrafficSpec { shift_at: Some(30.0), ..traffic(600_000) }, 0);
    let series = run(&scenario, ADAPTIVE).series;
    assert!(series[5].l1_miss_ratio < 1.1 * series[2].l1_miss_ratio, "{series:?}");
}

#[test]
fn the_ideal_policies_agree_with_plain_versions_of_them() {
    let scenario = scenario(traffic(30_000), 0);
    let entries = crate::fib::Fib::new(&scenario.routes, Scheme::Cfca, &SchemeOptions::default())
        .unwrap()
        .entries();
    let (mut stack, mut hits, mut counts) =
        (VecDeque::new(), [0, 0], std::collections::HashMap::new());
    for (_, host) in Traffic::new(&scenario.routes, &traffic(30_000), 1) {
        let entry = (0..=host.length())
            .map(|length| host.shortened(length))
            .find(|&prefix| entries.get(prefix).is_some());
        if let Some(depth) = stack.iter().position(|&held| held == entry) {
            hits[usize::from(depth >= 300)] += 1;
            stack.remove(depth);
        }
        stack.push_front(entry);
        stack.truncate(900);
        *counts.entry(entry).or_insert(0) += 1;
    }
    let lru = run(&scenario, SimPolicy::Lru);
    assert_eq!([lru.l1_hits, lru.l2_hits], hits);
    let mut counts: Vec<u64> = counts.into_values().collect();
    counts.sort_by(|a, b| b.cmp(a));
    assert_eq!(run(&scenario, SimPolicy::BestFixed).l1_hits, counts[..300].iter().sum::<u64>());
}

#[test]
fn the_delay_and_the_budget_hold_installs_back() {
    let mut scenario = scenario(traffic(10_000), 0);
    scenario.writes_per_second = 100.0;
    let slow = run(&scenario, ADAPTIVE);
    assert!((50..=100).contains(&(slow.l1_installs + slow.l2_installs)), "{slow:?}");
    scenario.delay = Duration::from_millis(600);
    assert_eq!(run(&scenario, ADAPTIVE).l1_hits, 0);
}

#[test]
fn after_a_failure_far_fewer_packets_are_late_than_in_prefix_order() {
    let mut scenario = Scenario { writes_per_second: 2000.0, ..scenario(traffic(150_000), 0) };
    let hops: Vec<_> =
        ["hop1", "hop2", "hop3"].iter().map(|name| scenario.names.intern(name)).collect();
    let (at, within) = (Duration::from_secs(5), Duration::from_millis(100));
    for backups in [&hops[1..2], &hops[1..], &[]] {
        scenario.updates.updates =
            generate::failure(&scenario.routes, hops[0], backups, at, within, 1);
        let [traffic, prefix] = [Order::Traffic, Order::Prefix]
            .map(|order| scenario.run(Setup { order, ..setup(ADAPTIVE) }, &|| ()).unwrap());
        let checks = [traffic.check.unwrap(), prefix.check.unwrap()];
        assert!(
            checks[0].wrong + checks[1].wrong == 0 && 4 * checks[0].late < checks[1].late,
            "{checks:?}"
        );
        assert!(traffic.convergence.unwrap().mended_all_seconds.is_some(), "cold entries starve");
    }
}

#[test]
fn the_check_tells_a_wrong_next_hop() {
    fn wrong_by(mut model: impl Model, routes: &Table) -> u64 {
        let address = routes.at(0).unwrap().last();
        for _ in 0..2 {
            let service =
                model.serve(0, address, trace::Amount::ONE_PACKET, &mut SampleSize::new(0));
            assert!(matches!(service, ServedBy::Level(Some(_))), "the model must forward it");
            model.advance(1_000_000_000);
        }
        let mut checker = Checker::new(routes, &[]);
        checker.packet(0, address, &model);
        checker.misrouted.wrong
    }
    let mut names = NextHops::default();
    let [right, other] = ["a", "b"].map(|name| {
        let hop = names.intern(name);
        Table::from_iter([("1.0.0.0/8".parse().unwrap(), hop)])
    });
    let trace = Trace::Generated { spec: traffic(1), seed: 1 };
    let scenario = Scenario::plain(right.clone(), names, trace);
    for (routes, wrong) in [(&right, 0), (&other, 1)] {
        let caches = Caches::new(&scenario, setup(ADAPTIVE), None).unwrap();
        let hot_set = HotSet::new(&scenario, setup(SimPolicy::HotSet)).unwrap();
        assert_eq!([wrong_by(caches, routes), wrong_by(hot_set, routes)], [wrong; 2]);
    }
}

#[test]
fn the_search_finds_the_size_at_which_the_target_is_reached() {
    let scenario = scenario(traffic(50_000), 0);
    let found = smallest_l1(&scenario, setup(SimPolicy::Lru), 80.0, &|| ()).unwrap();
    let smaller = Setup { caches: [found.l1_size - 2, 600], ..setup(SimPolicy::Lru) };
    assert!(found.reaches(80.0) && !scenario.run(smaller, &|| ()).unwrap().reaches(80.0));
}

#[test]
fn the_search_goes_past_the_table_when_a_default_route_has_gaps_to_cache() {
    let mut names = NextHops::default();
    let routes = [("0.0.0.0/0", "a"), ("10.1.2.0/24", "b")]
        .map(|(prefix, hop)| (prefix.parse().unwrap(), names.intern(hop)));
    let scenario = Scenario::plain(
        routes.into_iter().collect(),
        names,
        Trace::Generated { spec: traffic(1), seed: 1 },
    );
    let host = |number: u64| {
        format!("{}.0.0.1", [200, 100, 40, 20, 1, 12, 8][number as usize % 7]).parse().ok()
    };
    let packets = (0..40_000)
        .map(|number| (number * 1_000_000, host(number), trace::Amount::ONE_PACKET))
        .collect();
    _ = scenario.recording.kept.set((packets, Default::default()));
    assert_eq!(smallest_l1(&scenario, setup(ADAPTIVE), 90.0, &|| ()).unwrap().l1_size, 7);
}

#[test]
fn the_report_has_its_plots_and_keeps_the_users_text_as_text() {
    let (runs, mut page) = ([run(&scenario(traffic(1000), 10), SimPolicy::Lru)], Vec::new());
    write_report(&mut page, &[("Table", "<script>&.txt".into())], &runs).unwrap();
    let page = String::from_utf8(page).unwrap();
    assert!(page.contains("&lt;script&gt;&amp;.txt") && !page.contains("<script"));
    assert_eq!(page.matches("<svg").count(), 4);
    assert!(page.contains("The traffic is synthetic"));
}
