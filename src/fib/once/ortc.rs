//! ORTC's two rounds, as in `fib::ortc`, on a Patricia trie that round one builds as it reads the
//! sorted routes.

use crate::fib::hop_set::HopSet;
use crate::net::{Bits, HopId, Key, Route};

/// A node as its parent sees it. A leaf is no more than this.
#[derive(Clone, Copy)]
struct ChildLink<A: Bits> {
    key: Key<A>,
    /// The only member of its set, or else the one to choose when the parent's is not in it.
    choice: HopId,
    /// Its place in `Rounds::branches`, or `LEAF`.
    branch: u32,
}

const LEAF: u32 = u32::MAX;

struct Branch<A: Bits> {
    /// The next hop of the addresses that its children leave out.
    own: HopId,
    children: [Option<ChildLink<A>>; 2],
    /// Its set's place in `Rounds::sets`; empty for a set of one.
    set: (u32, u32),
}

struct Rounds<'a, A: Bits> {
    unread: &'a [Route<A>],
    branches: Vec<Branch<A>>,
    sets: Vec<HopId>,
}

pub(super) fn entries<A: Bits>(routes: &[Route<A>]) -> Vec<Route<A>> {
    let (own, unread) = match routes {
        [(key, hop), rest @ ..] if *key == Key::ROOT => (*hop, rest),
        _ => (HopId::DROP, routes),
    };
    let mut rounds =
        Rounds { unread, branches: Vec::with_capacity(routes.len()), sets: Vec::new() };
    let (root, mut entries) = (rounds.route(Key::ROOT, own), Vec::with_capacity(routes.len()));
    rounds.select(&root, HopId::DROP, &mut entries);
    entries
}

impl<A: Bits> Rounds<'_, A> {
    fn next_within(&self, region: Key<A>) -> Option<Route<A>> {
        self.unread.first().copied().filter(|route| region.contains(route.0))
    }

    /// Round one for a route that has just been read, and for those inside it.
    #[inline]
    fn route(&mut self, key: Key<A>, own: HopId) -> ChildLink<A> {
        if self.next_within(key).is_none() {
            return ChildLink { key, choice: own, branch: LEAF };
        }
        let children = [self.subtree(key.half(0), own), self.subtree(key.half(1), own)];
        self.merge(key, own, children)
    }

    /// Round one for the routes within `region`. The subtree grows upwards from its first route.
    fn subtree(&mut self, region: Key<A>, inherited: HopId) -> Option<ChildLink<A>> {
        let (key, own) = self.next_within(region)?;
        self.unread = &self.unread[1..];
        let mut top = self.route(key, own);
        while let Some((next, _)) = self.next_within(region) {
            let fork = top.key.common(next);
            let high = self.subtree(fork.half(1), inherited);
            top = self.merge(fork, inherited, [Some(top), high]);
        }
        Some(top)
    }

    #[inline]
    fn set<'s>(&'s self, link: &'s ChildLink<A>) -> &'s [HopId] {
        match self.branches.get(link.branch as usize).map(|branch| branch.set) {
            Some((start, end)) if start < end => &self.sets[start as usize..end as usize],
            _ => std::slice::from_ref(&link.choice),
        }
    }

    #[inline]
    fn merge(
        &mut self,
        key: Key<A>,
        own: HopId,
        children: [Option<ChildLink<A>>; 2],
    ) -> ChildLink<A> {
        let (alone, mut spare) = ([own], [None, None]);
        let [low, high] = &mut spare;
        let half = |side: usize, spare| match children[side]
            .as_ref()
            .map(|child| (child.key.len() - key.len(), child))
        {
            Some((1, child)) => self.set(child),
            Some((2, child)) if child.choice != own => {
                Option::insert(spare, HopSet::merge(&alone, self.set(child))).hops()
            }
            _ => &alone,
        };
        let set = HopSet::merge(half(0, low), half(1, high));
        let start = self.sets.len() as u32;
        if set.hops().len() > 1 {
            self.sets.extend_from_slice(set.hops());
        }
        self.branches.push(Branch { own, children, set: (start, self.sets.len() as u32) });
        ChildLink {
            key,
            choice: if set.contains(own) { own } else { set.hops()[0] },
            branch: self.branches.len() as u32 - 1,
        }
    }

    fn can_choose(&self, link: &ChildLink<A>, hop: HopId) -> bool {
        self.set(link).binary_search(&hop).is_ok()
    }

    /// Round two.
    fn select(&self, link: &ChildLink<A>, above: HopId, entries: &mut Vec<Route<A>>) {
        let selected =
            if link.choice == above || self.can_choose(link, above) { above } else { link.choice };
        if selected != above {
            entries.push((link.key, selected));
        }
        let Some(&Branch { own, ref children, .. }) = self.branches.get(link.branch as usize)
        else {
            return;
        };
        for (side, child) in children.iter().enumerate() {
            let half = link.key.half(side);
            match child {
                Some(child) if child.key == half || selected == own => {
                    self.select(child, selected, entries)
                }
                None if selected == own => {}
                // The child can follow, so only its sibling needs an entry.
                Some(child)
                    if child.key.len() == half.len() + 1
                        && self.can_choose(child, selected)
                        && !self.can_choose(child, own) =>
                {
                    let sibling = 1 - half.side_of(child.key);
                    entries.extend((sibling == 0).then_some((half.half(0), own)));
                    self.select(child, selected, entries);
                    entries.extend((sibling == 1).then_some((half.half(1), own)));
                }
                _ => {
                    entries.push((half, own));
                    if let Some(child) = &child {
                        self.select(child, own, entries);
                    }
                }
            }
        }
    }
}
