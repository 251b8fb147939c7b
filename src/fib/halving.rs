//! Entries that are to be announced to a BGP switch, cut so that they keep clear of what it has.
//!
//! An announcement always loses to a real route for its prefix, so an entry that equals one would
//! never be installed. It becomes its two halves. So does an entry that has a kept-out prefix inside
//! it, until that prefix stands alone. Neither changes any forwarding.
//!
//! ```text
//! the scheme's entry     marks                            entries
//! 10.0.0.0/22 → A        the switch has sent 10.0.0.0/22  10.0.0.0/23 → A
//!                        10.0.3.0/24 is kept out          10.0.2.0/24 → A
//!                                                         10.0.3.0/24 → A, barred
//! ```
//!
//! What cannot be cut clear is *barred*, and must never be cached: the entries within a kept-out
//! prefix, and a real host route.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

use super::changes::net_out;
use super::{Change, Fib};
use crate::net::{HopId, Nested, Prefix, PrefixMap, Table};

/// Why entries must keep clear of a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mark {
    /// It has a route, and every route is halved.
    Route,
    /// The switch has sent it.
    Sent,
    /// No entry may overlap it. This mark is counted: it goes once it is cleared as often as it was set.
    KeptOut,
}

#[derive(Default)]
pub(super) struct Halving {
    of_every_route: bool,
    /// The root's entry is a default route's, which is never cached.
    spares_root: bool,
    routes: PrefixMap<()>,
    sent: PrefixMap<()>,
    kept_out: BTreeMap<Prefix, u32>,
    /// The prefixes that may have become barred, or free again, since they were last taken.
    touched: Vec<Prefix>,
}

impl Halving {
    fn is_real(&self, prefix: Prefix) -> bool {
        self.sent.contains(prefix) || (self.of_every_route && self.routes.contains(prefix))
    }

    pub fn must_halve(&self, prefix: Prefix) -> bool {
        if prefix.is_host() || (prefix.length() == 0 && self.spares_root) {
            return false;
        }
        let inside = || self.kept_out.range((Excluded(prefix), Unbounded)).next();
        self.is_real(prefix) || inside().is_some_and(|(&next, _)| prefix.contains(next))
    }

    /// Visits what one of the scheme's entries becomes, in order.
    pub fn visit_pieces(&self, entry: Prefix, visit: &mut impl FnMut(Prefix)) {
        if self.must_halve(entry) {
            for half in entry.halves() {
                self.visit_pieces(half, visit);
            }
        } else {
            visit(entry);
        }
    }

    fn push_pieces(&self, change: Change, changes: &mut Vec<Change>) {
        self.visit_pieces(change.prefix, &mut |prefix| changes.push(Change { prefix, ..change }));
    }

    /// What changes to the scheme's entries do to their pieces.
    pub fn amend(&self, changes: &[Change]) -> Vec<Change> {
        let mut pieces = Vec::new();
        for &change in changes {
            self.push_pieces(change, &mut pieces);
        }
        net_out(&mut pieces);
        pieces
    }

    fn set(&mut self, prefix: Prefix, mark: Mark, is_set: bool) {
        match (mark, is_set) {
            (Mark::Route, true) => _ = self.routes.insert(prefix, ()),
            (Mark::Route, false) => _ = self.routes.remove(prefix),
            (Mark::Sent, true) => _ = self.sent.insert(prefix, ()),
            (Mark::Sent, false) => _ = self.sent.remove(prefix),
            (Mark::KeptOut, true) => *self.kept_out.entry(prefix).or_default() += 1,
            (Mark::KeptOut, false) => {
                if let Some(count @ 2..) = self.kept_out.remove(&prefix) {
                    self.kept_out.insert(prefix, count - 1);
                }
            }
        }
        if mark == Mark::KeptOut || prefix.is_host() {
            self.touched.push(prefix);
        }
    }

    /// Marks these routes in place of the old ones.
    pub fn replace_routes(&mut self, routes: &Table) {
        if self.of_every_route {
            let old = std::mem::take(&mut self.routes);
            self.touched.extend(old.prefixes().filter(|prefix| prefix.is_host()));
            for (prefix, _) in routes.iter() {
                self.set(prefix, Mark::Route, true);
            }
        }
    }
}

impl Fib {
    /// From now on the entries keep clear of what is marked, and with `every_route` of all the routes.
    /// They must not overlap.
    pub(crate) fn with_halving(mut self, every_route: bool) -> Self {
        let spares_root = self.defaults.is_some();
        let mut halving =
            Halving { of_every_route: every_route, spares_root, ..Halving::default() };
        halving.replace_routes(&self.routes());
        self.halving = Some(Box::new(halving));
        self.recount_entries();
        self
    }

    pub(crate) fn halves_every_route(&self) -> bool {
        self.halving.as_ref().is_some_and(|halving| halving.of_every_route)
    }

    /// Sets or clears a mark, and returns the changes to the entries. Without halving it does nothing.
    pub(crate) fn mark(&mut self, prefix: Prefix, mark: Mark, is_set: bool) -> Vec<Change> {
        let mut changes = Vec::new();
        let Some(mut halving) = self.halving.take() else { return changes };
        let entry = self.uncut_entry_around(prefix);
        if let Some((prefix, hop)) = entry {
            halving.push_pieces(Change { prefix, old: Some(hop), new: None }, &mut changes);
        }
        halving.set(prefix, mark, is_set);
        if let Some((prefix, hop)) = entry {
            halving.push_pieces(Change { prefix, old: None, new: Some(hop) }, &mut changes);
        }
        self.halving = Some(halving);
        net_out(&mut changes);
        self.entries = self.entries.saturating_add_signed(changes.iter().map(Change::growth).sum());
        changes
    }

    /// The entry that contains `prefix` before any halving, unless that is a default route's own.
    fn uncut_entry_around(&self, prefix: Prefix) -> Option<(Prefix, HopId)> {
        match self.family(prefix.family()).entry_around(prefix) {
            // The root is the default's, so routes that fold into it have its halves.
            Some((entry, hop)) if entry.length() == 0 && self.defaults.is_some() => {
                (prefix.length() > 0).then(|| (prefix.shortened(1), hop))
            }
            Some(found) => Some(found),
            None => Some((self.gaps().containing(prefix)?, self.lazy_default(prefix.family())?)),
        }
    }

    /// A prefix whose marks have changed, and whether the entries within it are now barred.
    pub(crate) fn next_barred(&mut self) -> Option<(Prefix, bool)> {
        let halving = self.halving.as_mut()?;
        let prefix = halving.touched.pop()?;
        let is_real_host = prefix.is_host() && halving.is_real(prefix);
        Some((prefix, is_real_host || halving.kept_out.contains_key(&prefix)))
    }
}
