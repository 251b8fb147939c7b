//! Checks what a switch holds against the routes. It trusts neither the scheme nor the Route
//! Manager's record of the switch.
//!
//! Writes go on while the switch is read. The audit is of the moment before, so for the few entries
//! that are written meanwhile it uses the record of that moment.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use rustc_hash::FxHashMap;

use super::switch_state::SwitchState;
use crate::cache::ShadowTables;
use crate::fib::{Equivalence, verify};
use crate::net::{HopId, Prefix, Table};
use crate::rib::{NextHopTable, Rib};
use crate::switch::{Action, Entry, Level, NextHopId, PerLevel, Row, RowKey, TableDump, Write};

/// What a switch should do as of one moment, and the entries read from it so far.
pub(crate) struct SwitchAudit {
    routes: Table,
    equivalence: Equivalence,
    next_hops: NextHopTable,
    hops: FxHashMap<NextHopId, HopId>,
    /// The switch's ids that are no next hop of the RIB. Each gets a [`HopId`] past the RIB's.
    unknown: Vec<NextHopId>,
    rows: BTreeMap<RowKey, Row>,
    /// Not sorted.
    found: PerLevel<Table>,
}

#[derive(Default)]
pub(crate) struct WritesDuringAudit {
    /// Each written entry, as it was before.
    entries: FxHashMap<(Level, Prefix), Option<Entry>>,
    rows: BTreeSet<RowKey>,
}

impl WritesDuringAudit {
    /// Call before the batch is acknowledged.
    pub fn add(&mut self, batch: &[Write], tables: &ShadowTables) {
        for write in batch {
            match *write {
                Write::Entry { level, prefix, .. } => {
                    self.entries
                        .entry((level, prefix))
                        .or_insert_with(|| tables[level].get(prefix));
                }
                Write::Row { key, .. } => _ = self.rows.insert(key),
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum AuditFinding {
    #[error("{prefix}: the routes give {wanted}, but DRAM gives {found}")]
    Forwarding { prefix: Prefix, wanted: String, found: String },
    #[error("{prefix}: the routes give {wanted}, but {level} hides that with {found}")]
    Hiding { level: Level, prefix: Prefix, wanted: String, found: String },
    #[error("{key}: should be {wanted}, but is {found}")]
    Row { key: RowKey, wanted: String, found: String },
    #[error("{0}")]
    Reported(String),
    #[error("the switch has {0} entries that cfca cannot interpret")]
    Strays(usize),
}

impl SwitchAudit {
    pub(super) fn new(rib: &Rib, switch: &SwitchState) -> Self {
        let is_weak = rib.fib().scheme().is_weak();
        Self {
            routes: rib.fib().routes(),
            equivalence: if is_weak { Equivalence::Weak } else { Equivalence::Strong },
            next_hops: rib.next_hops().clone(),
            hops: switch.next_hops.iter().collect(),
            unknown: Vec::new(),
            rows: switch.rows.wanted().clone(),
            found: PerLevel::default(),
        }
    }

    pub fn routes(&self) -> usize {
        self.routes.len()
    }

    pub fn add_entry(&mut self, level: Level, prefix: Prefix, entry: Entry) {
        let hop = self.hop(entry.next_hop);
        self.found[level].push(prefix, hop);
    }

    /// Checks `snapshot` and the entries added so far. Returns how many entries each level had.
    pub fn audit(
        mut self,
        snapshot: &TableDump,
        written: &WritesDuringAudit,
        mut report: impl FnMut(AuditFinding),
    ) -> PerLevel<usize> {
        for level in Level::ALL {
            for &(prefix, entry) in snapshot.entries[level].iter() {
                self.add_entry(level, prefix, entry);
            }
            self.found[level].retain(|prefix| !written.entries.contains_key(&(level, prefix)));
        }
        for (&(level, prefix), before) in &written.entries {
            if let Some(entry) = *before {
                self.add_entry(level, prefix, entry);
            }
        }
        let sizes = PerLevel::from_fn(|level| self.found[level].len());
        for level in Level::ALL {
            let table = std::mem::take(&mut self.found[level]).sorted();
            self.check_level(level, &table, &mut report);
        }
        for fault in &snapshot.faults {
            report(AuditFinding::Reported(fault.clone()));
        }
        if snapshot.strays > 0 {
            report(AuditFinding::Strays(snapshot.strays));
        }
        self.check_rows(&snapshot.rows, written, &mut report);
        sizes
    }

    fn check_level(&self, level: Level, table: &Table, report: &mut impl FnMut(AuditFinding)) {
        // A cache has to agree with the routes only where it has an entry.
        let (tables, equivalence) = match level {
            Level::Dram => ([&self.routes, table], self.equivalence),
            Level::L1 | Level::L2 => ([table, &self.routes], Equivalence::Weak),
        };
        verify(&tables, equivalence, |difference| {
            let (prefix, [first, second]) =
                (difference.prefix, [0, 1].map(|at| self.describe(difference.hops[at])));
            report(match level {
                Level::Dram => AuditFinding::Forwarding { prefix, wanted: first, found: second },
                Level::L1 | Level::L2 => {
                    AuditFinding::Hiding { level, prefix, wanted: second, found: first }
                }
            });
            ControlFlow::Continue(())
        });
    }

    fn check_rows(
        &self,
        found: &BTreeMap<RowKey, Row>,
        written: &WritesDuringAudit,
        report: &mut impl FnMut(AuditFinding),
    ) {
        let describe = |action: Option<Action>| {
            action.map_or("absent".into(), |action| format!("\"{action}\""))
        };
        let keys: BTreeSet<_> = self.rows.keys().chain(found.keys()).collect();
        for &key in keys {
            let [wanted, found] =
                [&self.rows, found].map(|rows| rows.get(&key).map(|row| row.action));
            if wanted != found && key != RowKey::Settings && !written.rows.contains(&key) {
                report(AuditFinding::Row { key, wanted: describe(wanted), found: describe(found) });
            }
        }
    }

    fn hop(&mut self, id: NextHopId) -> HopId {
        *self.hops.entry(id).or_insert_with(|| {
            self.unknown.push(id);
            HopId::at((self.next_hops.id_limit() + self.unknown.len() - 1) as u32)
        })
    }

    fn describe(&self, hop: Option<HopId>) -> String {
        let Some(hop) = hop else { return "no route".into() };
        match hop.index().checked_sub(self.next_hops.id_limit()) {
            Some(index) => format!("the unknown next hop {}", self.unknown[index].0),
            None => self.next_hops.next_hop(hop).to_string(),
        }
    }
}
