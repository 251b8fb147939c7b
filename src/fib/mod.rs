//! From routes to forwarding entries: the aggregation schemes, and the equivalence check.

mod aggregator;
mod block;
mod cfca;
mod changes;
mod defaults;
mod faqs;
mod fifa;
mod hims;
mod hop_set;
mod levels;
mod lfa;
mod limit;
mod once;
mod options;
mod ortc;
mod replay;
mod scheme;
mod search_hints;
mod threshold;
mod timers;
mod trie;
mod unaggregated;
mod verify;
mod view;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use aggregator::Aggregator;
pub use changes::Change;
use changes::Changes;
use defaults::{Defaults, without_default};
pub(crate) use limit::MAX_ENTRIES;
pub use limit::TooLarge;
pub(crate) use once::aggregate;
pub use options::SchemeOptions;
pub(crate) use replay::{BURST_BOUNDS, ReplayStats, replay};
pub use scheme::Scheme;
pub(crate) use search_hints::LOOK_AHEAD;
pub use verify::{Difference, Equivalence, verify};
pub(crate) use verify::{ExtraSpace, extra_space};

use crate::net::{Family, HopId, MAX_ROUTES, Prefix, Table, Update};

/// Routes, and the entries that a scheme makes of them, kept in step through updates.
pub struct Fib {
    scheme: Scheme,
    options: SchemeOptions,
    families: [Box<dyn Aggregator>; 2],
    /// `None` if the scheme has the default routes too.
    defaults: Option<Defaults>,
    changes: Changes,
    entries: usize,
    /// Updates that cannot reach the limit on routes, whatever they are.
    updates_until_limit_check: usize,
}

impl Fib {
    /// Aggregates `routes`.
    pub fn new(routes: &Table, scheme: Scheme, options: &SchemeOptions) -> Result<Self, TooLarge> {
        Self::of_scheme(routes, scheme, options, false)
    }

    /// The count of entries is the scheme's alone.
    fn of_scheme(
        routes: &Table,
        scheme: Scheme,
        options: &SchemeOptions,
        has_lazy_defaults: bool,
    ) -> Result<Self, TooLarge> {
        let (v4, v6) = match has_lazy_defaults {
            true => (without_default(&routes.v4), without_default(&routes.v6)),
            false => (&routes.v4[..], &routes.v6[..]),
        };
        let (v4, v4_entries) = scheme.start(v4, options)?;
        let (v6, v6_entries) = scheme.start(v6, options)?;
        Ok(Self {
            scheme,
            options: options.clone(),
            families: [v4, v6],
            defaults: has_lazy_defaults.then(|| Defaults::of(routes)),
            changes: Changes::default(),
            entries: v4_entries + v6_entries,
            updates_until_limit_check: 0,
        })
    }

    fn recount_entries(&mut self) -> Vec<(HopId, u32)> {
        let counts = self.entries_by_next_hop();
        self.entries = counts.iter().map(|&(_, count)| count as usize).sum();
        counts
    }

    /// How many entries each next hop has, if it has any. It looks at them all.
    pub(crate) fn entries_by_next_hop(&self) -> Vec<(HopId, u32)> {
        let mut counts = Vec::new();
        self.visit_entries(&mut |_, hop| {
            if counts.len() <= hop.index() {
                counts.resize(hop.index() + 1, 0);
            }
            counts[hop.index()] += 1;
        });
        (0..).map(HopId::at).zip(counts).filter(|&(_, count)| count > 0).collect()
    }

    /// The pins count from the next [`Fib::reload`]. Returns the former ones.
    pub(crate) fn replace_pins(&mut self, pins: Vec<Prefix>) -> Vec<Prefix> {
        std::mem::replace(&mut self.options.pins, pins)
    }

    /// Starts afresh with other routes. The gaps lose their entries.
    /// Returns [`Fib::entries_by_next_hop`], since it has to count them anyway.
    pub(crate) fn reload(&mut self, routes: &Table) -> Result<Vec<(HopId, u32)>, TooLarge> {
        if routes.len() > MAX_ROUTES {
            return Err(TooLarge);
        }
        *self = Self::of_scheme(routes, self.scheme, &self.options, self.defaults.is_some())?;
        Ok(self.recount_entries())
    }

    /// Applies an update, and returns its changes to the entries, in no particular order.
    /// [`Scheme::Ortc`] returns none until [`Fib::settle`].
    pub fn update(&mut self, update: Update) -> Result<&[Change], TooLarge> {
        let Update { prefix, hop, .. } = update;
        if self.updates_until_limit_check == 0 {
            self.updates_until_limit_check = MAX_ROUTES.saturating_sub(self.route_count());
            if self.updates_until_limit_check == 0 && hop.is_some() && self.route(prefix).is_none()
            {
                return Err(TooLarge);
            }
        }
        self.updates_until_limit_check = self.updates_until_limit_check.saturating_sub(1);
        if let Some(defaults) = self.defaults.as_mut().filter(|_| prefix.length() == 0) {
            self.changes.replace(defaults.set(prefix, hop));
            return Ok(self.count_changes());
        }
        self.changes.clear();
        self.families[prefix.family()].update(update, &mut self.changes)?;
        Ok(self.commit(hop.map(|_| prefix)))
    }

    /// Makes the first [`LOOK_AHEAD`] of the updates that are coming faster to apply.
    pub(crate) fn look_ahead(&self, coming: &[Update]) {
        let next = &coming[..coming.len().min(LOOK_AHEAD)];
        for family in &self.families {
            family.trie().look_ahead(next);
        }
    }

    /// Brings the entries up to date after a run of updates. Only [`Scheme::Ortc`] needs it.
    pub fn settle(&mut self) -> &[Change] {
        self.changes.clear();
        for family in &mut self.families {
            family.settle(&mut self.changes);
        }
        self.commit(None)
    }

    /// Tells the time, from any fixed start, to the schemes that wait before they aggregate.
    pub fn advance(&mut self, now: Duration) -> &[Change] {
        self.changes.clear();
        for family in &mut self.families {
            family.advance(now, &mut self.changes);
        }
        self.commit(None)
    }

    #[inline]
    fn commit(&mut self, announced: Option<Prefix>) -> &[Change] {
        if let Some(defaults) = &mut self.defaults
            && let Some(amended) = defaults.amend(announced, self.changes.list())
        {
            self.changes.replace(amended);
        }
        self.count_changes()
    }

    #[inline]
    fn count_changes(&mut self) -> &[Change] {
        self.entries = self.entries.saturating_add_signed(self.changes.growth());
        self.changes.list()
    }

    /// The forwarding entries.
    pub fn entries(&self) -> Table {
        let mut table = Table::default();
        self.visit_entries(&mut |prefix, hop| table.push(prefix, hop));
        table
    }

    /// The routes.
    pub fn routes(&self) -> Table {
        let mut table = Table::default();
        self.visit_all_routes(&mut |prefix, hop| table.push(prefix, hop));
        table
    }

    /// The number of entries.
    pub fn entry_count(&self) -> usize {
        self.entries
    }

    /// The number of routes.
    pub fn route_count(&self) -> usize {
        let routes = |family: Family| {
            self.families[family].trie().route_count()
                + usize::from(self.lazy_default(family).is_some())
        };
        Family::ALL.into_iter().map(routes).sum()
    }

    pub(crate) fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// What the last call that returns changes returned.
    pub(crate) fn last_changes(&self) -> &[Change] {
        self.changes.list()
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.families.iter().filter_map(|family| family.deadline()).min()
    }

    pub(crate) fn visit_entries(&self, visit: &mut dyn FnMut(Prefix, HopId)) {
        for (family, scheme) in Family::ALL.into_iter().zip(&self.families) {
            match &self.defaults {
                Some(defaults) => defaults.visit(family, |visit| scheme.entries(visit), visit),
                None => scheme.entries(visit),
            }
        }
    }

    pub(crate) fn visit_all_routes(&self, visit: &mut dyn FnMut(Prefix, HopId)) {
        for family in Family::ALL {
            self.visit_routes(Prefix::root(family), visit);
        }
    }

    /// Visits the routes for `within` and for the prefixes inside it, in order.
    pub(crate) fn visit_routes(&self, within: Prefix, visit: &mut dyn FnMut(Prefix, HopId)) {
        self.visit_routes_from(within, &mut |prefix, hop| {
            within.contains(prefix).then(|| visit(prefix, hop)).is_some()
        });
    }

    /// Visits the routes that do not sort before `start`, in order, for as long as `visit` returns true.
    pub(crate) fn visit_routes_from(
        &self,
        start: Prefix,
        visit: &mut dyn FnMut(Prefix, HopId) -> bool,
    ) {
        for family in Family::ALL.into_iter().filter(|&family| family >= start.family()) {
            let start = start.max(Prefix::root(family));
            let default = self.lazy_default(family).filter(|_| start.length() == 0);
            let wants_more = default.is_none_or(|hop| visit(start, hop))
                && self.families[family].trie().routes_from(start, visit);
            if !wants_more {
                return;
            }
        }
    }

    /// The scheme's entry that contains `prefix`. The scheme must be cacheable.
    pub(crate) fn entry_around(&self, prefix: Prefix) -> Option<(Prefix, HopId)> {
        self.families[prefix.family()].entry_around(prefix)
    }

    pub(crate) fn longest_route(&self, prefix: Prefix) -> Option<(Prefix, HopId)> {
        let family = prefix.family();
        self.families[family]
            .trie()
            .longest_route(prefix)
            .or_else(|| Some((Prefix::root(family), self.lazy_default(family)?)))
    }

    /// Whether some address of `prefix` has none of the scheme's routes.
    pub(crate) fn has_hole(&self, prefix: Prefix) -> bool {
        let trie = self.families[prefix.family()].trie();
        trie.longest_route(prefix).is_none() && !trie.all_hops(prefix, &mut |hop| hop.is_some())
    }

    /// Whether every address of `prefix` has a next hop that passes. `None` is no route.
    pub(crate) fn all_hops(
        &self,
        prefix: Prefix,
        mut test: impl FnMut(Option<HopId>) -> bool,
    ) -> bool {
        let default = self.lazy_default(prefix.family());
        self.families[prefix.family()].trie().all_hops(prefix, &mut |hop| test(hop.or(default)))
    }

    /// The next hop of all the addresses of `prefix`, if they have the same one.
    pub(crate) fn sole_hop(&self, prefix: Prefix) -> Option<HopId> {
        let mut first = None;
        let is_uniform =
            self.all_hops(prefix, |hop| hop.is_some_and(|hop| hop == *first.get_or_insert(hop)));
        first.filter(|_| is_uniform)
    }

    /// The route for exactly `prefix`.
    pub(crate) fn route(&self, prefix: Prefix) -> Option<HopId> {
        self.longest_route(prefix).filter(|route| route.0 == prefix).map(|route| route.1)
    }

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
        self.defaults.as_ref()?.hops[family]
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
        self.families[prefix.family()].trie().routeless_around(prefix)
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
            changes.push(Change { prefix, old: None, new: defaults.hops[prefix.family()] });
        }
        self.changes.replace(changes);
        self.count_changes().to_vec()
    }
}
