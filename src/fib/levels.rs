//! Aggregation levels 1 to 4 (the IETF draft on FIB aggregation, sections 3 and 4).
//!
//! A node's *label* is its route, or a prefix that aggregation generated there. All levels
//! install a label unless it repeats the nearest label above. They differ in what they generate.
//! Updates generate nothing, and only remove what they make unsafe, so the table grows until
//! the threshold calls for a full pass.

use smallvec::{SmallVec, smallvec};

use super::threshold::Threshold;
use super::trie::{NodeId, ROOT, Trie};
use super::view::TrieView;
use super::{Aggregator, Changes, SchemeOptions, TooLarge};
use crate::net::{Bits, HopId, Key, Route, Update};

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum LevelScheme {
    One,
    Two,
    Three,
    FourA,
    FourB,
}

/// The next hop of the prefix that was generated at a node.
type GeneratedHop = Option<HopId>;

/// How many prefixes below a node use each next hop, sorted by next hop.
type Votes = SmallVec<[(HopId, u32); 2]>;

fn add_votes(votes: &mut Votes, more: Votes) {
    for (hop, count) in more {
        match votes.binary_search_by_key(&hop, |vote| vote.0) {
            Ok(at) => votes[at].1 += count,
            Err(at) => votes.insert(at, (hop, count)),
        }
    }
}

pub(super) struct Levels<A: Bits> {
    trie: Trie<A, GeneratedHop>,
    level: LevelScheme,
    /// The length of the shortest prefix that may be generated.
    shortest: u8,
    threshold: Threshold,
}

impl<A: Bits> Levels<A> {
    pub fn new(
        routes: &[Route<A>],
        options: &SchemeOptions,
        level: LevelScheme,
        out: &mut Changes,
    ) -> Self {
        let shortest =
            if level >= LevelScheme::Three { options.length_limit[A::FAMILY] } else { 0 };
        let trie = Trie::new(routes, &options.pins);
        let mut levels = Self { trie, level, shortest, threshold: Threshold::new(0, out) };
        levels.aggregate(out);
        levels.threshold = Threshold::new(options.threshold, out);
        levels
    }

    fn aggregate(&mut self, out: &mut Changes) {
        if self.level > LevelScheme::One {
            self.generate(ROOT);
        }
        self.install_all(ROOT, None, out);
    }

    fn label(&self, id: NodeId) -> Option<HopId> {
        self.trie[id].route.or(self.trie[id].state)
    }

    /// Generates prefixes from `id` down, and returns the votes that it passes up.
    fn generate(&mut self, id: NodeId) -> Votes {
        let mut votes = Votes::new();
        for child in self.trie.children(id) {
            let more = self.generate(child);
            add_votes(&mut votes, more);
        }
        let node = &self.trie[id];
        let free = node.route.is_none() && node.key.len() >= self.shortest;
        let generated =
            if free { self.joined(id).or_else(|| self.elected(id, &votes)) } else { None };
        self.trie[id].state = generated;
        let node = &self.trie[id];
        let own = self.label(id).filter(|_| !node.pinned).map(|hop| (hop, 1));
        match self.level {
            // Level 4B counts every route below, and the others only the nearest labels.
            LevelScheme::FourB => {
                add_votes(&mut votes, own.filter(|_| node.route.is_some()).into_iter().collect())
            }
            _ if self.label(id).is_some() => votes = own.map_or(smallvec![], |own| smallvec![own]),
            _ => {}
        }
        // Votes are of no use where nothing can be generated across unrouted space.
        if self.level == LevelScheme::Two || node.key.len() <= self.shortest {
            votes.clear();
        }
        votes
    }

    /// Level 2: the next hop that both halves have.
    fn joined(&self, id: NodeId) -> Option<HopId> {
        let [low, high] = self.trie.halves(id)?;
        let pinned = self.trie[low].pinned || self.trie[high].pinned;
        self.label(low).filter(|&hop| !pinned && self.label(high) == Some(hop))
    }

    /// Levels 3 and 4: the most popular next hop below. This is safe only under no route, where
    /// the rest of the space is unrouted. Level 3 allows no holes, so it wants no other next hop.
    fn elected(&self, id: NodeId, votes: &Votes) -> Option<HopId> {
        let allowed = self.level > LevelScheme::Three
            || (self.level == LevelScheme::Three && votes.len() == 1);
        let &(hop, count) = votes.iter().max_by_key(|vote| vote.1)?;
        (allowed && count >= 2 && self.trie[id].hop.is_none()).then_some(hop)
    }

    /// Installs the node's label unless it repeats `above`, and returns what applies below it.
    fn install(&mut self, id: NodeId, above: Option<HopId>, out: &mut Changes) -> Option<HopId> {
        let label = self.label(id);
        self.trie.set_entry(id, label.filter(|_| label != above || self.trie[id].pinned), out);
        label.or(above)
    }

    fn install_all(&mut self, id: NodeId, above: Option<HopId>, out: &mut Changes) {
        let below = self.install(id, above, out);
        for child in self.trie.children(id) {
            self.install_all(child, below, out);
        }
    }

    /// The draft's re-aggregate and de-aggregate: the node, and its nearest labels below.
    fn install_nearest(&mut self, id: NodeId, above: Option<HopId>, out: &mut Changes) {
        let below = self.install(id, above, out);
        for child in self.trie.children(id) {
            match self.label(child) {
                Some(_) => _ = self.install(child, below, out),
                None => self.install_nearest(child, below, out),
            }
        }
    }

    fn label_above(&self, id: NodeId) -> Option<HopId> {
        std::iter::successors(self.trie[id].parent, |&id| self.trie[id].parent)
            .find_map(|id| self.label(id))
    }

    /// Removes the generated prefixes that relied on a withdrawn route, and returns the highest.
    /// The draft does this only at level 2, but under a route every level needs it.
    fn discard_above(&mut self, mut id: NodeId) -> NodeId {
        let withdrawn = id;
        while let Some(parent) = self.trie[id].parent.filter(|&id| self.trie[id].state.is_some()) {
            let must_be_exact = self.level == LevelScheme::Two || self.trie[parent].hop.is_some();
            if !must_be_exact && id != withdrawn {
                break;
            }
            self.trie[parent].state = None;
            id = parent;
        }
        id
    }
}

impl<A: Bits> Aggregator for Levels<A> {
    fn trie(&self) -> &dyn TrieView {
        &self.trie
    }

    fn update(&mut self, update: Update, out: &mut Changes) -> Result<(), TooLarge> {
        let Some(id) = self.trie.prepare(Key::of(update.prefix), update.hop, |_, _| {}) else {
            return Ok(());
        };
        let covered_before = self.trie[id].hop.is_some();
        let hop = self.trie.set_route(id, update.hop);
        // Prefixes generated between a new route and the next routes down may cover its space.
        let discards_below = self.level >= LevelScheme::Three && !covered_before;
        self.trie.hand_down(id, hop, &mut |trie, below| {
            if discards_below || below == id {
                trie[below].state = None;
            }
        });
        let top = if update.hop.is_none() { self.discard_above(id) } else { id };
        self.install_nearest(top, self.label_above(top), out);
        self.trie.prune(id, |trie, id| trie[id].state.is_none());
        if self.level > LevelScheme::One && self.threshold.is_passed(out) {
            self.aggregate(out);
            self.threshold.rebase(out);
            out.cancel_out();
        }
        self.threshold.finish(out);
        Ok(())
    }
}
