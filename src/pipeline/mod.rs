//! The software twin of the P4 program, one module for each of its files. The simulator and the
//! embedded switch run it, and a differential test holds it to bmv2.

mod counts;
mod fib;
mod frame;
mod host;
mod level;
mod lookup_cache;
mod lthd;
mod next_hop;
mod tables;

#[cfg(test)]
mod tests;

use std::time::Duration;

use fib::FibLevels;
pub(crate) use frame::Headers;
pub(crate) use host::Meter;
use tables::{NotForwarded, RowTables, admit};

use crate::net::{Port, Prefix};
use crate::switch::{
    Action, CAPACITY, CacheSettings, Counters, Digest, DropReason, Drops, Entry, Level, LthdColumn,
    Op, PerLevel, Probe, PuntClass, Refusal, RowKey, RowKind, Slot, TableDump, Write,
};

/// What becomes of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FrameFate {
    /// With the length that is left of it.
    Forward(Port, usize),
    Punt(PuntClass),
    Drop(DropReason),
}

/// The sizes in `p4/sizes.p4` of the tables of [`RowKey`], in its order.
pub(crate) const ROW_CAPACITY: [usize; 8] = [1, 512, 4096, 65_536, 131_072, 131_072, 512, 131_072];

pub(crate) struct Pipeline {
    fib: FibLevels,
    rows: RowTables,
    row_counts: [usize; 8],
    pub drops: Drops,
    /// By [`PuntClass`]. A meter that is not set lets everything through.
    pub meters: [Option<Meter>; 8],
}

impl Default for Pipeline {
    fn default() -> Self {
        Self::new(CAPACITY)
    }
}

impl Pipeline {
    pub fn new(capacity: PerLevel<usize>) -> Self {
        let rows = RowTables::from_iter([(
            RowKey::Settings,
            Action::Configure(CacheSettings::default()).into(),
        )]);
        Self {
            fib: FibLevels::new(capacity),
            rows,
            row_counts: [0; 8],
            drops: Drops::default(),
            meters: [None; 8],
        }
    }

    pub fn write(&mut self, write: &Write) -> Result<(), Refusal> {
        let (op, key, row) = match *write {
            Write::Entry { op, level, prefix, entry } => {
                return self.fib.write(op, level, prefix, entry);
            }
            Write::Row { op, key, ref row } => (op, key, row),
        };
        if key == RowKey::Settings && op != Op::Modify {
            return Err(Refusal::Other("a default entry can only be modified".into()));
        }
        let table = RowKind::from(key) as usize;
        admit(op, self.rows.contains_key(&key), &mut self.row_counts[table], ROW_CAPACITY[table])?;
        if let Action::Configure(settings) = row.action {
            self.fib.settings = settings;
        }
        match op {
            Op::Delete => self.rows.remove(&key),
            Op::Insert | Op::Modify => self.rows.insert(key, row.clone()),
        };
        Ok(())
    }

    /// Runs a frame from a front-panel port through the program, and rewrites it if it is
    /// forwarded. `now` drives the meters.
    pub fn process(&mut self, port: Port, frame: &mut [u8], now: Duration) -> FrameFate {
        let own = self.rows.get(&RowKey::Port(port)).map(|row| row.action);
        let (mut reason, class) = match self.forward(own, frame) {
            Ok((port, length)) => return FrameFate::Forward(port, length),
            Err(stop) => stop,
        };
        // Only a port that has a row has Linux behind it.
        if let Some(class) = class.filter(|_| own.is_some()) {
            if self.meters[class as usize].as_mut().is_none_or(|meter| meter.admit(now)) {
                return FrameFate::Punt(class);
            }
            reason = DropReason::RateLimit;
        }
        self.drops[reason as usize] += 1;
        FrameFate::Drop(reason)
    }

    fn forward(
        &mut self,
        own: Option<Action>,
        frame: &mut [u8],
    ) -> Result<(Port, usize), NotForwarded> {
        let flow = host::admit(
            &self.rows,
            own,
            &Headers::parse(frame).ok_or((DropReason::Malformed, None))?,
        )?;
        let (_, entry) = self
            .fib
            .route(flow.destination)
            .ok_or((DropReason::NoRoute, Some(PuntClass::Unresolved)))?;
        next_hop::apply(&self.rows, entry.next_hop, &flow, frame)
    }

    /// The way in for traffic that is only told of: the entry of a host prefix. Nothing is counted.
    #[inline(always)]
    pub fn find(&mut self, address: Prefix) -> Option<(Level, Entry)> {
        self.fib.recall(address)
    }

    /// Makes [`Pipeline::find`] faster for these addresses, by fetching what it will read.
    #[inline(always)]
    pub fn look_ahead(&self, addresses: impl Iterator<Item = Prefix>) {
        for address in addresses {
            self.fib.lookup_cache.prefetch(address);
        }
    }

    /// Counts what [`Pipeline::find`] found as one lookup, and as `hits` for its entry. The entry's
    /// own counter, which only the operator reads, is left alone.
    #[inline(always)]
    pub fn count(&mut self, address: Prefix, found: Option<(Level, Entry)>, hits: u16) {
        self.fib.count(address, found, hits);
    }

    /// One packet.
    #[cfg(test)]
    pub fn lookup(&mut self, address: Prefix) -> Option<(Level, Entry)> {
        let found = self.find(address);
        self.count(address, found, 1);
        found
    }

    /// The slot of the DRAM entry that has a host prefix.
    pub fn dram_slot(&self, address: Prefix) -> Option<Slot> {
        let dram = &self.fib.levels[Level::Dram];
        dram.longest_match(address).map(|handle| dram.entry(handle).slot)
    }

    /// The entry that [`Pipeline::lookup`] would find, without counting.
    #[cfg(test)]
    pub fn peek(&self, address: Prefix) -> Option<(Level, Entry)> {
        fib::peek(&self.fib.levels, address)
    }

    pub fn probe(&mut self, probe: Probe) -> Option<LthdColumn> {
        self.fib.probe(probe)
    }

    /// The digests that nobody has taken yet.
    pub fn digests(&mut self) -> &mut Vec<Digest> {
        &mut self.fib.digests
    }

    pub fn counters(&self) -> Counters {
        self.fib.counters
    }

    pub fn counters_mut(&mut self) -> &mut Counters {
        &mut self.fib.counters
    }

    /// The count of the packets that an entry has served.
    pub fn served_mut(&mut self, level: Level, prefix: Prefix) -> Option<&mut u64> {
        let table = &mut self.fib.levels[level];
        table.handle(prefix).map(|handle| table.packets_mut(handle))
    }

    /// A level's entries, with the packets that each has served.
    pub fn entries(&self, level: Level) -> impl Iterator<Item = (Prefix, Entry, u64)> + '_ {
        self.fib.levels[level].iter()
    }

    pub fn rows(&self) -> &RowTables {
        &self.rows
    }

    pub fn snapshot(&self) -> TableDump {
        let entries =
            |level| self.entries(level).map(|(prefix, entry, _)| (prefix, entry)).collect();
        TableDump {
            entries: PerLevel::from_fn(entries),
            rows: self.rows.clone().into_iter().collect(),
            ..TableDump::default()
        }
    }
}
