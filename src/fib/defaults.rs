//! Default routes that are kept out of the scheme.
//!
//! Extended like any route, a default fills every gap between the others: half a million entries
//! of a full table, which all change when it does. Here it stays one entry, which must not be cached.
//! A *gap* gets an entry of its own only when it is asked for, and loses it when a route overlaps it.
//!
//! ```text
//! 0.0.0.0/0 → A, 10.0.0.0/8 → B     two entries
//! a packet goes to 20.0.0.1         its gap is 16.0.0.0/4 → A, which may be cached
//! ```

use std::collections::BTreeMap;

use super::Change;
use super::changes::net_out;
use crate::net::{Bits, Family, HopId, Nested, Prefix, Route, Table};

#[derive(Default)]
pub(super) struct Defaults {
    /// By family.
    pub hops: [Option<HopId>; 2],
    pub gaps: BTreeMap<Prefix, ()>,
}

/// Routes can fold into the root too. That prefix is the default's, so they get its halves.
fn unless_root(prefix: Prefix) -> impl Iterator<Item = Prefix> {
    let halves = (prefix.length() == 0).then(|| prefix.halves());
    halves.into_iter().flatten().chain((prefix.length() > 0).then_some(prefix))
}

pub(super) fn without_default<A: Bits>(routes: &[Route<A>]) -> &[Route<A>] {
    &routes[usize::from(routes.first().is_some_and(|route| route.0.len() == 0))..]
}

impl Defaults {
    pub fn of(routes: &Table) -> Self {
        let hops = Family::ALL.map(|family| routes.get(Prefix::root(family)));
        Self { hops, gaps: BTreeMap::new() }
    }

    pub fn close_overlapping(&mut self, prefix: Prefix) -> Vec<Change> {
        let old = self.hops[prefix.family()];
        let gaps: Vec<_> = self.gaps.within(prefix).chain(self.gaps.around(prefix)).collect();
        for gap in &gaps {
            self.gaps.remove(gap);
        }
        gaps.into_iter().map(|prefix| Change { prefix, old, new: None }).collect()
    }

    pub fn set(&mut self, root: Prefix, new: Option<HopId>) -> Vec<Change> {
        let old = std::mem::replace(&mut self.hops[root.family()], new);
        let entries = self.gaps.within(root).chain([root]).filter(|_| old != new);
        let changes = entries.map(|prefix| Change { prefix, old, new }).collect();
        self.gaps.retain(|gap, ()| new.is_some() || !root.contains(*gap));
        changes
    }

    /// What the scheme's `changes` come to, if that is anything else.
    pub fn amend(&mut self, announced: Option<Prefix>, changes: &[Change]) -> Option<Vec<Change>> {
        let mut all = announced.map(|prefix| self.close_overlapping(prefix)).unwrap_or_default();
        if all.is_empty() && changes.iter().all(|change| change.prefix.length() > 0) {
            return None;
        }
        for &change in changes {
            all.extend(unless_root(change.prefix).map(|prefix| Change { prefix, ..change }));
        }
        // A prefix that both goes and comes has gone first.
        all.sort_by_key(|change| change.new.is_some());
        net_out(&mut all);
        Some(all)
    }

    pub fn visit(
        &self,
        family: Family,
        scheme: impl FnOnce(&mut dyn FnMut(Prefix, HopId)),
        visit: &mut dyn FnMut(Prefix, HopId),
    ) {
        scheme(&mut |prefix, hop| unless_root(prefix).for_each(|prefix| visit(prefix, hop)));
        if let Some(hop) = self.hops[family] {
            let root = Prefix::root(family);
            for prefix in self.gaps.within(root).chain([root]) {
                visit(prefix, hop);
            }
        }
    }
}
