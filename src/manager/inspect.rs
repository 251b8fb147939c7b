//! What the Route Manager can tell about itself.

use std::net::IpAddr;

use super::{Adjacencies, Manager, Options, Source, Stats};
use crate::cache::ShadowTables;
use crate::fib::Fib;
use crate::net::{HopId, Nested, NextHops, Port, Prefix};
use crate::switch::{Action, Level, NextHopId, RowKey, Settings};

impl Manager {
    pub fn options(&self) -> Options {
        self.options
    }

    pub fn fib(&self) -> &Fib {
        &self.fib
    }

    pub fn tables(&self) -> &ShadowTables {
        &self.tables
    }

    pub fn stats(&self) -> Stats {
        self.stats
    }

    pub fn settings(&self) -> Settings {
        self.planner.settings()
    }

    /// Where a next hop leads.
    pub fn name(&self, hop: HopId) -> &str {
        self.next_hops.name(hop)
    }

    /// The next hop that a key stands for. Any other stands for itself.
    pub fn resolve(&self, hop: HopId) -> HopId {
        self.next_hops.resolve(hop)
    }

    pub fn names(&self) -> &NextHops {
        &self.next_hops.names
    }

    pub fn id(&self, hop: HopId) -> NextHopId {
        self.next_hops.id(hop)
    }

    /// Every next hop that has an id in the switch.
    pub fn next_hops(&self) -> impl Iterator<Item = (HopId, NextHopId)> + '_ {
        self.next_hops.iter()
    }

    /// What a row should do.
    pub fn action(&self, key: RowKey) -> Option<Action> {
        self.rows.wanted().get(&key).map(|row| row.action)
    }

    pub fn row_keys(&self) -> impl Iterator<Item = RowKey> + '_ {
        self.rows.wanted().keys().copied()
    }

    /// The neighbours that next hops go through.
    pub fn gateways(&self) -> impl Iterator<Item = (Port, IpAddr)> + '_ {
        self.rows.wanted().values().filter_map(|row| match row.action {
            Action::Via { port, gateway } => Some((port, gateway)),
            _ => None,
        })
    }

    /// Where the route for exactly `prefix` comes from, given that it leads to `hop`.
    pub fn source(&self, prefix: Prefix, hop: HopId) -> Source {
        self.sources.entry(prefix, Some(hop)).best().map_or(self.options.bulk, |(source, _)| source)
    }

    /// All that one source has said, in force or not, by where it leads.
    pub fn routes_of(&self, source: Source) -> Vec<(Prefix, HopId)> {
        self.sources
            .routes_of(source, self.fib.routes())
            .iter()
            .map(|(prefix, hop)| (prefix, self.resolve(hop)))
            .collect()
    }

    pub fn adjacencies(&self) -> &Adjacencies {
        &self.next_hops.adjacencies
    }

    /// The writes that route changes still need. Cache moves never end, and do not count.
    pub fn backlog(&self) -> usize {
        (self.backlog.len() + self.in_flight.len()).saturating_sub(self.gaps.moving.len())
            + self.stale.len()
            + self.rows.backlog()
            + usize::from(self.fib_is_behind)
    }

    /// Whether DRAM has entries that the routes do not ask for.
    pub fn would_remove_entries(&self) -> bool {
        self.backlog.deletes().any(|prefix| !self.holds_gap(prefix))
    }

    /// Whether the switch forwards as the routes say.
    pub fn is_settled(&self) -> bool {
        self.attached && self.backlog() == 0
    }

    /// Whether pinned entries are on their way into L1.
    pub fn is_pinning(&self) -> bool {
        self.planner.is_pinning
    }

    pub fn fallback_names(&self) -> Vec<String> {
        self.fallback.iter().map(|&hop| self.name(hop).into()).collect()
    }

    /// Whether an entry is served by the switch's default route.
    pub fn falls_back(&self, next_hop: NextHopId) -> bool {
        self.constraints.fallback.contains(&next_hop)
    }

    /// Whether waiting will not settle it.
    pub fn is_stuck(&self) -> bool {
        self.holding || (self.retries.out_of_room && self.retries.stalled)
    }

    /// Whether a write that the switch has refused is waiting to be tried again.
    pub fn is_refused(&self) -> bool {
        self.retries.refusal.is_some()
    }

    /// Like [`Manager::is_settled`], for the addresses of one prefix.
    pub fn is_written(&self, prefix: Prefix) -> bool {
        let changing = self.backlog.overlaps(prefix, &self.fib)
            || self.in_flight.overlaps(prefix)
            || self.stale.overlaps(prefix);
        self.attached && !self.fib_is_behind && !changing
    }

    /// What is wrong and needs the operator.
    pub fn alarms(&self) -> Vec<String> {
        let mut alarms = Vec::new();
        if self.retries.out_of_room && self.attached {
            let capacity = self.tables[Level::Dram].capacity;
            alarms.push(format!(
                "DRAM is full: the routes need {} entries, and room to change them, but it holds {capacity}. \
                 Addresses whose change does not fit keep their old next hop",
                self.fib.entry_count()
            ));
        } else if self.attached && !self.is_settled() {
            alarms.extend(self.retries.refusal.clone());
        }
        let (pinned, room) = (self.constraints.pinned(), self.tables[Level::L1].capacity);
        if pinned > room && self.is_settled() {
            alarms.push(format!(
                "the pinned prefixes do not fit: they need {pinned} entries, and L1 holds {room}. Raise --l1, or pin less"
            ));
        }
        if let Some(&hop) = self.next_hops.portless.first() {
            alarms.push(format!(
                "{} next hops, such as {:?}, have no port, so their packets are dropped. Give them one with --config or --spread",
                self.next_hops.portless.len(),
                self.name(hop)
            ));
        }
        if let Some(&hop) = self.next_hops.unbalanced.first() {
            alarms.push(format!(
                "the paths of {} multipath sets, such as {:?}, are too many or too unequal to get within 10% of their shares",
                self.next_hops.unbalanced.len(),
                self.name(hop)
            ));
        }
        alarms
    }
}
