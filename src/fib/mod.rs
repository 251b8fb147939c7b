//! From routes to forwarding entries: the aggregation schemes, and the equivalence check.

mod block;
mod cfca;
mod changes;
mod faqs;
mod fifa;
mod hims;
mod hop_set;
mod levels;
mod lfa;
mod once;
mod ortc;
mod replay;
mod scheme;
mod threshold;
mod timers;
mod trie;
mod unaggregated;
mod verify;

#[cfg(test)]
mod tests;

use std::time::Duration;

pub use changes::Change;
use changes::Changes;
pub(crate) use once::aggregate;
pub(crate) use replay::{BURST_BOUNDS, Stats, replay};
pub use scheme::{Scheme, SchemeOptions};
use trie::View;
pub use verify::{Difference, Equivalence, verify};
pub(crate) use verify::{ExtraSpace, extra_space};

use crate::net::{Family, HopId, MAX_ROUTES, Prefix, Table, Update};

/// The most entries that a scheme may make for one family.
pub(crate) const MAX_ENTRIES: usize = 20_000_000;

/// A table is past the limit on routes or entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the table needs more than 20,000,000 routes or entries, which is the limit. Long prefixes \
     under a short one extend to many entries; a scheme such as faqs needs no extension"
)]
#[non_exhaustive]
pub struct TooLarge;

/// One scheme at work on one family. Each call records at most one change for a prefix.
trait Aggregator: Send {
    fn trie(&self) -> &dyn View;

    /// Sets or removes a route. After an error the scheme is as it was.
    fn update(
        &mut self,
        prefix: Prefix,
        route: Option<HopId>,
        out: &mut Changes,
    ) -> Result<(), TooLarge>;

    /// Visits the entries in sorted order.
    fn entries(&self, visit: &mut dyn FnMut(Prefix, HopId)) {
        self.trie().entries(visit);
    }

    /// Catches up, for a scheme that does not follow each update.
    fn settle(&mut self, _out: &mut Changes) {}

    /// Moves the clock on, for a scheme that waits before it aggregates.
    fn advance(&mut self, _now: Duration, _out: &mut Changes) {}

    /// When `advance` may next have work.
    fn deadline(&self) -> Option<Duration> {
        None
    }
}

/// Routes, and the entries that a scheme makes of them, kept in step through updates.
pub struct Fib {
    scheme: Scheme,
    families: [Box<dyn Aggregator>; 2],
    changes: Changes,
    entries: usize,
    /// Updates that cannot reach the limit on routes, whatever they are.
    surely_free: usize,
}

impl Fib {
    /// Aggregates `routes`.
    pub fn new(routes: &Table, scheme: Scheme, options: &SchemeOptions) -> Result<Self, TooLarge> {
        let (v4, v4_entries) = scheme.start(&routes.v4, options)?;
        let (v6, v6_entries) = scheme.start(&routes.v6, options)?;
        let entries = v4_entries + v6_entries;
        Ok(Self {
            scheme,
            families: [v4, v6],
            changes: Changes::default(),
            entries,
            surely_free: 0,
        })
    }

    /// Applies an update, and returns its changes to the entries, in no particular order.
    /// [`Scheme::Ortc`] returns none until [`Fib::settle`].
    pub fn update(&mut self, update: Update) -> Result<&[Change], TooLarge> {
        let Update { prefix, hop, .. } = update;
        if self.surely_free == 0 {
            self.surely_free = MAX_ROUTES.saturating_sub(self.route_count());
            if self.surely_free == 0 && hop.is_some() && self.route(prefix).is_none() {
                return Err(TooLarge);
            }
        }
        self.surely_free = self.surely_free.saturating_sub(1);
        self.changes.clear();
        self.families[prefix.family() as usize].update(prefix, hop, &mut self.changes)?;
        Ok(self.commit())
    }

    /// Brings the entries up to date after a run of updates. Only [`Scheme::Ortc`] needs it.
    pub fn settle(&mut self) -> &[Change] {
        self.changes.clear();
        self.families.iter_mut().for_each(|family| family.settle(&mut self.changes));
        self.commit()
    }

    /// Tells the time, from any fixed start, to the schemes that wait before they aggregate.
    pub fn advance(&mut self, now: Duration) -> &[Change] {
        self.changes.clear();
        self.families.iter_mut().for_each(|family| family.advance(now, &mut self.changes));
        self.commit()
    }

    fn commit(&mut self) -> &[Change] {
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
        for family in &self.families {
            family.trie().routes(&mut |prefix, hop| table.push(prefix, hop));
        }
        table
    }

    /// The number of entries.
    pub fn entry_count(&self) -> usize {
        self.entries
    }

    /// The number of routes.
    pub fn route_count(&self) -> usize {
        self.families.iter().map(|family| family.trie().route_count()).sum()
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
        self.families.iter().for_each(|family| family.entries(visit));
    }

    /// The longest route that contains `prefix`.
    pub(crate) fn longest_route(&self, prefix: Prefix) -> Option<(Prefix, HopId)> {
        self.family(prefix.family()).trie().longest_route(prefix)
    }

    /// The route for exactly `prefix`.
    pub(crate) fn route(&self, prefix: Prefix) -> Option<HopId> {
        self.longest_route(prefix).filter(|route| route.0 == prefix).map(|route| route.1)
    }

    fn family(&self, family: Family) -> &dyn Aggregator {
        &*self.families[family as usize]
    }
}
