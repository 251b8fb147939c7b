//! CFCA and PFCA: entries that never overlap (thesis, sections 4.3.2 and 5.2.1).
//!
//! Prefix extension cuts the routed space into the leaves of a full binary tree. PFCA installs
//! those leaves. CFCA folds siblings with one next hop into their parent first. So PFCA is CFCA
//! with every route pinned.
//!
//! The full tree is never built. An edge of the Patricia trie stands for the *fragments* beside
//! it, which all have the upper node's next hop:
//!
//! ```text
//! 10.0.0.0/8 → A       the edge from the /8 to the /11 gives
//!   10.0.0.0/11 → B      10.0.0.0/11 → B   its tip
//!                        10.32.0.0/11 → A  fragment
//!                        10.64.0.0/10 → A  fragment
//!                      and the empty side gives 10.128.0.0/9 → A
//! ```
//!
//! A node whose addresses do not all fold together is *mixed*, and owns the entries of its two
//! sides. An update compares the sides that it touches, before and after.

use super::trie::{NodeId, ROOT, Trie};
use super::view::TrieView;
use super::{Aggregator, Changes, MAX_ENTRIES, TooLarge};
use crate::net::{Bits, HopId, Key, Prefix, Route, Update};

/// A node that is not mixed keeps the next hop of all its addresses in `entry`.
#[derive(Default)]
struct CfcaState {
    mixed: bool,
}

/// What a node looks like from above.
#[derive(Clone, Copy, PartialEq)]
struct Subtree {
    /// The next hop of all its addresses; `None` if it is mixed or unrouted.
    hop: Option<HopId>,
    /// It may fold into a shorter prefix.
    folds: bool,
    mixed: bool,
}

/// The entries in one half of a node, down to the child there.
#[derive(Clone, Copy, PartialEq)]
struct Side<A: Bits> {
    half: Key<A>,
    /// Equal to `half` where there are no fragments.
    tip: Key<A>,
    tip_hop: Option<HopId>,
    fragment_hop: Option<HopId>,
    /// The whole half has `tip_hop`, and may fold into the node.
    folds: bool,
}

impl<A: Bits> Side<A> {
    /// The same side of a node that is not mixed, and so owns no entries.
    fn unless_folded(self, mixed: bool) -> Self {
        if mixed { self } else { Self { tip_hop: None, fragment_hop: None, ..self } }
    }

    /// The fragments that sort before the tip, and those that sort after it.
    fn fragments(self) -> [impl Iterator<Item = Key<A>>; 2] {
        let (first, count) = (self.half.len(), self.tip.len() - self.half.len());
        [0, 1].map(move |side| {
            (0..count).filter_map(move |step| {
                let len = if side == 0 { first + step } else { first + count - 1 - step };
                let fork = Key::new(self.tip.bits(), len);
                (fork.side_of(self.tip) != side).then(|| fork.half(side))
            })
        })
    }

    fn record(self, new: Self, out: &mut Changes) {
        if self.tip != new.tip {
            self.record(self.unless_folded(false), out);
            return new.unless_folded(false).record(new, out);
        }
        out.record(self.tip, self.tip_hop, new.tip_hop);
        if self.fragment_hop != new.fragment_hop && self.tip != self.half && !out.overflowed() {
            for fragment in self.fragments().into_iter().flatten() {
                out.record(fragment, self.fragment_hop, new.fragment_hop);
            }
        }
    }
}

pub(super) struct Cfca<A: Bits> {
    trie: Trie<A, CfcaState>,
    /// False for PFCA.
    fold_routes: bool,
    entries: usize,
}

impl<A: Bits> Cfca<A> {
    pub fn new(
        routes: &[Route<A>],
        pins: &[Prefix],
        fold_routes: bool,
        out: &mut Changes,
    ) -> Result<Self, TooLarge> {
        let mut trie = Trie::new(routes, pins);
        let mut entries = 0;
        trie.walk_up(ROOT, &mut |trie, id| {
            let sides = summarise(trie, id, fold_routes);
            for side in sides.into_iter().flatten() {
                let fragments = side.fragment_hop.map_or(0, |_| side.tip.len() - side.half.len());
                entries += usize::from(fragments) + usize::from(side.tip_hop.is_some());
            }
        });
        entries += usize::from(trie[ROOT].entry.is_some());
        if entries > MAX_ENTRIES {
            return Err(TooLarge);
        }
        out.count_added(entries);
        Ok(Self { trie, fold_routes, entries })
    }

    fn set_route(&mut self, id: NodeId, route: Option<HopId>, out: &mut Changes) {
        let before = summary(&self.trie, id, self.fold_routes);
        let hop = self.trie.set_route(id, route);
        if hop != self.trie[id].hop {
            self.update_below(id, hop, out);
        }
        self.update_above(id, before, out);
    }

    /// The thesis's post-order update: hands `hop` down as far as the next routes.
    fn update_below(&mut self, id: NodeId, hop: Option<HopId>, out: &mut Changes) {
        if self.trie[id].children == [None; 2] {
            (self.trie[id].hop, self.trie[id].entry) = (hop, hop);
            return;
        }
        let was_mixed = self.trie[id].state.mixed;
        let old = sides(&self.trie, id, self.fold_routes);
        self.trie[id].hop = hop;
        for child in self.trie.children(id) {
            if self.trie[child].route.is_none() {
                self.update_below(child, hop, out);
            }
        }
        let new = sides(&self.trie, id, self.fold_routes);
        self.replace_sides(id, was_mixed, old, new, out);
    }

    /// The thesis's bottom-up update: climbs until a node looks the same as before.
    fn update_above(&mut self, mut id: NodeId, mut before: Subtree, out: &mut Changes) {
        loop {
            let after = summary(&self.trie, id, self.fold_routes);
            if after == before {
                return;
            }
            let Some(parent) = self.trie[id].parent else {
                return out.record(Key::<A>::ROOT, before.hop, after.hop);
            };
            let (key, above) = (self.trie[id].key, &self.trie[parent]);
            let index = above.key.side_of(key);
            let seen = |child| side(above.key.half(index), above.hop, Some((key, child)));
            let (old_side, new_side) = (seen(before), seen(after));
            if !old_side.folds && !new_side.folds {
                return old_side.record(new_side, out);
            }
            let was_mixed = above.state.mixed;
            let new = sides(&self.trie, parent, self.fold_routes);
            let mut old = new;
            old[index] = old_side;
            (id, before) = (parent, summary(&self.trie, parent, self.fold_routes));
            self.replace_sides(id, was_mixed, old, new, out);
        }
    }

    fn replace_sides(
        &mut self,
        id: NodeId,
        was_mixed: bool,
        old: [Side<A>; 2],
        new: [Side<A>; 2],
        out: &mut Changes,
    ) {
        let mixed = store(&mut self.trie, id, new);
        for (old, new) in old.into_iter().zip(new) {
            old.unless_folded(was_mixed).record(new.unless_folded(mixed), out);
        }
    }

    fn visit_mixed(&self, id: NodeId, visit: &mut dyn FnMut(Prefix, HopId)) {
        let children = self.trie[id].children;
        for (side, child) in sides(&self.trie, id, self.fold_routes).into_iter().zip(children) {
            let [before, after] = side.fragments();
            if let Some(hop) = side.fragment_hop {
                for key in before {
                    visit(key.prefix(), hop);
                }
            }
            match (side.tip_hop, child) {
                (Some(hop), _) => visit(side.tip.prefix(), hop),
                (_, Some(child)) if self.trie[child].state.mixed => self.visit_mixed(child, visit),
                _ => {}
            }
            if let Some(hop) = side.fragment_hop {
                for key in after {
                    visit(key.prefix(), hop);
                }
            }
        }
    }
}

fn summary<A: Bits>(trie: &Trie<A, CfcaState>, id: NodeId, fold_routes: bool) -> Subtree {
    let node = &trie[id];
    let kept = node.pinned || (!fold_routes && node.route.is_some());
    Subtree { hop: node.entry, folds: !node.state.mixed && !kept, mixed: node.state.mixed }
}

fn side<A: Bits>(half: Key<A>, hop: Option<HopId>, child: Option<(Key<A>, Subtree)>) -> Side<A> {
    match child {
        Some((tip, below)) if !(below.folds && below.hop == hop) => {
            let folds = below.folds && tip.len() == half.len();
            Side { half, tip, tip_hop: below.hop, fragment_hop: hop, folds }
        }
        _ => Side { half, tip: half, tip_hop: hop, fragment_hop: None, folds: true },
    }
}

/// The two sides of a node that is not a host route.
#[inline]
fn sides<A: Bits>(trie: &Trie<A, CfcaState>, id: NodeId, fold_routes: bool) -> [Side<A>; 2] {
    let node = &trie[id];
    let seen = |child| (trie[child].key, summary(trie, child, fold_routes));
    let at = |index: usize| side(node.key.half(index), node.hop, node.children[index].map(seen));
    [at(0), at(1)]
}

/// Stores whether a node with these sides is mixed, and returns it.
fn store<A: Bits>(trie: &mut Trie<A, CfcaState>, id: NodeId, [low, high]: [Side<A>; 2]) -> bool {
    let mixed = !(low.folds && high.folds && low.tip_hop == high.tip_hop);
    trie[id].state.mixed = mixed;
    trie[id].entry = low.tip_hop.filter(|_| !mixed);
    mixed
}

/// Sets a node's state from its children's, and returns its sides if it is mixed.
fn summarise<A: Bits>(
    trie: &mut Trie<A, CfcaState>,
    id: NodeId,
    fold_routes: bool,
) -> Option<[Side<A>; 2]> {
    if trie[id].children == [None; 2] {
        trie[id].entry = trie[id].hop;
        return None;
    }
    let sides = sides(trie, id, fold_routes);
    store(trie, id, sides).then_some(sides)
}

impl<A: Bits> Aggregator for Cfca<A> {
    fn trie(&self) -> &dyn TrieView {
        &self.trie
    }

    fn update(&mut self, update: Update, out: &mut Changes) -> Result<(), TooLarge> {
        let fold_routes = self.fold_routes;
        let init = |trie: &mut _, id| _ = summarise(trie, id, fold_routes);
        let Some(id) = self.trie.prepare(Key::of(update.prefix), update.hop, init) else {
            return Ok(());
        };
        let previous = self.trie[id].route;
        self.set_route(id, update.hop, out);
        // One route can cover millions of fragments, so only trying it shows its size.
        let entries = self.entries.saturating_add_signed(out.growth());
        let fits = entries <= MAX_ENTRIES && !out.overflowed();
        if fits {
            self.entries = entries;
        } else {
            self.set_route(id, previous, out);
        }
        self.trie.prune(id, |_, _| true);
        if fits { Ok(()) } else { Err(TooLarge) }
    }

    fn entries(&self, visit: &mut dyn FnMut(Prefix, HopId)) {
        match self.trie[ROOT].entry {
            Some(hop) => visit(Key::<A>::ROOT.prefix(), hop),
            None => self.visit_mixed(ROOT, visit),
        }
    }

    fn entry_around(&self, prefix: Prefix) -> Option<(Prefix, HopId)> {
        let (trie, key) = (&self.trie, Key::of(prefix));
        let Some(owner) = trie.path_up(key).find(|&id| trie[id].state.mixed) else {
            return Some((Key::<A>::ROOT.prefix(), trie[ROOT].entry?));
        };
        if trie[owner].key == key {
            return None;
        }
        let side = sides(trie, owner, self.fold_routes)[trie[owner].key.side_of(key)];
        if side.tip.contains(key) {
            return Some((side.tip.prefix(), side.tip_hop?));
        }
        let fork = Some(side.tip.common(key)).filter(|&fork| fork != key)?;
        Some((prefix.shortened(fork.len() + 1), side.fragment_hop?))
    }
}
