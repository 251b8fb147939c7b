//! `p4/level.p4`: one level's entries, and the packets that each has served.

use super::tables::admit;
use crate::net::{Prefix, PrefixMap};
use crate::switch::{Entry, Op, Refusal};

/// Where an entry is kept, for as long as it is in its table.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct EntryIndex(u32);

#[derive(Default)]
pub(super) struct LevelTable {
    handles: PrefixMap<EntryIndex>,
    /// These two are by handle. Flows count no packets here, so the second grows only as it is used.
    entries: Vec<Entry>,
    packets: Vec<u64>,
    free: Vec<EntryIndex>,
    len: usize,
    capacity: usize,
}

impl LevelTable {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub fn handle(&self, prefix: Prefix) -> Option<EntryIndex> {
        self.handles.get(prefix).copied()
    }

    pub fn write(&mut self, op: Op, prefix: Prefix, entry: Entry) -> Result<(), Refusal> {
        let existing = self.handle(prefix);
        admit(op, existing.is_some(), &mut self.len, self.capacity)?;
        match existing {
            Some(handle) if op == Op::Modify => self.entries[handle.0 as usize] = entry,
            Some(handle) => {
                self.free.push(handle);
                self.handles.remove(prefix);
            }
            None => {
                let handle = self.free.pop().unwrap_or_else(|| {
                    self.entries.push(entry);
                    EntryIndex(self.entries.len() as u32 - 1)
                });
                self.entries[handle.0 as usize] = entry;
                if let Some(packets) = self.packets.get_mut(handle.0 as usize) {
                    *packets = 0;
                }
                self.handles.insert(prefix, handle);
            }
        }
        Ok(())
    }

    pub fn longest_match(&self, address: Prefix) -> Option<EntryIndex> {
        self.handles.longest_match(address).copied()
    }

    pub fn entry(&self, handle: EntryIndex) -> Entry {
        self.entries[handle.0 as usize]
    }

    #[inline]
    pub fn packets_mut(&mut self, handle: EntryIndex) -> &mut u64 {
        if self.packets.len() < self.entries.len() {
            self.packets.resize(self.entries.len(), 0);
        }
        &mut self.packets[handle.0 as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = (Prefix, Entry, u64)> + '_ {
        let packets =
            |handle: EntryIndex| self.packets.get(handle.0 as usize).copied().unwrap_or(0);
        self.handles
            .iter()
            .map(move |(prefix, &handle)| (prefix, self.entry(handle), packets(handle)))
    }
}
