//! Turns a file's records into one routing table.

use std::net::IpAddr;
use std::path::Path;

use super::detect;
use super::dump_splitter::DumpSplitter;
use super::format::Format;
use super::peers::{Paths, Peers};
use super::record::{RouteEvent, RouteRecord, Sink, check_bare};
use super::rows::{Conflict, SortedRoutes};
use crate::formats::io::{InputFile, Place, Problem, ReadError, ReadOptions, Reading, Result};
use crate::net::{Family, HopId, Key, MAX_ROUTES, NextHops, Prefix, Table};

/// A routing table, and what there is to say about its file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RouteFile {
    /// The routes.
    pub table: Table,
    /// The BGP peer that they are from, if the file says.
    pub peer: Option<IpAddr>,
    /// Choices that were made and faults that were put up with, to tell the user.
    pub notes: Vec<String>,
}

/// Reads a table in any format that cfca knows. `-` is standard input.
pub fn read_table(
    path: &Path,
    options: &ReadOptions,
    hops: &mut NextHops,
) -> Result<RouteFile, ReadError> {
    let known = hops.len();
    let mut file = RouteFile::read(InputFile::open(path)?, Format::Auto, options, hops)?;
    hops.renumber(known, &mut file.table);
    Ok(file)
}

impl RouteFile {
    pub(crate) fn read(
        source: InputFile,
        format: Format,
        options: &ReadOptions,
        hops: &mut NextHops,
    ) -> Result<Self, ReadError> {
        let mut sink = TableSink::default();
        let mut reading = detect::read(source, format, options, hops, &mut sink)?;
        let (peer, table) =
            sink.finish(hops, &mut reading).map_err(|problem| reading.error(problem))?;
        Ok(Self { table, peer, notes: reading.take_notes() })
    }
}

#[derive(Default)]
struct PeerTable {
    v4: SortedRoutes<u32>,
    v6: SortedRoutes<u128>,
    paths: Paths,
    conflicts: Vec<Conflict>,
    /// By family: the routes are from before the current dump.
    outdated: [bool; 2],
}

impl PeerTable {
    fn len(&self) -> usize {
        self.v4.len() + self.v6.len()
    }

    #[inline(always)]
    fn forget_if_outdated(&mut self, family: Family) {
        if std::mem::take(&mut self.outdated[family as usize]) {
            self.paths.forget(family);
            match family {
                Family::V4 => self.v4 = SortedRoutes::default(),
                Family::V6 => self.v6 = SortedRoutes::default(),
            }
        }
    }

    fn settle(&mut self) {
        self.v4.settle(&mut self.conflicts);
        self.v6.settle(&mut self.conflicts);
    }

    #[inline(always)]
    fn set(
        &mut self,
        prefix: Prefix,
        mut hop: Option<HopId>,
        path: Option<u32>,
        mut strict: Option<u32>,
    ) {
        if let Some(path) = path {
            if let (Some(at), Some(first), Some(second)) =
                (strict.take(), self.paths.get(prefix, path), hop)
                && first != second
            {
                self.conflicts.push(Conflict { prefix, hops: [first, second], at });
            }
            hop = self.paths.set(prefix, path, hop);
        }
        match prefix.family() {
            Family::V4 => self.v4.push(Key::of(prefix), hop, strict),
            Family::V6 => self.v6.push(Key::of(prefix), hop, strict),
        }
    }
}

#[derive(Default)]
struct TableSink {
    peers: Peers<PeerTable>,
    /// The file's places are records, and not lines.
    has_records: bool,
    /// Whether its updates announce bare prefixes.
    bare: Option<bool>,
    rows: usize,
    dump_splitter: DumpSplitter,
}

impl Sink for TableSink {
    #[inline(always)]
    fn accept(&mut self, record: RouteRecord, reading: &mut Reading) -> Result<()> {
        match (record.event, record.micros) {
            (RouteEvent::NewDump, _) => {
                self.start_dump(reading);
                return Ok(());
            }
            (RouteEvent::Route(prefix, _), Some(micros))
                if self.dump_splitter.is_at(micros, prefix) =>
            {
                self.start_dump(reading)
            }
            _ => {}
        }
        let Some(table) = self.peers.get(record.peer, reading.options.peer) else { return Ok(()) };
        let at = match reading.place {
            Place::Line(line) => line,
            Place::Record { number, .. } => {
                self.has_records = true;
                number
            }
            Place::Whole => 0,
        };
        match record.event {
            RouteEvent::Route(prefix, hop) => {
                table.forget_if_outdated(prefix.family());
                table.set(prefix, Some(hop), record.path, Some(at as u32));
            }
            RouteEvent::Update(prefix, hop) => {
                check_bare(&mut self.bare, prefix, hop)?;
                table.set(prefix, hop, record.path, None);
            }
            RouteEvent::SessionDown | RouteEvent::NewDump => *table = PeerTable::default(),
        }
        self.rows += 1;
        // Rows may repeat a prefix, so they are merged before they count against the limit.
        if table.len() > MAX_ROUTES && self.rows.is_multiple_of(1 << 20) {
            table.settle();
            if table.len() > MAX_ROUTES {
                return Err(Problem::TooManyRoutes);
            }
        }
        Ok(())
    }
}

impl TableSink {
    fn start_dump(&mut self, reading: &mut Reading) {
        if self.rows > 0 {
            reading.note("another dump starts here; each peer's latest is used", "");
        }
        self.dump_splitter = DumpSplitter::default();
        for table in self.peers.values_mut() {
            table.outdated = [true; 2];
        }
    }

    fn finish(
        mut self,
        names: &NextHops,
        reading: &mut Reading,
    ) -> Result<(Option<IpAddr>, Table)> {
        self.peers.values_mut().for_each(PeerTable::settle);
        let (peer, mut table) = self.peers.choose(None, "routes", PeerTable::len, reading)?;
        table.conflicts.sort_by_key(|conflict| conflict.at);
        for &Conflict { prefix, hops, at } in &table.conflicts {
            let at = at.into();
            reading.place = match self.has_records {
                true => Place::Record { number: at, offset: None },
                false => Place::Line(at),
            };
            if !reading.options.keep_last {
                let [first, second] = hops.map(|hop| names.name(hop).to_owned());
                return Err(Problem::TwoNextHops { prefix, first, second });
            }
            reading.note("kept the later of two next hops", "");
        }
        match table.len() {
            0 if self.rows > 0 => Err(Problem::Other("no routes are left at its end".into())),
            0 => Err(Problem::Empty),
            count if count > MAX_ROUTES => Err(Problem::TooManyRoutes),
            _ => Ok((peer, Table { v4: table.v4.into_routes(), v6: table.v6.into_routes() })),
        }
    }
}
