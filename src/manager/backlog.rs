//! The difference between DRAM and the entries that it should hold, and the order in which it is
//! safe to write (rule 1).
//!
//! A switch may apply a batch in any order, and may stop half-way. So each write must be right on
//! its own: it must give every address that it affects the next hop that the routes now ask for.
//!
//! - An insert or modify waits for those inside it. Otherwise it would catch their addresses.
//! - A delete waits for all that overlap it, bar the deletes inside it. Otherwise its addresses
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
//! merge while they wait, a refused write simply stays here, and overlapping entries need no more.
//!
//! A root overlaps everything, so it is treated more finely. It waits only for the upserts that are
//! older than it is, and holds up only what has addresses that could fall to it.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use crate::fib::Fib;
use crate::net::{Family, HopId, Nested, Prefix, round};

#[derive(Default)]
pub(super) struct Backlog {
    upserts: BTreeMap<Prefix, HopId>,
    deletes: BTreeMap<Prefix, ()>,
    /// By family.
    roots: [Option<Root>; 2],
    /// Each batch goes on from where the last one stopped, so that no prefix starves.
    last_upsert: Cell<Option<Prefix>>,
    last_delete: Cell<Option<Prefix>>,
}

#[derive(Clone, Copy)]
struct Root {
    hop: Option<HopId>,
    /// Every older upsert has been sent.
    is_next: bool,
}

/// An entry's new next hop, or `None` if it goes.
pub(super) type Task = (Prefix, Option<HopId>);

/// Tasks that depend on each other: those within one prefix.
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

    pub fn upserts(&self) -> usize {
        self.upserts.len() + self.roots.iter().flatten().filter(|root| root.hop.is_some()).count()
    }

    pub fn deletes(&self) -> impl Iterator<Item = Prefix> + '_ {
        let roots =
            Family::ALL.map(Prefix::root).into_iter().filter(|&root| self.goal(root) == Some(None));
        roots.chain(self.deletes.keys().copied())
    }

    pub fn add(&mut self, (prefix, hop): Task) {
        self.remove(prefix);
        match hop {
            _ if prefix.length() == 0 => {
                self.roots[prefix.family() as usize] = Some(Root { hop, is_next: false })
            }
            Some(hop) => _ = self.upserts.insert(prefix, hop),
            None => _ = self.deletes.insert(prefix, ()),
        }
    }

    pub fn remove(&mut self, prefix: Prefix) {
        if prefix.length() == 0 {
            self.roots[prefix.family() as usize] = None;
        } else if self.upserts.remove(&prefix).is_none() {
            self.deletes.remove(&prefix);
        }
    }

    /// Takes out the tasks of a batch.
    pub fn send(&mut self, prefixes: impl Iterator<Item = Prefix>) {
        for prefix in prefixes {
            self.remove(prefix);
        }
        for (family, root) in Family::ALL.into_iter().zip(&mut self.roots) {
            for root in root.iter_mut() {
                root.is_next |= !self.upserts.has_within(Prefix::root(family));
            }
        }
    }

    /// Some task that was sent is coming back.
    pub fn unsend(&mut self) {
        for root in self.roots.iter_mut().flatten() {
            root.is_next = false;
        }
    }

    /// What the task for `prefix` is, if there is one.
    pub fn goal(&self, prefix: Prefix) -> Option<Option<HopId>> {
        if prefix.length() == 0 {
            return self.roots[prefix.family() as usize].map(|root| root.hop);
        }
        let upsert = self.upserts.get(&prefix).map(|&hop| Some(hop));
        upsert.or_else(|| self.deletes.contains_key(&prefix).then_some(None))
    }

    fn root_concerns(&self, prefix: Prefix, fib: &Fib) -> bool {
        self.roots[prefix.family() as usize].is_some()
            && (prefix.length() == 0 || fib.reaches_root(prefix))
    }

    /// Whether any address of `prefix` is waiting for a task.
    pub fn overlaps(&self, prefix: Prefix, fib: &Fib) -> bool {
        self.upserts.overlaps(prefix)
            || self.deletes.overlaps(prefix)
            || self.root_concerns(prefix, fib)
    }

    pub fn upsert_around(&self, prefix: Prefix) -> Option<Prefix> {
        self.upserts.contains_key(&prefix).then_some(prefix).or_else(|| self.upserts.around(prefix))
    }

    pub fn outermost_delete(&self, prefix: Prefix) -> Option<Prefix> {
        std::iter::successors(self.deletes.around(prefix), |&outer| self.deletes.around(outer))
            .last()
    }

    /// The tasks within `prefix`, bar a root's. The deletes come first.
    pub fn within(&self, prefix: Prefix) -> impl Iterator<Item = Task> + '_ {
        let range = prefix..=prefix.last();
        let upserts = self.upserts.range(range.clone()).map(|(&prefix, &hop)| (prefix, Some(hop)));
        self.deletes.range(range).map(|(&prefix, ())| (prefix, None)).chain(upserts)
    }

    /// Whether a task waits for no other.
    pub fn is_ready(&self, (prefix, hop): Task, fib: &Fib) -> bool {
        match hop {
            _ if prefix.length() == 0 => {
                self.roots[prefix.family() as usize].is_some_and(|root| root.is_next)
                    || !self.upserts.has_within(prefix)
            }
            Some(_) => {
                self.upserts.range((Excluded(prefix), Included(prefix.last()))).next().is_none()
            }
            None => {
                !self.upserts.overlaps(prefix)
                    && self.deletes.around(prefix).is_none()
                    && !self.root_concerns(prefix, fib)
            }
        }
    }

    /// Up to `limit` tasks that wait for no other and that `allowed` agrees to.
    pub fn ready(&self, limit: usize, fib: &Fib, allowed: impl Fn(Task) -> bool) -> Vec<Task> {
        let roots = Family::ALL
            .map(Prefix::root)
            .into_iter()
            .filter_map(|root| Some((root, self.goal(root)?)));
        let mut tasks: Vec<_> =
            roots.filter(|&task| self.is_ready(task, fib) && allowed(task)).take(limit).collect();
        let room = limit - tasks.len();
        let mut upserts = self.ready_upserts(room, &allowed);
        // Deletes get their share, or DRAM would fill up under a steady stream of changes.
        let share = (room / 2).max(room - upserts.len());
        let deletes = self.ready_deletes(share, !upserts.is_empty(), |task| {
            !self.root_concerns(task.0, fib) && allowed(task)
        });
        upserts.truncate(room - deletes.len());
        self.last_upsert.set(upserts.last().map(|task| task.0).or(self.last_upsert.get()));
        tasks.extend(upserts.into_iter().chain(deletes));
        tasks
    }

    fn ready_upserts(&self, limit: usize, allowed: impl Fn(Task) -> bool) -> Vec<Task> {
        let mut tasks = Vec::new();
        for (start, end) in round(self.last_upsert.get()) {
            let mut upserts = self.upserts.range((start, Unbounded)).peekable();
            while let Some((&prefix, &hop)) =
                upserts.next_if(|next| tasks.len() < limit && !is_past(*next.0, end))
            {
                if !upserts.peek().is_some_and(|next| prefix.contains(*next.0))
                    && allowed((prefix, Some(hop)))
                {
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
        allowed: impl Fn(Task) -> bool,
    ) -> Vec<Task> {
        // Most may be waiting, so the search is cut short once the batch has something in it.
        let (mut tasks, mut looks) = (Vec::new(), 0);
        for (mut start, end) in round(self.last_delete.get()) {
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

    /// For a DRAM that is nearly full: the roots of clusters that can be finished within `room`,
    /// about `limit` inserts' worth. A cluster that is begun and not finished holds its room for
    /// nothing. One that grows leaves `reserve` free, since even a merge needs room at first.
    pub fn affordable(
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
