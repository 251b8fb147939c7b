//! What is known of each exporting process. Nothing that one has said is used for another.

use std::num::NonZeroU32;

use lru::LruCache;

use super::account::{Account, FlowTally};
use super::clock::Clock;
use super::cursor::Fault;
use super::flow::Contents;
use super::ipfix::Definitions;
use super::protocol::ExporterId;
use super::sequence::{Numbered, Numbering, Sequence};

/// For all exporters together, in bytes. Past it, the one that has been silent longest is forgotten.
const MAX_SIZE: usize = 64 << 20;
/// The observation domains, engines or sub-agents of one exporter whose numbers are followed.
const MAX_STREAMS: usize = 256;

pub(super) struct Exporter {
    pub account: Account,
    pub clock: Clock,
    pub definitions: Definitions,
    streams: LruCache<u32, Sequence>,
    streams_size: usize,
}

impl Exporter {
    pub fn new(forced_rate: Option<NonZeroU32>) -> Self {
        Self {
            account: Account::new(forced_rate),
            clock: Clock::default(),
            definitions: Definitions::new(),
            streams: LruCache::unbounded(),
            streams_size: 0,
        }
    }

    /// In bytes, roughly.
    fn size(&self) -> usize {
        // It has tables of its own, and a place in one.
        let empty = size_of::<Self>() + 1024;
        empty + self.account.size() + self.definitions.size() + self.streams_size
    }

    pub fn has_stuck_numbers(&self) -> bool {
        self.streams.iter().any(|(_, sequence)| sequence.is_stuck)
    }

    /// Has `read` read a datagram, unless it is a repeat, and counts what was lost before it.
    pub fn unless_repeated(
        &mut self,
        Numbered { stream, number, numbering }: Numbered,
        datagram: &[u8],
        read: impl FnOnce(&mut Self, &mut Contents) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        if self.with_sequence(stream, numbering, |sequence| sequence.is_repeat(number, datagram)) {
            self.account.tally.repeated_datagrams += 1;
            return Ok(());
        }
        let mut contents = Contents::default();
        let result = read(self, &mut contents);
        contents.has_more |= result.is_err();
        self.with_sequence(stream, numbering, |sequence| sequence.advance(number, contents));
        result
    }

    /// Keeps the totals of size and loss up to date with what `work` does to a sequence.
    fn with_sequence<T>(
        &mut self,
        stream: u32,
        numbering: Numbering,
        work: impl FnOnce(&mut Sequence) -> T,
    ) -> T {
        let mut old_size = self.streams.peek(&stream).map(Sequence::size);
        if old_size.is_none() && self.streams.len() == MAX_STREAMS {
            old_size = self.streams.pop_lru().map(|(_, sequence)| sequence.size());
        }
        let sequence = self.streams.get_or_insert_mut(stream, || Sequence::new(numbering));
        let (before, result, after) = (sequence.lost(), work(sequence), sequence.lost());
        self.streams_size = self.streams_size + sequence.size() - old_size.unwrap_or(0);
        let tally = &mut self.account.tally;
        tally.lost_datagrams = tally.lost_datagrams + after.datagrams - before.datagrams;
        tally.lost_records = tally.lost_records + after.records - before.records;
        result
    }
}

pub(super) struct Exporters {
    known: LruCache<ExporterId, Exporter>,
    size: usize,
    /// How many were pushed out, and what they had counted.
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

    pub fn tally(&self) -> FlowTally {
        let mut sum = self.forgotten_tally;
        for (_, exporter) in self.iter() {
            sum += exporter.account.tally;
        }
        sum
    }

    /// The same exporters for a second reading of a file, with what the first has found out.
    pub fn with_foresight(self) -> Self {
        let mut again = Self::new();
        for (id, surveyed) in self.known {
            let Account { strays, tally, forced_rate, .. } = surveyed.account;
            let mut exporter = Exporter::new(forced_rate);
            exporter.clock.keeps_flow_times = strays.come_from_an_old_capture(tally.flow_records);
            exporter.definitions.foresee(surveyed.definitions);
            again.with(id, || exporter, |_| ());
        }
        again
    }
}
