//! What route changes mean for the cached copies.

use super::Manager;
use crate::cache::{Fate, remedy};
use crate::net::Prefix;
use crate::switch::{Level, NextHopId, Op, Write};

impl Manager {
    fn fate(&self, prefix: Prefix) -> Fate {
        let lead = |next_hop, otherwise| match self.terms.needs_no_copy(prefix, next_hop) {
            true => otherwise,
            false => Fate::Lead(next_hop),
        };
        match self.in_flight.get(&prefix).copied().or_else(|| self.backlog.goal(prefix)) {
            Some(Some(hop)) => lead(self.bindings.id(hop), Fate::Wait),
            Some(None) => Fate::Wait,
            None => match self.shelves[Level::Dram].get(prefix).map(|entry| entry.next_hop) {
                None | Some(NextHopId::NONE) => Fate::Go,
                // A copy that cannot be changed can still be removed.
                Some(_) if self.setbacks.unchangeable.contains(&prefix) => Fate::Go,
                Some(next_hop) => lead(next_hop, Fate::Go),
            },
        }
    }

    /// Call after any change to a prefix's goal, or to what a level holds for it.
    pub(super) fn check_copies(&mut self, prefix: Prefix) {
        let is_stale = remedy(&self.shelves, prefix, || self.fate(prefix)).is_some();
        self.stale.set(prefix, is_stale);
        if !is_stale {
            self.setbacks.unchangeable.remove(&prefix);
        }
    }

    /// The writes to stale copies that can be made now: one for each prefix.
    pub(super) fn remedies(&self) -> impl Iterator<Item = Write> + '_ {
        self.stale.iter().filter_map(|prefix| {
            remedy(&self.shelves, prefix, || self.fate(prefix)).filter(|write| match *write {
                Write::Entry { op: Op::Modify, entry, .. } => {
                    self.rows.is_usable(entry.next_hop)
                        && !self.setbacks.unchangeable.contains(&prefix)
                }
                _ => !self.setbacks.prefixes.contains(&prefix),
            })
        })
    }
}
