//! Keeps the caches' copies in step with DRAM (rule 2).

use std::collections::BTreeMap;

use super::Shelves;
use crate::net::{Nested, Prefix};
use crate::switch::{Entry, Level, NextHopId, Op, Write};

/// The prefixes whose copy is not what DRAM has. Such a copy still gives the old next hop.
#[derive(Default)]
pub(crate) struct StaleCopies(BTreeMap<Prefix, ()>);

/// The write that mends a level's copy, if it needs one.
fn remedy(shelves: &Shelves, level: Level, prefix: Prefix, doomed: bool) -> Option<Write> {
    let copy = shelves[level].get(prefix)?;
    let surplus = copy.slot.index() >= shelves[level].size()
        || (level == Level::L2 && shelves[Level::L1].get(prefix).is_some());
    let original = shelves[Level::Dram].get(prefix).map(|entry| entry.next_hop);
    match original.filter(|&next_hop| !surplus && next_hop != NextHopId::NONE) {
        Some(next_hop) if next_hop == copy.next_hop => None,
        Some(next_hop) if !doomed => {
            Some(Write::Entry { op: Op::Modify, level, prefix, entry: Entry { next_hop, ..copy } })
        }
        _ => Some(Write::Entry { op: Op::Delete, level, prefix, entry: copy }),
    }
}

impl StaleCopies {
    /// Call after any change to what a level holds for `prefix`.
    pub fn check(&mut self, shelves: &Shelves, prefix: Prefix) {
        if Level::CACHES.into_iter().any(|level| remedy(shelves, level, prefix, false).is_some()) {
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

    /// `doomed` tells the prefixes that are about to leave DRAM, whose copies had better go too.
    pub fn remedies<'a>(
        &'a self,
        shelves: &'a Shelves,
        doomed: impl Fn(Prefix) -> bool + 'a,
    ) -> impl Iterator<Item = (Prefix, Write)> + 'a {
        // One write for a prefix in each batch. L2's goes first, since L1's would lay it bare.
        self.0.keys().filter_map(move |&prefix| {
            let write = [Level::L2, Level::L1]
                .into_iter()
                .find_map(|level| remedy(shelves, level, prefix, doomed(prefix)));
            Some((prefix, write?))
        })
    }
}
