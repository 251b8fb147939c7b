//! The Route Manager: route changes and reports from the data plane go in, and batches of writes
//! come out. It does no I/O and reads no clock, so the controller and the simulator run the same.
//!
//! Its driver calls [`Manager::attach`] with what the switch holds. Then it takes one batch at a
//! time from [`Manager::next_batch`], and answers each with [`Manager::acknowledge`]. If the fate
//! of a batch is unknown, it calls [`Manager::detach`], reads the switch, and attaches again.

mod adjacencies;
mod audit;
mod backlog;
mod batch;
mod buckets;
mod copies;
mod gaps;
mod inspect;
mod links;
mod next_hops;
mod order;
mod popularity;
mod reports;
mod rows;
mod sources;
mod stats;

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

pub(crate) use adjacencies::{Adjacencies, Interface};
pub(crate) use audit::{Expected, Written};
use backlog::{Backlog, Task};
pub(crate) use batch::MAX_BATCH;
use batch::Retries;
use gaps::Gaps;
use next_hops::NextHopTable;
pub(crate) use order::Order;
use popularity::Popularity;
use rows::Rows;
pub(crate) use sources::Source;
use sources::{RibEntry, Sources};
pub(crate) use stats::Stats;

use crate::cache::{CachePlanner, Constraints, Policy, ShadowTable, ShadowTables, StaleCopies};
use crate::fib::{Change, Fib, Scheme, SchemeOptions, TooLarge};
use crate::net::{HopId, NextHops, Prefix, Table, Update};
use crate::switch::{Action, Counters, Level, PerLevel, RowKey, Settings, Snapshot};

/// How often the driver should call [`Manager::tick`].
pub(crate) const TICK: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Options {
    /// The sizes of L1 and L2. They must be 0 for a scheme whose entries overlap.
    pub caches: [usize; 2],
    pub policy: Policy,
    /// With no cache there are no reports, and so the order is that of the prefixes.
    pub order: Order,
    /// The source of the first routes, and of most that follow.
    pub bulk: Source,
}

/// For an L1 that is all that a switch has, beside a default route.
#[derive(Clone, Debug, Default)]
pub(crate) struct Placement {
    /// The entries that overlap these are always in L1.
    pub pins: Vec<Prefix>,
    /// The default routes' next hops. Their entries are not put into L1.
    pub fallback: Vec<HopId>,
    /// Installs and evictions together. Route changes and pins do not count.
    pub moves_per_second: Option<f64>,
}

impl Placement {
    /// The entries for a Route Manager. A pin needs all the gaps inside it, so it rules out lazy defaults.
    pub fn fib(
        &self,
        routes: &Table,
        scheme: Scheme,
        options: &SchemeOptions,
    ) -> Result<Fib, TooLarge> {
        (if self.pins.is_empty() { Fib::with_lazy_defaults } else { Fib::new })(
            routes, scheme, options,
        )
    }
}

pub(crate) struct Manager {
    options: Options,
    fib: Fib,
    /// The scheme has updates that it has not followed yet.
    fib_is_behind: bool,
    sources: Sources,
    next_hops: NextHopTable,
    rows: Rows,

    attached: bool,
    /// Nothing that changes forwarding is written.
    holding: bool,
    tables: ShadowTables,
    backlog: Backlog,
    /// The DRAM entries in the batch that is out, with what they should become by now.
    in_flight: BTreeMap<Prefix, Option<HopId>>,
    popularity: Popularity,
    /// The prefixes that an operator is waiting for.
    awaited: BTreeSet<Prefix>,
    /// The writes since cold ones last got their share.
    cold_credit: usize,
    gaps: Gaps,
    stale: StaleCopies,
    planner: CachePlanner,
    constraints: Constraints,
    fallback: Vec<HopId>,
    retries: Retries,

    now: Duration,
    counters: Option<Counters>,
    stats: Stats,
}

impl Manager {
    pub fn new(fib: Fib, names: NextHops, adjacencies: Adjacencies, options: Options) -> Self {
        let (mut next_hops, mut rows) = (NextHopTable::new(names, adjacencies), Rows::default());
        fib.visit_entries(&mut |_, hop| next_hops.count(None, Some(hop)));
        let used: BTreeSet<_> = next_hops.in_use().collect();
        // A null route goes last, so that the first next hops get the first ports of `--spread`.
        for hop in used.iter().filter(|&&hop| hop != HopId::DROP).chain(used.get(&HopId::DROP)) {
            next_hops.bind(*hop, &mut rows);
        }
        let mut manager = Self {
            options,
            fib,
            fib_is_behind: false,
            sources: Sources::new(options.bulk),
            next_hops,
            rows,
            attached: false,
            holding: false,
            tables: ShadowTables::default(),
            backlog: Backlog::default(),
            in_flight: BTreeMap::new(),
            popularity: match (options.order, options.caches) {
                (Order::Prefix, _) | (_, [0, 0]) => Popularity::default(),
                (Order::Traffic, [l1, l2]) => Popularity::new(l1 + l2),
            },
            awaited: BTreeSet::new(),
            cold_credit: 0,
            gaps: Gaps::default(),
            stale: StaleCopies::default(),
            planner: CachePlanner::new(options.policy, Settings::default(), std::iter::empty()),
            constraints: Constraints::default(),
            fallback: Vec::new(),
            retries: Retries::default(),
            now: Duration::ZERO,
            counters: None,
            stats: Stats::default(),
        };
        for (port, mtu) in manager.next_hops.adjacencies.mtus.clone() {
            manager.set_mtu(port, mtu);
        }
        manager
    }

    /// Call before the first [`Manager::attach`].
    pub fn place(&mut self, placement: &Placement) {
        self.constraints = Constraints::new(&placement.pins, placement.moves_per_second);
        self.fallback.clone_from(&placement.fallback);
        for &hop in &placement.fallback {
            // As if an entry used it, so that it keeps its id.
            self.next_hops.count(None, Some(hop));
            self.next_hops.bind(hop, &mut self.rows);
        }
    }

    /// Takes over a switch whose levels have the given sizes. Only what differs will be written.
    pub fn attach(&mut self, capacity: PerLevel<usize>, snapshot: Snapshot) {
        let cached = Level::CACHES
            .into_iter()
            .flat_map(|level| self.tables[level].iter().map(move |(prefix, _)| (level, prefix)));
        let mut lost: Vec<_> = cached.chain(self.planner.arriving()).collect();
        let size = |level| {
            self.options
                .caches
                .get(level as usize)
                .map_or(capacity[level], |&size| size.min(capacity[level]))
        };
        self.tables =
            PerLevel::from_fn(|level| ShadowTable::new(size(level), &snapshot.entries[level]));
        lost.retain(|&(level, prefix)| self.tables[level].get(prefix).is_none());
        lost.sort();

        self.rows.adopt(snapshot.rows.clone());
        self.next_hops.adopt(&snapshot, &mut self.rows);
        self.backlog = self.difference();
        self.in_flight.clear();
        self.gaps.moving.clear();
        self.gaps.must_adopt = true;
        self.constraints.fallback =
            self.fallback.iter().map(|&hop| self.next_hops.id(hop)).collect();
        self.constraints.check_all(&self.tables);
        (self.attached, self.counters, self.retries) = (true, None, Retries::default());
        self.stale = StaleCopies::default();
        self.check_cached_entries(lost.iter().map(|&(_, prefix)| prefix));
        let settings = match snapshot.rows.get(&RowKey::Settings).map(|row| row.action) {
            // Reports that nobody took are made again only once the counts have aged.
            Some(Action::Configure(settings)) => {
                Settings { epoch: settings.epoch.wrapping_add(1), ..settings }
            }
            _ => Settings::default(),
        };
        self.planner = CachePlanner::new(self.options.policy, settings, lost.into_iter());
        self.update_settings(Counters::default());
    }

    /// What it takes to turn DRAM into the scheme's entries.
    fn difference(&self) -> Backlog {
        let dram = &self.tables[Level::Dram];
        let mut upserts = Vec::with_capacity(self.fib.entry_count().saturating_sub(dram.len()));
        let mut kept = vec![false; dram.slots() as usize];
        self.fib.visit_entries(&mut |prefix, hop| {
            let held = dram.get(prefix).inspect(|entry| kept[entry.slot.index()] = true);
            if held.is_none_or(|entry| entry.next_hop != self.next_hops.id(hop)) {
                upserts.push((prefix, hop));
            }
        });
        let unwanted = dram.iter().filter(|(_, entry)| !kept[entry.slot.index()]);
        Backlog::new(upserts, unwanted.map(|(prefix, _)| (prefix, ())).collect())
    }

    /// The switch is out of reach. Routes are still taken.
    pub fn detach(&mut self) {
        self.attached = false;
        self.backlog = Backlog::default();
        self.in_flight.clear();
    }

    /// While holding, the switch goes on forwarding as it does, whatever the routes are.
    pub fn hold(&mut self, holding: bool) {
        self.holding = holding;
    }

    pub fn intern(&mut self, name: &str) -> HopId {
        self.next_hops.names.intern(name)
    }

    /// Puts all the writes for a prefix ahead of the others.
    pub fn expedite(&mut self, prefix: Prefix) {
        self.awaited.insert(prefix);
    }

    /// Sets or removes the route that `source` has for a prefix.
    pub fn set_route(
        &mut self,
        source: Source,
        prefix: Prefix,
        hop: Option<HopId>,
    ) -> Result<(), TooLarge> {
        if self.sources.is_sole(source, prefix) {
            return self.update(prefix, hop);
        }
        self.change_offers(prefix, |entry| entry.hops[source as usize] = hop)
    }

    /// Strikes out the files' route for a prefix, or lets it count again.
    pub fn hide_file_route(&mut self, prefix: Prefix, hidden: bool) -> Result<(), TooLarge> {
        self.change_offers(prefix, |entry| entry.file_hidden = hidden)
    }

    fn change_offers(
        &mut self,
        prefix: Prefix,
        change: impl FnOnce(&mut RibEntry),
    ) -> Result<(), TooLarge> {
        let mut entry = self.sources.entry(prefix, self.fib.route(prefix));
        change(&mut entry);
        self.update(prefix, entry.best().map(|(_, hop)| hop))?;
        self.sources.store(prefix, entry);
        Ok(())
    }

    fn update(&mut self, prefix: Prefix, hop: Option<HopId>) -> Result<(), TooLarge> {
        let changes = self.fib.update(Update { prefix, hop, micros: 0 })?.to_vec();
        self.fib_is_behind |= self.fib.scheme() == Scheme::Ortc;
        self.stats.route_updates += 1;
        self.follow(&changes);
        Ok(())
    }

    fn follow(&mut self, changes: &[Change]) {
        let in_l1 = changes.iter().filter(|change| {
            change.old.is_some() && self.tables[Level::L1].get(change.prefix).is_some()
        });
        self.stats.l1_max_burst = self.stats.l1_max_burst.max(in_l1.count() as u64);
        self.stats.max_burst = self.stats.max_burst.max(changes.len() as u64);
        self.stats.changes += changes.len() as u64;
        if !changes.is_empty() {
            self.gaps.moving.clear();
        }
        for change in changes {
            self.next_hops.count(change.old, change.new);
            self.set_goal((change.prefix, change.new));
        }
    }

    /// Sets what DRAM should hold for one prefix.
    fn set_goal(&mut self, (prefix, hop): Task) {
        let wanted = hop.map(|hop| self.next_hops.bind(hop, &mut self.rows));
        if let Some(goal) = self.in_flight.get_mut(&prefix) {
            *goal = hop;
        } else if self.tables[Level::Dram].get(prefix).map(|entry| entry.next_hop) == wanted {
            self.backlog.remove(prefix);
        } else if self.attached {
            self.backlog.add((prefix, hop));
        }
        if self.attached {
            self.check_copies(prefix);
            self.popularity.wake(prefix);
        }
        self.retries.stalled = false;
    }

    /// Tells the time, from any fixed start, and the switch's counters if there are new ones.
    pub fn tick(&mut self, now: Duration, counters: Option<Counters>) {
        self.now = now;
        let changes = self.fib.advance(now).to_vec();
        self.follow(&changes);
        if self.attached {
            let traffic =
                counters.zip(self.counters).map(|(now, before)| now - before).unwrap_or_default();
            self.counters = counters.or(self.counters);
            self.retry();
            self.update_gaps();
            self.release_unused();
            self.update_settings(traffic);
        }
    }
}
