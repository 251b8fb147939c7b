//! The writes that route changes need, from the change until the switch has acknowledged them.
//!
//! ```text
//! what waits    Backlog (tasks: the writes to DRAM), StaleCopies (the writes to caches), Retries
//! what may go   Safety; and Waits and FlappingEntries, so that later changes cannot hold a write up
//! what goes     Scheduler, by Popularity
//! ```

mod backlog;
mod batch;
mod blockers;
mod flapping;
mod just_written;
mod popularity;
mod retries;
mod safety;
mod scheduler;
mod waits;

use std::collections::BTreeMap;
use std::time::Duration;

use backlog::{Backlog, DramTask};
use batch::RouteWrite;
use blockers::Waiter;
use flapping::FlappingEntries;
use just_written::JustWritten;
use retries::Retries;
use safety::Safety;
use scheduler::{Overdue, Scheduler};
use waits::Waits;

use super::CacheOptions;
use super::switch_state::SwitchState;
use crate::cache::StaleCopies;
use crate::fib::{Change, Fib};
use crate::net::{Family, Prefix};
use crate::switch::{Entry, Level, NextHopId, Op, Refusal, RowKey, Write};

/// A cached prefix counts at least this many hits, so it ranks above a prefix with one packet.
const CACHED_HITS: u16 = 2;
/// From this many waiting writes on, the switch reports every entry that is hit.
const LONG_BACKLOG: usize = 500;

#[derive(Default)]
struct PendingWrites {
    backlog: Backlog,
    stale: StaleCopies,
    retries: Retries,
    just_written: JustWritten,
    copies_go_first: bool,
}

impl PendingWrites {
    fn safety<'a>(&'a self, fib: &'a Fib, switch: &'a SwitchState) -> Safety<'a> {
        let Self { backlog, stale, retries, just_written, copies_go_first } = self;
        Safety {
            fib,
            switch,
            backlog,
            stale,
            retries,
            just_written,
            copies_go_first: *copies_go_first,
        }
    }

    fn is_empty(&self) -> bool {
        self.backlog.len() + self.stale.len() == 0
    }
}

pub(super) struct WriteQueue {
    waiting: PendingWrites,
    waits: Waits,
    flapping: FlappingEntries,
    scheduler: Scheduler,
    /// No route write was ready, and nothing has happened since.
    is_stalled: bool,
}

impl WriteQueue {
    pub fn new(options: CacheOptions) -> Self {
        let scheduler = Scheduler::new(options);
        Self {
            waiting: PendingWrites {
                copies_go_first: scheduler.popularity.is_enabled(),
                ..PendingWrites::default()
            },
            waits: Waits::default(),
            flapping: FlappingEntries::default(),
            scheduler,
            is_stalled: false,
        }
    }

    /// The hit counts stay.
    pub fn clear(&mut self) {
        self.waiting = PendingWrites {
            copies_go_first: self.waiting.copies_go_first,
            ..PendingWrites::default()
        };
        (self.waits, self.flapping, self.is_stalled) = Default::default();
        self.scheduler.reset();
    }

    /// Starts from a switch that has just been read. The `lost` prefixes were cached, so they go first.
    pub fn restart(&mut self, fib: &Fib, switch: &SwitchState, lost: impl Iterator<Item = Prefix>) {
        self.clear();
        self.waiting.backlog = difference(fib, switch);
        for (_, prefix) in switch.cached() {
            self.check_copies(prefix, fib, switch);
        }
        let popularity = &mut self.scheduler.popularity;
        for prefix in lost.chain(switch.cached().map(|(_, prefix)| prefix)) {
            popularity.update_hits(prefix, |hits| hits.max(CACHED_HITS));
        }
        for family in Family::ALL {
            popularity.wake(Prefix::root(family));
        }
    }

    pub fn add(&mut self, changes: &[Change], fib: &Fib, switch: &SwitchState, now: Duration) {
        if !self.waiting.is_empty() {
            for change in changes {
                self.note_overtaking(change, now);
            }
        }
        for change in changes {
            self.change_goal((change.prefix, change.new), fib, switch);
        }
    }

    fn note_overtaking(&mut self, change: &Change, now: Duration) {
        if change.new.is_some() {
            for outer in self.waiting.backlog.around(change.prefix) {
                self.waits.add_overtaken(Waiter::Task(outer), now);
            }
        }
        let backlog = &self.waiting.backlog;
        let has_deletes_inside =
            || backlog.deletes_after(change.prefix, change.prefix).next().is_some();
        if change.old.is_some() && has_deletes_inside() {
            self.flapping.add(change.prefix, now);
        }
        for copy in self.waiting.stale.overlapping(change.prefix) {
            self.waits.add_overtaken(Waiter::Eviction(copy), now);
        }
    }

    fn change_goal(&mut self, task @ (prefix, _): DramTask, fib: &Fib, switch: &SwitchState) {
        self.waiting.just_written.note_change(prefix);
        let backlog = &self.waiting.backlog;
        self.waits.note_new_goal(prefix, |inner| matches!(backlog.task(inner), Some((_, None))));
        self.set_goal(task, fib, switch);
    }

    fn set_goal(&mut self, task @ (prefix, hop): DramTask, fib: &Fib, switch: &SwitchState) {
        let installed = switch.dram().get(prefix).map(|entry| entry.next_hop);
        let is_installed = installed == hop.map(|hop| switch.next_hops.id(hop));
        if self.waiting.backlog.set_goal(task, is_installed) {
            self.scheduler.note_arrival(prefix, &self.waiting.backlog);
        }
        self.check_copies(prefix, fib, switch);
        self.scheduler.popularity.wake(prefix);
        self.is_stalled = false;
    }

    /// Call after any change to a prefix's goal or to its copies.
    fn check_copies(&mut self, prefix: Prefix, fib: &Fib, switch: &SwitchState) {
        let is_stale = self.waiting.safety(fib, switch).final_repair(prefix).is_some();
        self.waiting.stale.set(prefix, is_stale);
        if is_stale {
            self.scheduler.popularity.update_hits(prefix, |hits| hits.max(CACHED_HITS));
            self.scheduler.popularity.queue(prefix, 1);
            self.is_stalled = false;
        }
    }

    /// Call before each batch of `limit` writes.
    pub fn review(
        &mut self,
        fib: &Fib,
        switch: &mut SwitchState,
        limit: usize,
        now: Duration,
    ) -> Overdue {
        let mut overdue = self.scheduler.start_overdue(limit);
        let redefined = switch.next_hops.take_redefined(&switch.rows);
        let safety = self.waiting.safety(fib, switch);
        self.waits.add_redefined(&redefined, &safety, now);
        let deadlocked = self.waits.review_rows(&safety, now, &mut overdue);
        if !deadlocked.is_empty() {
            self.renumber(&deadlocked, fib, switch);
        }
        if self.waiting.is_empty() {
            (self.waits, self.flapping) = Default::default();
        } else if !self.is_stalled {
            let safety = self.waiting.safety(fib, switch);
            self.flapping.review(&safety, now, &mut overdue);
            self.waits.review_overtaken(&safety, now, &mut overdue);
        }
        overdue
    }

    /// Gives next hops new ids, and moves all their entries there.
    fn renumber(&mut self, ids: &[NextHopId], fib: &Fib, switch: &mut SwitchState) {
        let hops: BTreeMap<_, _> = ids.iter().map(|&id| (id, switch.next_hops.hop(id))).collect();
        for prefix in switch.renumber(ids) {
            let hop = switch.dram().get(prefix).and_then(|entry| hops.get(&entry.next_hop));
            match hop {
                // An entry that has a task gets the new id from that task.
                Some(&hop) if self.waiting.backlog.task(prefix).is_none() => {
                    self.change_goal((prefix, hop), fib, switch)
                }
                _ => self.check_copies(prefix, fib, switch),
            }
        }
        self.resume();
    }

    pub fn allows_row(&self, key: RowKey) -> bool {
        !self.waiting.retries.postpones_row(key)
            && !key.next_hop().is_some_and(|id| self.waits.holds_row(id))
    }

    /// Up to `limit` writes that are safe in any order. [`WriteQueue::send`] must follow.
    pub fn route_writes(
        &mut self,
        fib: &Fib,
        switch: &mut SwitchState,
        overdue: Overdue,
        limit: usize,
    ) -> Vec<Write> {
        if self.waiting.backlog.len() == 0 {
            self.scheduler.reset();
        }
        if self.waiting.is_empty() || self.is_stalled {
            return Vec::new();
        }
        let chosen = self.scheduler.choose(self.waiting.safety(fib, switch), overdue, limit);
        self.is_stalled = chosen.is_empty() && limit > 0;
        let into_write = |chosen| match chosen {
            RouteWrite::Dram(task) => dram_write(task, switch),
            RouteWrite::Copy(write) => write,
        };
        chosen.into_iter().map(into_write).collect()
    }

    pub fn send(&mut self, batch: &[Write], switch: &SwitchState) {
        self.waiting.just_written = JustWritten::of_batch(batch, &switch.rows);
        for write in batch {
            if let Write::Entry { level: Level::Dram, prefix, .. } = *write {
                self.waiting.backlog.send(prefix);
                self.waits.remove(Waiter::Task(prefix));
            }
        }
    }

    pub fn record(&mut self, write: &Write, switch: &SwitchState) {
        match *write {
            // While a row is out of date, a written entry may still forward the old way.
            Write::Entry { level: Level::Dram, .. } if !switch.rows.next_hops_are_written() => {}
            Write::Entry { level: Level::Dram, prefix, .. } => self.waits.note_dram_write(prefix),
            // The copy may be newer than what its blockers would bring DRAM to.
            Write::Entry { prefix, .. } => self.waits.remove(Waiter::Eviction(prefix)),
            Write::Row { .. } => {}
        }
    }

    pub fn record_refusal(&mut self, write: &Write, refusal: &Refusal, now: Duration) {
        let PendingWrites { stale, retries, just_written, .. } = &mut self.waiting;
        just_written.note_refusal(write);
        if matches!((write, refusal), (Write::Entry { .. }, Refusal::Full)) {
            retries.note_full_table(now);
        }
        match *write {
            Write::Row { .. } | Write::Entry { level: Level::Dram, .. } => {
                retries.postpone(write, refusal, now)
            }
            Write::Entry { op: Op::Modify, prefix, .. } => stale.mark_unmodifiable(prefix),
            Write::Entry { prefix, .. } if stale.contains(prefix) => {
                retries.postpone(write, refusal, now);
            }
            // A move that fails is given up. The entry is reported again if it stays hot.
            Write::Entry { .. } => {}
        }
    }

    /// Call after recording each write. A task that was refused, or has changed meanwhile, waits again.
    pub fn finish_batch(&mut self, batch: &[Write], fib: &Fib, switch: &SwitchState) {
        for write in batch {
            match *write {
                Write::Entry { level: Level::Dram, .. }
                | Write::Row { key: RowKey::Settings, .. } => {}
                Write::Entry { prefix, .. } => self.check_copies(prefix, fib, switch),
                Write::Row { .. } => self.resume(),
            }
        }
        for task in self.waiting.backlog.take_in_flight() {
            self.set_goal(task, fib, switch);
        }
    }

    pub fn tick(&mut self, now: Duration, switch: &mut SwitchState) {
        if self.waiting.retries.is_time_to_grow_caches(now) {
            for cache in Level::CACHES {
                switch.restore_capacity(cache);
            }
        }
        if self.waiting.retries.release(now) {
            switch.restore_capacity(Level::Dram);
            self.resume();
        }
        // A review looks at only some overtaken writes, so the next review may find one that is free.
        self.is_stalled &= !self.waits.has_overtaken();
    }

    /// Call when a row or a retry may have freed some writes.
    pub fn resume(&mut self) {
        self.is_stalled = false;
        self.scheduler.popularity.unpark();
    }

    /// Call when the switch has caught up.
    pub fn forget_past_refusals(&mut self) {
        self.waiting.retries.reset_backoff();
        self.scheduler.is_out_of_room = false;
    }

    pub fn expedite(&mut self, prefix: Prefix) {
        self.scheduler.expedite(prefix);
    }

    /// The prefix has had at least `count` hits.
    pub fn note_hits(&mut self, prefix: Prefix, count: u16) {
        self.scheduler.popularity.update_hits(prefix, |hits| hits.max(count));
        if !self.waiting.is_empty() {
            self.scheduler.popularity.queue(prefix, 1);
        }
    }

    /// Returns whether the sampled address has an entry that is waiting to be written.
    pub fn note_sample(&mut self, address: Prefix, packets: u32) -> bool {
        let Some(prefix) = self.waiting.backlog.upsert_around(address) else { return false };
        let packets = packets.try_into().unwrap_or(u16::MAX);
        self.scheduler.popularity.update_hits(prefix, |hits| hits.saturating_add(packets));
        self.scheduler.popularity.queue(prefix, 1);
        true
    }

    pub fn halve_hits(&mut self) {
        self.scheduler.popularity.halve_hits();
    }

    pub fn wants_every_hit(&self, level: Level) -> bool {
        self.scheduler.popularity.is_enabled()
            && (level == Level::L1 || self.waiting.backlog.len() >= LONG_BACKLOG)
    }

    pub fn len(&self) -> usize {
        self.waiting.backlog.len() + self.waiting.backlog.in_flight()
    }

    pub fn deletes(&self) -> impl Iterator<Item = Prefix> + '_ {
        self.waiting.backlog.deletes()
    }

    pub fn stale_copies(&self) -> impl Iterator<Item = Prefix> + '_ {
        self.waiting.stale.iter()
    }

    pub fn stale_copy_count(&self) -> usize {
        self.waiting.stale.len()
    }

    pub fn has_stale_copy(&self, prefix: Prefix) -> bool {
        self.waiting.stale.contains(prefix)
    }

    /// Whether a route change affects any address of `prefix`. A cache move must then wait.
    pub fn is_changing(&self, prefix: Prefix, fib: &Fib) -> bool {
        let PendingWrites { backlog, stale, retries, .. } = &self.waiting;
        backlog.overlaps(prefix, fib) || stale.overlaps(prefix) || retries.postpones_prefix(prefix)
    }

    pub fn is_written(&self, prefix: Prefix, fib: &Fib, switch: &SwitchState) -> bool {
        self.waiting.safety(fib, switch).is_written(prefix)
    }

    pub fn is_out_of_room(&self) -> bool {
        self.scheduler.is_out_of_room
    }

    pub fn is_stalled(&self) -> bool {
        self.is_stalled
    }

    pub fn last_refusal(&self) -> Option<&str> {
        self.waiting.retries.last_refusal()
    }
}

/// The tasks that turn DRAM into the scheme's entries.
fn difference(fib: &Fib, switch: &SwitchState) -> Backlog {
    let dram = switch.dram();
    let mut upserts = Vec::with_capacity(fib.entry_count().saturating_sub(dram.len()));
    let mut is_wanted = vec![false; dram.slot_limit() as usize];
    fib.visit_entries(&mut |prefix, hop| {
        let installed = dram.get(prefix);
        if let Some(entry) = installed {
            is_wanted[entry.slot.index()] = true;
        }
        if installed.is_none_or(|entry| entry.next_hop != switch.next_hops.id(hop)) {
            upserts.push((prefix, hop));
        }
    });
    let unwanted = dram.iter().filter(|(_, entry)| !is_wanted[entry.slot.index()]);
    Backlog::new(upserts, unwanted.map(|(prefix, _)| (prefix, ())).collect())
}

/// An insert reserves its slot.
fn dram_write((prefix, hop): DramTask, switch: &mut SwitchState) -> Write {
    let dram = &mut switch.tables[Level::Dram];
    let (op, entry) = match (dram.get(prefix), hop.map(|hop| switch.next_hops.id(hop))) {
        (None, Some(next_hop)) => (Op::Insert, dram.reserve(next_hop)),
        (Some(installed), Some(next_hop)) => (Op::Modify, Entry { next_hop, ..installed }),
        (installed, None) => (Op::Delete, installed.unwrap_or_default()),
    };
    Write::Entry { op, level: Level::Dram, prefix, entry }
}
