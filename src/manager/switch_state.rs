//! What the switch holds, as far as its acknowledgements tell, and the rows that it should hold.

use super::next_hops::{Adjacencies, SwitchNextHops};
use super::rows::ShadowRows;
use crate::cache::{ShadowTable, ShadowTables};
use crate::net::{HopId, Prefix};
use crate::rib::Rib;
use crate::switch::{Level, NextHopId, Op, PerLevel, Refusal, TableDump, Write};

pub(super) struct SwitchState {
    pub tables: ShadowTables,
    pub rows: ShadowRows,
    pub next_hops: SwitchNextHops,
}

impl SwitchState {
    /// An empty switch, which is to have the next hops of the RIB's entries.
    pub fn new(rib: &Rib, adjacencies: Adjacencies) -> Self {
        let mut rows = ShadowRows::default();
        let next_hops = SwitchNextHops::new(adjacencies, &mut rows);
        let mut switch = Self { tables: ShadowTables::default(), rows, next_hops };

        let mut entries = rib.fib().entries_by_next_hop();
        // A null route goes last, so that the first next hops get the first ports of `--spread`.
        entries.sort_by_key(|&(hop, _)| hop == HopId::DROP);
        for (hop, count) in entries {
            switch.add_entries(rib, hop, count);
        }
        switch
    }

    pub fn add_entries(&mut self, rib: &Rib, hop: HopId, count: u32) {
        if let Some(keyed) = rib.next_hops().get(hop) {
            self.next_hops.add_entries(hop, keyed, count, &mut self.rows);
        }
    }

    /// Takes over what a switch holds. `sizes` are how many entries its levels are to have.
    pub fn adopt(&mut self, sizes: PerLevel<usize>, snapshot: &TableDump) {
        self.tables =
            PerLevel::from_fn(|level| ShadowTable::new(sizes[level], &snapshot.entries[level]));
        self.rows.adopt(snapshot.rows.clone());
        self.next_hops.adopt(&snapshot.rows, &self.tables, &mut self.rows);
    }

    pub fn release_unused_next_hops(&mut self) {
        self.next_hops.release_unused(&mut self.rows);
    }

    /// Gives these next hops new ids. Returns the prefixes of the entries that are on the old ones.
    pub fn renumber(&mut self, ids: &[NextHopId]) -> Vec<Prefix> {
        for &id in ids {
            self.next_hops.renumber(id, &mut self.rows);
        }
        let entries = self.tables.0.iter().flat_map(ShadowTable::iter);
        let on_old_ids = entries.filter(|(_, entry)| ids.binary_search(&entry.next_hop).is_ok());
        on_old_ids.map(|(prefix, _)| prefix).collect()
    }

    pub fn dram(&self) -> &ShadowTable {
        &self.tables[Level::Dram]
    }

    pub fn cached(&self) -> impl Iterator<Item = (Level, Prefix)> + '_ {
        let of = |level| self.tables[level].iter().map(move |(prefix, _)| (level, prefix));
        Level::CACHES.into_iter().flat_map(of)
    }

    pub fn record(&mut self, write: &Write) {
        match *write {
            Write::Row { op: Op::Delete, key, .. } => {
                self.rows.record(key, None);
                if let Some(id) = key.next_hop() {
                    self.next_hops.record_deleted_row(id);
                }
            }
            Write::Row { key, ref row, .. } => self.rows.record(key, Some(row.clone())),
            Write::Entry { op, level, prefix, entry } => {
                let table = &mut self.tables[level];
                let old = if op == Op::Insert { None } else { table.get(prefix) };
                match op {
                    Op::Delete => table.remove(prefix, entry.slot),
                    Op::Insert | Op::Modify => table.put(prefix, entry),
                }
                let new = (op != Op::Delete).then_some(entry.next_hop);
                self.next_hops.record_entry(old.map(|old| old.next_hop), new);
            }
        }
    }

    pub fn record_refusal(&mut self, write: &Write, refusal: &Refusal) {
        let Write::Entry { op, level, entry, .. } = *write else { return };
        let table = &mut self.tables[level];
        if op == Op::Insert {
            table.release(entry.slot);
        }
        if *refusal == Refusal::Full {
            table.capacity = table.len();
        }
    }

    /// Undoes the lowering of a level's capacity after the switch called it full.
    pub fn restore_capacity(&mut self, level: Level) {
        self.tables[level].capacity = self.tables[level].size();
    }
}
