//! The next hops whose rows the last batch brought up to date. Even if such a next hop is redefined
//! before every batch, its row is right for the addresses whose routes have not changed since.

use std::collections::{BTreeMap, BTreeSet};

use crate::manager::rows::ShadowRows;
use crate::net::{Nested, Prefix};
use crate::switch::{NextHopId, Write};

#[derive(Default)]
pub(super) struct JustWritten {
    ids: BTreeSet<NextHopId>,
    changed_since: BTreeMap<Prefix, ()>,
}

impl JustWritten {
    /// Call after [`ShadowRows::send`].
    pub fn of_batch(batch: &[Write], rows: &ShadowRows) -> Self {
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
