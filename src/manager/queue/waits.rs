//! The table of writes that wait only for the changes that came before them (rule 1).
//!
//! Each such write has a fixed list of *blockers*. Later changes do not join the list, so the wait
//! ends however fast the routes change. A list is made just before a batch, because only then are
//! the routes sure to be a table that their source has had.
//!
//! Rewriting a next hop's row moves every address that uses it. So the row waits for the addresses
//! that were *leaving* the next hop when it was redefined, and new entries wait for the row.
//!
//! ```text
//! 10.0.0.0/8 moves from nhid 5 to nhid 6     batch 1   modify 10.0.0.0/8
//! nhid 5 gets a new gateway                  batch 2   modify next hop 5
//! 20.0.0.0/8 moves to nhid 5                 batch 3   modify 20.0.0.0/8
//! ```
//!
//! A covering entry waits for the inserts inside it, but not for an insert that *overtakes* it: that
//! insert's addresses did have the entry's next hop between the two changes. The eviction of a stale
//! copy waits for DRAM in the same way.
//!
//! ```text
//! t0  insert 2001:db8:1::/48 waits      t2  insert 2001:db8:2::/48 overtakes the delete
//! t1  delete ::/0 waits for it          t3  the first /48 is written, and ::/0 may go
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::blockers::{Blockers, Waiter, leaving_prefixes};
use super::safety::Safety;
use super::scheduler::{OVERDUE_AFTER, Overdue};
use crate::net::Prefix;
use crate::switch::NextHopId;

/// The fewest overtaken writes that are reviewed for one batch.
const MIN_REVIEWS: usize = 16;
/// The oldest waits go first, but may be stuck. So for one batch in this many, all take turns.
const IN_TURN_EVERY: u64 = 8;
/// Two redefined next hops that swap routes wait for each other. A row gives up after this long
/// without progress.
const DEADLOCK_AFTER: Duration = Duration::from_secs(1);
/// A next hop that is redefined more often during one wait may never be free of leaving addresses.
const MAX_REDEFINITIONS: u32 = 8;

#[derive(Default)]
struct Wait {
    /// The key in [`Waits::overtaken`], or 0 for a row.
    number: u64,
    started_at: Duration,
    /// `None` until the list is made, and again when a route change has voided it.
    blockers: Option<Blockers>,
    /// These three tell whether a row is deadlocked.
    redefinitions: u32,
    fewest_blockers: usize,
    progressed_at: Duration,
}

impl Wait {
    /// A row whose blockers found no room in the batch is not stuck, so that counts as progress.
    fn is_deadlocked(&mut self, was_batch_full: bool, now: Duration) -> bool {
        let blockers = self.blockers.as_ref().map_or(0, Blockers::len);
        if blockers < self.fewest_blockers || was_batch_full {
            (self.fewest_blockers, self.progressed_at) = (blockers, now);
        }
        let is_flapping = self.redefinitions > MAX_REDEFINITIONS;
        now >= DEADLOCK_AFTER + if is_flapping { self.started_at } else { self.progressed_at }
    }
}

#[derive(Default)]
pub(super) struct Waits {
    waits: BTreeMap<Waiter, Wait>,
    /// The waiters other than rows, oldest first.
    overtaken: BTreeMap<u64, Waiter>,
    newly_overtaken: Vec<Waiter>,
    last_number: u64,
    last_turn: u64,
    reviews: u64,
}

impl Waits {
    pub fn has_overtaken(&self) -> bool {
        !self.overtaken.is_empty()
    }

    pub fn holds_row(&self, id: NextHopId) -> bool {
        self.waits.contains_key(&Waiter::Row(id))
    }

    pub fn add_overtaken(&mut self, waiter: Waiter, now: Duration) {
        self.waits.entry(waiter).or_insert_with(|| {
            self.newly_overtaken.push(waiter);
            self.last_number += 1;
            self.overtaken.insert(self.last_number, waiter);
            Wait { number: self.last_number, started_at: now, ..Wait::default() }
        });
    }

    /// Holds back the row of each of these next hops that some address is leaving.
    pub fn add_redefined(&mut self, ids: &BTreeSet<NextHopId>, safety: &Safety<'_>, now: Duration) {
        let mut leaving = leaving_prefixes(ids, safety);
        for &id in ids {
            let new = Wait { started_at: now, ..Wait::default() };
            let wait = self.waits.entry(Waiter::Row(id)).or_insert(new);
            wait.blockers = Some(Blockers::new(leaving.remove(&id).unwrap_or_default(), safety));
            wait.redefinitions += 1;
            wait.fewest_blockers = usize::MAX;
        }
    }

    pub fn remove(&mut self, waiter: Waiter) {
        if let Some(wait) = self.waits.remove(&waiter) {
            self.overtaken.remove(&wait.number);
        }
    }

    /// A task's list holds only while the task would give its addresses the same next hop. For a
    /// delete, that next hop comes from the entries around it.
    pub fn note_new_goal(&mut self, prefix: Prefix, is_delete: impl Fn(Prefix) -> bool) {
        let tasks_within = Waiter::Task(prefix)..=Waiter::Task(prefix.last());
        for (waiter, wait) in self.waits.range_mut(tasks_within) {
            if matches!(*waiter, Waiter::Task(task) if task == prefix || is_delete(task)) {
                wait.blockers = None;
            }
        }
    }

    /// Tells the evictions that overlap `prefix` that DRAM has taken a write for it.
    pub fn note_dram_write(&mut self, prefix: Prefix) {
        if !self.has_overtaken() {
            return;
        }
        let around = (0..prefix.length()).map(|length| prefix.shortened(length));
        for (first, last) in around.map(|outer| (outer, outer)).chain([(prefix, prefix.last())]) {
            let evictions = self.waits.range_mut(Waiter::Eviction(first)..=Waiter::Eviction(last));
            for blockers in evictions.filter_map(|(_, wait)| wait.blockers.as_mut()) {
                blockers.written.insert(prefix);
            }
        }
    }

    /// Reviews every row, each with an equal share of `overdue`. Returns the deadlocked next hops,
    /// sorted. They need new ids.
    pub fn review_rows(
        &mut self,
        safety: &Safety<'_>,
        now: Duration,
        overdue: &mut Overdue,
    ) -> Vec<NextHopId> {
        let mut rows: Vec<_> = self.waits.keys().map_while(|waiter| waiter.row()).collect();
        let share = (overdue.room() / rows.len().max(1)).max(1);
        rows.retain(|&id| {
            let (row, was_batch_full) = (Waiter::Row(id), overdue.is_full());
            self.review(row, share, safety, now, overdue);
            self.waits.get_mut(&row).is_some_and(|wait| wait.is_deadlocked(was_batch_full, now))
        });
        for &id in &rows {
            self.remove(Waiter::Row(id));
        }
        rows
    }

    /// Reviews as many overtaken writes as `overdue` has room for.
    pub fn review_overtaken(&mut self, safety: &Safety<'_>, now: Duration, overdue: &mut Overdue) {
        for waiter in std::mem::take(&mut self.newly_overtaken) {
            if let Some(wait) = self.waits.get_mut(&waiter) {
                wait.blockers = waiter.list_blockers(safety);
            }
            // A default route is often free at once, and would be behind many older waits.
            if waiter.is_default_route() && overdue.room() > 0 {
                self.review(waiter, overdue.room(), safety, now, overdue);
            }
        }
        if overdue.room() == 0 {
            return;
        }
        self.reviews += 1;
        let is_in_turn = self.reviews.is_multiple_of(IN_TURN_EVERY);
        let first = if is_in_turn { self.last_turn + 1 } else { 0 };
        let order = self.overtaken.range(first..).chain(self.overtaken.range(..first));
        let order = order.map(|(&number, &waiter)| (number, waiter));
        for (number, waiter) in order.take(MIN_REVIEWS.max(overdue.room())).collect::<Vec<_>>() {
            if overdue.room() == 0 {
                return;
            }
            if is_in_turn {
                self.last_turn = number;
            }
            self.review(waiter, overdue.room(), safety, now, overdue);
        }
    }

    /// Lets a write go if its blockers are done. Otherwise, once the write is overdue, puts up to
    /// `share` of them into `overdue`. A row is overdue from the start.
    fn review(
        &mut self,
        waiter: Waiter,
        share: usize,
        safety: &Safety<'_>,
        now: Duration,
        overdue: &mut Overdue,
    ) {
        let Some(wait) = self.waits.get_mut(&waiter).filter(|_| waiter.is_pending(safety)) else {
            return self.remove(waiter);
        };
        if wait.blockers.as_ref().is_none_or(|blockers| blockers.is_outdated(waiter, safety)) {
            wait.blockers = waiter.list_blockers(safety);
        }
        let Some(blockers) = &mut wait.blockers else { return self.remove(waiter) };
        let is_overdue = waiter.row().is_some() || now >= wait.started_at + OVERDUE_AFTER;
        let pending = blockers.pending(if is_overdue { share } else { 1 }, waiter, safety);
        match waiter {
            _ if !pending.is_empty() && is_overdue => {
                overdue.blockers.extend(pending.into_iter().take(overdue.room()))
            }
            _ if !pending.is_empty() => {}
            Waiter::Row(_) => self.remove(waiter),
            // In the same batch, an insert inside the prefix could put addresses back on the outdated row.
            Waiter::Task(prefix) if !safety.is_on_usable_row(prefix) => {}
            Waiter::Task(prefix) => overdue.tasks.extend(safety.backlog.task(prefix)),
            Waiter::Eviction(prefix) => overdue.copies.push(prefix),
        }
    }
}
