//! `p4/level.p4`: one level's entries, and the packets that each has served.

use prefix_trie::PrefixMap;

use super::admit;
use crate::net::{Bits, Family, Key, Prefix};
use crate::switch::{Entry, Op, Refusal};

/// Where an entry is kept, for as long as it is in its table.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Handle(u32);

pub(super) struct Stored {
    pub entry: Entry,
    pub packets: u64,
}

/// The lookup is `prefix-trie`'s, so it shares no code with the tries that make the entries.
#[derive(Default)]
pub(super) struct LevelTable {
    v4: PrefixMap<(u32, u8), Handle>,
    v6: PrefixMap<(u128, u8), Handle>,
    stored: Vec<Stored>,
    free: Vec<Handle>,
    len: usize,
    capacity: usize,
}

fn key<A: Bits>(prefix: Prefix) -> (A, u8) {
    (A::narrow(prefix.bits()), prefix.length())
}

impl LevelTable {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub fn handle(&self, prefix: Prefix) -> Option<Handle> {
        match prefix.family() {
            Family::V4 => self.v4.get(&key(prefix)).copied(),
            Family::V6 => self.v6.get(&key(prefix)).copied(),
        }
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
                match prefix.family() {
                    Family::V4 => self.v4.remove(&key(prefix)),
                    Family::V6 => self.v6.remove(&key(prefix)),
                };
            }
            None => {
                let handle = self.free.pop().unwrap_or_else(|| {
                    self.stored.push(Stored { entry, packets: 0 });
                    Handle(self.stored.len() as u32 - 1)
                });
                *self.at(handle) = Stored { entry, packets: 0 };
                match prefix.family() {
                    Family::V4 => self.v4.insert(key(prefix), handle),
                    Family::V6 => self.v6.insert(key(prefix), handle),
                };
            }
        }
        Ok(())
    }

    pub fn longest_match(&self, address: Prefix) -> Option<Handle> {
        match address.family() {
            Family::V4 => self.v4.get_lpm(&key(address)).map(|found| *found.1),
            Family::V6 => self.v6.get_lpm(&key(address)).map(|found| *found.1),
        }
    }

    #[inline]
    pub fn at(&mut self, handle: Handle) -> &mut Stored {
        &mut self.stored[handle.0 as usize]
    }

    pub fn get(&self, handle: Handle) -> &Stored {
        &self.stored[handle.0 as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = (Prefix, Entry, u64)> + '_ {
        let v4 =
            self.v4.iter().map(|((bits, len), handle)| (Key::new(bits, len).prefix(), *handle));
        let v6 =
            self.v6.iter().map(|((bits, len), handle)| (Key::new(bits, len).prefix(), *handle));
        v4.chain(v6)
            .map(|(prefix, handle)| (prefix, self.get(handle).entry, self.get(handle).packets))
    }
}
