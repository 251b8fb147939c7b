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

use super::changes::net_out;
use super::{Change, Fib, Scheme, SchemeOptions, TooLarge};
use crate::net::{Bits, Family, HopId, Nested, Prefix, Route, Table};

#[derive(Default)]
pub(super) struct Defaults {
    /// By family.
    pub hops: [Option<HopId>; 2],
    gaps: BTreeMap<Prefix, ()>,
}

/// Routes can fold into the root too. That prefix is the default's, so they get its halves.
fn unless_root(prefix: Prefix) -> impl Iterator<Item = Prefix> {
    let halves = (prefix.length() == 0).then(|| prefix.halves());
    halves.into_iter().flatten().chain((prefix.length() > 0).then_some(prefix))
}

/// The routes that are left to the scheme.
pub(super) fn without_default<A: Bits>(routes: &[Route<A>]) -> &[Route<A>] {
    &routes[usize::from(routes.first().is_some_and(|route| route.0.len() == 0))..]
}

impl Defaults {
    pub fn of(routes: &Table) -> Self {
        let hops = Family::ALL.map(|family| routes.get(Prefix::root(family)));
        Self { hops, gaps: BTreeMap::new() }
    }

    fn close_overlapping(&mut self, prefix: Prefix) -> Vec<Change> {
        let old = self.hops[prefix.family() as usize];
        let gaps: Vec<_> = self.gaps.within(prefix).chain(self.gaps.around(prefix)).collect();
        for gap in &gaps {
            self.gaps.remove(gap);
        }
        gaps.into_iter().map(|prefix| Change { prefix, old, new: None }).collect()
    }

    pub fn set(&mut self, root: Prefix, new: Option<HopId>) -> Vec<Change> {
        let old = std::mem::replace(&mut self.hops[root.family() as usize], new);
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
        if let Some(hop) = self.hops[family as usize] {
            let root = Prefix::root(family);
            for prefix in self.gaps.within(root).chain([root]) {
                visit(prefix, hop);
            }
        }
    }
}

impl Fib {
    /// Like [`Fib::new`], but a scheme that can be cached leaves the default routes unextended.
    /// Its entries then come in no order.
    pub(crate) fn with_lazy_defaults(
        routes: &Table,
        scheme: Scheme,
        options: &SchemeOptions,
    ) -> Result<Self, TooLarge> {
        let mut fib = Self::of_scheme(routes, scheme, options, scheme.is_cacheable())?;
        fib.recount_entries();
        Ok(fib)
    }

    /// The default's next hop, if it is kept out of the scheme.
    pub(crate) fn lazy_default(&self, family: Family) -> Option<HopId> {
        self.defaults.as_ref()?.hops[family as usize]
    }

    /// Whether some address of `prefix` may have no entry but the root's.
    pub(crate) fn reaches_root(&self, prefix: Prefix) -> bool {
        self.defaults.is_none() || self.has_hole(prefix)
    }

    /// The largest gap that contains `prefix`.
    pub(crate) fn gap_around(&self, prefix: Prefix) -> Option<Prefix> {
        self.lazy_default(prefix.family())?;
        self.routeless_around(prefix)
    }

    /// The largest prefix that contains `prefix`, and overlaps no route but a default.
    pub(crate) fn routeless_around(&self, prefix: Prefix) -> Option<Prefix> {
        self.family(prefix.family()).trie().routeless_around(prefix)
    }

    /// The gaps that have entries.
    pub(crate) fn gaps(&self) -> &BTreeMap<Prefix, ()> {
        static NONE: BTreeMap<Prefix, ()> = BTreeMap::new();
        self.defaults.as_ref().map_or(&NONE, |defaults| &defaults.gaps)
    }

    /// Gives a prefix within a gap an entry, or takes it away. Neither changes any forwarding.
    pub(crate) fn set_gap(&mut self, prefix: Prefix, is_open: bool) -> Vec<Change> {
        let differs =
            self.gaps().contains_key(&prefix) != is_open && self.gap_around(prefix).is_some();
        let Some(defaults) = self.defaults.as_mut().filter(|_| differs) else { return Vec::new() };
        let mut changes = defaults.close_overlapping(prefix);
        if is_open {
            defaults.gaps.insert(prefix, ());
            changes.push(Change {
                prefix,
                old: None,
                new: defaults.hops[prefix.family() as usize],
            });
        }
        self.changes.replace(changes);
        self.count_changes().to_vec()
    }
}
