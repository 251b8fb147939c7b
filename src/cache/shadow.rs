//! What one level of the switch holds, as far as its acknowledgements tell.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use crate::net::{Family, Prefix};
use crate::os;
use crate::switch::{Entry, Generation, Hitter, Level, NextHopId, PerLevel, Slot};

pub(crate) type ShadowTables = PerLevel<ShadowTable>;

impl ShadowTables {
    /// The first level that has an entry for exactly `prefix`.
    pub fn find(&self, prefix: Prefix) -> Option<(Level, Entry)> {
        Level::ALL.into_iter().find_map(|level| Some((level, self[level].get(prefix)?)))
    }

    pub fn copies(&self, prefix: Prefix) -> impl Iterator<Item = Entry> + '_ {
        Level::CACHES.into_iter().filter_map(move |cache| self[cache].get(prefix))
    }

    pub fn is_cached(&self, prefix: Prefix) -> bool {
        self.copies(prefix).next().is_some()
    }
}

#[derive(Clone, Copy)]
struct SlotHolder {
    prefix: Prefix,
    generation: Generation,
    next_hop: NextHopId,
}

fn vacant_slot() -> SlotHolder {
    SlotHolder {
        prefix: Prefix::root(Family::V4),
        generation: Generation(0),
        next_hop: NextHopId::NONE,
    }
}

#[derive(Default)]
pub(crate) struct ShadowTable {
    /// By slot.
    records: Vec<SlotHolder>,
    /// The slots in use, by their prefix.
    index: HashTable<u32>,
    /// The lowest free slot goes first, which keeps the slots in use close together for the sweeping hand.
    free: BinaryHeap<Reverse<u32>>,
    /// How many entries the level is meant to hold.
    size: usize,
    /// How many entries it takes: fewer than `size` once the switch has said that it is full.
    pub capacity: usize,
}

/// Prefixes differ in their first bits, but this hash mixes bits only upwards. So the bytes are swapped.
fn hash(prefix: Prefix) -> u64 {
    FxBuildHasher.hash_one((prefix.bits().swap_bytes(), prefix.length()))
}

impl ShadowTable {
    /// Takes over what a switch holds. An entry whose slot is out of range or shared gets another,
    /// and [`NextHopId::NONE`], so that it is written again.
    pub fn new(size: usize, entries: &[(Prefix, Entry)]) -> Self {
        let mut table = Self { size, capacity: size, ..Self::default() };
        let slots = entries
            .iter()
            .map(|(_, entry)| entry.slot.index() + 1)
            .filter(|&end| end <= size)
            .max();
        table.records = vec![vacant_slot(); slots.unwrap_or(0)];
        let mut vacant = vec![true; table.records.len()];
        let mut misplaced = Vec::new();
        for &(prefix, entry) in entries {
            match vacant.get_mut(entry.slot.index()).map(std::mem::take) {
                Some(true) => table.put(prefix, entry),
                _ => misplaced.push(prefix),
            }
        }
        table.free = (0..).zip(vacant).filter(|slot| slot.1).map(|slot| Reverse(slot.0)).collect();
        for prefix in misplaced {
            let entry = table.reserve(NextHopId::NONE);
            table.put(prefix, entry);
        }
        table
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn room(&self) -> usize {
        self.capacity.saturating_sub(self.len())
    }

    /// The entries, and the inserts that have a slot but are not yet acknowledged.
    pub fn slots_in_use(&self) -> usize {
        self.records.len() - self.free.len()
    }

    /// Every slot in use is below this.
    pub fn slot_limit(&self) -> u32 {
        self.records.len() as u32
    }

    fn entry(&self, slot: u32) -> Entry {
        let SlotHolder { generation, next_hop, .. } = self.records[slot as usize];
        Entry { next_hop, slot: Slot(slot), generation }
    }

    pub fn get(&self, prefix: Prefix) -> Option<Entry> {
        let slot =
            self.index.find(hash(prefix), |&slot| self.records[slot as usize].prefix == prefix)?;
        Some(self.entry(*slot))
    }

    pub fn at(&self, slot: Slot) -> Option<(Prefix, Entry)> {
        let prefix = self.records.get(slot.index())?.prefix;
        // A vacant slot has the prefix 0.0.0.0/0, so only the index can tell it from a default route.
        let is_in_use = prefix != vacant_slot().prefix || self.get(prefix)?.slot == slot;
        is_in_use.then(|| (prefix, self.entry(slot.0)))
    }

    pub fn prefetch(&self, slot: Slot) {
        self.records.get(slot.index()).into_iter().for_each(os::prefetch);
    }

    /// The entry that a report names, unless it has been deleted since.
    pub fn identify(&self, hitter: Hitter) -> Option<(Prefix, Entry)> {
        self.at(hitter.slot).filter(|(_, entry)| entry.generation == hitter.generation)
    }

    pub fn longest_match(&self, address: Prefix) -> Option<(Prefix, Entry)> {
        if self.index.is_empty() {
            return None;
        }
        let mut candidates = (0..=address.length()).rev().map(|length| address.shortened(length));
        candidates.find_map(|prefix| Some((prefix, self.get(prefix)?)))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Prefix, Entry)> + '_ {
        self.index.iter().map(|&slot| (self.records[slot as usize].prefix, self.entry(slot)))
    }

    /// Allocates for this many entries in all, so that loading a table does not reallocate.
    pub fn prepare_for(&mut self, entries: usize) {
        let more = entries.min(self.capacity).saturating_sub(self.len());
        if more > self.records.len() {
            let mut records = os::on_huge_pages(self.records.len() + more);
            records.append(&mut self.records);
            self.records = records;
        }
        self.index.reserve(more, |&slot| hash(self.records[slot as usize].prefix));
    }

    /// Sets a slot aside for an insert, which must end in [`ShadowTable::put`] or [`ShadowTable::release`].
    pub fn reserve(&mut self, next_hop: NextHopId) -> Entry {
        let Reverse(slot) = self.free.pop().unwrap_or_else(|| {
            self.records.push(vacant_slot());
            Reverse(self.slot_limit() - 1)
        });
        let generation = &mut self.records[slot as usize].generation;
        generation.0 = generation.0.wrapping_add(1);
        Entry { next_hop, slot: Slot(slot), generation: *generation }
    }

    pub fn release(&mut self, slot: Slot) {
        self.free.push(Reverse(slot.0));
    }

    /// Records an insert into a reserved slot, or a modify.
    pub fn put(&mut self, prefix: Prefix, Entry { next_hop, slot, generation }: Entry) {
        self.records[slot.index()] = SlotHolder { prefix, generation, next_hop };
        let rehash = |&slot: &u32| hash(self.records[slot as usize].prefix);
        self.index.entry(hash(prefix), |&other| other == slot.0, rehash).or_insert(slot.0);
    }

    pub fn remove(&mut self, prefix: Prefix, slot: Slot) {
        if let Ok(found) = self.index.find_entry(hash(prefix), |&other| other == slot.0) {
            found.remove();
            self.records[slot.index()].prefix = vacant_slot().prefix;
            self.release(slot);
        }
    }
}
