//! A routing table, and a change to one.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Bits, Family, HopId, Key, Prefix};

/// The most routes that a table may have.
pub(crate) const MAX_ROUTES: usize = 20_000_000;

pub(crate) type Route<A> = (Key<A>, HopId);

/// Prefixes with one next hop each, in sorted order: either routes or forwarding entries.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Table {
    pub(crate) v4: Vec<Route<u32>>,
    pub(crate) v6: Vec<Route<u128>>,
}

impl Table {
    /// The number of prefixes.
    pub fn len(&self) -> usize {
        self.v4.len() + self.v6.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Every prefix with its next hop, in order.
    pub fn iter(&self) -> impl Iterator<Item = (Prefix, HopId)> + '_ {
        fn widen<A: Bits>(&(key, hop): &Route<A>) -> (Prefix, HopId) {
            (key.prefix(), hop)
        }
        self.v4.iter().map(widen).chain(self.v6.iter().map(widen))
    }

    /// The next hop of exactly `prefix`.
    pub(crate) fn get(&self, prefix: Prefix) -> Option<HopId> {
        fn find<A: Bits>(routes: &[Route<A>], prefix: Prefix) -> Option<HopId> {
            routes
                .binary_search_by_key(&Key::of(prefix), |route| route.0)
                .ok()
                .map(|index| routes[index].1)
        }
        match prefix.family() {
            Family::V4 => find(&self.v4, prefix),
            Family::V6 => find(&self.v6, prefix),
        }
    }

    pub(crate) fn at(&self, index: usize) -> Option<Prefix> {
        match index.checked_sub(self.v4.len()) {
            None => self.v4.get(index).map(|route| route.0.prefix()),
            Some(index) => self.v6.get(index).map(|route| route.0.prefix()),
        }
    }

    pub(crate) fn retain(&mut self, keep: impl Fn(Prefix) -> bool) {
        self.v4.retain(|route| keep(route.0.prefix()));
        self.v6.retain(|route| keep(route.0.prefix()));
    }

    pub(crate) fn sorted(mut self) -> Self {
        self.v4.sort_unstable_by_key(|route| route.0.rank());
        self.v6.sort_unstable_by_key(|route| route.0.rank());
        self
    }

    /// Appends a prefix. Unless it sorts after those of its family, [`Table::sorted`] must follow.
    pub(crate) fn push(&mut self, prefix: Prefix, hop: HopId) {
        match prefix.family() {
            Family::V4 => self.v4.push((Key::of(prefix), hop)),
            Family::V6 => self.v6.push((Key::of(prefix), hop)),
        }
    }
}

/// Where a prefix comes twice, the last one counts.
impl FromIterator<(Prefix, HopId)> for Table {
    fn from_iter<I: IntoIterator<Item = (Prefix, HopId)>>(routes: I) -> Self {
        let mut table = Self::default();
        for (prefix, hop) in routes.into_iter().collect::<BTreeMap<_, _>>() {
            table.push(prefix, hop);
        }
        table
    }
}

/// An announcement or a withdrawal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Update {
    pub(crate) prefix: Prefix,
    /// `None` withdraws the route.
    pub(crate) hop: Option<HopId>,
    /// Microseconds since the first update of its file.
    pub(crate) micros: u64,
}

impl Update {
    /// Adds a route, or changes its next hop.
    pub fn announce(prefix: Prefix, hop: HopId) -> Self {
        Self { prefix, hop: Some(hop), micros: 0 }
    }

    /// Removes a route.
    pub fn withdraw(prefix: Prefix) -> Self {
        Self { prefix, hop: None, micros: 0 }
    }

    pub(crate) fn time(self) -> Duration {
        Duration::from_micros(self.micros)
    }
}
