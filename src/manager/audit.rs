//! Checks what a switch holds against the routes. It trusts neither the scheme nor the Route
//! Manager's record of the switch.
//!
//! Writes go on while the switch is read. The check is of the moment before, so the few entries that
//! are written meanwhile count as they were on record then.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use rustc_hash::FxHashMap;

use super::Manager;
use crate::fib::{Equivalence, verify};
use crate::net::{HopId, NextHops, Prefix, Table};
use crate::switch::{Entry, Level, NextHopId, PerLevel, Row, RowKey, Snapshot, Write};

/// What a switch should do, as of one moment.
pub(crate) struct Expected {
    routes: Table,
    equivalence: Equivalence,
    names: NextHops,
    hops: FxHashMap<NextHopId, HopId>,
    rows: BTreeMap<RowKey, Row>,
    /// The entries that the switch has shown, in no order.
    found: PerLevel<Table>,
}

/// What has been written since an [`Expected`] was taken.
#[derive(Default)]
pub(crate) struct Written {
    /// With what each had before.
    entries: FxHashMap<(Level, Prefix), Option<Entry>>,
    rows: BTreeSet<RowKey>,
}

impl Written {
    /// Takes a batch that has not been acknowledged yet.
    pub fn add(&mut self, batch: &[Write], manager: &Manager) {
        for write in batch {
            match *write {
                Write::Entry { level, prefix, .. } => {
                    self.entries
                        .entry((level, prefix))
                        .or_insert_with(|| manager.tables[level].get(prefix));
                }
                Write::Row { key, .. } => _ = self.rows.insert(key),
            }
        }
    }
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
            names: self.next_hops.names.clone(),
            hops: self.next_hops.iter().map(|(hop, id)| (id, hop)).collect(),
            rows: self.rows.wanted().clone(),
            found: PerLevel::default(),
        }
    }
}

impl Expected {
    pub fn routes(&self) -> usize {
        self.routes.len()
    }

    pub fn see(&mut self, level: Level, prefix: Prefix, entry: Entry) {
        let hop = self.hop(entry.next_hop);
        self.found[level].push(prefix, hop);
    }

    /// Checks what it has seen, and the rest of `snapshot`. Returns how many entries each level had.
    pub fn audit(
        mut self,
        snapshot: &Snapshot,
        written: &Written,
        mut report: impl FnMut(Finding),
    ) -> PerLevel<usize> {
        for level in Level::ALL {
            for &(prefix, entry) in snapshot.entries[level].iter() {
                self.see(level, prefix, entry);
            }
            self.found[level].retain(|prefix| !written.entries.contains_key(&(level, prefix)));
        }
        for (&(level, prefix), before) in &written.entries {
            if let Some(entry) = *before {
                self.see(level, prefix, entry);
            }
        }
        let sizes = PerLevel::from_fn(|level| self.found[level].len());
        for level in Level::ALL {
            let table = std::mem::take(&mut self.found[level]).sorted();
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
        for &key in
            keys.into_iter().filter(|&key| *key != RowKey::Settings && !written.rows.contains(key))
        {
            let [wanted, found] =
                [&self.rows, &snapshot.rows].map(|rows| rows.get(&key).map(|row| row.action));
            if wanted != found {
                let [wanted, found] = [wanted, found]
                    .map(|action| action.map_or("absent".into(), |action| format!("\"{action}\"")));
                report(Finding::Row { key, wanted, found });
            }
        }
        sizes
    }

    fn hop(&mut self, id: NextHopId) -> HopId {
        *self
            .hops
            .entry(id)
            .or_insert_with(|| self.names.intern(&format!("the unknown next hop {}", id.0)))
    }
}
