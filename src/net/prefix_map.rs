//! A map from the prefixes of both families, compact enough for a full table.

use super::{Bits, Family, Key, Prefix};

/// It is `prefix-trie`'s, so it shares no code with the tries that make the entries.
#[derive(Clone)]
pub(crate) struct PrefixMap<T> {
    v4: prefix_trie::PrefixMap<(u32, u8), T>,
    v6: prefix_trie::PrefixMap<(u128, u8), T>,
}

impl<T> Default for PrefixMap<T> {
    fn default() -> Self {
        Self { v4: prefix_trie::PrefixMap::new(), v6: prefix_trie::PrefixMap::new() }
    }
}

fn key<A: Bits>(prefix: Prefix) -> (A, u8) {
    (A::narrow(prefix.bits()), prefix.length())
}

fn prefix_of<A: Bits>((bits, len): (A, u8)) -> Prefix {
    Key::new(bits, len).prefix()
}

fn overlapping<A: Bits, T>(map: &prefix_trie::PrefixMap<(A, u8), T>, prefix: Prefix) -> Vec<Prefix>
where
    (A, u8): prefix_trie::Prefix,
{
    let around = map.cover_keys(&key(prefix)).filter(|&(_, len)| len < prefix.length());
    let within = map.children(&key(prefix)).map(|(inner, _)| inner);
    around.chain(within).map(prefix_of).collect()
}

impl<T> PrefixMap<T> {
    pub fn len(&self) -> usize {
        self.v4.len() + self.v6.len()
    }

    pub fn len_of(&self, family: Family) -> usize {
        match family {
            Family::V4 => self.v4.len(),
            Family::V6 => self.v6.len(),
        }
    }

    pub fn get(&self, prefix: Prefix) -> Option<&T> {
        match prefix.family() {
            Family::V4 => self.v4.get(&key(prefix)),
            Family::V6 => self.v6.get(&key(prefix)),
        }
    }

    pub fn get_mut(&mut self, prefix: Prefix) -> Option<&mut T> {
        match prefix.family() {
            Family::V4 => self.v4.get_mut(&key(prefix)),
            Family::V6 => self.v6.get_mut(&key(prefix)),
        }
    }

    pub fn contains(&self, prefix: Prefix) -> bool {
        self.get(prefix).is_some()
    }

    pub fn insert(&mut self, prefix: Prefix, value: T) -> Option<T> {
        match prefix.family() {
            Family::V4 => self.v4.insert(key(prefix), value),
            Family::V6 => self.v6.insert(key(prefix), value),
        }
    }

    pub fn remove(&mut self, prefix: Prefix) -> Option<T> {
        match prefix.family() {
            Family::V4 => self.v4.remove(&key(prefix)),
            Family::V6 => self.v6.remove(&key(prefix)),
        }
    }

    pub fn longest_match(&self, address: Prefix) -> Option<&T> {
        match address.family() {
            Family::V4 => self.v4.get_lpm(&key(address)).map(|found| found.1),
            Family::V6 => self.v6.get_lpm(&key(address)).map(|found| found.1),
        }
    }

    /// The keys that contain `prefix` or lie within it, in order.
    pub fn overlapping(&self, prefix: Prefix) -> Vec<Prefix> {
        match prefix.family() {
            Family::V4 => overlapping(&self.v4, prefix),
            Family::V6 => overlapping(&self.v6, prefix),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (Prefix, &T)> {
        let v4 = self.v4.iter().map(|(key, value)| (prefix_of(key), value));
        let v6 = self.v6.iter().map(|(key, value)| (prefix_of(key), value));
        v4.chain(v6)
    }

    /// The prefixes of one family that do not sort before `start`, in order.
    pub fn prefixes_from(&self, family: Family, start: Prefix) -> impl Iterator<Item = Prefix> {
        let start = start.max(Prefix::root(family));
        let is_wanted = |it| family == it && start.family() == it;
        let v4 = is_wanted(Family::V4).then(|| self.v4.iter_from(&key(start), true));
        let v6 = is_wanted(Family::V6).then(|| self.v6.iter_from(&key(start), true));
        let v4 = v4.into_iter().flatten().map(|(key, _)| prefix_of(key));
        v4.chain(v6.into_iter().flatten().map(|(key, _)| prefix_of(key)))
    }
}
