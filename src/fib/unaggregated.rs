//! The baseline: every route is an entry.

use super::trie::{ROOT, Trie};
use super::view::TrieView;
use super::{Aggregator, Changes, TooLarge};
use crate::net::{Bits, Key, Route, Update};

pub(super) struct Unaggregated<A: Bits> {
    trie: Trie<A, ()>,
}

impl<A: Bits> Unaggregated<A> {
    pub fn new(routes: &[Route<A>], out: &mut Changes) -> Self {
        let mut trie = Trie::new(routes, &[]);
        trie.walk_up(ROOT, &mut |trie, id| trie.set_entry(id, trie[id].route, out));
        Self { trie }
    }
}

impl<A: Bits> Aggregator for Unaggregated<A> {
    fn trie(&self) -> &dyn TrieView {
        &self.trie
    }

    fn update(&mut self, update: Update, out: &mut Changes) -> Result<(), TooLarge> {
        if let Some(id) = self.trie.prepare(Key::of(update.prefix), update.hop, |_, _| {}) {
            self.trie.set_route(id, update.hop);
            self.trie.set_entry(id, update.hop, out);
            self.trie.prune(id, |_, _| true);
        }
        Ok(())
    }
}
