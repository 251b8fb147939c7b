//! Keeps the caches' copies in step with the routes (rule 2).

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use super::shadow::ShadowTables;
use crate::net::{Nested, Prefix, round_robin};
use crate::switch::{Entry, Level, NextHopId, Op, Write};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum CopyAction {
    /// This next hop is right for all the copy's addresses, so the copy need not wait for DRAM.
    Repoint(NextHopId),
    /// The copy stays as it is, until DRAM is ready for its addresses.
    Wait,
    Evict,
}

/// A copy of a default route's entry would hide all the others.
pub(crate) fn may_be_cached(prefix: Prefix) -> bool {
    prefix.length() > 0
}

/// The write that mends a copy of `prefix`, if any copy is stale.
pub(crate) fn repair(
    tables: &ShadowTables,
    prefix: Prefix,
    action: impl Fn() -> CopyAction,
) -> Option<Write> {
    // L2's copy goes first, since evicting L1's would expose it.
    [Level::L2, Level::L1].into_iter().find_map(|level| {
        let copy = tables[level].get(prefix)?;
        let surplus = level == Level::L2 && tables[Level::L1].get(prefix).is_some();
        let (op, entry) = match if surplus { CopyAction::Evict } else { action() } {
            CopyAction::Repoint(next_hop) if next_hop != copy.next_hop => {
                (Op::Modify, Entry { next_hop, ..copy })
            }
            CopyAction::Repoint(_) | CopyAction::Wait => return None,
            CopyAction::Evict => (Op::Delete, copy),
        };
        Some(Write::Entry { op, level, prefix, entry })
    })
}

/// The prefixes whose copies need a [`repair`], now or once DRAM is ready.
#[derive(Default)]
pub(crate) struct StaleCopies {
    prefixes: BTreeMap<Prefix, ()>,
    /// The copies that the switch has refused to modify, which must be evicted instead.
    unmodifiable: BTreeSet<Prefix>,
    last_turn: Cell<Option<Prefix>>,
}

impl StaleCopies {
    pub fn set(&mut self, prefix: Prefix, is_stale: bool) {
        if is_stale {
            self.prefixes.insert(prefix, ());
        } else {
            self.prefixes.remove(&prefix);
            self.unmodifiable.remove(&prefix);
        }
    }

    pub fn mark_unmodifiable(&mut self, prefix: Prefix) {
        self.unmodifiable.insert(prefix);
    }

    pub fn is_unmodifiable(&self, prefix: Prefix) -> bool {
        self.unmodifiable.contains(&prefix)
    }

    pub fn iter(&self) -> impl Iterator<Item = Prefix> + '_ {
        self.prefixes.keys().copied()
    }

    pub fn len(&self) -> usize {
        self.prefixes.len()
    }

    pub fn contains(&self, prefix: Prefix) -> bool {
        self.prefixes.contains_key(&prefix)
    }

    pub fn overlaps(&self, prefix: Prefix) -> bool {
        self.prefixes.overlaps(prefix)
    }

    pub fn overlapping(&self, prefix: Prefix) -> impl Iterator<Item = Prefix> + '_ {
        self.prefixes.around(prefix).into_iter().chain(self.prefixes.within(prefix))
    }

    /// Every prefix, starting after the last one that the previous call gave.
    pub fn in_turn(&self) -> impl Iterator<Item = Prefix> + '_ {
        let all = round_robin(self.last_turn.get()).flat_map(|range| self.prefixes.range(range));
        all.map(|(&prefix, _)| prefix).inspect(|&prefix| self.last_turn.set(Some(prefix)))
    }
}
