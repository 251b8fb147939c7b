//! Chooses the route writes of a batch: those that mend the most packets go first (rule 6).
//!
//! Only writes that are safe now are ever chosen, so no order can break rule 1.
//!
//! ```text
//! 1. what an operator is waiting for
//! 2. the overdue writes: up to half of the batch, and any room that step 3 leaves
//! 3. the hot prefixes, by hits for each write that they need. If a cached copy can be mended
//!    alone, that is one write, and DRAM's entry behind the copy counts as cold
//! 4. the cold prefixes, with at least an eighth of the batch: half by age, half in turn
//! ```

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use rustc_hash::FxHashSet;

use super::backlog::{Backlog, DramTask};
use super::batch::{Batch, ReadyWrites, RouteWrite, WriteScope};
use super::popularity::Popularity;
use super::safety::Safety;
use crate::manager::{CacheOptions, Order};
use crate::net::{Nested, Prefix};

/// How long later changes may hold a write up before it goes ahead of the hot prefixes.
pub(super) const OVERDUE_AFTER: Duration = Duration::from_millis(500);
/// One write in this many is kept for cold prefixes.
const COLD_SHARE: usize = 8;
/// A batch with urgent writes takes only this many others along, so that it is answered sooner.
const MAX_PIGGYBACK: usize = 400;
/// `arrivals` is pruned when it is this much longer than twice the backlog.
const SPARE_ARRIVALS: usize = 1024;

/// Carries the remainder over, so that a share of the writes holds however small the batches are.
#[derive(Default)]
struct BatchShare {
    credit: usize,
}

impl BatchShare {
    fn take(&mut self, writes: usize, one_in: usize) -> usize {
        let total = self.credit + writes;
        self.credit = total % one_in;
        total / one_in
    }
}

/// Writes that go out of turn, since they block a row or later changes have held them up.
pub(in crate::manager) struct Overdue {
    limit: usize,
    /// How many writes go before the hot prefixes.
    share: usize,
    /// These tasks, and the repairs of these copies, are safe although later writes overlap them.
    pub(super) tasks: Vec<DramTask>,
    pub(super) copies: Vec<Prefix>,
    /// A row or an overtaken write waits for the writes of these prefixes.
    pub(super) blockers: Vec<Prefix>,
}

impl Overdue {
    pub(super) fn is_full(&self) -> bool {
        self.limit > 0 && self.room() == 0
    }

    pub(super) fn room(&self) -> usize {
        self.limit.saturating_sub(self.tasks.len() + self.copies.len() + self.blockers.len())
    }
}

#[derive(Default)]
pub(super) struct Scheduler {
    pub popularity: Popularity,
    /// The prefixes that an operator is waiting for.
    expedited: BTreeSet<Prefix>,
    /// The tasks' prefixes, oldest first. Some may be done. `None` under `--order prefix`.
    arrivals: Option<VecDeque<Prefix>>,
    overdue_share: BatchShare,
    cold_share: BatchShare,
    oldest_share: BatchShare,
    /// Inserts are waiting for room in DRAM.
    pub is_out_of_room: bool,
}

impl Scheduler {
    pub fn new(CacheOptions { order, caches: [l1, l2], .. }: CacheOptions) -> Self {
        let by_traffic = order == Order::Traffic;
        Self {
            popularity: if by_traffic && l1 + l2 > 0 {
                Popularity::new(l1 + l2)
            } else {
                Popularity::default()
            },
            arrivals: by_traffic.then(VecDeque::new),
            ..Self::default()
        }
    }

    pub fn expedite(&mut self, prefix: Prefix) {
        self.expedited.insert(prefix);
    }

    pub fn note_arrival(&mut self, prefix: Prefix, backlog: &Backlog) {
        let Some(arrivals) = &mut self.arrivals else { return };
        arrivals.push_back(prefix);
        if arrivals.len() > 2 * backlog.len() + SPARE_ARRIVALS {
            let mut seen = FxHashSet::default();
            arrivals.retain(|&prefix| backlog.task(prefix).is_some() && seen.insert(prefix));
        }
    }

    /// Call when no task is left.
    pub fn reset(&mut self) {
        self.is_out_of_room = false;
        if let Some(arrivals) = &mut self.arrivals {
            arrivals.clear();
            arrivals.shrink_to(SPARE_ARRIVALS);
        }
    }

    pub fn start_overdue(&mut self, limit: usize) -> Overdue {
        let share = self.overdue_share.take(limit, 2).min(MAX_PIGGYBACK);
        let limit = (limit - limit.div_ceil(COLD_SHARE)).clamp(share, MAX_PIGGYBACK);
        Overdue { limit, share, tasks: Vec::new(), copies: Vec::new(), blockers: Vec::new() }
    }

    pub fn choose(
        &mut self,
        safety: Safety<'_>,
        overdue: Overdue,
        limit: usize,
    ) -> Vec<RouteWrite> {
        let mut batch = Batch::new(safety);
        let urgent_limit = limit - self.cold_share.take(limit, COLD_SHARE);
        let oldest = self.oldest_share.take(limit, 2 * COLD_SHARE);

        self.add_expedited(&mut batch, urgent_limit);
        let mut overdue_writes = add_overdue(&mut batch, &overdue, overdue.share, urgent_limit);
        self.add_hot(&mut batch, urgent_limit);
        overdue_writes +=
            add_overdue(&mut batch, &overdue, overdue.limit - overdue_writes, urgent_limit);

        let limit = match batch.len() - overdue_writes {
            0 => limit,
            urgent => limit.min(batch.len() + MAX_PIGGYBACK.max(urgent / (COLD_SHARE - 1))),
        };
        if safety.backlog.len() > limit {
            let oldest_limit = limit.min(batch.len() + oldest);
            self.add_oldest(&mut batch, oldest_limit);
        }
        let room = limit - batch.len();
        let kept_for_copies = safety.stale.len().min(room / COLD_SHARE);
        let tasks = self.tasks_in_turn(&batch, room - kept_for_copies);
        batch.add(ReadyWrites { tasks, ..ReadyWrites::default() }, limit);
        add_copies_in_turn(&mut batch, limit);
        batch.writes
    }

    fn add_expedited(&mut self, batch: &mut Batch<'_>, limit: usize) {
        self.expedited.retain(|&prefix| !batch.safety.is_written(prefix));
        for &prefix in &self.expedited {
            batch.add(batch.ready_writes(prefix, limit, WriteScope::All), limit);
        }
    }

    fn add_hot(&mut self, batch: &mut Batch<'_>, limit: usize) {
        while batch.len() < limit
            && let Some(prefix) = self.popularity.pop()
        {
            let ready = batch.ready_writes(prefix, limit, WriteScope::AffectingPackets);
            if ready.len() > 1 && !self.popularity.is_still_first(prefix, ready.len()) {
                self.popularity.queue(prefix, ready.len());
                continue;
            }
            // A prefix that is not parked is queued again when one of its writes is answered.
            if ready.is_held_up {
                self.popularity.park(prefix);
            }
            batch.add(ready, limit);
        }
    }

    /// With this share, no number of later changes delays an earlier one by more than a fixed factor.
    fn add_oldest(&mut self, batch: &mut Batch<'_>, limit: usize) {
        let Some(arrivals) = &mut self.arrivals else { return };
        let (mut looked_at, wanted) = (Vec::new(), limit - batch.len());
        while batch.len() < limit
            && looked_at.len() < 2 * wanted
            && let Some(prefix) = arrivals.pop_front()
        {
            if batch.safety.backlog.task(prefix).is_some() {
                batch.add(batch.ready_writes(prefix, limit - batch.len(), WriteScope::All), limit);
                looked_at.push(prefix);
            }
        }
        for prefix in looked_at.into_iter().rev() {
            arrivals.push_front(prefix);
        }
    }

    fn tasks_in_turn(&mut self, batch: &Batch<'_>, limit: usize) -> Vec<DramTask> {
        let Safety { backlog, fib, switch, .. } = batch.safety;
        if limit == 0 || backlog.len() == 0 {
            return Vec::new();
        }
        let dram = switch.dram();
        let is_new = |prefix| dram.get(prefix).is_none();
        // `None` while there is room for everything.
        let clusters_that_fit = (backlog.upsert_count() > dram.room()).then(|| {
            let reserve = (dram.capacity / 16).min(256);
            let clusters = backlog.clusters_that_fit(batch.dram_room, reserve, limit, is_new);
            if clusters.is_empty() && fib.entry_count() <= dram.capacity {
                return backlog.clusters_that_fit(batch.dram_room, 0, limit, is_new);
            }
            clusters
        });
        let has_room = |prefix: Prefix| match &clusters_that_fit {
            Some(clusters) if is_new(prefix) && prefix.length() == 0 => {
                clusters.is_empty() && batch.dram_room > 0
            }
            Some(clusters) => clusters.overlaps(prefix) || !is_new(prefix),
            None => true,
        };
        let allowed = |task @ (prefix, _): DramTask| {
            !batch.has_task(prefix) && batch.safety.may_write(task) && has_room(prefix)
        };
        let tasks = backlog.ready(limit, fib, allowed);

        let is_idle = tasks.is_empty() && !batch.has_tasks() && !switch.rows.has_missing_rows();
        self.is_out_of_room = clusters_that_fit
            .is_some_and(|clusters| self.is_out_of_room || (clusters.is_empty() && is_idle));
        tasks
    }
}

/// Adds at most `most` writes, and returns how many.
fn add_overdue(batch: &mut Batch<'_>, overdue: &Overdue, most: usize, limit: usize) -> usize {
    let before = batch.len();
    let limit = limit.min(before + most);
    // One at a time, since an entry may be listed twice.
    for &task in &overdue.tasks {
        let mut ready = ReadyWrites::default();
        batch.consider_task(task, limit, &mut ready);
        batch.add(ready, limit);
    }
    for &prefix in &overdue.copies {
        let mut ready = ReadyWrites::default();
        batch.consider_repair(batch.safety.final_repair(prefix), &mut ready);
        batch.add(ready, limit);
    }
    for &prefix in &overdue.blockers {
        if batch.len() < limit {
            batch.add(batch.ready_writes(prefix, limit - batch.len(), WriteScope::All), limit);
        }
    }
    batch.len() - before
}

fn add_copies_in_turn(batch: &mut Batch<'_>, limit: usize) {
    let wanted = limit - batch.len();
    // Most may be waiting, so the search is cut short once the batch has something in it.
    let looks = if batch.len() == 0 && wanted > 0 { usize::MAX } else { 2 * wanted };
    let mut ready = ReadyWrites::default();
    for prefix in batch.safety.stale.in_turn().take(looks) {
        batch.consider_repair(batch.safety.next_repair(prefix), &mut ready);
        if ready.len() == wanted {
            break;
        }
    }
    batch.add(ready, limit);
}
