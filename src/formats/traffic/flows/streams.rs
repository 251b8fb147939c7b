//! One exporter's numbered datagrams: which are repeats, and how many exports were lost.
//!
//! A repeat has the same number and the same bytes. The number alone is not enough: in IPFIX a message of templates
//! shares it with the next message, and a restarted exporter reuses its numbers.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::num::NonZeroUsize;

use lru::LruCache;

use super::flow::RecordCounts;
use super::sequence::{Losses, Numbering, Sequence};

/// How many datagrams may come between a datagram and its repeat.
const MAX_RECENT: usize = 512;
const MAX_STREAMS: NonZeroUsize = NonZeroUsize::new(256).unwrap();

#[derive(Clone, Copy)]
pub(super) struct SequenceNumber {
    /// The observation domain, engine or sub-agent.
    pub stream: u32,
    pub number: u32,
    pub numbering: Numbering,
}

pub(super) struct Streams {
    /// The number and the checksum of each recent datagram, whoever sent it.
    recent: VecDeque<u64>,
    /// By sender and stream: two probes on one machine share an engine or agent, but not their numbers.
    sequences: LruCache<(Option<SocketAddr>, u32), Sequence>,
    pub lost: Losses,
}

impl Streams {
    pub fn new() -> Self {
        Self {
            recent: VecDeque::new(),
            sequences: LruCache::sparse(MAX_STREAMS),
            lost: Losses::default(),
        }
    }

    /// Heap memory, in bytes.
    pub fn size(&self) -> usize {
        self.recent.capacity() * size_of::<u64>() + self.sequences.len() * Sequence::SIZE
    }

    pub fn has_stuck_numbers(&self) -> bool {
        self.sequences.iter().any(|(_, sequence)| sequence.is_stuck)
    }

    /// Returns false for a repeat.
    pub fn admit(
        &mut self,
        sender: Option<SocketAddr>,
        numbered: SequenceNumber,
        datagram: &[u8],
    ) -> bool {
        let fingerprint = u64::from(numbered.number) << 32 | u64::from(crc32fast::hash(datagram));
        if !self.recent.contains(&fingerprint) {
            self.recent.truncate(MAX_RECENT - 1);
            self.recent.push_front(fingerprint);
            return true;
        }
        let sequence = self.sequences.peek(&(sender, numbered.stream));
        if sequence.is_some_and(|sequence| sequence.is_stuck) {
            return true;
        }
        // A copy from another port must leave no gap among that port's numbers.
        if sequence.is_none_or(|sequence| sequence.is_new(numbered.number)) {
            self.advance(
                sender,
                numbered,
                RecordCounts { is_partial: true, ..RecordCounts::default() },
            );
        }
        false
    }

    pub fn advance(
        &mut self,
        sender: Option<SocketAddr>,
        numbered: SequenceNumber,
        contents: RecordCounts,
    ) {
        let SequenceNumber { stream, number, numbering } = numbered;
        let sequence =
            self.sequences.get_or_insert_mut((sender, stream), || Sequence::new(numbering));
        let before = sequence.lost();
        sequence.advance(number, contents);
        let after = sequence.lost();
        self.lost.datagrams = self.lost.datagrams - before.datagrams + after.datagrams;
        self.lost.records = self.lost.records - before.records + after.records;
    }
}
