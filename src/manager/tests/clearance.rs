//! A hot set that must keep clear of what a BGP switch has, while whole tables come and go.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;
use crate::fib::{Mark, SchemeOptions};
use crate::net::{NextHop, NextHops};
use crate::rib::Source;
use crate::testing::{any_prefix, any_table, any_update};

#[derive(Clone, Debug)]
enum Step {
    Route(Update),
    Reload(Table),
    Sent(Prefix),
    KeepOut(Prefix),
    Suspend([bool; 2]),
    KeepHot(Vec<Prefix>),
    Batch(usize),
}

fn any_step() -> impl Strategy<Value = Step> {
    let rarely = || prop::bool::weighted(0.3);
    prop_oneof![
        6 => any_update().prop_map(Step::Route),
        1 => any_table().prop_map(Step::Reload),
        6 => any_prefix().prop_map(Step::Sent),
        2 => any_prefix().prop_map(Step::KeepOut),
        1 => (rarely(), rarely()).prop_map(|(v4, v6)| Step::Suspend([v4, v6])),
        4 => prop::collection::vec(any_prefix(), 1..6).prop_map(Step::KeepHot),
        4 => (1..20usize).prop_map(Step::Batch),
    ]
}

/// The next hop `b` is the switch itself.
const OWN: HopId = HopId::at(3);

fn bench(table: &Table, pins: Vec<Prefix>, clearance: Clearance) -> Bench {
    let mut bench = Bench::new(table, Scheme::Cfca, Policy::Adaptive, 100_000);
    let placement =
        Placement { pins, own: vec![OWN], clearance: Some(clearance), ..Placement::default() };
    let fib = placement.fib(table, Scheme::Cfca, &SchemeOptions::default()).unwrap();
    let mut names = NextHops::default();
    for name in HOPS {
        names.intern(name);
    }
    let (adjacencies, options) = (bench.manager.next_hops().adjacencies(), bench.manager.options());
    bench.manager = Manager::new(Rib::new(fib, &names, Source::File), adjacencies.clone(), options);
    bench.manager.place(&placement);
    bench.reattach();
    bench
}

fn reload(bench: &mut Bench, table: &Table) {
    let withdrawals = bench.oracle.routes().keys().map(|&prefix| Update::withdraw(prefix));
    let announcements = table.iter().map(|(prefix, hop)| Update::announce(prefix, hop));
    let edits: Vec<_> = withdrawals.chain(announcements).map(Edit::Route).collect();
    let mut bystander = bench.oracle.new_manager(Policy::Adaptive);
    bench.oracle.edit(&edits, &mut bystander);

    let next_hop = |hop| bystander.rib().next_hop(hop).clone();
    let routes = table.iter().map(|(prefix, hop)| -> (_, NextHop) { (prefix, next_hop(hop)) });
    bench.manager.edit_in_bulk(|manager| manager.edit_rib(|rib| rib.reload(routes))).unwrap();
}

/// Returns how many cached entries it has looked at.
fn play(table: &Table, pins: Vec<Prefix>, clearance: &Clearance, steps: Vec<Step>) -> usize {
    let mut bench = bench(table, pins, clearance.clone());
    let (mut sent, mut suspended, mut seen) = (BTreeSet::new(), [false; 2], 0);
    let mut kept_out = None;
    for step in steps {
        match step {
            Step::Route(update) => bench.edit(&[Edit::Route(update)]),
            Step::Reload(table) => reload(&mut bench, &table),
            Step::Sent(prefix) => {
                let is_sent = !sent.remove(&prefix) && sent.insert(prefix);
                bench.manager.edit_rib(|rib| rib.mark(prefix, Mark::Sent, is_sent));
            }
            Step::KeepOut(prefix) => bench.manager.edit_rib(|rib| {
                rib.mark(prefix, Mark::KeptOut, true);
                kept_out.replace(prefix).inspect(|&former| rib.mark(former, Mark::KeptOut, false));
            }),
            Step::Suspend(families) => {
                suspended = families;
                bench.manager.suspend_caching(suspended);
            }
            Step::Batch(limit) => _ = bench.batch(limit, 0),
            Step::KeepHot(prefixes) => {
                for _ in 0..3 {
                    prefixes.iter().for_each(|prefix| bench.packets(prefix.last(), 100));
                    bench.tick(TICK);
                    bench.drain();
                }
                assert!(bench.manager.is_settled());
                assert_eq!(bench.findings(), [""; 0]);
            }
        }
        if !bench.manager.is_settled() {
            continue;
        }
        for (entry, ..) in Level::CACHES.into_iter().flat_map(|cache| bench.pipeline.entries(cache))
        {
            let (routes, overlaps) = (bench.oracle.routes(), |other: &Prefix| {
                other.contains(entry) || entry.contains(*other)
            });
            assert!(!sent.contains(&entry) && !suspended[entry.family() as usize], "{entry}");
            assert!(!(clearance.halves_every_route && routes.contains_key(&entry)), "{entry}");
            assert!(!clearance.keep_out.iter().chain(&kept_out).any(overlaps), "{entry}");
            assert_ne!(testing::longest_match(routes, entry.last()), Some(OWN), "{entry}");
            seen += 1;
        }
    }
    seen
}

#[test]
fn nothing_that_is_cached_is_real_or_kept_out_even_if_it_is_pinned() {
    let few = || prop::collection::vec(any_prefix(), 0..3);
    let inputs =
        (any_table(), few(), few(), any::<bool>(), prop::collection::vec(any_step(), 30..80));
    let seen = std::cell::Cell::new(0);
    let case = |(table, pins, keep_out, halves_every_route, steps)| {
        seen.set(
            seen.get() + play(&table, pins, &Clearance { halves_every_route, keep_out }, steps),
        );
        Ok(())
    };
    proptest::test_runner::TestRunner::new(testing::config(40)).run(&inputs, case).unwrap();
    assert!(seen.get() > 500, "the caches were hardly used: {seen:?}");
}

#[test]
fn a_reload_writes_only_what_differs_and_leaves_the_other_sources_their_say() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 a, 30.0.0.0/8 a, 40.0.0.0/8 a", 100);
    let route = |prefix: &str, name| (prefix.parse::<Prefix>().unwrap(), NextHop::from_name(name));
    let (overridden, a) = route("30.0.0.0/8", "a");
    bench.manager.edit_rib(|rib| rib.set_route(Source::Cli, overridden, Some(&a.into()))).unwrap();

    let before = bench.manager.stats().route_updates;
    let routes = [route("10.0.0.0/8", "a"), route("20.0.0.0/8", "b"), route("30.0.0.0/8", "c")];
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
