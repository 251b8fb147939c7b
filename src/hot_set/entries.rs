//! The entries that the switch is to have, the room that they take, and what has changed among them.

use std::collections::BTreeMap;
use std::time::Duration;

use super::history::{EntryEvent, History, MoveCause};
use super::options::Capacity;
use crate::net::{Nested, NextHop, Prefix};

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

#[derive(Default)]
pub(super) struct Entries {
    pub capacity: Capacity,
    next_hops: BTreeMap<Prefix, NextHop>,
    /// By the switch's table: the places that are taken.
    used: [usize; 2],
    /// What each prefix that has changed had when the changes were last taken, and the cause of its last change.
    former: BTreeMap<Prefix, (Option<NextHop>, MoveCause)>,
    pub counts: EntryCounts,
    pub history: History,
}

impl Entries {
    pub fn new(capacity: Capacity) -> Self {
        Self { capacity, ..Self::default() }
    }

    /// The entries stay, even if they no longer fit.
    pub fn set_capacity(&mut self, capacity: Capacity) {
        (self.capacity, self.used) = (capacity, [0; 2]);
        for &prefix in self.next_hops.keys() {
            self.used[capacity.table_of(prefix)] += capacity.cost_of(prefix);
        }
    }

    pub fn all(&self) -> &BTreeMap<Prefix, NextHop> {
        &self.next_hops
    }

    pub fn used(&self) -> usize {
        self.used.iter().sum()
    }

    pub fn is_overfull(&self, table: usize) -> bool {
        self.used[table] > self.capacity.tables()[table]
    }

    pub fn room_in(&self, table: usize) -> usize {
        self.capacity.tables()[table].saturating_sub(self.used[table])
    }

    /// There must be room for a new entry.
    pub fn set(&mut self, prefix: Prefix, next_hop: Option<NextHop>, cause: MoveCause) {
        let old = self.replace(prefix, next_hop.clone());
        let count = match (cause.is_choice(), &old, &next_hop) {
            _ if old == next_hop => return,
            (true, None, _) => &mut self.counts.installs,
            (true, _, None) => &mut self.counts.evictions,
            _ => &mut self.counts.route_writes,
        };
        *count += 1;
        self.former.entry(prefix).or_insert((old, cause)).1 = cause;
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
    pub fn take_changes(&mut self, now: Duration) -> Vec<EntryChange> {
        let mut changes = Vec::new();
        for (prefix, (old, cause)) in std::mem::take(&mut self.former) {
            let new = self.next_hops.get(&prefix).cloned();
            if old != new {
                changes.push((EntryChange { prefix, old, new }, cause));
            }
        }
        changes.sort_by_key(|(change, _)| change.new.is_some());
        for (EntryChange { prefix, old, new }, cause) in changes.iter().cloned() {
            self.history.record(EntryEvent { time: now, prefix, old, new, cause });
        }
        changes.into_iter().map(|(change, _)| change).collect()
    }
}
