//! The state of each exporting process. No exporter's templates or rates are used for another.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;

use lru::LruCache;

use super::account::{Account, FlowTally};
use super::clock::{Clock, FlowTimes};
use super::fault::BadDatagram;
use super::flow::RecordCounts;
use super::ipfix::Definitions;
use super::protocol::ExporterId;
use super::streams::{SequenceNumber, Streams};

/// Bytes for all exporters together. Beyond that, the exporter silent for longest is forgotten.
const MAX_SIZE: usize = 64 << 20;

pub(super) struct Exporter {
    /// The source of the last datagram, which need not be an sFlow agent's address.
    pub sender: Option<IpAddr>,
    pub account: Account,
    pub clock: Clock,
    pub definitions: Definitions,
    pub streams: Streams,
}

impl Exporter {
    pub fn new(forced_rate: Option<NonZeroU32>) -> Self {
        Self {
            sender: None,
            account: Account::new(forced_rate),
            clock: Clock::default(),
            definitions: Definitions::new(),
            streams: Streams::new(),
        }
    }

    /// In bytes, roughly.
    fn size(&self) -> usize {
        // 1024 is for the exporter's empty tables, and its slot in `Exporters`.
        let empty = size_of::<Self>() + 1024;
        empty + self.account.size() + self.definitions.size() + self.streams.size()
    }

    /// Calls `read` unless the datagram is a repeat, and counts what was lost before the datagram.
    pub fn unless_repeated(
        &mut self,
        sender: Option<SocketAddr>,
        numbered: SequenceNumber,
        datagram: &[u8],
        read: impl FnOnce(&mut Self, &mut RecordCounts) -> Result<(), BadDatagram>,
    ) -> Result<(), BadDatagram> {
        let mut result = Ok(());
        if self.streams.admit(sender, numbered, datagram) {
            let mut contents = RecordCounts::default();
            result = read(self, &mut contents);
            contents.is_partial |= result.is_err();
            self.streams.advance(sender, numbered, contents);
        } else {
            self.account.tally.repeated_datagrams += 1;
        }
        self.account.tally.lost_datagrams = self.streams.lost.datagrams;
        self.account.tally.lost_records = self.streams.lost.records;
        result
    }
}

pub(super) struct Exporters {
    known: LruCache<ExporterId, Exporter>,
    size: usize,
    /// How many exporters were forgotten, and their counts.
    pub forgotten: u64,
    forgotten_tally: FlowTally,
}

impl Exporters {
    pub fn new() -> Self {
        let (size, forgotten, forgotten_tally) = Default::default();
        Self { known: LruCache::unbounded(), size, forgotten, forgotten_tally }
    }

    pub fn with<T>(
        &mut self,
        id: ExporterId,
        new: impl FnOnce() -> Exporter,
        work: impl FnOnce(&mut Exporter) -> T,
    ) -> T {
        let exporter = self.known.get_or_insert_mut(id, || {
            let exporter = new();
            self.size += exporter.size();
            exporter
        });
        self.size -= exporter.size();
        let result = work(exporter);
        self.size += exporter.size();
        while self.size > MAX_SIZE
            && let Some((_, oldest)) = self.known.pop_lru()
        {
            self.size -= oldest.size();
            self.forgotten += 1;
            self.forgotten_tally += oldest.account.tally;
        }
        result
    }

    pub fn iter(&self) -> impl Iterator<Item = (ExporterId, &Exporter)> {
        self.known.iter().map(|(&id, exporter)| (id, exporter))
    }

    /// The caller must not change an exporter's size.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = (ExporterId, &mut Exporter)> {
        self.known.iter_mut().map(|(&id, exporter)| (id, exporter))
    }

    pub fn tally(&self) -> FlowTally {
        let mut sum = self.forgotten_tally;
        for (_, exporter) in self.iter() {
            sum += exporter.account.tally;
        }
        sum
    }

    /// Keeps only what the first reading of a file found: each exporter's rates, and the verdict on its times.
    pub fn after_survey(self) -> Self {
        let mut again = Self::new();
        for (id, surveyed) in self.known {
            let Account { time_survey, forced_rate, .. } = surveyed.account;
            let mut exporter = Exporter::new(forced_rate);
            exporter.clock.flow_times =
                time_survey.map_or(FlowTimes::Sound, |survey| survey.verdict());
            exporter.definitions.surveyed_rates = surveyed.definitions.rates;
            again.with(id, || exporter, |_| ());
        }
        again
    }
}
