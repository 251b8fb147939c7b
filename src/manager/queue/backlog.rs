//! The difference between DRAM and the entries that it should hold, and the order in which it is
//! safe to write (rule 1).
//!
//! A switch may apply a batch in any order, and may stop half-way. So each write must be right on
//! its own: it must give every address that it affects the next hop that the routes now ask for.
//!
//! - An insert or modify (an *upsert*) waits for the upserts inside it, or it would catch their addresses.
//! - A delete waits for every task that overlaps it, except the deletes inside it. Otherwise its addresses
//!   would fall to an entry that is missing, out of date, or about to go.
//!
//! ```text
//! split 10.0.0.0/8 → A    batch 1   insert 10.0.0.0/9 → A, insert 10.128.0.0/9 → B
//!                         batch 2   delete 10.0.0.0/8
//! merge them again        batch 1   insert 10.0.0.0/8 → A
//!                         batch 2   delete 10.0.0.0/9, delete 10.128.0.0/9
//! ```
//!
//! This holds whatever DRAM contains and however often the goal changes. So updates to one prefix
//! merge while they wait, a refused write stays here, and overlapping entries need no further rule.
//!
//! A *root*, or /0, overlaps everything, but holds up only the tasks whose addresses could fall to it.
//! `waits.rs` lets a write go before the inserts that came after it.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use crate::fib::Fib;
use crate::net::{HopId, Nested, Prefix, round_robin};

#[derive(Default)]
pub(super) struct Backlog {
    upserts: BTreeMap<Prefix, HopId>,
    deletes: BTreeMap<Prefix, ()>,
    /// By family.
    roots: [Option<DramTask>; 2],
    /// The entries in the batch in flight, with their latest goals.
    in_flight: BTreeMap<Prefix, Option<HopId>>,
    /// Each batch goes on from where the last one stopped, so that no prefix starves.
    last_upsert: Cell<Option<Prefix>>,
    last_delete: Cell<Option<Prefix>>,
}

/// A prefix and its *goal*: the next hop that DRAM should have for it, or `None` for a delete.
pub(in crate::manager) type DramTask = (Prefix, Option<HopId>);

/// The tasks within one prefix, which depend on each other.
struct Cluster {
    root: Prefix,
    inserts: usize,
    deletes: usize,
}

impl Backlog {
    pub fn new(mut upserts: Vec<(Prefix, HopId)>, mut deletes: Vec<(Prefix, ())>) -> Self {
        let mut backlog = Self::default();
        for (root, hop) in upserts.extract_if(.., |task| task.0.length() == 0) {
            backlog.add((root, Some(hop)));
        }
        for (root, ()) in deletes.extract_if(.., |task| task.0.length() == 0) {
            backlog.add((root, None));
        }
        Self {
            upserts: upserts.into_iter().collect(),
            deletes: deletes.into_iter().collect(),
            ..backlog
        }
    }

    pub fn len(&self) -> usize {
        self.upserts.len() + self.deletes.len() + self.roots.iter().flatten().count()
    }

    pub fn in_flight(&self) -> usize {
        self.in_flight.len()
    }

    fn roots(&self) -> impl Iterator<Item = DramTask> + '_ {
        self.roots.iter().flatten().copied()
    }

    pub fn upsert_count(&self) -> usize {
        self.upserts.len() + self.roots().filter(|(_, hop)| hop.is_some()).count()
    }

    pub fn deletes(&self) -> impl Iterator<Item = Prefix> + '_ {
        let roots = self.roots().filter(|(_, hop)| hop.is_none()).map(|(root, _)| root);
        roots.chain(self.deletes.keys().copied())
    }

    /// The deletes inside `outer` that sort after `last`.
    pub fn deletes_after(&self, last: Prefix, outer: Prefix) -> impl Iterator<Item = Prefix> + '_ {
        let after = self.deletes.range((Excluded(last), Unbounded)).map(|(&prefix, ())| prefix);
        after.take_while(move |&prefix| outer.contains(prefix))
    }

    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> + '_ {
        self.roots()
            .map(|(root, _)| root)
            .chain(self.deletes.keys().chain(self.upserts.keys()).copied())
    }

    /// `is_installed` says that DRAM meets the goal. Returns whether the prefix is new to the backlog.
    pub fn set_goal(&mut self, task @ (prefix, hop): DramTask, is_installed: bool) -> bool {
        if let Some(goal) = self.in_flight.get_mut(&prefix) {
            *goal = hop;
            return false;
        }
        let was_waiting = self.remove(prefix).is_some();
        if !is_installed {
            self.add(task);
        }
        !is_installed && !was_waiting
    }

    fn add(&mut self, task @ (prefix, hop): DramTask) {
        match hop {
            _ if prefix.length() == 0 => self.roots[prefix.family()] = Some(task),
            Some(hop) => _ = self.upserts.insert(prefix, hop),
            None => _ = self.deletes.insert(prefix, ()),
        }
    }

    fn remove(&mut self, prefix: Prefix) -> Option<DramTask> {
        if prefix.length() == 0 {
            return self.roots[prefix.family()].take();
        }
        let upsert = self.upserts.remove(&prefix).map(|hop| (prefix, Some(hop)));
        upsert.or_else(|| self.deletes.remove(&prefix).map(|()| (prefix, None)))
    }

    pub fn send(&mut self, prefix: Prefix) {
        let task = self.remove(prefix);
        self.in_flight.extend(task);
    }

    /// Call when the batch is answered, and set each returned goal again.
    pub fn take_in_flight(&mut self) -> impl Iterator<Item = DramTask> + use<> {
        std::mem::take(&mut self.in_flight).into_iter()
    }

    pub fn is_writing(&self, prefix: Prefix) -> bool {
        self.in_flight.overlaps(prefix)
    }

    pub fn task(&self, prefix: Prefix) -> Option<DramTask> {
        if prefix.length() == 0 {
            return self.roots[prefix.family()];
        }
        let upsert = self.upserts.get(&prefix).map(|&hop| (prefix, Some(hop)));
        upsert.or_else(|| self.deletes.contains_key(&prefix).then_some((prefix, None)))
    }

    /// `None` unless a write for `prefix` is waiting or in flight.
    pub fn goal(&self, prefix: Prefix) -> Option<Option<HopId>> {
        self.in_flight.get(&prefix).copied().or_else(|| Some(self.task(prefix)?.1))
    }

    /// The prefixes of the tasks that strictly contain `prefix`.
    pub fn around(&self, prefix: Prefix) -> impl Iterator<Item = Prefix> + '_ {
        let root = self.roots[prefix.family()].map(|(root, _)| root).filter(|&root| root != prefix);
        self.upserts.all_around(prefix).chain(self.deletes.all_around(prefix)).chain(root)
    }

    /// The prefixes of the tasks that any address of `prefix` is waiting for.
    pub fn overlapping(&self, prefix: Prefix, fib: &Fib) -> impl Iterator<Item = Prefix> + use<'_> {
        let root = self.waits_for_root(prefix, fib).then(|| Prefix::root(prefix.family()));
        let around = self.around(prefix).filter(|outer| outer.length() > 0);
        around.chain(root).chain(self.within(prefix).map(|(inner, _)| inner))
    }

    fn waits_for_root(&self, prefix: Prefix, fib: &Fib) -> bool {
        self.roots[prefix.family()].is_some() && (prefix.length() == 0 || fib.reaches_root(prefix))
    }

    /// Whether any address of `prefix` is waiting for a task.
    pub fn overlaps(&self, prefix: Prefix, fib: &Fib) -> bool {
        self.upserts.overlaps(prefix)
            || self.deletes.overlaps(prefix)
            || self.waits_for_root(prefix, fib)
    }

    pub fn upsert_around(&self, prefix: Prefix) -> Option<Prefix> {
        self.upserts.containing(prefix)
    }

    pub fn outermost_delete(&self, prefix: Prefix) -> Option<Prefix> {
        self.deletes.all_around(prefix).last()
    }

    /// The deletes come first, and a root's task is left out.
    pub fn within(&self, prefix: Prefix) -> impl Iterator<Item = DramTask> + '_ {
        let range = prefix..=prefix.last();
        let upserts = self.upserts.range(range.clone()).map(|(&prefix, &hop)| (prefix, Some(hop)));
        self.deletes.range(range).map(|(&prefix, ())| (prefix, None)).chain(upserts)
    }

    /// Whether a task waits for no other.
    pub fn is_ready(&self, (prefix, hop): DramTask, fib: &Fib) -> bool {
        match hop {
            _ if prefix.length() == 0 => !self.upserts.has_within(prefix),
            Some(_) => {
                self.upserts.range((Excluded(prefix), Included(prefix.last()))).next().is_none()
            }
            None => {
                !self.upserts.overlaps(prefix)
                    && self.deletes.around(prefix).is_none()
                    && !self.waits_for_root(prefix, fib)
            }
        }
    }

    pub fn ready(
        &self,
        limit: usize,
        fib: &Fib,
        allowed: impl Fn(DramTask) -> bool,
    ) -> Vec<DramTask> {
        let roots = self.roots().filter(|&task| self.is_ready(task, fib) && allowed(task));
        let mut tasks: Vec<_> = roots.take(limit).collect();
        let room = limit - tasks.len();
        let mut upserts = self.ready_upserts(room, &allowed);
        // Deletes get their share, or DRAM would fill up under a steady stream of changes.
        let share = (room / 2).max(room - upserts.len());
        let deletes = self.ready_deletes(share, !upserts.is_empty(), |task| {
            !self.waits_for_root(task.0, fib) && allowed(task)
        });
        upserts.truncate(room - deletes.len());
        self.last_upsert.set(upserts.last().map(|task| task.0).or(self.last_upsert.get()));
        tasks.extend(upserts.into_iter().chain(deletes));
        tasks
    }

    fn ready_upserts(&self, limit: usize, allowed: impl Fn(DramTask) -> bool) -> Vec<DramTask> {
        let mut tasks = Vec::new();
        for (start, end) in round_robin(self.last_upsert.get()) {
            let mut upserts = self.upserts.range((start, Unbounded)).peekable();
            while let Some((&prefix, &hop)) = upserts.next() {
                if tasks.len() >= limit || is_past(prefix, end) {
                    break;
                }
                let has_upsert_inside =
                    upserts.peek().is_some_and(|(next, _)| prefix.contains(**next));
                if !has_upsert_inside && allowed((prefix, Some(hop))) {
                    tasks.push((prefix, Some(hop)));
                }
            }
        }
        tasks
    }

    fn ready_deletes(
        &self,
        limit: usize,
        has_others: bool,
        allowed: impl Fn(DramTask) -> bool,
    ) -> Vec<DramTask> {
        // Most deletes may be blocked, so the search is cut short once the batch has a write.
        let (mut tasks, mut looks) = (Vec::new(), 0);
        for (mut start, end) in round_robin(self.last_delete.get()) {
            while let Some((&prefix, ())) = self.deletes.range((start, Unbounded)).next() {
                looks += 1;
                if is_past(prefix, end)
                    || tasks.len() >= limit
                    || (looks > 4 * limit && (has_others || !tasks.is_empty()))
                {
                    break;
                }
                let outer = self.upserts.around(prefix).or_else(|| self.deletes.around(prefix));
                if outer.is_none() && !self.upserts.has_within(prefix) && allowed((prefix, None)) {
                    tasks.push((prefix, None));
                }
                let last = outer.unwrap_or(prefix).last();
                start = Excluded(last);
                self.last_delete.set(Some(last));
            }
        }
        tasks
    }

    /// For a nearly full DRAM: the clusters that can be finished within `room`, up to about `limit`
    /// inserts. A half-written cluster would hold its room for nothing. A cluster that adds more
    /// than it deletes must leave `reserve` free, since even a merge needs room at first.
    pub fn clusters_that_fit(
        &self,
        mut room: usize,
        reserve: usize,
        limit: usize,
        is_new: impl Fn(Prefix) -> bool,
    ) -> BTreeMap<Prefix, ()> {
        let (mut roots, mut inserts) = (BTreeMap::new(), 0);
        for cluster in self.clusters(is_new) {
            let kept_free = if cluster.inserts > cluster.deletes { reserve } else { 0 };
            if cluster.inserts > 0 && cluster.inserts + kept_free <= room {
                roots.insert(cluster.root, ());
                (room, inserts) = (room - cluster.inserts, inserts + cluster.inserts);
            }
            if inserts >= limit || room == 0 {
                break;
            }
        }
        roots
    }

    fn clusters(&self, is_new: impl Fn(Prefix) -> bool) -> impl Iterator<Item = Cluster> {
        let (mut upserts, mut deletes) =
            (self.upserts.keys().peekable(), self.deletes.keys().peekable());
        std::iter::from_fn(move || {
            let root = **upserts.peek().into_iter().chain(deletes.peek()).min()?;
            let within = |prefix: &&Prefix| root.contains(**prefix);
            Some(Cluster {
                root,
                inserts: std::iter::from_fn(|| upserts.next_if(within))
                    .filter(|prefix| is_new(**prefix))
                    .count(),
                deletes: std::iter::from_fn(|| deletes.next_if(within)).count(),
            })
        })
    }
}

fn is_past(prefix: Prefix, end: Bound<Prefix>) -> bool {
    matches!(end, Included(end) if prefix > end)
}
