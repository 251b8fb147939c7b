//! Chooses the route writes of a batch: those that mend the most packets go first (rule 6).
//!
//! Only writes that are safe now are ever chosen, so no order can break rule 1.
//!
//! ```text
//! 1. what an operator is waiting for
//! 2. the hot prefixes, by hits for each write that they need. If a cached copy can be mended by
//!    itself, that is one write, and DRAM's entry behind it counts as cold
//! 3. all the rest in turn, with at least an eighth of the batch
//! ```

use std::fmt;

use clap::ValueEnum;
use rustc_hash::FxHashSet;

use super::Manager;
use super::backlog::Task;
use crate::cache::CopyAction;
use crate::net::{Nested, Prefix};
use crate::switch::{Entry, Level, Op, Write};

/// One write in this many is kept for what is cold.
const COLD_SHARE: usize = 8;
/// A batch that has urgent writes is answered sooner if it takes only this many others along.
const MAX_PIGGYBACK: usize = 400;

/// Which route writes go first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub(crate) enum Order {
    /// Those that mend the most packets
    #[default]
    Traffic,
    /// In the order of their prefixes, and cached copies after DRAM: for comparison
    Prefix,
}

impl fmt::Display for Order {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.pad(value.get_name()))
    }
}

/// The batch so far. Its DRAM tasks are in `in_flight`, and until it is sent in the backlog too.
struct Draft<'a> {
    writes: &'a mut Vec<Write>,
    copies: FxHashSet<Prefix>,
    /// DRAM's room, less these inserts.
    room: usize,
}

/// What some addresses need now.
#[derive(Default)]
struct Needs {
    copies: Vec<Write>,
    tasks: Vec<Task>,
    /// Something could go, but for a row, a retry or room.
    is_held_up: bool,
}

impl Manager {
    pub(super) fn add_route_writes(&mut self, writes: &mut Vec<Write>, limit: usize) {
        let (start, room) = (writes.len(), self.tables[Level::Dram].room());
        let draft = &mut Draft { writes, copies: FxHashSet::default(), room };
        self.cold_credit += limit - start;
        let urgent_limit = limit - self.cold_credit / COLD_SHARE;
        self.cold_credit %= COLD_SHARE;

        for prefix in std::mem::take(&mut self.awaited) {
            if !self.is_written(prefix) {
                let needs = self.needs(draft, prefix, urgent_limit, true);
                self.take(draft, needs, urgent_limit);
                self.awaited.insert(prefix);
            }
        }
        self.add_hot(draft, urgent_limit);
        let urgent = draft.writes.len() - start;
        let piggyback =
            if urgent == 0 { limit } else { MAX_PIGGYBACK.max(urgent / (COLD_SHARE - 1)) };
        let limit = limit.min(draft.writes.len() + piggyback);

        let room = limit - draft.writes.len();
        let tasks = self.cold_tasks(draft, room - self.stale.len().min(room / COLD_SHARE));
        self.take(draft, Needs { tasks, ..Needs::default() }, limit);
        self.add_copies(draft, limit);
        self.retries.stalled = draft.writes.len() == start && start < limit;
    }

    fn add_hot(&mut self, draft: &mut Draft<'_>, limit: usize) {
        while draft.writes.len() < limit
            && let Some(prefix) = self.popularity.pop()
        {
            let needs = self.needs(draft, prefix, limit, false);
            let writes = needs.copies.len() + needs.tasks.len();
            if writes > 1 && !self.popularity.is_first(prefix, writes) {
                self.popularity.queue(prefix, writes);
                continue;
            }
            // The answer to any of its writes wakes it again.
            if needs.is_held_up {
                self.popularity.park(prefix);
            }
            self.take(draft, needs, limit);
        }
    }

    /// At most about `limit` writes for the addresses of `prefix`. Unless `in_full`, it leaves out
    /// those that no packet would notice.
    fn needs(&self, draft: &Draft<'_>, prefix: Prefix, limit: usize, in_full: bool) -> Needs {
        let mut needs = Needs::default();
        let cached = match in_full {
            true => self.stale.overlapping(prefix).take(limit).collect(),
            false => Vec::from_iter(self.stale.contains(prefix).then_some(prefix)),
        };
        for &prefix in cached.iter().filter(|prefix| !draft.copies.contains(prefix)) {
            let write = self.next_repair(prefix);
            needs.is_held_up |= write.as_ref().is_some_and(|write| !self.may_repair(write));
            needs.copies.extend(write.filter(|write| self.may_repair(write)));
        }
        let is_hidden =
            || self.is_cached(prefix) && matches!(self.next_action(prefix), CopyAction::Repoint(_));
        if self.backlog.len() == 0 || (!in_full && is_hidden()) {
            return needs;
        }
        // An entry that is about to go hides none of the new ones inside it.
        let waits_for_outer = |_: &Prefix| {
            let has_deletes =
                self.backlog.within(prefix).next().is_some_and(|task| task.1.is_none());
            in_full || !cached.is_empty() || has_deletes || self.fib.has_hole(prefix)
        };
        let region =
            self.backlog.outermost_delete(prefix).filter(waits_for_outer).unwrap_or(prefix);
        let around = self.backlog.upsert_around(region).filter(|&outer| outer != region);
        let around = around.and_then(|outer| Some((outer, self.backlog.goal(outer)?)));
        let dram = &self.tables[Level::Dram];
        // Hot inserts may leave a change half done, so they get no part of the last room.
        let has_room =
            self.backlog.upserts() <= dram.room() || draft.room > limit + dram.capacity / 16;
        for task in around.into_iter().chain(self.backlog.within(region).take(2 * limit)) {
            if !self.in_flight.contains_key(&task.0) && self.backlog.is_ready(task, &self.fib) {
                match self.may_write(task) && (has_room || dram.get(task.0).is_some()) {
                    true => needs.tasks.push(task),
                    false => needs.is_held_up = true,
                }
            }
        }
        needs
    }

    fn take(&mut self, draft: &mut Draft<'_>, Needs { copies, tasks, .. }: Needs, limit: usize) {
        for (prefix, hop) in tasks.into_iter().take(limit.saturating_sub(draft.writes.len())) {
            let dram = &mut self.tables[Level::Dram];
            let (op, entry) = match (dram.get(prefix), hop.map(|hop| self.next_hops.id(hop))) {
                (None, Some(_)) if draft.room == 0 => continue,
                (None, Some(next_hop)) => (Op::Insert, dram.reserve(next_hop)),
                (Some(held), Some(next_hop)) => (Op::Modify, Entry { next_hop, ..held }),
                (held, None) => (Op::Delete, held.unwrap_or_default()),
            };
            draft.room -= usize::from(op == Op::Insert);
            draft.writes.push(Write::Entry { op, level: Level::Dram, prefix, entry });
            self.in_flight.insert(prefix, hop);
        }
        for write in copies.into_iter().take(limit.saturating_sub(draft.writes.len())) {
            if let Write::Entry { prefix, .. } = write {
                draft.copies.insert(prefix);
            }
            draft.writes.push(write);
        }
    }

    fn add_copies(&mut self, draft: &mut Draft<'_>, limit: usize) {
        let (wanted, mut copies) = (limit - draft.writes.len(), Vec::new());
        // Most may be waiting, so the search is cut short once the batch has something in it.
        let looks = if draft.writes.is_empty() && wanted > 0 { usize::MAX } else { 2 * wanted };
        for prefix in self.stale.in_turn().take(looks) {
            if !draft.copies.contains(&prefix) {
                copies.extend(self.next_repair(prefix).filter(|write| self.may_repair(write)));
            }
            if copies.len() == wanted {
                break;
            }
        }
        self.take(draft, Needs { copies, ..Needs::default() }, limit);
    }

    fn may_write(&self, (prefix, hop): Task) -> bool {
        !self.retries.prefixes.contains(&prefix)
            && hop.is_none_or(|hop| self.rows.is_usable(self.next_hops.id(hop)))
    }

    fn cold_tasks(&mut self, draft: &Draft<'_>, limit: usize) -> Vec<Task> {
        if limit == 0 || self.backlog.len() == 0 {
            return Vec::new();
        }
        let dram = &self.tables[Level::Dram];
        let is_new = |prefix| dram.get(prefix).is_none();
        let affordable = (self.backlog.upserts() > dram.room()).then(|| {
            let roots =
                self.backlog.affordable(draft.room, (dram.capacity / 16).min(256), limit, is_new);
            if roots.is_empty() && self.fib.entry_count() <= dram.capacity {
                return self.backlog.affordable(draft.room, 0, limit, is_new);
            }
            roots
        });
        let has_room = |prefix: Prefix| match &affordable {
            Some(roots) if is_new(prefix) && prefix.length() == 0 => {
                roots.is_empty() && draft.room > 0
            }
            Some(roots) => roots.overlaps(prefix) || !is_new(prefix),
            None => true,
        };
        let allowed = |task: Task| {
            !self.in_flight.contains_key(&task.0)
                && self.may_write(task)
                && (task.1.is_none() || has_room(task.0))
        };
        let tasks = self.backlog.ready(limit, &self.fib, allowed);
        let is_idle = tasks.is_empty() && self.in_flight.is_empty() && !self.rows.is_adding();
        self.retries.out_of_room = affordable
            .is_some_and(|roots| self.retries.out_of_room || (roots.is_empty() && is_idle));
        tasks
    }
}
