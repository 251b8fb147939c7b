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

use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use crate::net::{HopId, Nested, Prefix};

#[derive(Default)]
pub(super) struct Backlog {
    upserts: BTreeMap<Prefix, HopId>,
    deletes: BTreeMap<Prefix, ()>,
    /// Each batch goes on from where the last one stopped, so that no prefix starves.
    last_upsert: Option<Prefix>,
    last_delete: Option<Prefix>,
}

/// An entry's new next hop, or `None` if it goes.
pub(super) type Task = (Prefix, Option<HopId>);

/// Tasks that depend on each other: those within one prefix.
struct Cluster {
    root: Prefix,
    inserts: usize,
    deletes: usize,
}

/// The two ranges that make one round of a map, starting after `last`.
fn round(last: Option<Prefix>) -> impl Iterator<Item = (Bound<Prefix>, Bound<Prefix>)> {
    let before = last.map(|last| (Unbounded, Included(last)));
    [(last.map_or(Unbounded, Excluded), Unbounded)].into_iter().chain(before)
}

impl Backlog {
    pub fn new(upserts: Vec<(Prefix, HopId)>, deletes: impl Iterator<Item = Prefix>) -> Self {
        let deletes = deletes.map(|prefix| (prefix, ())).collect();
        Self { upserts: upserts.into_iter().collect(), deletes, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.upserts.len() + self.deletes.len()
    }

    pub fn upserts(&self) -> usize {
        self.upserts.len()
    }

    pub fn add(&mut self, (prefix, hop): Task) {
        self.remove(prefix);
        match hop {
            Some(hop) => _ = self.upserts.insert(prefix, hop),
            None => _ = self.deletes.insert(prefix, ()),
        }
    }

    pub fn remove(&mut self, prefix: Prefix) {
        if self.upserts.remove(&prefix).is_none() {
            self.deletes.remove(&prefix);
        }
    }

    /// What the task for `prefix` is, if there is one.
    pub fn goal(&self, prefix: Prefix) -> Option<Option<HopId>> {
        let upsert = self.upserts.get(&prefix).map(|&hop| Some(hop));
        upsert.or_else(|| self.deletes.contains_key(&prefix).then_some(None))
    }

    pub fn overlaps(&self, prefix: Prefix) -> bool {
        self.upserts.overlaps(prefix) || self.deletes.overlaps(prefix)
    }

    /// The upsert of `prefix`, if there is one and it waits for no other.
    pub fn ready_upsert(&self, prefix: Prefix) -> Option<Task> {
        let mut from_here = self.upserts.range(prefix..);
        let (_, &hop) = from_here.next().filter(|first| *first.0 == prefix)?;
        (!from_here.next().is_some_and(|next| prefix.contains(*next.0)))
            .then_some((prefix, Some(hop)))
    }

    /// Up to `limit` tasks that wait for no other and that `allowed` agrees to.
    pub fn ready(&mut self, limit: usize, allowed: impl Fn(Task) -> bool) -> Vec<Task> {
        let mut tasks = Vec::new();
        // Deletes get their share, or DRAM would fill up under a steady stream of changes.
        self.ready_upserts(limit - self.deletes.len().min(limit / 2), &allowed, &mut tasks);
        self.ready_deletes(limit, &allowed, &mut tasks);
        tasks
    }

    fn ready_upserts(
        &mut self,
        limit: usize,
        allowed: impl Fn(Task) -> bool,
        tasks: &mut Vec<Task>,
    ) {
        for (start, end) in round(self.last_upsert.take()) {
            let mut upserts = self.upserts.range((start, Unbounded)).peekable();
            while let Some((&prefix, &hop)) =
                upserts.next_if(|next| tasks.len() < limit && !is_past(*next.0, end))
            {
                if !upserts.peek().is_some_and(|next| prefix.contains(*next.0))
                    && allowed((prefix, Some(hop)))
                {
                    tasks.push((prefix, Some(hop)));
                    self.last_upsert = Some(prefix);
                }
            }
        }
    }

    fn ready_deletes(
        &mut self,
        limit: usize,
        allowed: impl Fn(Task) -> bool,
        tasks: &mut Vec<Task>,
    ) {
        // Most may be waiting, so the search is cut short once the batch has something in it.
        let mut looks = 0;
        for (mut start, end) in round(self.last_delete) {
            while let Some((&prefix, ())) = self.deletes.range((start, Unbounded)).next() {
                looks += 1;
                if is_past(prefix, end)
                    || tasks.len() >= limit
                    || (looks > 2 * limit && !tasks.is_empty())
                {
                    break;
                }
                let outer = self.upserts.around(prefix).or_else(|| self.deletes.around(prefix));
                if outer.is_none() && !self.upserts.has_within(prefix) && allowed((prefix, None)) {
                    tasks.push((prefix, None));
                }
                let last = outer.unwrap_or(prefix).last();
                (start, self.last_delete) = (Excluded(last), Some(last));
            }
        }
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
