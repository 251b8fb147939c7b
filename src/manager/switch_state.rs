//! What the switch holds, as far as its acknowledgements tell, and what its small tables should.

use super::next_hops::{Adjacencies, SwitchNextHops};
use super::options::Placement;
use super::rows::Rows;
use crate::cache::{Constraints, ShadowTable, ShadowTables};
use crate::net::{HopId, Prefix};
use crate::rib::Rib;
use crate::switch::{Level, NextHopId, Op, PerLevel, Refusal, Snapshot, Write};

pub(super) struct SwitchState {
    pub tables: ShadowTables,
    pub rows: Rows,
    pub next_hops: SwitchNextHops,
    pub constraints: Constraints,
    /// The next hops that need no copy: those of the switch's default routes, and the switch itself.
    fallback: Vec<HopId>,
    /// Those that are the switch itself.
    own: Vec<HopId>,
}

impl SwitchState {
    /// An empty switch, which is to have the next hops of the RIB's entries.
    pub fn new(rib: &Rib, adjacencies: Adjacencies) -> Self {
        let mut rows = Rows::default();
        let next_hops = SwitchNextHops::new(adjacencies, &mut rows);
        let (tables, constraints, fallback, own) = Default::default();
        let mut switch = Self { tables, rows, next_hops, constraints, fallback, own };

        let mut entries = rib.fib().entries_by_next_hop();
        // A null route goes last, so that the first next hops get the first ports of `--spread`.
        entries.sort_by_key(|&(hop, _)| hop == HopId::DROP);
        for (hop, count) in entries {
            switch.add_entries(rib, hop, count);
        }
        switch
    }

    /// Counts entries that should point at a next hop.
    pub fn add_entries(&mut self, rib: &Rib, hop: HopId, count: u32) {
        if let Some(keyed) = rib.next_hops().get(hop) {
            self.next_hops.add_entries(hop, keyed, count, &mut self.rows);
        }
    }

    pub fn constrain(&mut self, rib: &Rib, placement: &Placement) {
        self.constraints = Constraints::new(&placement.pins, placement.moves_per_second);
        self.own = placement.own.clone();
        // The switch serves its own routes with no help, as it does those of its defaults' next hops.
        self.fallback = [&placement.fallback[..], &self.own].concat();
        for hop in self.fallback.clone() {
            // As if an entry used it, so that it has an id.
            self.add_entries(rib, hop, 1);
        }
    }

    pub fn fallback(&self) -> &[HopId] {
        &self.fallback
    }

    /// Those of [`SwitchState::fallback`] that are not the switch itself.
    pub fn defaults(&self) -> impl Iterator<Item = HopId> {
        self.fallback.iter().copied().filter(|hop| !self.own.contains(hop))
    }

    fn find_fallback_ids(&mut self) {
        let ids = |hops: &[HopId]| hops.iter().map(|&hop| self.next_hops.id(hop)).collect();
        (self.constraints.fallback, self.constraints.own) = (ids(&self.fallback), ids(&self.own));
    }

    /// Takes over what a switch holds. `sizes` are how many entries its levels are to have.
    pub fn adopt(&mut self, sizes: PerLevel<usize>, snapshot: &Snapshot) {
        self.tables =
            PerLevel::from_fn(|level| ShadowTable::new(sizes[level], &snapshot.entries[level]));
        self.rows.adopt(snapshot.rows.clone());
        self.next_hops.adopt(&snapshot.rows, &self.tables, &mut self.rows);
        self.find_fallback_ids();
        self.constraints.check_all(&self.tables);
    }

    pub fn release_unused_next_hops(&mut self) {
        self.next_hops.release_unused(&mut self.rows);
    }

    /// Gives these next hops new ids. Returns the prefixes of the entries that are on the old ones.
    pub fn renumber(&mut self, ids: &[NextHopId]) -> Vec<Prefix> {
        for &id in ids {
            self.next_hops.renumber(id, &mut self.rows);
        }
        self.find_fallback_ids();
        let entries = self.tables.0.iter().flat_map(ShadowTable::iter);
        let on_old_ids = entries.filter(|(_, entry)| ids.binary_search(&entry.next_hop).is_ok());
        on_old_ids.map(|(prefix, _)| prefix).collect()
    }

    pub fn dram(&self) -> &ShadowTable {
        &self.tables[Level::Dram]
    }

    pub fn is_cached(&self, prefix: Prefix) -> bool {
        Level::CACHES.into_iter().any(|cache| self.tables[cache].get(prefix).is_some())
    }

    /// Every cached prefix, with its level.
    pub fn cached(&self) -> impl Iterator<Item = (Level, Prefix)> + '_ {
        let of = |level| self.tables[level].iter().map(move |(prefix, _)| (level, prefix));
        Level::CACHES.into_iter().flat_map(of)
    }

    /// Takes a write that the switch has applied.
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
                self.constraints.check(&self.tables, prefix);
            }
        }
    }

    /// Takes a write that the switch has refused.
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

    /// Lets a level that has said that it is full be tried again up to its size.
    pub fn restore_capacity(&mut self, level: Level) {
        self.tables[level].capacity = self.tables[level].size();
    }
}
