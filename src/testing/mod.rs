//! What the unit tests share: a naive longest-prefix match, and random routes that collide often.

mod oracle;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use oracle::{Edit, Oracle, manager};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::net::{
    Family, HopId, HopIdentity, KeyedNextHop, NextHop, NextHopKey, Page, Prefix, Table, Update,
};

pub type Naive = BTreeMap<Prefix, HopId>;

/// Looks at every route, and shares no code with the tries.
pub fn longest_match(routes: &Naive, address: Prefix) -> Option<HopId> {
    let covers = |route: &Prefix| {
        let differing =
            (route.bits() ^ address.bits()).checked_shr(128 - u32::from(route.length()));
        route.family() == address.family() && differing.unwrap_or(0) == 0
    };
    let covering = routes.iter().filter(|(route, _)| covers(route));
    covering.max_by_key(|(route, _)| route.length()).map(|(_, &hop)| hop)
}

pub fn apply(routes: &mut Naive, update: Update) {
    match update.hop {
        Some(hop) => routes.insert(update.prefix, hop),
        None => routes.remove(&update.prefix),
    };
}

/// An address from every range that these prefixes cut the space into.
pub fn edges(prefixes: impl IntoIterator<Item = Prefix>) -> Vec<Prefix> {
    let mut addresses = Vec::new();
    for prefix in prefixes.into_iter().chain(Family::ALL.map(Prefix::root)) {
        let width = prefix.family().width();
        let past = prefix.extended(u128::MAX, width).bits().wrapping_add(1 << (128 - width));
        addresses.extend(
            [prefix.bits(), past].map(|bits| Prefix::from_bits(prefix.family(), bits, width)),
        );
    }
    addresses.sort();
    addresses.dedup();
    addresses
}

pub fn config(cases: u32) -> ProptestConfig {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |text| text.parse().unwrap());
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

/// Crowded around /0, the middle, and /32 or /128, so that nesting and siblings are common.
pub fn prefix_from(v6: bool, zone: u8, bits: u8, extra: u8) -> Prefix {
    let family = if v6 { Family::V6 } else { Family::V4 };
    let base = [0, 0, 14, family.width() - 4][usize::from(zone % 4)];
    let stem = Prefix::from_bits(family, 0x5a5a << 112, base);
    stem.extended(u128::from(bits % 16) << (124 - base), base + extra % 5)
}

pub fn any_prefix() -> impl Strategy<Value = Prefix> {
    (prop::bool::weighted(0.3), 0..4u8, 0..16u8, 0..5u8)
        .prop_map(|(v6, zone, bits, extra)| prefix_from(v6, zone, bits, extra))
}

/// `drop`, or one of [`HOPS`].
/// The whole table, cut at a few places.
pub fn any_pages() -> impl Strategy<Value = Vec<Page>> {
    prop::collection::btree_set(any_prefix(), 0..6).prop_map(|cuts| {
        let starts = [Page::all().start].into_iter().chain(cuts.iter().copied());
        let ends = cuts.iter().copied().map(Some).chain([None]);
        starts.zip(ends).map(|(start, end)| Page { start, end }).collect()
    })
}

pub fn any_hop() -> impl Strategy<Value = HopId> {
    prop::sample::select([0, 2, 2, 2, 3, 3, 3, 4, 5].map(HopId::at).to_vec())
}

/// Interned in this order. The first four are those of [`any_hop`].
pub const HOPS: [&str; 7] = ["a", "b", "c", "a+b", "d", "e", "f"];

/// In an [`Edit`], these stand for two next-hop objects.
pub const OBJECTS: [HopId; 2] = [HopId::at(100), HopId::at(101)];
/// Where those may lead. Most are next hops that no other route has, so that a wrong one shows.
pub const DEFINITIONS: [&str; 7] = ["a", "d", "e", "f", "d+e", "e+f", "drop"];

pub fn object(id: u32, name: &str) -> KeyedNextHop {
    let key = Arc::new(NextHopKey { identity: HopIdentity::Object(id), mtu: None });
    KeyedNextHop { key, next_hop: NextHop::from_name(name) }
}

pub fn any_edit() -> impl Strategy<Value = Edit> {
    let through_object = |(prefix, hop)| Edit::Route(Update::announce(prefix, hop));
    prop_oneof![
        4 => any_update().prop_map(Edit::Route),
        2 => (any_prefix(), prop::sample::select(&OBJECTS)).prop_map(through_object),
        1 => (0..OBJECTS.len(), prop::sample::select(&DEFINITIONS)).prop_map(|(index, name)| Edit::Redefine(index, name)),
    ]
}

pub fn any_table() -> impl Strategy<Value = Table> {
    prop::collection::vec((any_prefix(), any_hop()), 0..40).prop_map(Table::from_iter)
}

pub fn any_update() -> impl Strategy<Value = Update> {
    (any_prefix(), prop::option::weighted(0.6, any_hop())).prop_map(|(prefix, hop)| Update {
        prefix,
        hop,
        micros: 0,
    })
}
