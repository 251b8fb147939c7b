//! Checks what a switch holds against the routes. It trusts neither the scheme nor the Route
//! Manager's record of the switch.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use rustc_hash::FxHashMap;

use super::Manager;
use crate::fib::{Equivalence, verify};
use crate::net::{HopId, NextHops, Prefix, Table};
use crate::switch::{Level, NextHopId, Row, RowKey, Snapshot};

/// What a switch should do, as of one moment.
pub(crate) struct Expected {
    routes: Table,
    equivalence: Equivalence,
    names: NextHops,
    hops: FxHashMap<NextHopId, HopId>,
    rows: BTreeMap<RowKey, Row>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Finding {
    #[error("{prefix}: the routes give {wanted}, but DRAM gives {found}")]
    Forwarding { prefix: Prefix, wanted: String, found: String },
    #[error("{prefix}: the routes give {wanted}, but {level} hides that with {found}")]
    Hiding { level: Level, prefix: Prefix, wanted: String, found: String },
    #[error("{key}: should be {wanted}, but is {found}")]
    Row { key: RowKey, wanted: String, found: String },
    #[error("{0}")]
    Reported(String),
    #[error("the switch has {0} entries that make no sense")]
    Strays(usize),
}

impl Manager {
    pub fn expected(&self) -> Expected {
        Expected {
            routes: self.fib.routes(),
            equivalence: if self.fib.scheme().is_weak() {
                Equivalence::Weak
            } else {
                Equivalence::Strong
            },
            names: self.bindings.names.clone(),
            hops: self.bindings.iter().map(|(hop, id)| (id, hop)).collect(),
            rows: self.rows.wanted().clone(),
        }
    }
}

impl Expected {
    pub fn routes(&self) -> usize {
        self.routes.len()
    }

    pub fn audit(mut self, snapshot: &Snapshot, mut report: impl FnMut(Finding)) {
        for level in Level::ALL {
            let mut entries: Vec<_> = snapshot.entries[level]
                .iter()
                .map(|(prefix, entry)| (*prefix, self.hop(entry.next_hop)))
                .collect();
            entries.sort_unstable();
            let mut table = Table::default();
            entries.into_iter().for_each(|(prefix, hop)| table.push(prefix, hop));
            let name =
                |hop: Option<HopId>| hop.map_or("no route", |hop| self.names.name(hop)).to_owned();
            // A cache has to agree with the routes only where it has an entry.
            let (tables, equivalence) = match level {
                Level::Dram => ([&self.routes, &table], self.equivalence),
                Level::L1 | Level::L2 => ([&table, &self.routes], Equivalence::Weak),
            };
            verify(&tables, equivalence, |difference| {
                let (prefix, first, second) =
                    (difference.prefix, name(difference.hops[0]), name(difference.hops[1]));
                report(match level {
                    Level::Dram => Finding::Forwarding { prefix, wanted: first, found: second },
                    Level::L1 | Level::L2 => {
                        Finding::Hiding { level, prefix, wanted: second, found: first }
                    }
                });
                ControlFlow::Continue(())
            });
        }
        snapshot.faults.iter().cloned().map(Finding::Reported).for_each(&mut report);
        if snapshot.strays > 0 {
            report(Finding::Strays(snapshot.strays));
        }
        let keys: BTreeSet<_> = self.rows.keys().chain(snapshot.rows.keys()).collect();
        for &key in keys.into_iter().filter(|&&key| key != RowKey::Settings) {
            let [wanted, found] =
                [&self.rows, &snapshot.rows].map(|rows| rows.get(&key).map(|row| row.action));
            if wanted != found {
                let [wanted, found] = [wanted, found]
                    .map(|action| action.map_or("absent".into(), |action| format!("\"{action}\"")));
                report(Finding::Row { key, wanted, found });
            }
        }
    }

    fn hop(&mut self, id: NextHopId) -> HopId {
        *self
            .hops
            .entry(id)
            .or_insert_with(|| self.names.intern(&format!("the unknown next hop {}", id.0)))
    }
}
