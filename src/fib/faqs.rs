//! FAQS: aggregation in one pass, with one selected next hop for each node (thesis, chapter 3).

use super::trie::{NodeId, ROOT, Trie};
use super::view::TrieView;
use super::{Aggregator, Changes, TooLarge};
use crate::net::{Bits, HopId, Key, Prefix, Route, Update};

type SelectedHop = Option<HopId>;

pub(super) struct Faqs<A: Bits> {
    trie: Trie<A, SelectedHop>,
}

/// Rule A selects the node's next hop. Rule B installs the children that selected another.
fn select<A: Bits>(trie: &mut Trie<A, SelectedHop>, id: NodeId, out: &mut Changes) {
    let own = trie[id].hop;
    let selected = match trie.halves(id) {
        Some([low, high]) if trie[high].state != own && !trie[id].pinned => trie[low].state,
        _ => own,
    };
    trie[id].state = selected;
    for child in trie.children(id) {
        let installed = trie[child].state != selected || trie[child].pinned;
        trie.set_entry(child, trie[child].state.filter(|_| installed), out);
    }
    if id == ROOT {
        trie.set_entry(ROOT, selected, out);
    }
}

impl<A: Bits> Faqs<A> {
    pub fn new(routes: &[Route<A>], pins: &[Prefix], out: &mut Changes) -> Self {
        let mut trie = Trie::new(routes, pins);
        trie.walk_up(ROOT, &mut |trie, id| select(trie, id, out));
        Self { trie }
    }

    /// Shortcut 3: nothing changes above a node that selects what it did before. A node that has
    /// just been added has no "before", so the climb passes prefixes longer than `known`.
    fn update_above(&mut self, mut at: Option<NodeId>, known: u8, out: &mut Changes) {
        while let Some(id) = at {
            let before = self.trie[id].state;
            select(&mut self.trie, id, out);
            let node = &self.trie[id];
            at = node.parent.filter(|_| node.state != before || node.key.len() > known);
        }
    }
}

impl<A: Bits> Aggregator for Faqs<A> {
    fn trie(&self) -> &dyn TrieView {
        &self.trie
    }

    fn update(&mut self, update: Update, out: &mut Changes) -> Result<(), TooLarge> {
        let mut known = A::WIDTH;
        let added = |trie: &mut Trie<A, _>, id| known = trie[id].key.len().saturating_sub(1);
        let Some(id) = self.trie.prepare(Key::of(update.prefix), update.hop, added) else {
            return Ok(());
        };
        let hop = self.trie.set_route(id, update.hop);
        if hop == self.trie[id].hop {
            // Shortcut 1: the nodes below inherit what they did before.
            select(&mut self.trie, id, out);
        } else {
            // Shortcut 2: nothing changes below another route.
            self.trie.hand_down(id, hop, &mut |trie, id| select(trie, id, out));
        }
        let kept = self.trie.prune(id, |trie, spare| {
            trie.set_entry(spare, None, out);
            true
        });
        self.update_above(if kept == id { self.trie[id].parent } else { Some(kept) }, known, out);
        if kept != id {
            out.cancel_out();
        }
        Ok(())
    }
}
