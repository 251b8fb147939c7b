//! The Patricia trie under every scheme: routes, inherited next hops, and room for a scheme's
//! own state.
//!
//! Schemes change a route in three steps. [`Trie::prepare`] makes its node, which changes no
//! forwarding. The scheme sets the route and repairs its state. [`Trie::prune`] then removes
//! nodes that hold nothing, which again changes no forwarding.
//!
//! It is not `prefix-trie`'s, because the schemes keep state on the forks, and climb to parents.

use std::cell::Cell;
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};

use super::Changes;
use crate::net::{Bits, HopId, Key, Prefix, Route};
use crate::os;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct NodeId(NonZeroU32);

pub(super) const ROOT: NodeId = NodeId(NonZeroU32::MIN);

#[derive(Clone, Debug)]
pub(super) struct Node<A: Bits, S> {
    pub key: Key<A>,
    pub parent: Option<NodeId>,
    pub children: [Option<NodeId>; 2],
    /// The route for exactly this prefix. The papers call a node that has one REAL.
    pub route: Option<HopId>,
    /// The route here or else the nearest one above: the papers' original next hop.
    pub hop: Option<HopId>,
    /// The forwarding entry for this prefix, if the scheme installs one.
    pub entry: Option<HopId>,
    /// There is a route here, and it must stay an entry of its own.
    pub pinned: bool,
    pub state: S,
}

pub(super) struct Trie<A: Bits, S> {
    /// Indexed by [`NodeId`]; the first is unused. A free node has no parent.
    nodes: Vec<Node<A, S>>,
    free: Vec<NodeId>,
    /// Where a search may start. By a key's first bits: a node past the top levels.
    pub shortcuts: Vec<Cell<NodeId>>,
    /// By the whole key, since most updates are to a prefix that had one lately.
    pub recent: Vec<Cell<NodeId>>,
    pins: Vec<Key<A>>,
    pub route_count: usize,
}

impl<A: Bits, S: Default> Trie<A, S> {
    /// Builds the trie in one pass: each sorted route goes in near the one before it.
    pub fn new(routes: &[Route<A>], pins: &[Prefix]) -> Self {
        let mut nodes = os::on_huge_pages(2 * routes.len() + 2);
        nodes.extend([Self::blank(Key::ROOT, None, None), Self::blank(Key::ROOT, None, None)]);
        let pins = pins.iter().filter(|pin| pin.family() == A::FAMILY);
        let mut pins: Vec<_> = pins.map(|&pin| Key::of(pin)).collect();
        pins.sort();
        let mut trie = Self {
            nodes,
            free: Vec::new(),
            shortcuts: vec![ROOT.into()],
            recent: vec![ROOT.into(); 1 << 16],
            pins,
            route_count: 0,
        };
        let mut last = ROOT;
        for &(key, hop) in routes {
            while let Some(parent) = trie[last].parent.filter(|_| !trie[last].key.contains(key)) {
                last = parent;
            }
            last = trie.insert_below(last, key, |_, _| {});
            trie.set_route(last, Some(hop));
            trie[last].hop = Some(hop);
        }
        trie.fit_shortcuts();
        trie
    }

    fn blank(key: Key<A>, parent: Option<NodeId>, hop: Option<HopId>) -> Node<A, S> {
        let state = S::default();
        Node {
            key,
            parent,
            children: [None; 2],
            route: None,
            hop,
            entry: None,
            pinned: false,
            state,
        }
    }

    /// The node to change so that `key` gets the route `hop`, or `None` if it has it already.
    /// `init` sets the state of each node that this adds, children first.
    pub fn prepare(
        &mut self,
        key: Key<A>,
        hop: Option<HopId>,
        init: impl FnMut(&mut Self, NodeId),
    ) -> Option<NodeId> {
        let at = self.seek(key);
        let current = self[at].route.filter(|_| self[at].key == key);
        (current != hop).then(|| self.insert_below(at, key, init))
    }

    /// The node for `key`, which lies within `at`. Adds it if need be, with no route.
    pub fn insert_below(
        &mut self,
        mut at: NodeId,
        key: Key<A>,
        mut init: impl FnMut(&mut Self, NodeId),
    ) -> NodeId {
        while let Some(child) = self.step(at, key) {
            at = child;
        }
        if self[at].key == key {
            return at;
        }
        let Some(other) = self[at].children[self[at].key.side_of(key)] else {
            let leaf = self.attach(at, key);
            init(self, leaf);
            return leaf;
        };
        let fork = self.attach(at, key.common(self[other].key));
        self.link(fork, other);
        let mut node = fork;
        if self[fork].key != key {
            node = self.attach(fork, key);
            init(self, node);
        }
        init(self, fork);
        node
    }

    fn attach(&mut self, parent: NodeId, key: Key<A>) -> NodeId {
        let node = Self::blank(key, Some(parent), self[parent].hop);
        let id = match self.free.pop() {
            Some(id) => {
                self[id] = node;
                id
            }
            None => {
                self.nodes.push(node);
                NodeId(NonZeroU32::MIN.saturating_add(self.nodes.len() as u32 - 2))
            }
        };
        self.link(parent, id);
        id
    }
}

impl<A: Bits, S> Trie<A, S> {
    fn link(&mut self, parent: NodeId, child: NodeId) {
        let side = self[parent].key.side_of(self[child].key);
        self[parent].children[side] = Some(child);
        self[child].parent = Some(parent);
    }

    /// The child of `at` that contains `key`.
    pub fn step(&self, at: NodeId, key: Key<A>) -> Option<NodeId> {
        let node = &self[at];
        if node.key.len() >= key.len() {
            return None;
        }
        node.children[node.key.side_of(key)].filter(|&child| self[child].key.contains(key))
    }

    /// The nodes that contain `key`, shortest first.
    pub fn path(&self, key: Key<A>) -> impl Iterator<Item = NodeId> + '_ {
        std::iter::successors(Some(ROOT), move |&at| self.step(at, key))
    }

    pub fn find(&self, key: Key<A>) -> Option<NodeId> {
        self.path(key).last().filter(|&id| self[id].key == key)
    }

    pub fn children(&self, id: NodeId) -> impl Iterator<Item = NodeId> + use<A, S> {
        self[id].children.into_iter().flatten()
    }

    /// Both children, if they are exactly the two halves of the node.
    pub fn halves(&self, id: NodeId) -> Option<[NodeId; 2]> {
        let [Some(low), Some(high)] = self[id].children else { return None };
        let len = self[id].key.len() + 1;
        (self[low].key.len() == len && self[high].key.len() == len).then_some([low, high])
    }

    /// The next hop that the node has when it has no route of its own.
    pub fn inherited(&self, id: NodeId) -> Option<HopId> {
        self[self[id].parent?].hop
    }

    /// Sets the route, and returns what the node's `hop` must now become.
    pub fn set_route(&mut self, id: NodeId, route: Option<HopId>) -> Option<HopId> {
        self.route_count -= usize::from(self[id].route.is_some());
        self.route_count += usize::from(route.is_some());
        self[id].pinned = route.is_some() && self.pins.binary_search(&self[id].key).is_ok();
        self[id].route = route;
        route.or_else(|| self.inherited(id))
    }

    /// Gives `hop` to the node and to those below it that inherit from it, and visits each after its children.
    pub fn hand_down(
        &mut self,
        id: NodeId,
        hop: Option<HopId>,
        visit: &mut impl FnMut(&mut Self, NodeId),
    ) {
        self[id].hop = hop;
        for child in self.children(id) {
            if self[child].route.is_none() {
                self.hand_down(child, hop, visit);
            }
        }
        visit(self, id);
    }

    pub fn set_entry(&mut self, id: NodeId, entry: Option<HopId>, out: &mut Changes) {
        let node = &mut self[id];
        out.record(node.key, std::mem::replace(&mut node.entry, entry), entry);
    }

    /// Whether the trie would be the same routes without this node.
    pub fn is_spare(&self, id: NodeId) -> bool {
        let node = &self[id];
        node.route.is_none() && node.children.contains(&None) && node.parent.is_some()
    }

    /// Takes out a spare node, and returns its parent.
    pub fn remove(&mut self, id: NodeId) -> NodeId {
        let Some(parent) = self[id].parent.take() else { return id };
        let side = self[parent].key.side_of(self[id].key);
        self[parent].children[side] = None;
        if let Some(child) = self.children(id).next() {
            self.link(parent, child);
        }
        self.free.push(id);
        parent
    }

    /// Removes spare nodes from `id` upwards while `allow` agrees, and returns the first kept.
    pub fn prune(
        &mut self,
        mut id: NodeId,
        mut allow: impl FnMut(&mut Self, NodeId) -> bool,
    ) -> NodeId {
        while self.is_spare(id) && allow(self, id) {
            id = self.remove(id);
        }
        id
    }

    /// Visits the nodes from `id` down in sorted order.
    pub fn walk(&self, id: NodeId, visit: &mut impl FnMut(&Node<A, S>)) {
        visit(&self[id]);
        for child in self.children(id) {
            self.walk(child, visit);
        }
    }

    /// Visits the nodes from `id` down, each after its children.
    pub fn walk_up(&mut self, id: NodeId, visit: &mut impl FnMut(&mut Self, NodeId)) {
        for child in self.children(id) {
            self.walk_up(child, visit);
        }
        visit(self, id);
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len() - self.free.len()
    }
}

impl<A: Bits, S> Index<NodeId> for Trie<A, S> {
    type Output = Node<A, S>;

    fn index(&self, id: NodeId) -> &Node<A, S> {
        &self.nodes[id.0.get() as usize]
    }
}

impl<A: Bits, S> IndexMut<NodeId> for Trie<A, S> {
    fn index_mut(&mut self, id: NodeId) -> &mut Node<A, S> {
        &mut self.nodes[id.0.get() as usize]
    }
}
