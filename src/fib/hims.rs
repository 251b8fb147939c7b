//! HIMS, "hide invisibles, merge siblings": online aggregation of nested prefixes (Bienkowski,
//! Sarrar, Schmid and Uhlig, "Online FIB Aggregation without Update Churn").
//!
//! A *stick* is a full binary subtree whose leaves are routes and whose inner nodes are not. An
//! inner node replaces its leaves once they have agreed for α. A node is hidden once it has
//! repeated the covering route for α.

use std::time::Duration;

use super::timers::{HeldSince, Timers};
use super::trie::{NodeId, ROOT, Trie};
use super::view::TrieView;
use super::{Aggregator, Changes, SchemeOptions, TooLarge};
use crate::net::{Bits, HopId, Key, Route, Update};

#[derive(Clone, Copy, Default, PartialEq)]
struct HimsState {
    /// Its route, or the next hop that all leaves of its stick have.
    colour: Option<HopId>,
    /// The paper's counter C.
    uniform_since: HeldSince,
    /// The paper's counter H, while `colour` is also the covering route's.
    invisible_since: Option<HeldSince>,
}

pub(super) struct Hims<A: Bits> {
    trie: Trie<A, HimsState>,
    timers: Timers<A>,
}

/// Recomputes a node's state. `start` starts a timer for it.
fn recolour<A: Bits>(
    trie: &mut Trie<A, HimsState>,
    id: NodeId,
    mut start: impl FnMut() -> HeldSince,
) {
    let agreed = trie.halves(id).and_then(|halves| {
        let [low, high] = halves.map(|half| trie[half].state.colour.filter(|_| !trie[half].pinned));
        low.filter(|_| low == high)
    });
    let colour = trie[id].route.or(agreed);
    let invisible = colour.is_some() && colour == trie.inherited(id) && !trie[id].pinned;
    let is_route = trie[id].route.is_some();
    let state = &mut trie[id].state;
    if is_route {
        state.uniform_since = HeldSince::default();
    } else if colour.is_some() && colour != state.colour {
        state.uniform_since = start();
    }
    state.colour = colour;
    state.invisible_since = invisible.then(|| state.invisible_since.unwrap_or_else(start));
}

impl<A: Bits> Hims<A> {
    pub fn new(routes: &[Route<A>], options: &SchemeOptions, out: &mut Changes) -> Self {
        let mut trie = Trie::new(routes, &options.pins);
        let timers = Timers::new(options.alpha);
        trie.walk_up(ROOT, &mut |trie, id| recolour(trie, id, HeldSince::default));
        trie.walk_up(ROOT, &mut |trie, id| install(trie, &timers, id, out));
        Self { trie, timers }
    }

    fn install_with_children(&mut self, id: NodeId, out: &mut Changes) {
        for id in self.trie.children(id).chain([id]) {
            install(&mut self.trie, &self.timers, id, out);
        }
    }

    /// Returns whether the node's state changed.
    fn refresh(&mut self, id: NodeId, out: &mut Changes) -> bool {
        let (key, before) = (self.trie[id].key, self.trie[id].state);
        recolour(&mut self.trie, id, || self.timers.start(key));
        self.install_with_children(id, out);
        self.trie[id].state != before
    }

    fn refresh_below(&mut self, id: NodeId, hop: Option<HopId>, out: &mut Changes) {
        self.trie[id].hop = hop;
        for child in self.trie.children(id) {
            match self.trie[child].route {
                None => self.refresh_below(child, hop, out),
                Some(_) => _ = self.refresh(child, out),
            }
        }
        self.refresh(id, out);
    }
}

/// The paper's three conditions for keeping a rule.
fn install<A: Bits>(
    trie: &mut Trie<A, HimsState>,
    timers: &Timers<A>,
    id: NodeId,
    out: &mut Changes,
) {
    let is_merged = |id: NodeId| {
        let state = &trie[id].state;
        state.colour.is_some() && timers.has_expired(state.uniform_since)
    };
    let node = &trie[id];
    let hidden = node.state.invisible_since.is_some_and(|since| timers.has_expired(since));
    let absorbed = node.parent.is_some_and(|above| trie[above].route.is_none() && is_merged(above));
    let entry = node.state.colour.filter(|_| !hidden && is_merged(id) && !absorbed);
    trie.set_entry(id, entry, out);
}

impl<A: Bits> Aggregator for Hims<A> {
    fn trie(&self) -> &dyn TrieView {
        &self.trie
    }

    fn update(&mut self, update: Update, out: &mut Changes) -> Result<(), TooLarge> {
        let Some(id) = self.trie.prepare(Key::of(update.prefix), update.hop, |_, _| {}) else {
            return Ok(());
        };
        let hop = self.trie.set_route(id, update.hop);
        self.refresh_below(id, hop, out);
        let mut above = self.trie[id].parent;
        while let Some(at) = above.filter(|&at| self.refresh(at, out)) {
            above = self.trie[at].parent;
        }
        self.trie.prune(id, |_, _| true);
        out.cancel_out();
        Ok(())
    }

    fn advance(&mut self, now: Duration, out: &mut Changes) {
        while let Some(key) = self.timers.next_expired(now) {
            if let Some(id) = self.trie.find(key) {
                self.install_with_children(id, out);
            }
        }
        out.cancel_out();
    }

    fn deadline(&self) -> Option<Duration> {
        self.timers.deadline()
    }
}
