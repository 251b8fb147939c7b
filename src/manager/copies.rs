//! What route changes mean for the cached copies.
//!
//! A copy hides DRAM, so it may take a new next hop before DRAM does. It may go only when that lays
//! bare nothing older than itself, or some address would go back to its old next hop.

use super::Manager;
use crate::cache::{CopyAction, repair};
use crate::net::{Family, Prefix};
use crate::switch::{Level, NextHopId, Op, Write};

/// The least hit count of a cached prefix: more than one packet gives.
const CACHED_HITS: u16 = 2;

impl Manager {
    pub(super) fn is_cached(&self, prefix: Prefix) -> bool {
        Level::CACHES.into_iter().any(|cache| self.tables[cache].get(prefix).is_some())
    }

    /// The next hop of the entry for exactly `prefix`, once DRAM has caught up.
    fn goal(&self, prefix: Prefix) -> Option<NextHopId> {
        match self.in_flight.get(&prefix).copied().or_else(|| self.backlog.goal(prefix)) {
            Some(hop) => hop.map(|hop| self.next_hops.id(hop)),
            None => self.tables[Level::Dram].get(prefix).map(|entry| entry.next_hop),
        }
    }

    fn repoint(&self, prefix: Prefix, next_hop: Option<NextHopId>) -> Option<CopyAction> {
        let is_misplaced = |cache: Level| {
            self.tables[cache]
                .get(prefix)
                .is_some_and(|copy| copy.slot.index() >= self.tables[cache].size())
        };
        // A copy that cannot be changed can still be removed.
        let can_change = !self.retries.unchangeable.contains(&prefix)
            && !Level::CACHES.into_iter().any(is_misplaced);
        next_hop
            .filter(|&id| {
                can_change && id != NextHopId::NONE && !self.constraints.needs_no_copy(prefix, id)
            })
            .map(CopyAction::Repoint)
    }

    fn final_action(&self, prefix: Prefix) -> CopyAction {
        self.repoint(prefix, self.goal(prefix)).unwrap_or(CopyAction::Evict)
    }

    pub(super) fn next_action(&self, prefix: Prefix) -> CopyAction {
        if !self.backlog.overlaps(prefix, &self.fib) {
            return self.final_action(prefix);
        }
        if !self.popularity.is_kept() {
            return CopyAction::Wait;
        }
        // An entry that has merged into another still has one next hop.
        let sole =
            self.goal(prefix).or_else(|| Some(self.next_hops.id(self.fib.sole_hop(prefix)?)));
        self.repoint(prefix, sole).unwrap_or_else(|| {
            if self.only_hides_pieces(prefix) { CopyAction::Evict } else { CopyAction::Wait }
        })
    }

    /// Whether the entry is splitting, and DRAM has nothing for it but the copy's own next hop and new pieces.
    fn only_hides_pieces(&self, prefix: Prefix) -> bool {
        let dram = &self.tables[Level::Dram];
        let Some(original) = dram.get(prefix).filter(|_| self.goal(prefix).is_none()) else {
            return false;
        };
        let mut copies =
            Level::CACHES.into_iter().filter_map(|cache| self.tables[cache].get(prefix));
        copies.all(|copy| copy.next_hop == original.next_hop)
            && self
                .backlog
                .within(prefix)
                .all(|(piece, _)| piece == prefix || dram.get(piece).is_none())
    }

    /// Call after any change to a prefix's goal, or to what a level holds for it.
    pub(super) fn check_copies(&mut self, prefix: Prefix) {
        let is_stale = repair(&self.tables, prefix, || self.final_action(prefix)).is_some();
        self.stale.set(prefix, is_stale);
        if is_stale {
            self.popularity.note(prefix, |hits| hits.max(CACHED_HITS));
            self.popularity.queue(prefix, 1);
            self.retries.stalled = false;
        } else {
            self.retries.unchangeable.remove(&prefix);
        }
    }

    /// The write to a stale copy that waits for no other.
    pub(super) fn next_repair(&self, prefix: Prefix) -> Option<Write> {
        repair(&self.tables, prefix, || self.next_action(prefix))
    }

    /// Whether a remedy waits for neither its next hop nor a retry.
    pub(super) fn may_repair(&self, repair: &Write) -> bool {
        match *repair {
            Write::Entry { op: Op::Modify, entry, .. } => self.rows.is_usable(entry.next_hop),
            Write::Entry { prefix, .. } => !self.retries.prefixes.contains(&prefix),
            Write::Row { .. } => false,
        }
    }

    /// For a switch that has just been read. `lost` were cached before, and go back first.
    pub(super) fn check_cached_entries(&mut self, lost: impl Iterator<Item = Prefix>) {
        let cached: Vec<_> = self.tables.0[..2]
            .iter()
            .flat_map(|cache| cache.iter().map(|(prefix, _)| prefix))
            .collect();
        for &prefix in cached.iter() {
            self.check_copies(prefix);
        }
        for prefix in lost.chain(cached) {
            self.popularity.note(prefix, |hits| hits.max(CACHED_HITS));
        }
        for family in Family::ALL {
            self.popularity.wake(Prefix::root(family));
        }
    }
}
