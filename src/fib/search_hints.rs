//! Where a trie's search for a key may start, and the look-ahead that finds this for many keys at once.
//!
//! Each guess is checked before use, so nothing has to keep them current.

use std::cell::Cell;

use smallvec::SmallVec;

use super::trie::{NodeId, ROOT, Trie};
use crate::net::{Bits, Family, Key};
use crate::os::prefetch;

pub(crate) const LOOK_AHEAD: usize = 32;

/// The size of `cells` is a power of two.
fn cell(cells: &[Cell<NodeId>], bits: u128) -> &Cell<NodeId> {
    let folded = (bits >> 96) as u64 ^ (bits >> 64) as u64 ^ (bits as u64).rotate_left(24);
    &cells[(folded.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & (cells.len() - 1)]
}

impl<A: Bits, S> Trie<A, S> {
    /// How many of a key's first bits choose its shortcut.
    const STRIDE: u8 = match A::FAMILY {
        Family::V4 => 20,
        Family::V6 => 42,
    };

    fn cells(&self, key: Key<A>) -> [&Cell<NodeId>; 2] {
        let (Self { recent, shortcuts, .. }, bits) = (self, key.bits().widen());
        [cell(recent, bits | u128::from(key.len())), cell(shortcuts, bits >> (128 - Self::STRIDE))]
    }

    fn start(&self, key: Key<A>, cells: [&Cell<NodeId>; 2]) -> NodeId {
        let is_usable = |id: &NodeId| self[*id].parent.is_some() && self[*id].key.contains(key);
        cells.into_iter().map(Cell::get).find(is_usable).unwrap_or(ROOT)
    }

    /// Keeps the shortcuts in proportion to the trie.
    pub fn fit_shortcuts(&mut self) {
        if self.shortcuts.len() <= self.node_count() / 16 {
            self.shortcuts = vec![ROOT.into(); (self.node_count() / 8).next_power_of_two()];
        }
    }

    /// Like [`Trie::longest_node`], for a trie that is about to change.
    pub fn seek(&mut self, key: Key<A>) -> NodeId {
        self.fit_shortcuts();
        self.longest_node(key)
    }

    /// The nodes that contain `key`, longest first.
    pub fn path_up(&self, key: Key<A>) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(self.longest_node(key)), |&id| self[id].parent)
    }

    #[inline]
    fn longest_node(&self, key: Key<A>) -> NodeId {
        let cells @ [recent, shortcut] = self.cells(key);
        let mut at = self.start(key, cells);
        while let Some(child) = self.step(at, key) {
            at = child;
            if self[at].key.len() <= Self::STRIDE {
                shortcut.set(at);
            }
        }
        recent.set(at);
        at
    }

    /// Seeks all the keys in step, so that their waits for memory overlap, and fetches the nodes around
    /// each. Updates to them then find everything in the processor's cache.
    pub fn look_ahead(&self, keys: impl Iterator<Item = Key<A>>) {
        let all: SmallVec<[_; LOOK_AHEAD]> = keys.map(|key| (key, self.cells(key))).collect();
        let cells = || all.iter().flat_map(|search| search.1);
        cells().for_each(prefetch);
        cells().for_each(|cell| prefetch(&self[cell.get()]));
        let mut searches: SmallVec<[_; LOOK_AHEAD]> =
            all.iter().map(|&(key, cells)| (key, cells, self.start(key, cells))).collect();
        while !searches.is_empty() {
            searches.retain(|(key, [recent, shortcut], at)| {
                let node = &self[*at];
                if !node.key.contains(*key) {
                    return false;
                }
                recent.set(*at);
                if node.key.len() <= Self::STRIDE {
                    shortcut.set(*at);
                }
                let child = (node.key != *key).then(|| node.children[node.key.side_of(*key)]);
                let Some(child) = child.flatten() else { return false };
                prefetch(&self[child]);
                *at = child;
                true
            });
        }
        let fetch_around = |id: NodeId| {
            let [low, high] = self[id].children;
            for near in [self[id].parent, low, high] {
                prefetch(&self[near.unwrap_or(ROOT)]);
            }
        };
        let found = || all.iter().map(|(_, [recent, _])| recent.get());
        found().for_each(fetch_around);
        found().filter_map(|id| self[id].parent).for_each(fetch_around);
    }
}
