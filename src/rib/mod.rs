//! The RIB: every source's routes, the choice among them, and their next hops. It does no I/O.
//!
//! ```text
//! files ─┐ set_route      best route      entries         next_change
//! CLI   ─┼──────────► Rib ──────────► Fib ───────► queue ────────────► a RibOwner
//! Linux ─┤ redefine    └─► NextHopTable ─────────────▲
//! BGP   ─┘ reload
//! ```
//!
//! The best routes are stored once, in the trie that the scheme aggregates. One source, the *bulk*
//! source, gives nearly all of them, so a route there is that source's unless the prefix is *contested*.
//! Only a contested prefix has a [`RibEntry`] of its own.

mod next_hops;
mod pages;
mod reload;
mod sources;

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

pub(crate) use next_hops::NextHopTable;
use sources::RibEntry;
pub(crate) use sources::Source;

use crate::fib::{Change, Fib, Scheme, TooLarge};
use crate::net::{HopId, KeyedNextHop, NextHop, NextHops, Prefix, Standing, Update};

/// One step of the stream that the RIB's owner follows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum RibChange {
    /// A prefix's routes have been updated, and `hop` is now the best. There may be no change to the entries.
    Update { prefix: Prefix, hop: Option<HopId>, changes: Vec<Change> },
    /// Entries have been merged, with no change to the routes.
    Aggregation(Vec<Change>),
    /// Any entry may have changed. It tells how many each next hop had, and has.
    Reload { updates: u64, entries_before: Vec<(HopId, u32)>, entries_after: Vec<(HopId, u32)> },
    /// A route has brought a next hop that no other has.
    NextHopAdded(HopId),
    /// A next hop leads elsewhere, and its entries stay as they are.
    NextHopRedefined(HopId),
    /// Nothing uses a next hop any more. Its id may come back for another.
    NextHopFreed(HopId),
}

/// What holds the RIB and follows its changes: the Route Manager, or the hot set's planner.
pub(crate) trait RibOwner {
    fn rib(&self) -> &Rib;

    /// The way in for every source of routes.
    fn edit_rib<T>(&mut self, edit: impl FnOnce(&mut Rib) -> T) -> T;

    /// For edits that touch much of the table, and the only way for [`Rib::reload`].
    fn edit_in_bulk<T>(&mut self, edit: impl FnOnce(&mut Self) -> T) -> T {
        edit(self)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BestRoute {
    pub prefix: Prefix,
    pub hop: HopId,
    pub source: Source,
}

pub(crate) struct Rib {
    fib: Fib,
    /// The scheme has updates that it has not followed yet.
    fib_is_behind: bool,
    bulk: Source,
    contested: BTreeMap<Prefix, RibEntry>,
    /// Its users are the routes of every source, best or not, and the entries.
    next_hops: NextHopTable,
    changes: VecDeque<RibChange>,
}

impl Rib {
    /// `fib` has the first routes of the `bulk` source, and `names` the next hops of the files.
    pub fn new(fib: Fib, names: &NextHops, bulk: Source) -> Self {
        let mut next_hops = NextHopTable::of_files(names);
        let mut count = |_, hop| next_hops.add_users(hop, 1);
        fib.visit_entries(&mut count);
        fib.visit_all_routes(&mut count);
        let (contested, changes) = Default::default();
        Self { fib, fib_is_behind: false, bulk, contested, next_hops, changes }
    }

    /// Sets or withdraws the route that `source` has for a prefix. After an error the routes are as they were.
    pub fn set_route(
        &mut self,
        source: Source,
        prefix: Prefix,
        next_hop: Option<&KeyedNextHop>,
    ) -> Result<(), TooLarge> {
        if let Some(keyed) = next_hop {
            self.redefine(keyed);
        }
        let hop = next_hop.map(|keyed| self.acquire(keyed, &Standing::default()));
        self.update_and_release(source, prefix, hop)
    }

    /// Like [`Rib::set_route`], for BGP, whose routes have a standing.
    pub fn set_bgp_route(
        &mut self,
        prefix: Prefix,
        route: Option<(NextHop, Standing)>,
    ) -> Result<(), TooLarge> {
        let hop = route.map(|(next_hop, standing)| self.acquire(&next_hop.into(), &standing));
        self.update_and_release(Source::Bgp, prefix, hop)
    }

    fn acquire(&mut self, keyed: &KeyedNextHop, standing: &Standing) -> HopId {
        let (hop, is_new) = self.next_hops.acquire(keyed, standing);
        if is_new {
            self.changes.push_back(RibChange::NextHopAdded(hop));
        }
        hop
    }

    fn update_and_release(
        &mut self,
        source: Source,
        prefix: Prefix,
        acquired: Option<HopId>,
    ) -> Result<(), TooLarge> {
        let result = self.update(source, Update { prefix, hop: acquired, micros: 0 });
        self.next_hops.move_user(acquired, None);
        result
    }

    /// Like [`Rib::set_route`], for a next hop that has its id already, as those of the files do.
    pub fn update(&mut self, source: Source, update: Update) -> Result<(), TooLarge> {
        let mut entry = self.entry(update.prefix);
        let old = entry.get(source);
        entry.set(source, update.hop);
        self.select(update.prefix, entry)?;
        self.next_hops.move_user(old, update.hop);
        Ok(())
    }

    /// Strikes out the files' route for a prefix, or lets it count again.
    pub fn hide_file_route(&mut self, prefix: Prefix, is_hidden: bool) -> Result<(), TooLarge> {
        let mut entry = self.entry(prefix);
        entry.hides_file_route = is_hidden;
        self.select(prefix, entry)
    }

    /// Makes a key lead elsewhere, for all its routes at once. One that no route has is ignored.
    pub fn redefine(&mut self, keyed: &KeyedNextHop) {
        if let Some(hop) = self.next_hops.redefine(keyed) {
            self.changes.push_back(RibChange::NextHopRedefined(hop));
        }
    }

    fn entry(&self, prefix: Prefix) -> RibEntry {
        self.contested.get(&prefix).cloned().unwrap_or_else(|| {
            let mut entry = RibEntry::default();
            entry.set(self.bulk, self.fib.route(prefix));
            entry
        })
    }

    /// Stores a prefix's routes, and gives the best of them to the scheme.
    fn select(&mut self, prefix: Prefix, entry: RibEntry) -> Result<(), TooLarge> {
        let hop = entry.best(&self.next_hops).map(|(_, hop)| hop);
        let changes = self.fib.update(Update { prefix, hop, micros: 0 })?.to_vec();
        self.fib_is_behind |= self.fib.scheme() == Scheme::Ortc;
        self.count_entries(&changes);
        self.changes.push_back(RibChange::Update { prefix, hop, changes });
        if entry.is_only_of(self.bulk) {
            self.contested.remove(&prefix);
        } else {
            self.contested.insert(prefix, entry);
        }
        Ok(())
    }

    fn count_entries(&mut self, changes: &[Change]) {
        for change in changes {
            self.next_hops.move_user(change.old, change.new);
        }
    }

    pub fn settle(&mut self) {
        if std::mem::take(&mut self.fib_is_behind) {
            let changes = self.fib.settle().to_vec();
            self.queue_aggregation(changes);
        }
    }

    pub fn advance(&mut self, now: Duration) {
        let changes = self.fib.advance(now).to_vec();
        self.queue_aggregation(changes);
    }

    fn queue_aggregation(&mut self, changes: Vec<Change>) {
        if !changes.is_empty() {
            self.count_entries(&changes);
            self.changes.push_back(RibChange::Aggregation(changes));
        }
    }

    /// Gives a gap of a default route an entry, or takes it away. That changes no forwarding, so the
    /// changes go to the caller and not into the stream.
    pub fn set_gap(&mut self, gap: Prefix, is_open: bool) -> Vec<Change> {
        let changes = self.fib.set_gap(gap, is_open);
        self.count_entries(&changes);
        changes
    }

    /// The oldest change that has not been taken. A next hop is freed only after all that mention it.
    pub fn next_change(&mut self) -> Option<RibChange> {
        self.changes.pop_front().or_else(|| self.next_hops.free_one().map(RibChange::NextHopFreed))
    }

    pub fn bulk_source(&self) -> Source {
        self.bulk
    }

    pub fn fib(&self) -> &Fib {
        &self.fib
    }

    /// Whether the entries are waiting for [`Rib::settle`].
    pub fn is_behind(&self) -> bool {
        self.fib_is_behind
    }

    pub fn next_hops(&self) -> &NextHopTable {
        &self.next_hops
    }

    pub fn next_hop(&self, hop: HopId) -> &NextHop {
        self.next_hops.next_hop(hop)
    }

    fn with_source(&self, prefix: Prefix, hop: HopId) -> BestRoute {
        let best = self.contested.get(&prefix).and_then(|entry| entry.best(&self.next_hops));
        BestRoute { prefix, hop, source: best.map_or(self.bulk, |(source, _)| source) }
    }

    /// The best route for exactly `prefix`.
    pub fn route(&self, prefix: Prefix) -> Option<BestRoute> {
        self.fib.route(prefix).map(|hop| self.with_source(prefix, hop))
    }

    /// The route that one source has for exactly `prefix`, best or not.
    pub fn route_of(&self, source: Source, prefix: Prefix) -> Option<HopId> {
        match self.contested.get(&prefix) {
            Some(entry) => entry.get(source),
            None if source == self.bulk => self.fib.route(prefix),
            None => None,
        }
    }

    pub fn longest_match(&self, address: Prefix) -> Option<BestRoute> {
        self.fib.longest_route(address).map(|(prefix, hop)| self.with_source(prefix, hop))
    }

    /// The best routes for a prefix and for those inside it, in order. It looks at no others.
    pub fn routes_within(&self, within: Prefix) -> Vec<BestRoute> {
        let mut routes = Vec::new();
        self.fib
            .visit_routes(within, &mut |prefix, hop| routes.push(self.with_source(prefix, hop)));
        routes
    }

    /// All that one source has given, best or not, in order.
    pub fn routes_of(&self, source: Source) -> Vec<(Prefix, HopId)> {
        let mut routes = Vec::new();
        if source == self.bulk {
            self.fib.visit_all_routes(&mut |prefix, hop| {
                if !self.contested.contains_key(&prefix) {
                    routes.push((prefix, hop));
                }
            });
        }
        for (&prefix, entry) in &self.contested {
            routes.extend(entry.get(source).map(|hop| (prefix, hop)));
        }
        // These are two sorted runs, which this sort merges.
        routes.sort_by_key(|route| route.0);
        routes
    }
}
