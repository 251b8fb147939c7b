//! The entries that the switch is to have, the room that they take, and what has changed among them.

use std::collections::BTreeMap;

use super::options::Capacity;
use crate::net::{Nested, NextHop, Prefix};

/// Why an entry comes or goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    /// It has earned a place, is required, or has lost its place to another.
    Choice,
    RouteChange,
}

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct EntryCounts {
    pub installs: u64,
    pub evictions: u64,
    pub route_writes: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct EntryChange {
    pub prefix: Prefix,
    pub old: Option<NextHop>,
    pub new: Option<NextHop>,
}

pub(super) struct Entries {
    pub capacity: Capacity,
    next_hops: BTreeMap<Prefix, NextHop>,
    /// By the switch's table: the places that are taken.
    used: [usize; 2],
    /// What each prefix that has changed had when the changes were last taken.
    former: BTreeMap<Prefix, Option<NextHop>>,
    pub counts: EntryCounts,
}

impl Entries {
    pub fn new(capacity: Capacity) -> Self {
        let (next_hops, used, former, counts) = Default::default();
        Self { capacity, next_hops, used, former, counts }
    }

    pub fn all(&self) -> &BTreeMap<Prefix, NextHop> {
        &self.next_hops
    }

    pub fn used(&self) -> usize {
        self.used.iter().sum()
    }

    pub fn is_overfull(&self) -> bool {
        self.used.into_iter().zip(self.capacity.tables()).any(|(used, size)| used > size)
    }

    pub fn room_in(&self, table: usize) -> usize {
        self.capacity.tables()[table].saturating_sub(self.used[table])
    }

    /// There must be room for a new entry.
    pub fn set(&mut self, prefix: Prefix, next_hop: Option<NextHop>, cause: Cause) {
        let old = self.replace(prefix, next_hop.clone());
        let count = match (cause, &old, &next_hop) {
            _ if old == next_hop => return,
            (Cause::Choice, None, _) => &mut self.counts.installs,
            (Cause::Choice, _, None) => &mut self.counts.evictions,
            _ => &mut self.counts.route_writes,
        };
        *count += 1;
        self.former.entry(prefix).or_insert(old);
    }

    /// Like [`Entries::set`], but it counts as no change. Returns the next hop that the prefix had.
    pub fn replace(&mut self, prefix: Prefix, next_hop: Option<NextHop>) -> Option<NextHop> {
        let (used, cost) =
            (&mut self.used[self.capacity.table_of(prefix)], self.capacity.cost_of(prefix));
        *used += if next_hop.is_some() { cost } else { 0 };
        let old = match next_hop {
            Some(next_hop) => self.next_hops.insert(prefix, next_hop),
            None => self.next_hops.remove(&prefix),
        };
        *used -= if old.is_some() { cost } else { 0 };
        old
    }

    /// Whether a change that overlaps `prefix` has not been taken yet.
    pub fn is_changing(&self, prefix: Prefix) -> bool {
        self.former.overlaps(prefix)
    }

    /// The withdrawals come first, so a switch that takes the changes in order is never too full.
    pub fn take_changes(&mut self) -> Vec<EntryChange> {
        let former = std::mem::take(&mut self.former).into_iter();
        let all = former.map(|(prefix, old)| EntryChange {
            prefix,
            old,
            new: self.next_hops.get(&prefix).cloned(),
        });
        let mut changes: Vec<_> = all.filter(|change| change.old != change.new).collect();
        changes.sort_by_key(|change| change.new.is_some());
        changes
    }
}
