//! What any trie can tell, whatever its family and scheme.

use super::trie::{NodeId, ROOT, Trie};
use crate::net::{Bits, HopId, Key, Prefix, Update};

type HopTest<'a> = dyn FnMut(Option<HopId>) -> bool + 'a;

pub(super) trait TrieView {
    fn route_count(&self) -> usize;
    /// Readies the trie for those of the updates that are of its family.
    fn look_ahead(&self, updates: &[Update]);
    /// The routes that do not sort before `start`, in order, while `visit` asks for more. Returns whether it still does.
    fn routes_from(&self, start: Prefix, visit: &mut dyn FnMut(Prefix, HopId) -> bool) -> bool;
    /// The nodes' `entry` fields.
    fn entries(&self, visit: &mut dyn FnMut(Prefix, HopId));
    /// The shortest entry that contains `prefix`.
    fn entry_around(&self, prefix: Prefix) -> Option<(Prefix, HopId)>;
    fn longest_route(&self, prefix: Prefix) -> Option<(Prefix, HopId)>;
    /// The shortest prefix below the root that contains `prefix` and overlaps no route.
    fn routeless_around(&self, prefix: Prefix) -> Option<Prefix>;
    /// Whether every address of `prefix` has a next hop that passes.
    fn all_hops(&self, prefix: Prefix, test: &mut HopTest<'_>) -> bool;
}

impl<A: Bits, S> Trie<A, S> {
    /// The highest node within `key`. `above` is the longest node that contains `key`.
    fn top_within(&self, above: NodeId, key: Key<A>) -> Option<NodeId> {
        let node = &self[above];
        if node.key == key {
            return Some(above);
        }
        node.children[node.key.side_of(key)].filter(|&child| key.contains(self[child].key))
    }

    fn routes_below_from(
        &self,
        top: NodeId,
        start: Key<A>,
        visit: &mut dyn FnMut(Prefix, HopId) -> bool,
    ) -> bool {
        let node = &self[top];
        if node.key < start && !node.key.contains(start) {
            return true;
        }
        node.route.filter(|_| node.key >= start).is_none_or(|hop| visit(node.key.prefix(), hop))
            && self.children(top).all(|child| self.routes_below_from(child, start, visit))
    }

    /// `top` is the highest node within a prefix of `length`, which inherits `hop`.
    fn all_below(
        &self,
        top: Option<NodeId>,
        length: u8,
        hop: Option<HopId>,
        test: &mut HopTest<'_>,
    ) -> bool {
        let Some(node) = top.map(|top| &self[top]) else { return test(hop) };
        (node.key.len() == length || test(hop))
            && node
                .children
                .into_iter()
                .all(|child| self.all_below(child, node.key.len() + 1, node.route.or(hop), test))
    }
}

impl<A: Bits, S> TrieView for Trie<A, S> {
    fn route_count(&self) -> usize {
        self.route_count
    }

    fn look_ahead(&self, updates: &[Update]) {
        let prefixes = updates.iter().map(|update| update.prefix);
        self.look_ahead(prefixes.filter(|prefix| prefix.family() == A::FAMILY).map(Key::of));
    }

    fn routes_from(&self, start: Prefix, visit: &mut dyn FnMut(Prefix, HopId) -> bool) -> bool {
        self.routes_below_from(ROOT, Key::of(start), visit)
    }

    fn entries(&self, visit: &mut dyn FnMut(Prefix, HopId)) {
        self.walk(ROOT, &mut |node| {
            if let Some(hop) = node.entry {
                visit(node.key.prefix(), hop);
            }
        });
    }

    fn entry_around(&self, prefix: Prefix) -> Option<(Prefix, HopId)> {
        self.path(Key::of(prefix)).find_map(|id| Some((self[id].key.prefix(), self[id].entry?)))
    }

    fn longest_route(&self, prefix: Prefix) -> Option<(Prefix, HopId)> {
        let mut routes = self.path_up(Key::of(prefix));
        routes.find_map(|id| Some((self[id].key.prefix(), self[id].route?)))
    }

    fn routeless_around(&self, prefix: Prefix) -> Option<Prefix> {
        let key = Key::of(prefix);
        let above =
            self.path(key).try_fold(ROOT, |_, id| self[id].route.is_none().then_some(id))?;
        let above = &self[above];
        // A scheme that extends prefixes has a leaf for each gap.
        if above.parent.is_some() && above.children == [None; 2] {
            return Some(above.key.prefix());
        }
        if above.key == key {
            return None;
        }
        let fork = above.children[above.key.side_of(key)]
            .map_or(above.key, |child| self[child].key.common(key));
        (fork != key).then(|| prefix.shortened(fork.len() + 1))
    }

    fn all_hops(&self, prefix: Prefix, test: &mut HopTest<'_>) -> bool {
        let key = Key::of(prefix);
        let (above, hop) =
            self.path(key).fold((ROOT, None), |(_, hop), id| (id, self[id].route.or(hop)));
        self.all_below(self.top_within(above, key), key.len(), hop, test)
    }
}
