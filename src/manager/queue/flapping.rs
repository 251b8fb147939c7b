//! Lets writes past a route or a next hop that changes again before every batch. They would
//! otherwise wait for a moment at which it is up to date, and none comes.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::backlog::Task;
use super::safety::Safety;
use super::scheduler::{OVERDUE_AFTER, Overdue};
use crate::manager::rows::Rows;
use crate::net::{Nested, Prefix};
use crate::switch::{NextHopId, Write};

/// The next hops whose rows the last batch has brought up to date. Even if one has been redefined
/// since, its row is right for the addresses whose routes have not changed since.
#[derive(Default)]
pub(super) struct JustWritten {
    ids: BTreeSet<NextHopId>,
    changed_since: BTreeMap<Prefix, ()>,
}

impl JustWritten {
    /// `rows` must know that the batch is out.
    pub fn of_batch(batch: &[Write], rows: &Rows) -> Self {
        let mut ids: BTreeSet<_> = batch.iter().filter_map(row_next_hop).collect();
        ids.retain(|&id| rows.is_sent_in_full(id));
        Self { ids, changed_since: BTreeMap::new() }
    }

    pub fn note_refusal(&mut self, write: &Write) {
        if let Some(id) = row_next_hop(write) {
            self.ids.remove(&id);
        }
    }

    pub fn note_change(&mut self, prefix: Prefix) {
        if !self.ids.is_empty() {
            self.changed_since.insert(prefix, ());
        }
    }

    pub fn is_right_for(&self, id: NextHopId, prefix: Prefix) -> bool {
        self.ids.contains(&id) && !self.changed_since.overlaps(prefix)
    }
}

fn row_next_hop(write: &Write) -> Option<NextHopId> {
    match write {
        Write::Row { key, .. } => key.next_hop(),
        Write::Entry { .. } => None,
    }
}

/// One pass over the deletes inside a prefix.
struct Pass {
    due_at: Duration,
    last: Prefix,
}

/// The entries that have changed while deletes inside them were waiting. Those must wait for such an entry,
/// so each change brings one pass over them. Each goes if it can, and is otherwise modified to the next
/// hop that its addresses have now.
#[derive(Default)]
pub(super) struct FlappingEntries(BTreeMap<Prefix, Pass>);

impl FlappingEntries {
    pub fn add(&mut self, prefix: Prefix, now: Duration) {
        self.0.entry(prefix).or_insert(Pass { due_at: now + OVERDUE_AFTER, last: prefix });
    }

    pub fn review(&mut self, safety: &Safety<'_>, now: Duration, overdue: &mut Overdue) {
        self.0.retain(|&outer, pass| {
            if now < pass.due_at || overdue.room() == 0 {
                return true;
            }
            let deletes: Vec<_> =
                safety.backlog.deletes_after(pass.last, outer).take(overdue.room()).collect();
            let Some(&last) = deletes.last() else { return false };
            pass.last = last;
            for prefix in deletes {
                overdue.tasks.extend(way_past(prefix, outer, safety));
            }
            true
        });
    }
}

/// The write that gives the addresses of an entry that is to go their new next hop now.
fn way_past(delete: Prefix, outer: Prefix, safety: &Safety<'_>) -> Option<Task> {
    if safety.backlog.is_ready((delete, None), safety.fib) {
        return Some((delete, None));
    }
    safety.backlog.task(outer)?;
    let hop = safety.fib.sole_hop(delete)?;
    let id = safety.switch.next_hops.id(hop);
    (id != NextHopId::NONE && safety.serving_id(delete) != Some(id)).then_some((delete, Some(hop)))
}
