//! Keeps a write from waiting for ever for changes that came after it.
//!
//! A covering entry waits for the inserts inside it. If new ones keep coming, there is never a moment
//! with none. But it need not wait for those that came later: their addresses did have its next
//! hop, between its change and theirs.
//!
//! ```text
//! t0  insert 2001:db8:1::/48 waits      t2  insert 2001:db8:2::/48 overtakes the delete
//! t1  delete ::/0 waits for it          t3  the first /48 is written, and ::/0 may go
//! ```
//!
//! So a write that is overtaken gets a fixed list of blockers. That is made at the next batch, because
//! only between two batches are the routes sure to be a table that their source has had. A stale
//! copy that waits for DRAM is treated alike.

use std::collections::BTreeMap;
use std::ops::Bound::Included;
use std::time::Duration;

use rustc_hash::FxHashSet;

use super::blockers::{Blockers, Progress};
use super::safety::Safety;
use super::scheduler::{OVERDUE_AFTER, Overdue};
use crate::cache::CopyAction;
use crate::net::Prefix;

/// The fewest waits that are looked at for one batch.
const MIN_LOOKS: usize = 16;
/// The oldest waits go first. But those may be stuck, so for one batch in this many all take turns.
const IN_TURN_EVERY: u64 = 8;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Waiter {
    /// DRAM's write for the prefix.
    Task,
    /// The eviction of its cached copy.
    Copy,
}

struct Wait {
    /// Its key in [`Overtaken::by_age`].
    number: u64,
    overtaken_at: Duration,
    /// `None` until they are listed, and again when the list no longer holds.
    blockers: Option<Blockers>,
    /// The revision of the next hops when they were listed.
    revision: u64,
    /// For a copy: what DRAM has had written since then.
    written: FxHashSet<Prefix>,
}

#[derive(Default)]
pub(super) struct Overtaken {
    waits: BTreeMap<(Prefix, Waiter), Wait>,
    unlisted: Vec<(Prefix, Waiter)>,
    by_age: BTreeMap<u64, (Prefix, Waiter)>,
    last_number: u64,
    last_turn: u64,
    reviews: u64,
}

impl Overtaken {
    pub fn is_empty(&self) -> bool {
        self.waits.is_empty()
    }

    pub fn add_task(&mut self, prefix: Prefix, now: Duration) {
        self.add((prefix, Waiter::Task), now);
    }

    pub fn add_copy(&mut self, prefix: Prefix, now: Duration) {
        self.add((prefix, Waiter::Copy), now);
    }

    fn add(&mut self, key: (Prefix, Waiter), now: Duration) {
        self.waits.entry(key).or_insert_with(|| {
            self.unlisted.push(key);
            self.last_number += 1;
            self.by_age.insert(self.last_number, key);
            Wait {
                number: self.last_number,
                overtaken_at: now,
                blockers: None,
                revision: 0,
                written: FxHashSet::default(),
            }
        });
    }

    /// A list of blockers holds only while the write's addresses would get what they would have got
    /// then. For a delete, that depends on the entries around it too.
    pub fn goal_changed(&mut self, prefix: Prefix, is_delete: impl Fn(Prefix) -> bool) {
        for (&(waiting, waiter), wait) in self.waits.range_mut(keys_within(prefix)) {
            if waiter == Waiter::Task && (waiting == prefix || is_delete(waiting)) {
                wait.blockers = None;
            }
        }
    }

    pub fn dram_written(&mut self, prefix: Prefix) {
        if self.waits.is_empty() {
            return;
        }
        for length in 0..prefix.length() {
            if let Some(wait) = self.waits.get_mut(&(prefix.shortened(length), Waiter::Copy)) {
                wait.written.insert(prefix);
            }
        }
        for (_, wait) in
            self.waits.range_mut(keys_within(prefix)).filter(|(key, _)| key.1 == Waiter::Copy)
        {
            wait.written.insert(prefix);
        }
    }

    /// The copy may now be ahead of what its blockers bring DRAM to.
    pub fn copy_written(&mut self, prefix: Prefix) {
        self.remove((prefix, Waiter::Copy));
    }

    pub fn task_sent(&mut self, prefix: Prefix) {
        self.remove((prefix, Waiter::Task));
    }

    fn remove(&mut self, key: (Prefix, Waiter)) {
        if let Some(wait) = self.waits.remove(&key) {
            self.by_age.remove(&wait.number);
        }
    }

    /// Adds the writes whose blockers are gone to `overdue`, and the blockers of those that have waited long.
    pub fn review(&mut self, safety: &Safety<'_>, now: Duration, overdue: &mut Overdue) {
        for key in std::mem::take(&mut self.unlisted) {
            if let Some(wait) = self.waits.get_mut(&key) {
                wait.list_blockers(key, safety);
            }
            // A default route is often free at once, and would be behind many older waits.
            if key.0.length() == 0 && overdue.room() > 0 {
                self.review_one(key, safety, now, overdue);
            }
        }
        if overdue.room() == 0 {
            return;
        }
        self.reviews += 1;
        let is_in_turn = self.reviews.is_multiple_of(IN_TURN_EVERY);
        let first = if is_in_turn { self.last_turn + 1 } else { 0 };
        let order = self.by_age.range(first..).chain(self.by_age.range(..first));
        let looks: Vec<_> = order
            .take(MIN_LOOKS.max(overdue.room()))
            .map(|(&number, &key)| (number, key))
            .collect();
        for (number, key) in looks {
            if overdue.room() == 0 {
                return;
            }
            if is_in_turn {
                self.last_turn = number;
            }
            self.review_one(key, safety, now, overdue);
        }
    }

    fn review_one(
        &mut self,
        key: (Prefix, Waiter),
        safety: &Safety<'_>,
        now: Duration,
        overdue: &mut Overdue,
    ) {
        let (prefix, waiter) = key;
        if !is_waiting(key, safety) {
            self.remove(key);
        }
        let Some(wait) = self.waits.get_mut(&key) else { return };
        if wait.blockers.is_none() || (waiter == Waiter::Task && wait.is_outdated(prefix, safety)) {
            wait.list_blockers(key, safety);
        }
        let Some(blockers) = &mut wait.blockers else {
            // It waits for an entry around it. The next insert inside it will bring it back.
            return self.remove(key);
        };
        let is_overdue = now >= wait.overtaken_at + OVERDUE_AFTER;
        // Until then, it is enough to know whether any blocker is left.
        let limit = if is_overdue { overdue.room() } else { 1 };
        let waiting = blockers.review(limit, |blocker| match waiter {
            Waiter::Task => insert_progress(blocker, prefix, safety),
            Waiter::Copy if wait.written.contains(&blocker) => Progress::Done,
            Waiter::Copy => dram_progress(blocker, prefix, safety),
        });
        match waiter {
            _ if !waiting.is_empty() && is_overdue => overdue.blockers.extend(waiting),
            _ if !waiting.is_empty() => {}
            // An insert inside it could then put addresses back on that row, in the same batch.
            Waiter::Task if !safety.is_on_usable_row(prefix) => {}
            Waiter::Task => overdue.tasks.extend(safety.backlog.task(prefix)),
            Waiter::Copy => overdue.copies.push(prefix),
        }
    }
}

impl Wait {
    fn list_blockers(&mut self, (prefix, waiter): (Prefix, Waiter), safety: &Safety<'_>) {
        self.revision = safety.switch.next_hops.revision();
        self.written.clear();
        self.blockers = match (waiter, safety.backlog.task(prefix)) {
            (Waiter::Copy, _) => Some(safety.backlog.overlapping(prefix, safety.fib).collect()),
            (Waiter::Task, None) => None,
            // Its addresses would fall to an entry that is out of date. That one goes first.
            (Waiter::Task, Some((_, None))) if safety.backlog.around(prefix).next().is_some() => {
                None
            }
            (Waiter::Task, Some(_)) => Some(inserts_between(prefix, prefix, safety).collect()),
        };
    }

    /// Whether the next hop that the write would give has been redefined since the blockers were listed.
    fn is_outdated(&self, prefix: Prefix, safety: &Safety<'_>) -> bool {
        let next_hops = &safety.switch.next_hops;
        let given = || safety.backlog.task(prefix).and_then(|task| safety.next_hop_after(task));
        next_hops.revision() != self.revision
            && given().is_some_and(|id| next_hops.is_redefined_since(id, self.revision))
    }
}

fn keys_within(prefix: Prefix) -> impl std::ops::RangeBounds<(Prefix, Waiter)> {
    (Included((prefix, Waiter::Task)), Included((prefix.last(), Waiter::Copy)))
}

fn is_waiting((prefix, waiter): (Prefix, Waiter), safety: &Safety<'_>) -> bool {
    match waiter {
        Waiter::Task => safety.backlog.task(prefix).is_some(),
        Waiter::Copy => {
            safety.stale.contains(prefix) && safety.next_action(prefix) == CopyAction::Wait
        }
    }
}

/// The waiting inserts that overlap `prefix` and lie strictly inside `outer`.
fn inserts_between<'a>(
    prefix: Prefix,
    outer: Prefix,
    safety: &'a Safety<'_>,
) -> impl Iterator<Item = Prefix> + 'a {
    let overlapping = safety.backlog.overlapping(prefix, safety.fib);
    overlapping.filter(move |&other| {
        other.length() > outer.length() && safety.switch.dram().get(other).is_none()
    })
}

/// Whether DRAM serves all the addresses of an insert by entries strictly inside `outer`, as it does for
/// the pieces of a split or the parent of a merge. A write to `outer` then does not reach them.
fn is_hidden(insert: Prefix, outer: Prefix, safety: &Safety<'_>) -> bool {
    let hides = |entry: Prefix| {
        entry.length() > outer.length() && safety.switch.dram().get(entry).is_some()
    };
    if hides(insert) || safety.backlog.around(insert).any(hides) {
        return true;
    }
    let mut first_uncovered = insert.bits();
    for piece in safety.backlog.deletes_after(insert, insert) {
        if piece.bits() > first_uncovered {
            return false;
        }
        if piece.last() == insert.last() {
            return true;
        }
        first_uncovered = first_uncovered.max(piece.bits() + (1 << (128 - piece.length())));
    }
    false
}

fn insert_progress(insert: Prefix, outer: Prefix, safety: &Safety<'_>) -> Progress {
    if is_hidden(insert, outer, safety) {
        Progress::Done
    } else if safety.backlog.task(insert).is_some() {
        Progress::Waiting
    } else {
        Progress::ReplacedBy(inserts_between(insert, outer, safety).collect())
    }
}

fn dram_progress(blocker: Prefix, copy: Prefix, safety: &Safety<'_>) -> Progress {
    let shared = if copy.contains(blocker) { blocker } else { copy };
    if safety.backlog.task(blocker).is_some() || !safety.has_current_rows(shared) {
        Progress::Waiting
    } else {
        Progress::ReplacedBy(safety.backlog.overlapping(shared, safety.fib).collect())
    }
}
