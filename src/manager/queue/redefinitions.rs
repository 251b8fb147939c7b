//! Orders a next hop's redefinition with the route changes around it (rule 1).
//!
//! Rewriting a row moves every address whose entry points at it. So it waits for the addresses that
//! were *leaving* the next hop when it was redefined, and entries that are to arrive wait for it.
//!
//! ```text
//! 10.0.0.0/8 moves from nhid 5 to nhid 6     batch 1   modify 10.0.0.0/8
//! nhid 5 gets a new gateway                  batch 2   modify next hop 5
//! 20.0.0.0/8 moves to nhid 5                 batch 3   modify 20.0.0.0/8
//! ```
//!
//! With nothing leaving, it is one write at once. Two next hops that swap routes and are both redefined
//! would wait for each other. So one whose wait makes no progress gets a new id, and all its entries move.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::blockers::{Blockers, Progress};
use super::safety::Safety;
use super::scheduler::Overdue;
use crate::net::{Family, Prefix};
use crate::switch::{Level, NextHopId};

/// How long a wait may make no progress.
const DEADLOCK_AFTER: Duration = Duration::from_secs(1);
/// A next hop that is redefined this often during one wait may never be without leaving entries.
const MAX_RESTARTS: u32 = 8;

/// What still points at a row, and must not follow it.
#[derive(Default)]
struct Leaving {
    tasks: Blockers,
    copies: Blockers,
}

impl Leaving {
    fn len(&self) -> usize {
        self.tasks.len() + self.copies.len()
    }
}

struct HeldRow {
    leaving: Leaving,
    /// The fewest blockers that it has had, and since when.
    fewest: usize,
    progressed_at: Duration,
    started_at: Duration,
    restarts: u32,
}

#[derive(Default)]
pub(super) struct Redefinitions {
    holds: BTreeMap<NextHopId, HeldRow>,
}

impl Redefinitions {
    pub fn holds(&self, id: NextHopId) -> bool {
        self.holds.contains_key(&id)
    }

    /// Holds back the rows of those of `ids` that addresses are leaving. It looks once at each waiting write.
    pub fn add(&mut self, ids: &BTreeSet<NextHopId>, safety: &Safety<'_>, now: Duration) {
        if ids.is_empty() {
            return;
        }
        let dram = safety.switch.dram();
        let is_redefined =
            |prefix| dram.get(prefix).is_some_and(|entry| ids.contains(&entry.next_hop));
        // Entries that do not overlap give way to others only by a write of their own, bar a default's.
        let must_check_inserts = !safety.fib.scheme().is_cacheable()
            || Family::ALL.map(Prefix::root).into_iter().any(is_redefined);

        let mut found = BTreeMap::<_, Leaving>::new();
        for prefix in
            safety.backlog.prefixes().filter(|&prefix| must_check_inserts || is_redefined(prefix))
        {
            if let Some(id) = safety
                .serving_id(prefix)
                .filter(|&id| ids.contains(&id) && leaves(prefix, id, safety))
            {
                found.entry(id).or_default().tasks.push(prefix);
            }
        }
        for prefix in safety.stale.iter() {
            for copy in Level::CACHES
                .into_iter()
                .filter_map(|cache| safety.switch.tables[cache].get(prefix))
            {
                if ids.contains(&copy.next_hop) && leaves(prefix, copy.next_hop, safety) {
                    found.entry(copy.next_hop).or_default().copies.push(prefix);
                }
            }
        }
        for &id in ids {
            let before = self.holds.remove(&id);
            if let Some(leaving) = found.remove(&id) {
                let (started_at, restarts) =
                    before.map_or((now, 0), |hold| (hold.started_at, hold.restarts + 1));
                let fewest = leaving.len();
                self.holds.insert(
                    id,
                    HeldRow { leaving, fewest, progressed_at: now, started_at, restarts },
                );
            }
        }
    }

    /// Lets go of the rows that nothing is leaving any more, and adds the others' blockers to `overdue`.
    /// Returns the next hops that need a new id, in order.
    pub fn review(
        &mut self,
        safety: &Safety<'_>,
        now: Duration,
        overdue: &mut Overdue,
    ) -> Vec<NextHopId> {
        let mut deadlocked = Vec::new();
        let share = (overdue.room() / self.holds.len().max(1)).max(1);
        self.holds.retain(|&id, hold| {
            let Leaving { tasks, copies } = &mut hold.leaving;
            let mut waiting = copies.review(share, |copy| copy_progress(copy, id, safety));
            waiting.extend(tasks.review(share, |task| task_progress(task, id, safety)));
            if waiting.is_empty() || safety.switch.rows.is_usable(id) {
                return false;
            }
            // One that others have left no share for is not stuck.
            if hold.leaving.len() < hold.fewest || overdue.is_full() {
                (hold.fewest, hold.progressed_at) = (hold.leaving.len(), now);
            }
            let since =
                if hold.restarts < MAX_RESTARTS { hold.progressed_at } else { hold.started_at };
            if now >= since + DEADLOCK_AFTER {
                deadlocked.push(id);
                return false;
            }
            overdue.blockers.extend(waiting.into_iter().take(share.min(overdue.room())));
            true
        });
        deadlocked
    }
}

/// Whether the routes send any address of `prefix` elsewhere than to `id`.
fn leaves(prefix: Prefix, id: NextHopId, safety: &Safety<'_>) -> bool {
    safety.fib.sole_hop(prefix).is_none_or(|hop| safety.switch.next_hops.id(hop) != id)
}

fn task_progress(prefix: Prefix, id: NextHopId, safety: &Safety<'_>) -> Progress {
    let is_leaving =
        |prefix: Prefix| safety.serving_id(prefix) == Some(id) && leaves(prefix, id, safety);
    if !is_leaving(prefix) {
        Progress::Done
    } else if safety.backlog.task(prefix).is_some() {
        Progress::Waiting
    } else {
        let overlapping = safety.backlog.overlapping(prefix, safety.fib);
        Progress::ReplacedBy(overlapping.filter(|&other| is_leaving(other)).collect())
    }
}

fn copy_progress(prefix: Prefix, id: NextHopId, safety: &Safety<'_>) -> Progress {
    let points_at_row = |cache: Level| {
        safety.switch.tables[cache].get(prefix).is_some_and(|copy| copy.next_hop == id)
    };
    if Level::CACHES.into_iter().any(points_at_row) && leaves(prefix, id, safety) {
        Progress::Waiting
    } else {
        Progress::Done
    }
}
