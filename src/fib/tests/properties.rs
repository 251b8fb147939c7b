//! Every scheme against a naive longest-prefix match, over random update streams.

use std::ops::ControlFlow;
use std::time::Duration;

use clap::ValueEnum;
use prefix_trie::PrefixMap;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::fib::{Change, Equivalence, Fib, Scheme, SchemeOptions, verify};
use crate::net::{Family, HopId, Prefix, Table};
use crate::testing::*;

fn options(pins: Vec<Prefix>) -> SchemeOptions {
    let wait = Duration::from_secs(5);
    let (cap, length_limit, depth) = ([1, 15], [2, 1], [2, 15]);
    SchemeOptions { pins, threshold: 15, cap, length_limit, depth, alpha: wait, beta: wait }
}

fn follow(entries: &mut Naive, changes: &[Change]) {
    let mut seen = std::collections::BTreeSet::new();
    for change in changes {
        assert!(seen.insert(change.prefix), "{} changes twice", change.prefix);
        assert_ne!(change.old, change.new);
        let old = match change.new {
            Some(hop) => entries.insert(change.prefix, hop),
            None => entries.remove(&change.prefix),
        };
        assert_eq!(old, change.old, "{change:?}");
    }
}

fn check(fib: &Fib, routes: &Naive, entries: &Naive, pins: &[Prefix]) {
    let scheme = fib.scheme();
    assert_eq!(fib.routes(), routes.clone().into_iter().collect(), "{scheme}");
    assert_eq!(fib.entries(), entries.clone().into_iter().collect(), "{scheme}");
    assert_eq!((fib.route_count(), fib.entry_count()), (routes.len(), entries.len()), "{scheme}");
    let prefixes: Vec<_> = entries.keys().copied().collect();
    if scheme.is_cacheable() {
        assert!(prefixes.windows(2).all(|pair| !pair[0].contains(pair[1])), "{scheme} overlaps");
    }
    let sorted: Vec<_> = entries.iter().map(|(&prefix, &hop)| (prefix, hop)).collect();
    for address in edges(routes.keys().copied().chain(prefixes)) {
        let wanted = longest_match(routes, address);
        let got = sorted.iter().rev().find(|entry| entry.0.contains(address)).map(|entry| entry.1);
        if scheme.is_cacheable() {
            assert_eq!(got, wanted, "{scheme} at {address}");
        } else if wanted.is_some() || !scheme.is_weak() {
            let [got, wanted] = [got, wanted].map(|hop| hop.unwrap_or(HopId::DROP));
            assert_eq!(got, wanted, "{scheme} at {address}");
        }
    }
    for pin in pins.iter().filter(|pin| routes.contains_key(pin)) {
        let is_split = routes.keys().any(|route| route != pin && pin.contains(*route));
        if !(scheme.is_cacheable() && is_split) {
            assert_eq!(entries.get(pin), routes.get(pin), "{scheme} lost the pin {pin}");
        }
    }
}

/// The size of the smallest equivalent table, as `prefix-trie` finds it.
fn optimum(routes: &Naive) -> usize {
    let size = |family| {
        let routes = routes.iter().filter(|(prefix, _)| prefix.family() == family);
        let mut map: PrefixMap<(u128, u8), HopId> =
            routes.map(|(prefix, &hop)| ((prefix.bits(), prefix.length()), hop)).collect();
        map.aggregate_fill(|| HopId::DROP);
        map.len() - usize::from(map.get(&(0, 0)) == Some(&HopId::DROP))
    };
    Family::ALL.map(size).iter().sum()
}

proptest! {
    #![proptest_config(config(40))]

    #[test]
    fn every_scheme_forwards_as_the_routes_do(
        table in any_table(),
        updates in vec((any_update(), 0..3u64), 0..60),
        pins in prop_oneof![Just(vec![]), vec(any_prefix(), 0..8)],
    ) {
        for &scheme in Scheme::value_variants() {
            let mut fib = Fib::new(&table, scheme, &options(pins.clone())).unwrap();
            let mut routes: Naive = table.iter().collect();
            let mut entries: Naive = fib.entries().iter().collect();
            check(&fib, &routes, &entries, &pins);
            let mut now = Duration::ZERO;
            for &(update, pause) in &updates {
                now += Duration::from_secs(pause);
                follow(&mut entries, fib.advance(now));
                apply(&mut routes, update);
                follow(&mut entries, fib.update(update).unwrap());
                if scheme != Scheme::Ortc || pause > 0 {
                    follow(&mut entries, fib.settle());
                    check(&fib, &routes, &entries, &pins);
                }
            }
        }
    }
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn fifa_s_is_optimal_after_every_update(table in any_table(), updates in vec(any_update(), 0..60)) {
        for scheme in [Scheme::FifaS, Scheme::BasicOptSize, Scheme::Ortc] {
            let mut fib = Fib::new(&table, scheme, &SchemeOptions::default()).unwrap();
            let mut routes: Naive = table.iter().collect();
            for &update in &updates {
                apply(&mut routes, update);
                fib.update(update).unwrap();
                fib.settle();
                // prefix-trie must spend an entry on /0, and may not pick `drop` when that ties.
                let theirs = optimum(&routes);
                prop_assert!((theirs.saturating_sub(2)..=theirs).contains(&fib.entry_count()));
                prop_assert_eq!(fib.entry_count(), brute_force_optimum(&routes), "{}", scheme);
            }
        }
    }

    #[test]
    fn updates_end_where_a_fresh_aggregation_does(table in any_table(), updates in vec(any_update(), 0..60)) {
        use Scheme::*;
        for scheme in [Cfca, Pfca, Faqs, Level1, Block, Hims] {
            let options = options(vec![]);
            let mut fib = Fib::new(&table, scheme, &options).unwrap();
            for &update in &updates {
                fib.update(update).unwrap();
            }
            fib.advance(Duration::from_secs(3600));
            let fresh = Fib::new(&fib.routes(), if scheme == Block { Cfca } else { scheme }, &options);
            prop_assert_eq!(fib.entries(), fresh.unwrap().entries(), "{}", scheme);
        }
    }

    #[test]
    fn verify_agrees_with_the_naive_match(first in any_table(), edits in vec(any_update(), 0..3)) {
        let routes: Naive = first.iter().collect();
        let mut edited = routes.clone();
        edits.iter().for_each(|&edit| apply(&mut edited, edit));
        let second: Table = edited.clone().into_iter().collect();
        for equivalence in [Equivalence::Strong, Equivalence::Weak] {
            let differs = |&address: &Prefix| {
                let [a, b] = [&routes, &edited].map(|table| longest_match(table, address));
                let excused = a.is_none() && equivalence == Equivalence::Weak;
                !excused && a.unwrap_or(HopId::DROP) != b.unwrap_or(HopId::DROP)
            };
            let expected = !edges(routes.keys().chain(edited.keys()).copied()).iter().any(differs);
            let same = verify(&[&first, &first, &second], equivalence, |_| ControlFlow::Continue(()));
            prop_assert_eq!(same, expected);
        }
    }
}

/// The fewest entries for the routes, by dynamic programming over every choice at every node.
fn brute_force_optimum(routes: &Naive) -> usize {
    /// The cost of the subtree for each next hop that it may inherit.
    fn costs(prefix: Prefix, inside: &[(Prefix, HopId)], hop: HopId) -> [usize; 6] {
        let hop = inside.iter().find(|route| route.0 == prefix).map_or(hop, |route| route.1);
        if inside.iter().all(|route| route.0 == prefix) {
            return std::array::from_fn(|inherited| usize::from(inherited != hop.index()));
        }
        let [low, high] = [0, u128::MAX].map(|filler| {
            let half = prefix.extended(filler, prefix.length() + 1);
            let inside: Vec<_> =
                inside.iter().copied().filter(|route| half.contains(route.0)).collect();
            costs(half, &inside, hop)
        });
        let with_entry = (0..6).map(|own| 1 + low[own] + high[own]).min().unwrap();
        std::array::from_fn(|inherited| with_entry.min(low[inherited] + high[inherited]))
    }
    let cost = |root: Prefix| {
        let inside = routes
            .iter()
            .map(|(&prefix, &hop)| (prefix, hop))
            .filter(|route| root.contains(route.0));
        costs(root, &inside.collect::<Vec<_>>(), HopId::DROP)[HopId::DROP.index()]
    };
    Family::ALL.map(Prefix::root).map(cost).iter().sum()
}
