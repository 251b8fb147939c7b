//! What each kind of write in the table of waits is waiting for, and when that is done.

use std::collections::{BTreeSet, HashMap};

use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::safety::Safety;
use crate::cache::CopyAction;
use crate::net::{Family, Prefix};
use crate::switch::NextHopId;

/// A write that waits. Rows sort first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Waiter {
    /// A redefined next hop's row waits for the entries and copies that are leaving it.
    Row(NextHopId),
    /// A write to DRAM waits for the inserts inside its prefix.
    Task(Prefix),
    /// The eviction of a stale copy waits for the writes to DRAM that overlap it.
    Eviction(Prefix),
}

impl Waiter {
    pub fn row(self) -> Option<NextHopId> {
        if let Self::Row(id) = self { Some(id) } else { None }
    }

    pub fn is_default_route(self) -> bool {
        matches!(self, Self::Task(prefix) | Self::Eviction(prefix) if prefix.length() == 0)
    }

    pub fn is_pending(self, safety: &Safety<'_>) -> bool {
        match self {
            Self::Row(id) => !safety.switch.rows.is_usable(id),
            Self::Task(prefix) => safety.backlog.task(prefix).is_some(),
            Self::Eviction(prefix) => {
                safety.stale.contains(prefix) && safety.next_action(prefix) == CopyAction::Wait
            }
        }
    }

    /// The blockers of an overtaken write. A delete inside a waiting entry has no list: its addresses
    /// would fall to that entry, which must go first. The next insert inside the delete starts a new wait.
    pub fn list_blockers(self, safety: &Safety<'_>) -> Option<Blockers> {
        let prefixes = match self {
            Self::Row(_) => return None,
            Self::Task(prefix) => match safety.backlog.task(prefix)? {
                (_, None) if safety.backlog.around(prefix).next().is_some() => return None,
                _ => inserts_inside(prefix, prefix, safety),
            },
            Self::Eviction(prefix) => safety.backlog.overlapping(prefix, safety.fib).collect(),
        };
        Some(Blockers::new(prefixes, safety))
    }
}

/// The prefixes whose writes a [`Waiter`] waits for. Some may be done since the last review.
pub(super) struct Blockers {
    prefixes: Vec<Prefix>,
    /// The revision of the next hops when the list was made.
    revision: u64,
    /// For an eviction: the prefixes written to DRAM since then.
    pub written: FxHashSet<Prefix>,
}

impl Blockers {
    pub fn new(prefixes: Vec<Prefix>, safety: &Safety<'_>) -> Self {
        let revision = safety.switch.next_hops.revision();
        Self { prefixes, revision, written: FxHashSet::default() }
    }

    pub fn len(&self) -> usize {
        self.prefixes.len()
    }

    /// Whether the next hop that a task would give has been redefined since the list was made.
    pub fn is_outdated(&self, waiter: Waiter, safety: &Safety<'_>) -> bool {
        let Waiter::Task(prefix) = waiter else { return false };
        let next_hops = &safety.switch.next_hops;
        let given = || safety.backlog.task(prefix).and_then(|task| safety.next_hop_after(task));
        next_hops.revision() != self.revision
            && given().is_some_and(|id| next_hops.is_redefined_since(id, self.revision))
    }

    /// Drops finished blockers until it has found `limit` pending ones, which it returns.
    /// `limit` is at least 1, so an empty answer means that no blocker is left.
    pub fn pending(&mut self, limit: usize, waiter: Waiter, safety: &Safety<'_>) -> Vec<Prefix> {
        let mut pending = Vec::new();
        while pending.len() < limit
            && let Some(blocker) = self.prefixes.pop()
        {
            pending.extend(self.remains_of(blocker, waiter, safety));
        }
        pending.sort_unstable();
        pending.dedup();
        self.prefixes.extend(&pending);
        pending.truncate(limit);
        pending
    }

    /// Nothing if a blocker is done, and the blocker itself while its write waits. If its write was
    /// called off, the tasks that have taken over its addresses.
    fn remains_of(&self, blocker: Prefix, waiter: Waiter, safety: &Safety<'_>) -> Vec<Prefix> {
        let Safety { backlog, fib, switch, .. } = *safety;
        let has_copy_on = |id| switch.tables.copies(blocker).any(|copy| copy.next_hop == id);
        let is_leaving =
            |prefix, id| safety.dram_next_hop(prefix) == Some(id) && leaves(prefix, id, safety);
        match waiter {
            Waiter::Row(id) if has_copy_on(id) && leaves(blocker, id, safety) => vec![blocker],
            Waiter::Row(id) if !is_leaving(blocker, id) => Vec::new(),
            Waiter::Task(outer) if is_hidden(blocker, outer, safety) => Vec::new(),
            Waiter::Eviction(_) if self.written.contains(&blocker) => Vec::new(),

            _ if backlog.task(blocker).is_some() => vec![blocker],

            Waiter::Row(id) => {
                backlog.overlapping(blocker, fib).filter(|&task| is_leaving(task, id)).collect()
            }
            Waiter::Task(outer) => inserts_inside(outer, blocker, safety),
            Waiter::Eviction(copy) => {
                let shared = if copy.contains(blocker) { blocker } else { copy };
                match safety.has_current_rows(shared) {
                    true => backlog.overlapping(shared, fib).collect(),
                    false => vec![blocker],
                }
            }
        }
    }
}

/// The blockers of the rows of `ids`, found in one pass over the waiting writes.
pub(super) fn leaving_prefixes(
    ids: &BTreeSet<NextHopId>,
    safety: &Safety<'_>,
) -> HashMap<NextHopId, Vec<Prefix>> {
    if ids.is_empty() {
        return HashMap::new();
    }
    let Safety { backlog, stale, fib, switch, .. } = *safety;
    let is_redefined =
        |prefix| switch.dram().get(prefix).is_some_and(|entry| ids.contains(&entry.next_hop));
    // An insert takes addresses only from a default route, or under a scheme whose entries overlap.
    let must_check_inserts =
        !fib.scheme().is_cacheable() || Family::ALL.map(Prefix::root).into_iter().any(is_redefined);

    let tasks = backlog.prefixes().filter(|&prefix| must_check_inserts || is_redefined(prefix));
    let in_dram = tasks.filter_map(|prefix| Some((safety.dram_next_hop(prefix)?, prefix)));
    let in_caches = stale
        .iter()
        .flat_map(|prefix| switch.tables.copies(prefix).map(move |copy| (copy.next_hop, prefix)));
    in_dram
        .chain(in_caches)
        .filter(|&(id, prefix)| ids.contains(&id) && leaves(prefix, id, safety))
        .into_group_map()
}

/// Whether the routes send any address of `prefix` elsewhere than to `id`.
fn leaves(prefix: Prefix, id: NextHopId, safety: &Safety<'_>) -> bool {
    safety.fib.sole_hop(prefix).is_none_or(|hop| safety.switch.next_hops.id(hop) != id)
}

/// The waiting inserts that lie strictly inside `outer` and overlap `part`.
fn inserts_inside(outer: Prefix, part: Prefix, safety: &Safety<'_>) -> Vec<Prefix> {
    let tasks = safety.backlog.overlapping(part, safety.fib);
    let inside = tasks.filter(|task| task.length() > outer.length());
    inside.filter(|&task| safety.switch.dram().get(task).is_none()).collect()
}

/// Whether DRAM serves all the addresses of an insert by entries strictly inside `outer`, as in a
/// split or a merge. A write to `outer` then does not affect those addresses.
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
