//! The Route Manager: the RIB's changes and reports from the data plane go in, and batches of writes
//! come out. It does no I/O and reads no clock, so the controller and the simulator share it.
//!
//! Its driver calls [`Manager::attach`] with what the switch holds. Then it takes one batch at a
//! time from [`Manager::next_batch`], and answers each with [`Manager::acknowledge`]. If the fate
//! of a batch is unknown, it calls [`Manager::detach`], reads the switch, and attaches again.
//!
//! [`Manager`] only passes events among its parts:
//!
//! ```text
//! Rib ─ changes ─► WriteQueue ─── route writes ─┐
//!        │           ▲ reads                    │
//!        └───────► SwitchState ── rows ─────────┼─► a batch ─► acknowledged ─► SwitchState
//! samples ─► Gaps    ▼ reads                    │
//! reports ───────► CachePlanner ─ moves ────────┘
//! ```

mod audit;
mod gaps;
mod next_hops;
mod options;
mod queue;
mod rows;
mod stats;
mod status;
mod switch_state;

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

pub(crate) use audit::{SwitchAudit, WritesDuringAudit};
use gaps::{GapChanges, Gaps, is_installed_gap};
pub(crate) use next_hops::Adjacencies;
pub(crate) use options::{CacheOptions, Order};
use queue::WriteQueue;
pub(crate) use stats::WriteStats;
use switch_state::SwitchState;

use crate::alarm::Alarm;
use crate::cache::CachePlanner;
use crate::fib::Change;
use crate::net::{Family, Interface, Mac, Port, Prefix};
use crate::rib::{Rib, RibChange, RibOwner};
use crate::switch::{
    Action, CacheSettings, Counters, Digest, HotEntry, Level, LthdColumn, Op, PerLevel, Probe,
    Refusal, RowKey, Slot, TableDump, Write,
};

/// How often the driver should call [`Manager::tick`].
pub(crate) const TICK: Duration = Duration::from_millis(50);
/// An update that comes during a bulk load waits for one such batch: about 20 ms on bmv2.
pub(crate) const MAX_BATCH: usize = 4000;

/// The switch does not hold what it acknowledged, so it must be read again.
#[derive(Debug, thiserror::Error)]
#[error("cannot {0}: {1}; someone else has changed the switch")]
pub(crate) struct OutOfStep(String, Refusal);

pub(crate) struct Manager {
    options: CacheOptions,
    rib: Rib,
    switch: SwitchState,
    queue: WriteQueue,
    planner: CachePlanner,
    gaps: Gaps,
    stats: WriteStats,

    is_attached: bool,
    /// While this is set, no write changes forwarding, whatever the routes are.
    is_holding: bool,
    /// Why writes were stuck when the queue was last cleared. Kept until the switch has caught up.
    earlier_write_alarm: Option<Alarm>,
    now: Duration,
    last_counters: Option<Counters>,
}

impl RibOwner for Manager {
    fn rib(&self) -> &Rib {
        &self.rib
    }

    /// All edits between two batches count as one step.
    fn edit_rib<T>(&mut self, edit: impl FnOnce(&mut Rib) -> T) -> T {
        let result = edit(&mut self.rib);
        while let Some(change) = self.rib.next_change() {
            self.follow(change);
        }
        result
    }

    /// The writes are worked out once, at the end. No batch may be in flight.
    fn edit_in_bulk<T>(&mut self, edit: impl FnOnce(&mut Self) -> T) -> T {
        let was_attached = self.is_attached;
        self.detach();
        let result = edit(self);
        if was_attached {
            self.restart_queue(std::iter::empty());
        }
        result
    }
}

impl Manager {
    pub fn new(rib: Rib, adjacencies: Adjacencies, options: CacheOptions) -> Self {
        Self {
            options,
            switch: SwitchState::new(&rib, adjacencies),
            rib,
            queue: WriteQueue::new(options),
            planner: CachePlanner::new(
                options.policy,
                options.parameters,
                CacheSettings::default(),
                std::iter::empty(),
            ),
            gaps: Gaps::new(options.caches.iter().sum()),
            stats: WriteStats::default(),
            is_attached: false,
            is_holding: false,
            earlier_write_alarm: None,
            now: Duration::ZERO,
            last_counters: None,
        }
    }

    /// Takes over a switch whose levels have the given sizes. Only what differs will be written.
    pub fn attach(&mut self, capacity: PerLevel<usize>, snapshot: TableDump) {
        let mut lost: Vec<_> = self.switch.cached().chain(self.planner.arriving()).collect();
        let [l1, l2] = self.options.caches;
        let wanted = PerLevel([l1, l2, usize::MAX]);
        self.switch.adopt(PerLevel::from_fn(|level| wanted[level].min(capacity[level])), &snapshot);
        lost.retain(|&(level, prefix)| self.switch.tables[level].get(prefix).is_none());
        lost.sort();

        self.restart_queue(lost.iter().map(|&(_, prefix)| prefix));
        self.last_counters = None;

        let settings = match snapshot.rows.get(&RowKey::Settings).map(|row| row.action) {
            // A new epoch makes the switch repeat the reports that no controller received.
            Some(Action::Configure(settings)) => {
                CacheSettings { epoch: settings.epoch.wrapping_add(1), ..settings }
            }
            _ => CacheSettings::default(),
        };
        let CacheOptions { policy, parameters, .. } = self.options;
        self.planner = CachePlanner::new(policy, parameters, settings, lost.into_iter());
        self.update_settings(Counters::default());
    }

    fn restart_queue(&mut self, lost: impl Iterator<Item = Prefix>) {
        self.queue.restart(self.rib.fib(), &self.switch, lost);
        self.switch.tables[Level::Dram].prepare_for(self.rib.fib().entry_count());
        self.switch.release_unused_next_hops();
        self.gaps.moving.clear();
        self.gaps.must_adopt = true;
        self.is_attached = true;
    }

    /// The switch is out of reach. Routes are still taken.
    pub fn detach(&mut self) {
        self.earlier_write_alarm = self.write_alarm();
        self.is_attached = false;
        self.queue.clear();
    }

    /// Another controller drives the switch, and raises the alarms about its tables.
    pub fn stand_by(&mut self) {
        self.earlier_write_alarm = None;
    }

    pub fn hold(&mut self, is_holding: bool) {
        self.is_holding = is_holding;
    }

    fn follow(&mut self, change: RibChange) {
        match change {
            RibChange::Update { changes, .. } => {
                self.stats.route_updates += 1;
                self.follow_entry_changes(&changes);
            }
            RibChange::Aggregation(changes) => self.follow_entry_changes(&changes),
            RibChange::Reload { updates, entries_before, entries_after } => {
                self.stats.route_updates += updates;
                for (hop, count) in entries_after {
                    self.switch.add_entries(&self.rib, hop, count);
                }
                for (hop, count) in entries_before {
                    self.switch.next_hops.remove_entries(hop, count);
                }
            }
            // A next hop gets its row with its first entry.
            RibChange::NextHopAdded(_) => {}
            RibChange::NextHopRedefined(hop) => {
                self.switch.next_hops.redefine(hop, self.rib.next_hop(hop), &mut self.switch.rows);
                self.queue.resume();
            }
            RibChange::NextHopFreed(hop) => self.switch.next_hops.forget(hop),
        }
    }

    fn follow_entry_changes(&mut self, changes: &[Change]) {
        if !changes.is_empty() {
            self.stats.count_burst(changes, &self.switch.tables[Level::L1]);
            self.gaps.moving.clear();
            self.change_entries(changes);
        }
    }

    fn change_entries(&mut self, changes: &[Change]) {
        for change in changes {
            if let Some(hop) = change.new {
                self.switch.add_entries(&self.rib, hop, 1);
            }
            if let Some(hop) = change.old {
                self.switch.next_hops.remove_entries(hop, 1);
            }
        }
        if self.is_attached {
            self.queue.add(changes, self.rib.fib(), &self.switch, self.now);
        }
    }

    /// Puts all the writes for a prefix ahead of the others.
    pub fn expedite(&mut self, prefix: Prefix) {
        self.queue.expedite(prefix);
    }

    /// Sets the Linux interfaces behind the ports, and the addresses that are the router's own.
    pub fn set_interfaces(
        &mut self,
        interfaces: BTreeMap<Port, Interface>,
        addresses: BTreeSet<IpAddr>,
    ) {
        self.switch.next_hops.set_interfaces(interfaces, addresses, &mut self.switch.rows);
        self.queue.resume();
    }

    pub fn set_neighbour(&mut self, port: Port, address: IpAddr, mac: Option<Mac>) {
        self.switch.next_hops.set_neighbour((port, address), mac, &mut self.switch.rows);
        self.queue.resume();
    }

    /// Takes the MTU that the switch reports for a port.
    pub fn learn_mtu(&mut self, port: Port, mtu: u16) {
        self.switch.next_hops.adjacencies().set_port_mtu(port, mtu, &mut self.switch.rows);
    }

    /// Up to `limit` writes that may be applied in any order, and any of which may fail. Next
    /// hops go first, then route changes, then cache moves.
    pub fn next_batch(&mut self, limit: usize) -> Vec<Write> {
        if !self.is_attached {
            return Vec::new();
        }
        self.edit_rib(Rib::settle);
        self.switch.release_unused_next_hops();
        let batch = if self.is_holding { self.row_writes(limit) } else { self.all_writes(limit) };
        self.switch.rows.send(&batch);
        self.queue.send(&batch, &self.switch);
        batch
    }

    fn all_writes(&mut self, limit: usize) -> Vec<Write> {
        self.adopt_gaps();
        let overdue = self.queue.review(self.rib.fib(), &mut self.switch, limit, self.now);
        let mut batch = self.row_writes(limit);
        let (fib, room) = (self.rib.fib(), limit - batch.len());
        batch.extend(self.queue.route_writes(fib, &mut self.switch, overdue, room));

        let is_changing = |prefix| self.queue.is_changing(prefix, fib);
        self.planner.plan(&mut self.switch.tables, &mut batch, limit, &is_changing);
        batch
    }

    fn row_writes(&self, limit: usize) -> Vec<Write> {
        let may_write = |key: RowKey, op: Op| {
            let changes_forwarding =
                op == Op::Delete || matches!(key, RowKey::NextHop(_) | RowKey::Path(..));
            self.queue.allows_row(key) && !(self.is_holding && changes_forwarding)
        };
        let allowed = self.switch.rows.ready().filter(|(key, write)| may_write(*key, write.op()));
        allowed.map(|(_, write)| write).take(limit).collect()
    }

    /// Takes the switch's answer to the last batch: the refused writes, by ascending index.
    pub fn acknowledge(
        &mut self,
        batch: &[Write],
        refusals: &[(usize, Refusal)],
    ) -> Result<(), OutOfStep> {
        self.switch.rows.finish_batch();
        let mut refused = refusals.iter().map(|(index, _)| *index).peekable();
        for (index, write) in batch.iter().enumerate() {
            if refused.next_if_eq(&index).is_none() {
                self.count_write(write);
                self.switch.record(write);
                self.queue.record(write, &self.switch);
            }
        }
        let mut result = Ok(());
        for (index, refusal) in refusals {
            let Some(write) = batch.get(*index) else { continue };
            self.stats.refused += 1;
            self.switch.record_refusal(write, refusal);
            self.queue.record_refusal(write, refusal, self.now);
            if matches!(refusal, Refusal::Exists | Refusal::Missing) {
                result = Err(OutOfStep(write.to_string(), refusal.clone()));
            }
        }
        self.queue.finish_batch(batch, self.rib.fib(), &self.switch);
        self.switch.release_unused_next_hops();
        self.note_if_settled();
        result
    }

    fn count_write(&mut self, write: &Write) {
        let is_for_route = match *write {
            Write::Entry { level: Level::Dram, prefix, .. } => !self.gaps.moving.remove(&prefix),
            Write::Entry { prefix, .. } => self.queue.has_stale_copy(prefix),
            Write::Row { .. } => false,
        };
        self.stats.count_write(write, is_for_route);
    }

    fn note_if_settled(&mut self) {
        if self.is_settled() {
            self.queue.forget_past_refusals();
            self.earlier_write_alarm = None;
        }
    }

    /// Faster than [`Manager::report`] for each digest, since the entries are prefetched.
    pub fn report_all(&mut self, digests: &[Digest]) {
        for batch in digests.chunks(64) {
            for digest in batch {
                if let Digest::Hot(hot) = digest {
                    self.switch.tables[hot.level].prefetch(hot.hitter.slot);
                }
            }
            for &digest in batch {
                self.report(digest);
            }
        }
    }

    pub fn report(&mut self, digest: Digest) {
        match digest {
            Digest::Hot(hot) => self.report_hot(hot),
            Digest::Sample(address) => {
                self.gaps.count_sample();
                if !self.queue.note_sample(address, self.gaps.sample_every()) {
                    self.gaps.want(address, self.rib.fib());
                }
            }
        }
    }

    fn report_hot(&mut self, hot: HotEntry) {
        self.stats.reports += 1;
        if let Some((prefix, _)) = self.switch.tables[hot.level].identify(hot.hitter) {
            self.queue.note_hits(prefix, hot.hitter.count);
            self.planner.report(hot, prefix, &self.switch.tables);
        }
    }

    pub fn receive(&mut self, column: &LthdColumn) {
        self.planner.receive(column);
    }

    /// The packet-outs to send. Any of them may be lost.
    pub fn take_probes(&mut self) -> Vec<Probe> {
        self.planner.take_probes()
    }

    /// `now` counts from any fixed start. `counters` is `None` unless they have been read again.
    pub fn tick(&mut self, now: Duration, counters: Option<Counters>) {
        self.now = now;
        self.edit_rib(|rib| rib.advance(now));
        if !self.is_attached {
            return self.switch.release_unused_next_hops();
        }
        let traffic = counters.zip(self.last_counters).map(|(now, before)| now - before);
        self.last_counters = counters.or(self.last_counters);
        self.queue.tick(now, &mut self.switch);
        self.update_gaps();
        self.note_if_settled();
        self.update_settings(traffic.unwrap_or_default());
    }

    fn update_gaps(&mut self) {
        let GapChanges { close, open } =
            self.gaps.tick(self.rib.fib(), &self.switch, self.is_holding);
        for gap in close {
            self.set_gap(gap, false);
        }
        for gap in open {
            self.queue.note_hits(gap, 1);
            self.set_gap(gap, true);
        }
    }

    /// Keeps the gap entries that the switch had at the takeover, the cached ones first.
    fn adopt_gaps(&mut self) {
        let (fib, switch) = (self.rib.fib(), &self.switch);
        if !std::mem::take(&mut self.gaps.must_adopt) || !self.gaps.can_be_cached(fib) {
            return;
        }
        let uncached = self.queue.deletes().filter(|&prefix| !switch.tables.is_cached(prefix));
        let unwanted = self.queue.stale_copies().chain(uncached);
        let gaps = unwanted.filter(|&prefix| is_installed_gap(prefix, fib, switch));
        for gap in gaps.take(self.gaps.room(fib, switch)).collect::<Vec<_>>() {
            self.set_gap(gap, true);
        }
    }

    fn set_gap(&mut self, gap: Prefix, is_open: bool) {
        let is_move = self.is_written(gap);
        let changes = self.rib.set_gap(gap, is_open);
        self.change_entries(&changes);
        for change in changes {
            match is_move {
                true => self.gaps.moving.insert(change.prefix),
                false => self.gaps.moving.remove(&change.prefix),
            };
        }
    }

    /// The settings are the policy's, but the data plane must also report what the order of writes
    /// and the gaps need to know.
    fn update_settings(&mut self, traffic: Counters) {
        let epoch = self.planner.settings().epoch;
        self.planner.tick(self.now, traffic, &self.switch.tables);
        let mut settings = self.planner.settings();
        if settings.epoch != epoch {
            self.queue.halve_hits();
        }
        for level in Level::ALL.into_iter().filter(|&level| self.queue.wants_every_hit(level)) {
            settings.reports_at[level] = 1;
        }
        if self.queue.wants_every_hit(Level::Dram) || self.gaps.can_be_cached(self.rib.fib()) {
            let default = |family| self.switch.dram().get(Prefix::root(family));
            settings.defaults =
                Family::ALL.map(|family| default(family).map_or(Slot::NONE, |entry| entry.slot));
            settings.sample_every = self.gaps.sample_every();
        }
        self.switch.rows.want(RowKey::Settings, Some(Action::Configure(settings).into()));
    }
}
