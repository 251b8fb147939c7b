//! The route writes that have been chosen for a batch so far.

use rustc_hash::FxHashSet;

use super::backlog::DramTask;
use super::safety::Safety;
use crate::cache::CopyAction;
use crate::net::Prefix;
use crate::switch::Write;

pub(super) enum RouteWrite {
    Dram(DramTask),
    Copy(Write),
}

/// The writes for one prefix that are safe now.
#[derive(Default)]
pub(super) struct ReadyWrites {
    pub tasks: Vec<DramTask>,
    pub copies: Vec<Write>,
    /// Another write lacks only a row, a retry or room in DRAM.
    pub is_held_up: bool,
}

impl ReadyWrites {
    pub fn len(&self) -> usize {
        self.tasks.len() + self.copies.len()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WriteScope {
    All,
    /// Only the writes that some packet would notice.
    AffectingPackets,
}

pub(super) struct Batch<'a> {
    pub safety: Safety<'a>,
    pub writes: Vec<RouteWrite>,
    tasks: FxHashSet<Prefix>,
    copies: FxHashSet<Prefix>,
    /// DRAM's room, less this batch's inserts.
    pub dram_room: usize,
}

impl<'a> Batch<'a> {
    pub fn new(safety: Safety<'a>) -> Self {
        let (writes, tasks, copies) = Default::default();
        Self { safety, writes, tasks, copies, dram_room: safety.switch.dram().room() }
    }

    pub fn len(&self) -> usize {
        self.writes.len()
    }

    pub fn has_tasks(&self) -> bool {
        !self.tasks.is_empty()
    }

    pub fn has_task(&self, prefix: Prefix) -> bool {
        self.tasks.contains(&prefix)
    }

    /// At most about `limit` writes for the addresses of `prefix`.
    pub fn ready_writes(&self, prefix: Prefix, limit: usize, scope: WriteScope) -> ReadyWrites {
        let Safety { backlog, stale, switch, fib, .. } = self.safety;
        let mut ready = ReadyWrites::default();
        let cached = match scope {
            WriteScope::All => stale.overlapping(prefix).take(limit).collect(),
            WriteScope::AffectingPackets => {
                Vec::from_iter(stale.contains(prefix).then_some(prefix))
            }
        };
        for &copy in &cached {
            self.consider_repair(self.safety.next_repair(copy), &mut ready);
        }
        let is_hidden_by_copy = || {
            switch.tables.is_cached(prefix)
                && matches!(self.safety.next_action(prefix), CopyAction::Repoint(_))
        };
        if backlog.len() == 0 || (scope == WriteScope::AffectingPackets && is_hidden_by_copy()) {
            return ready;
        }

        // An entry that is to be deleted does not hide the new entries inside it.
        let waits_for_outer_delete = || {
            let has_deletes = backlog.within(prefix).next().is_some_and(|(_, hop)| hop.is_none());
            scope == WriteScope::All || !cached.is_empty() || has_deletes || fib.has_hole(prefix)
        };
        let region =
            backlog.outermost_delete(prefix).filter(|_| waits_for_outer_delete()).unwrap_or(prefix);
        let outer_upsert = backlog.upsert_around(region).filter(|&outer| outer != region);
        let outer_task = outer_upsert.and_then(|outer| backlog.task(outer));
        for task in outer_task.into_iter().chain(backlog.within(region).take(2 * limit)) {
            if backlog.is_ready(task, fib) {
                self.consider_task(task, limit, &mut ready);
            }
        }
        ready
    }

    /// The task must wait for no other task.
    pub fn consider_task(
        &self,
        task @ (prefix, _): DramTask,
        limit: usize,
        ready: &mut ReadyWrites,
    ) {
        if self.has_task(prefix) {
            return;
        }
        let dram = self.safety.switch.dram();
        // Inserts out of turn may leave a change half done, so they leave DRAM's last places free.
        let has_room = self.safety.backlog.upsert_count() <= dram.room()
            || self.dram_room > limit + dram.capacity / 16
            || dram.get(prefix).is_some();
        if has_room && self.safety.may_write(task) {
            ready.tasks.push(task);
        } else {
            ready.is_held_up = true;
        }
    }

    /// The repair must wait for no write to DRAM.
    pub fn consider_repair(&self, repair: Option<Write>, ready: &mut ReadyWrites) {
        let Some(repair @ Write::Entry { prefix, .. }) = repair else { return };
        if self.copies.contains(&prefix) {
            return;
        }
        if self.safety.may_repair(&repair) {
            ready.copies.push(repair);
        } else {
            ready.is_held_up = true;
        }
    }

    pub fn add(&mut self, ready: ReadyWrites, limit: usize) {
        for task @ (prefix, _) in ready.tasks.into_iter().take(limit.saturating_sub(self.len())) {
            if self.safety.switch.dram().get(prefix).is_none() {
                let Some(room) = self.dram_room.checked_sub(1) else { continue };
                self.dram_room = room;
            }
            self.tasks.insert(prefix);
            self.writes.push(RouteWrite::Dram(task));
        }
        for write in ready.copies.into_iter().take(limit.saturating_sub(self.len())) {
            if let Write::Entry { prefix, .. } = write {
                self.copies.insert(prefix);
            }
            self.writes.push(RouteWrite::Copy(write));
        }
    }
}
