//! `p4/level.p4`: one level's entries, and the packets that each has served.

use super::admit;
use crate::net::{Prefix, PrefixMap};
use crate::switch::{Entry, Op, Refusal};

/// Where an entry is kept, for as long as it is in its table.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Handle(u32);

pub(super) struct Stored {
    pub entry: Entry,
    pub packets: u64,
}

#[derive(Default)]
pub(super) struct LevelTable {
    handles: PrefixMap<Handle>,
    stored: Vec<Stored>,
    free: Vec<Handle>,
    len: usize,
    capacity: usize,
}

impl LevelTable {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub fn handle(&self, prefix: Prefix) -> Option<Handle> {
        self.handles.get(prefix).copied()
    }

    pub fn exact(&self, prefix: Prefix) -> Option<Entry> {
        self.handle(prefix).map(|handle| self.get(handle).entry)
    }

    pub fn write(&mut self, op: Op, prefix: Prefix, entry: Entry) -> Result<(), Refusal> {
        let existing = self.handle(prefix);
        admit(op, existing.is_some(), &mut self.len, self.capacity)?;
        match existing {
            Some(handle) if op == Op::Modify => self.at(handle).entry = entry,
            Some(handle) => {
                self.free.push(handle);
                self.handles.remove(prefix);
            }
            None => {
                let handle = self.free.pop().unwrap_or_else(|| {
                    self.stored.push(Stored { entry, packets: 0 });
                    Handle(self.stored.len() as u32 - 1)
                });
                *self.at(handle) = Stored { entry, packets: 0 };
                self.handles.insert(prefix, handle);
            }
        }
        Ok(())
    }

    pub fn longest_match(&self, address: Prefix) -> Option<Handle> {
        self.handles.longest_match(address).copied()
    }

    #[inline]
    pub fn at(&mut self, handle: Handle) -> &mut Stored {
        &mut self.stored[handle.0 as usize]
    }

    pub fn get(&self, handle: Handle) -> &Stored {
        &self.stored[handle.0 as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = (Prefix, Entry, u64)> + '_ {
        let stored = self.handles.iter().map(|(prefix, &handle)| (prefix, self.get(handle)));
        stored.map(|(prefix, stored)| (prefix, stored.entry, stored.packets))
    }
}
