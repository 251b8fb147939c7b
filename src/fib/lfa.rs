//! LFA, locality-aware aggregation (Bienkowski, Sarrar, Schmid and Uhlig, "Online FIB
//! Aggregation without Update Churn").
//!
//! The trie is cut at one depth into subtrees. An update puts its subtree back as the routes are,
//! so that the updates that tend to follow it cost one change each. ORTC runs on a subtree once
//! it has been quiet for β. Routes above the cut are never aggregated.

use std::time::Duration;

use rustc_hash::FxHashMap;

use super::ortc::{Ortc, Shortcuts};
use super::timers::{HeldSince, Timers};
use super::trie::{NodeId, ROOT};
use super::view::TrieView;
use super::{Aggregator, Changes, SchemeOptions, TooLarge};
use crate::net::{Bits, Key, Route, Update};

pub(super) struct Lfa<A: Bits> {
    ortc: Ortc<A>,
    depth: u8,
    /// The subtrees that are not aggregated, by their prefix at the cut, with their last update.
    busy: FxHashMap<Key<A>, HeldSince>,
    timers: Timers<A>,
}

impl<A: Bits> Lfa<A> {
    pub fn new(routes: &[Route<A>], options: &SchemeOptions, out: &mut Changes) -> Self {
        let mut lfa = Self {
            ortc: Ortc::new(routes, &options.pins, Shortcuts::Used),
            depth: options.depth[A::FAMILY].min(A::WIDTH),
            busy: FxHashMap::default(),
            timers: Timers::new(options.beta),
        };
        lfa.aggregate_all(ROOT, out);
        lfa
    }

    fn is_below_cut(&self, id: NodeId) -> bool {
        self.ortc.trie[id].key.len() >= self.depth
    }

    fn aggregate_all(&mut self, id: NodeId, out: &mut Changes) {
        if self.is_below_cut(id) {
            return self.ortc.aggregate(id, out);
        }
        self.ortc.restore(id, out);
        for child in self.ortc.trie.children(id) {
            self.aggregate_all(child, out);
        }
    }

    /// The top node of the subtree that holds `key`, which is no shorter than the cut.
    fn subtree(&self, key: Key<A>) -> Option<NodeId> {
        let (trie, cut) = (&self.ortc.trie, Key::new(key.bits(), self.depth));
        let above = trie.path(cut).last()?;
        [above].into_iter().chain(trie.children(above)).find(|&id| cut.contains(trie[id].key))
    }

    /// Starts the subtree's quiet time anew, and undoes its aggregation.
    fn disturb(&mut self, top: NodeId, out: &mut Changes) {
        let cut = Key::new(self.ortc.trie[top].key.bits(), self.depth);
        if self.busy.insert(cut, self.timers.start(cut)).is_none() {
            self.restore_all(top, out);
        }
    }

    fn restore_all(&mut self, id: NodeId, out: &mut Changes) {
        self.ortc.restore(id, out);
        for child in self.ortc.trie.children(id) {
            self.restore_all(child, out);
        }
    }

    /// Follows a changed route down to the next routes, through any subtrees on the way.
    fn restore_inheriting(&mut self, id: NodeId, out: &mut Changes) {
        self.ortc.restore(id, out);
        for child in self.ortc.trie.children(id) {
            if self.is_below_cut(child) && !self.is_below_cut(id) {
                self.disturb(child, out);
            }
            if self.ortc.trie[child].route.is_none() {
                self.restore_inheriting(child, out);
            }
        }
    }
}

impl<A: Bits> Aggregator for Lfa<A> {
    fn trie(&self) -> &dyn TrieView {
        &self.ortc.trie
    }

    fn update(&mut self, update: Update, out: &mut Changes) -> Result<(), TooLarge> {
        let key = Key::of(update.prefix);
        let Some(id) = self.ortc.prepare(key, update.hop) else { return Ok(()) };
        if let Some(top) = self.is_below_cut(id).then(|| self.subtree(key)).flatten() {
            self.disturb(top, out);
        }
        self.ortc.set_route(id, update.hop);
        self.restore_inheriting(id, out);
        self.ortc.prune(id);
        out.cancel_out();
        Ok(())
    }

    fn advance(&mut self, now: Duration, out: &mut Changes) {
        while let Some(cut) = self.timers.next_expired(now) {
            if self.busy.get(&cut).is_some_and(|&since| self.timers.has_expired(since)) {
                self.busy.remove(&cut);
                if let Some(top) = self.subtree(cut) {
                    self.ortc.aggregate(top, out);
                    self.ortc.prune(top);
                }
            }
        }
    }

    fn deadline(&self) -> Option<Duration> {
        self.timers.deadline()
    }
}
