//! A delete waits for the entry around it, which may change again before every batch. So each change
//! of such an entry brings one pass over the deletes inside it. A delete that still cannot go is
//! meanwhile modified to the next hop that its addresses should have.

use std::collections::BTreeMap;
use std::time::Duration;

use super::backlog::DramTask;
use super::safety::Safety;
use super::scheduler::{OVERDUE_AFTER, Overdue};
use crate::net::Prefix;
use crate::switch::NextHopId;

struct DeletePass {
    due_at: Duration,
    last: Prefix,
}

#[derive(Default)]
pub(super) struct FlappingEntries(BTreeMap<Prefix, DeletePass>);

impl FlappingEntries {
    pub fn add(&mut self, prefix: Prefix, now: Duration) {
        self.0.entry(prefix).or_insert(DeletePass { due_at: now + OVERDUE_AFTER, last: prefix });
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
                overdue.tasks.extend(interim_write(prefix, outer, safety));
            }
            true
        });
    }
}

/// The delete itself if it is ready, or else a modify to the next hop that its addresses should have.
fn interim_write(delete: Prefix, outer: Prefix, safety: &Safety<'_>) -> Option<DramTask> {
    if safety.backlog.is_ready((delete, None), safety.fib) {
        return Some((delete, None));
    }
    safety.backlog.task(outer)?;
    let hop = safety.fib.sole_hop(delete)?;
    let id = safety.switch.next_hops.id(hop);
    (id != NextHopId::NONE && safety.dram_next_hop(delete) != Some(id))
        .then_some((delete, Some(hop)))
}
