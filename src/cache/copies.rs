//! Keeps the caches' copies in step with the routes (rule 2).

use std::collections::BTreeMap;

use super::shelf::Shelves;
use crate::net::{Nested, Prefix};
use crate::switch::{Entry, Level, NextHopId, Op, Write};

/// What the copies of a prefix should do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    /// Have this next hop, which is right for all their addresses. They need not wait for DRAM.
    Lead(NextHopId),
    /// Stay as they are, until DRAM is ready for their addresses.
    Wait,
    Go,
}

/// The write that mends a copy of `prefix`, if one needs it.
pub(crate) fn remedy(shelves: &Shelves, prefix: Prefix, fate: impl Fn() -> Fate) -> Option<Write> {
    // L2's goes first, since L1's would lay it bare.
    [Level::L2, Level::L1].into_iter().find_map(|level| {
        let copy = shelves[level].get(prefix)?;
        let surplus = copy.slot.index() >= shelves[level].size()
            || (level == Level::L2 && shelves[Level::L1].get(prefix).is_some());
        let (op, entry) = match if surplus { Fate::Go } else { fate() } {
            Fate::Lead(next_hop) if next_hop != copy.next_hop => {
                (Op::Modify, Entry { next_hop, ..copy })
            }
            Fate::Lead(_) | Fate::Wait => return None,
            Fate::Go => (Op::Delete, copy),
        };
        Some(Write::Entry { op, level, prefix, entry })
    })
}

/// The prefixes that have a [`remedy`]. Such a copy still gives the old next hop.
#[derive(Default)]
pub(crate) struct StaleCopies(BTreeMap<Prefix, ()>);

impl StaleCopies {
    pub fn set(&mut self, prefix: Prefix, is_stale: bool) {
        if is_stale {
            self.0.insert(prefix, ());
        } else {
            self.0.remove(&prefix);
        }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn contains(&self, prefix: Prefix) -> bool {
        self.0.contains_key(&prefix)
    }

    pub fn overlaps(&self, prefix: Prefix) -> bool {
        self.0.overlaps(prefix)
    }

    pub fn iter(&self) -> impl Iterator<Item = Prefix> + '_ {
        self.0.keys().copied()
    }
}
