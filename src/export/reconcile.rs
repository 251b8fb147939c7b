//! Compares L1 with what the back end really has, which after a restart is the set to take over.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::backend::Contents;
use super::hot_set::HotSet;
use crate::net::{NextHop, Prefix};
use crate::switch::{
    Action, Entry, Generation, Level, NextHopId, Op, Row, RowKey, Slot, Snapshot, Strays, Write,
};

/// A prefix with its entry in L1 and its next hop in the back end, which do not agree.
type Difference = (Prefix, Option<Entry>, Option<NextHop>);

impl HotSet {
    fn differences(&self, routes: Vec<(Prefix, NextHop)>) -> Vec<Difference> {
        let mut exported: BTreeMap<_, _> = routes.into_iter().collect();
        let mut differences = Vec::new();
        for (prefix, entry, _) in self.pipeline.entries(Level::L1) {
            let written = self.next_hops.get(entry.next_hop).map(|hop| &hop.reads_back_as);
            let found = exported.remove(&prefix);
            if found.is_none() || found.as_ref() != written {
                differences.push((prefix, Some(entry), found));
            }
        }
        differences.extend(exported.into_iter().map(|(prefix, found)| (prefix, None, Some(found))));
        differences
    }

    pub(super) fn differs(&mut self) -> io::Result<bool> {
        let Contents { routes, strays } = self.backend.read(Strays::Count)?;
        Ok(strays > 0 || !self.differences(routes).is_empty())
    }

    /// For a takeover, L1 first becomes what the back end has. For an audit, the differences are faults.
    pub(super) fn read(&mut self, purpose: Strays) -> io::Result<Snapshot> {
        let Contents { routes, strays } = self.backend.read(purpose)?;
        let differences = self.differences(routes);
        if purpose == Strays::Remove {
            self.adopt(differences)?;
            return Ok(self.pipeline.snapshot());
        }
        let fault = |(prefix, entry, found): Difference| {
            let written =
                entry.and_then(|entry| self.next_hops.get(entry.next_hop)).map(|hop| &hop.next_hop);
            let [written, found] = [written, found.as_ref()]
                .map(|hop| hop.map_or("no route".into(), NextHop::to_string));
            format!("{prefix}: the hot set has {written}, but {} has {found}", self.backend.name())
        };
        let faults = differences.into_iter().map(fault).collect();
        Ok(Snapshot { faults, strays, ..self.pipeline.snapshot() })
    }

    fn adopt(&mut self, differences: Vec<Difference>) -> io::Result<()> {
        let mut ids: FxHashMap<_, _> =
            self.next_hops.iter().map(|(id, hop)| (hop.next_hop.clone(), id)).collect();
        let mut last_id = ids.values().map(|id| id.0).max().unwrap_or(0);
        let taken: FxHashSet<_> =
            self.pipeline.entries(Level::L1).map(|(_, entry, _)| entry.slot).collect();
        let (mut free, mut writes) =
            ((0..).map(Slot).filter(|slot| !taken.contains(slot)), Vec::new());
        for (prefix, held, found) in differences {
            let write = |op, entry| Write::Entry { op, level: Level::L1, prefix, entry };
            writes.extend(held.map(|entry| write(Op::Delete, entry)));
            let Some(found) = found else { continue };
            let next_hop = *ids.entry(found).or_insert_with_key(|found| {
                last_id += 1;
                let row =
                    Row { action: Action::Punt, next_hop: Some(Arc::new(found.clone().into())) };
                writes.push(Write::Row {
                    op: Op::Insert,
                    key: RowKey::NextHop(NextHopId(last_id)),
                    row,
                });
                NextHopId(last_id)
            });
            let slot = held.map(|entry| entry.slot).or_else(|| free.next()).unwrap_or_default();
            writes.push(write(Op::Insert, Entry { next_hop, slot, generation: Generation(1) }));
        }
        writes.iter().try_for_each(|write| self.record(write)).map_err(io::Error::other)
    }
}
