//! BLOCK(A, B): online aggregation of independent prefixes (Bienkowski, Sarrar, Schmid and
//! Uhlig, "Online FIB Aggregation without Update Churn").
//!
//! It runs on the extended table, here a real full binary tree, since every inner node has a
//! clock of its own. A subtree that has had one next hop for A·α is merged, together with its
//! furthest ancestor that has had it for B·α. A merged subtree is split only when it must be.

use std::time::Duration;

use super::timers::{HeldSince, Timers};
use super::trie::{NodeId, ROOT, Trie};
use super::view::TrieView;
use super::{Aggregator, Changes, MAX_ENTRIES, SchemeOptions, TooLarge};
use crate::net::{Bits, HopId, Key, Route, Update};

/// √13 − 1, which makes BLOCK 3.603-competitive.
const A_FACTOR: f64 = 2.605_551_275_463_989;
const B_SHARE: f64 = 2.0 / 3.0;
const MAX_NODES: usize = MAX_ENTRIES;

#[derive(Default)]
struct BlockState {
    /// The next hop of all its leaves (`Some(None)`: all are unrouted), if they agree.
    uniform: Option<Option<HopId>>,
    since: HeldSince,
    /// It is a leaf, or stands for its whole subtree. The topmost such nodes are the entries.
    merged: bool,
}

pub(super) struct Block<A: Bits> {
    trie: Trie<A, BlockState>,
    timers: Timers<A>,
}

/// A new fragment is as old as the leaf that it was cut from.
fn fragment<A: Bits>(trie: &mut Trie<A, BlockState>, id: NodeId) {
    trie[id].state =
        BlockState { uniform: Some(trie[id].hop), since: HeldSince::default(), merged: true };
}

fn uniform<A: Bits>(trie: &Trie<A, BlockState>, id: NodeId) -> Option<Option<HopId>> {
    let Some(halves) = trie.halves(id) else { return Some(trie[id].hop) };
    let [low, high] = halves.map(|half| trie[half].state.uniform.filter(|_| !trie[half].pinned));
    low.filter(|_| low == high)
}

impl<A: Bits> Block<A> {
    pub fn new(
        routes: &[Route<A>],
        options: &SchemeOptions,
        out: &mut Changes,
    ) -> Result<Self, TooLarge> {
        let trie = Trie::new(routes, &options.pins);
        let mut nodes = 0;
        trie.walk(ROOT, &mut |node| {
            let above = node.parent.map_or(0, |parent| trie[parent].key.len());
            nodes += usize::from(node.key.len() - above);
        });
        if 2 * nodes > MAX_NODES {
            return Err(TooLarge);
        }
        let mut block = Self { trie, timers: Timers::new(options.alpha.mul_f64(A_FACTOR)) };
        block.extend(ROOT);
        block.trie.walk_up(ROOT, &mut |trie, id| {
            let uniform = uniform(trie, id);
            trie[id].state =
                BlockState { uniform, since: HeldSince::default(), merged: uniform.is_some() };
        });
        block.install(ROOT, true, out);
        Ok(block)
    }

    /// Gives every node from `id` down either no children or both halves.
    fn extend(&mut self, id: NodeId) {
        if self.trie[id].children != [None; 2] {
            for side in 0..2 {
                let half = self.trie.insert_below(id, self.trie[id].key.half(side), fragment);
                self.extend(half);
            }
        }
    }

    /// Brings the node's entry in line, and those below it if `deep`.
    fn install(&mut self, id: NodeId, deep: bool, out: &mut Changes) {
        let node = &self.trie[id];
        let topmost = node.state.merged && node.parent.is_none_or(|id| !self.trie[id].state.merged);
        self.trie.set_entry(id, node.state.uniform.flatten().filter(|_| topmost), out);
        for child in self.trie.children(id).filter(|_| deep) {
            self.install(child, true, out);
        }
    }

    /// Recomputes the node from its halves, and returns whether it looks different from above.
    fn refresh(&mut self, id: NodeId, out: &mut Changes) -> bool {
        let is_fragment = |id| self.trie[id].route.is_none() && self.trie[id].children == [None; 2];
        if let Some(halves) =
            self.trie.halves(id).filter(|halves| halves.iter().copied().all(is_fragment))
        {
            for half in halves {
                self.trie.set_entry(half, None, out);
                self.trie.remove(half);
            }
        }
        let uniform = uniform(&self.trie, id);
        let node = &mut self.trie[id];
        let is_leaf = node.children == [None; 2];
        let changed = node.state.uniform != uniform;
        node.state.uniform = uniform;
        node.state.merged = is_leaf || (node.state.merged && uniform.is_some());
        if changed && uniform.is_some() && !node.state.merged {
            node.state.since = self.timers.start(node.key);
        }
        for child in self.trie.children(id) {
            self.install(child, false, out);
        }
        changed || is_leaf
    }

    fn refresh_below(&mut self, id: NodeId, hop: Option<HopId>, out: &mut Changes) {
        self.trie[id].hop = hop;
        for child in self.trie.children(id) {
            if self.trie[child].route.is_none() {
                self.refresh_below(child, hop, out);
            }
        }
        self.refresh(id, out);
    }

    fn merge(&mut self, mut id: NodeId, out: &mut Changes) {
        let is_ripe = |id: &NodeId| {
            let state = &self.trie[*id].state;
            state.uniform.is_some() && self.timers.has_run_for(state.since, B_SHARE)
        };
        while let Some(parent) = self.trie[id].parent.filter(is_ripe) {
            id = parent;
        }
        self.trie.walk_up(id, &mut |trie, id| trie[id].state.merged = true);
        self.install(id, true, out);
    }
}

impl<A: Bits> Aggregator for Block<A> {
    fn trie(&self) -> &dyn TrieView {
        &self.trie
    }

    fn update(&mut self, update: Update, out: &mut Changes) -> Result<(), TooLarge> {
        let key = Key::of(update.prefix);
        let nearest = self.trie.seek(key);
        if self.trie[nearest].key != key
            && update.hop.is_some()
            && self.trie.node_count() > MAX_NODES
        {
            return Err(TooLarge);
        }
        let Some(mut id) = self.trie.prepare(key, update.hop, fragment) else { return Ok(()) };
        if id != nearest {
            self.extend(nearest);
        }
        let hop = self.trie.set_route(id, update.hop);
        self.refresh_below(id, hop, out);
        while let Some(parent) = self.trie[id].parent {
            id = parent;
            if !self.refresh(id, out) {
                break;
            }
        }
        self.install(id, false, out);
        out.cancel_out();
        Ok(())
    }

    fn advance(&mut self, now: Duration, out: &mut Changes) {
        while let Some(key) = self.timers.next_expired(now) {
            let Some(id) = self.trie.find(key) else { continue };
            let state = &self.trie[id].state;
            if state.uniform.is_some() && !state.merged && self.timers.has_expired(state.since) {
                self.merge(id, out);
            }
        }
        out.cancel_out();
    }

    fn deadline(&self) -> Option<Duration> {
        self.timers.deadline()
    }
}
