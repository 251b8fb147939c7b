//! ORTC on a Patricia trie, in two rounds (FIFA paper, section III-A).
//!
//! Round one, [`Ortc::merge`], goes up and gives each node the set of next hops that are cheapest
//! for it. Round two, [`Ortc::select`], goes down and picks one. A node gets an entry only if it
//! cannot pick its parent's. Unrouted space counts as `drop`, which is also what the root inherits.
//!
//! Forwarding rests on one invariant, and not on the sets: a node that selects something other
//! than its own next hop has both halves as children. So the sets may be stale, as they are under
//! FIFA-T, and only the size suffers.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;

use super::Changes;
use super::hop_set::HopSet;
use super::trie::{NodeId, Trie};
use crate::net::{Bits, HopId, Key, Prefix, Route};

/// Whether FIFA's Properties 1 to 3 (section III-B) are used. The paper's baselines lack them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shortcuts {
    Used,
    Ignored,
}

pub(super) struct OrtcState {
    set: HopSet,
    /// What the entries give at this node: its own entry, or else what its parent selected.
    selected: HopId,
    /// Both rounds have run here since the last change at or below this node.
    optimal: bool,
}

impl Default for OrtcState {
    fn default() -> Self {
        Self { set: HopSet::default(), selected: HopId::DROP, optimal: false }
    }
}

pub(super) struct Ortc<A: Bits> {
    pub trie: Trie<A, OrtcState>,
    shortcuts: Shortcuts,
    random: Xoshiro256PlusPlus,
}

fn own_hop<A: Bits>(trie: &Trie<A, OrtcState>, id: NodeId) -> HopId {
    trie[id].hop.unwrap_or(HopId::DROP)
}

fn selected_above<A: Bits>(trie: &Trie<A, OrtcState>, id: NodeId) -> HopId {
    trie[id].parent.map_or(HopId::DROP, |parent| trie[parent].state.selected)
}

impl<A: Bits> Ortc<A> {
    /// The trie, with no entries yet.
    pub fn new(routes: &[Route<A>], pins: &[Prefix], shortcuts: Shortcuts) -> Self {
        let random = Xoshiro256PlusPlus::seed_from_u64(0);
        Self { trie: Trie::new(routes, pins), shortcuts, random }
    }

    /// The node whose route has to change, if any does.
    pub fn prepare(&mut self, key: Key<A>, route: Option<HopId>) -> Option<NodeId> {
        self.trie.prepare(key, route, |trie, id| trie[id].state.selected = own_hop(trie, id))
    }

    /// Sets the route, and marks the nodes that inherit from it. The rounds then skip the routes
    /// further down, which is Property 1.
    pub fn set_route(&mut self, id: NodeId, route: Option<HopId>) {
        let hop = self.trie.set_route(id, route);
        self.trie[id].state.optimal = false;
        if hop != self.trie[id].hop {
            self.trie.hand_down(id, hop, &mut |trie, id| trie[id].state.optimal = false);
        }
    }

    /// Leaves the nodes above `id` for a later pass.
    pub fn mark_ancestors(&mut self, mut id: NodeId) {
        while let Some(parent) = self.trie[id].parent {
            self.trie[parent].state.optimal = false;
            id = parent;
        }
    }

    fn skips(&self, id: NodeId) -> bool {
        self.shortcuts == Shortcuts::Used && self.trie[id].state.optimal
    }

    /// Round one from `id` down. Returns whether its set changed.
    pub fn merge(&mut self, id: NodeId) -> bool {
        for child in self.trie.children(id) {
            if !self.skips(child) {
                self.merge(child);
            }
        }
        self.merge_node(id)
    }

    /// Round one above `id`, up to prefixes of length `shortest`, for as long as sets change.
    /// Returns the highest node that changed.
    pub fn merge_above(&mut self, mut id: NodeId, shortest: u8) -> NodeId {
        while let Some(parent) = self.trie[id].parent {
            if self.trie[parent].key.len() < shortest || !self.merge_node(parent) {
                break;
            }
            self.trie[parent].state.optimal = false;
            id = parent;
        }
        id
    }

    fn merge_node(&mut self, id: NodeId) -> bool {
        let set = self.merged_set(id);
        let changed = set != self.trie[id].state.set;
        self.trie[id].state.set = set;
        changed
    }

    /// Merges what the two halves would have in a full binary tree.
    fn merged_set(&self, id: NodeId) -> HopSet {
        let node = &self.trie[id];
        let own = [own_hop(&self.trie, id)];
        if node.pinned || node.children == [None; 2] {
            return HopSet::single(own[0]);
        }
        let mut spare = [None, None];
        let [low, high] = &mut spare;
        let half = |side: usize, spare| -> &[HopId] {
            let Some(child) = node.children[side].map(|child| &self.trie[child]) else {
                return &own;
            };
            // A pinned route has an entry whatever its parent selects, so it has no say.
            match child.key.len() - node.key.len() {
                1 if child.pinned => &[],
                1 => child.state.set.hops(),
                2 if !child.pinned => {
                    Option::insert(spare, HopSet::merge(&own, child.state.set.hops())).hops()
                }
                _ => &own,
            }
        };
        HopSet::merge(half(0, low), half(1, high))
    }

    /// Round two from `id` down. It stops where nothing has changed, which is Property 2.
    pub fn select(&mut self, id: NodeId, out: &mut Changes) {
        self.select_under(id, selected_above(&self.trie, id), out);
    }

    fn select_under(&mut self, id: NodeId, above: HopId, out: &mut Changes) {
        let selected = self.choose(id, above);
        let installed = selected != above || self.trie[id].pinned;
        self.trie.set_entry(id, installed.then_some(selected), out);
        if selected == self.trie[id].state.selected && self.skips(id) {
            return;
        }
        let state = &mut self.trie[id].state;
        (state.selected, state.optimal) = (selected, true);
        let follows_routes = selected == own_hop(&self.trie, id);
        if !follows_routes {
            self.add_halves(id);
        }
        for child in self.trie.children(id) {
            self.select_under(child, selected, out);
            if follows_routes && self.trie.is_spare(child) && self.trie[child].entry.is_none() {
                self.trie.remove(child);
            }
        }
    }

    /// Property 3: the order of preference that causes the fewest changes.
    fn choose(&mut self, id: NodeId, above: HopId) -> HopId {
        let own = own_hop(&self.trie, id);
        let node = &self.trie[id];
        let set = &node.state.set;
        match set.hops() {
            &[only] => only,
            hops if hops.is_empty() && !node.pinned => above,
            _ if set.contains(above) => above,
            hops if self.shortcuts == Shortcuts::Ignored => {
                hops.choose(&mut self.random).copied().unwrap_or(own)
            }
            hops => {
                let preferred = [node.entry.unwrap_or(own), own].into_iter();
                preferred.chain(hops.first().copied()).find(|&hop| set.contains(hop)).unwrap_or(own)
            }
        }
    }

    fn add_halves(&mut self, id: NodeId) {
        for side in 0..2 {
            let half = self.trie[id].key.half(side);
            if self.trie[id].children[side].is_none_or(|child| self.trie[child].key != half) {
                let added = self.trie.insert_below(id, half, |trie, id| {
                    trie[id].state.selected = selected_above(trie, id)
                });
                self.merge(added);
            }
        }
    }

    /// Both rounds from `id` down.
    pub fn aggregate(&mut self, id: NodeId, out: &mut Changes) {
        self.merge(id);
        self.select(id, out);
    }

    /// Makes the node's entry its route, as in a table that is not aggregated.
    pub fn restore(&mut self, id: NodeId, out: &mut Changes) {
        self.trie.set_entry(id, self.trie[id].route, out);
        self.trie[id].state.selected = own_hop(&self.trie, id);
        self.trie[id].state.optimal = false;
    }

    /// Removes the spare nodes at and above `id` that can go without breaking the invariant.
    pub fn prune(&mut self, id: NodeId) {
        self.trie.prune(id, |trie, id| {
            let follows_routes = |parent| trie[parent].state.selected == own_hop(trie, parent);
            trie[id].entry.is_none() && trie[id].parent.is_some_and(follows_routes)
        });
    }
}
