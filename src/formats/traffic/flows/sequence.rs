//! Follows the sequence numbers of one observation domain, engine or sub-agent: which datagrams are
//! repeats, and how many exports were lost.
//!
//! A number alone does not mark a repeat. IPFIX gives a message of templates the number of the next,
//! and an exporter that restarts uses its numbers again. So a repeat also has the same bytes.

use std::collections::VecDeque;

use super::flow::Contents;

/// How many datagrams may come between one and its repeat.
const MAX_RECENT: usize = 256;
/// How many gaps wait for datagrams that were only overtaken.
const MAX_GAPS: usize = 16;
/// A number that falls back by more datagrams than this is a restart.
const MAX_REORDERING: u32 = 64;
/// So is one that leaps by more than this.
const MAX_LEAP: u32 = 1 << 24;
/// A loss can make another numbering fit by chance, so it must fit more often than this to be
/// believed before the protocol's own. A sign that no loss explains is worth more than that.
const HEAD_START: i64 = 2;
const SURE_SIGN: i64 = HEAD_START + 1;

/// What a sequence number counts. Some exporters use another protocol's way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Numbering {
    /// sFlow and NetFlow v9.
    Datagrams,
    /// NetFlow v5 and IPFIX: the records before this datagram.
    RecordsBefore,
    /// softflowd's IPFIX: this datagram's flows too.
    FlowsThrough,
}

impl Numbering {
    const ALL: [Self; 3] = [Self::Datagrams, Self::RecordsBefore, Self::FlowsThrough];

    /// The numbers that a datagram uses up, if that is known.
    fn size(self, contents: Contents) -> Option<u32> {
        match self {
            Self::Datagrams => Some(1),
            _ if contents.has_more => None,
            Self::RecordsBefore => Some(contents.flows + contents.options),
            Self::FlowsThrough => Some(contents.flows),
        }
    }

    /// The step between the numbers of two datagrams with none lost between them.
    fn step(self, earlier: Contents, later: Contents) -> Option<u32> {
        self.size(if self == Self::FlowsThrough { later } else { earlier })
    }
}

/// A datagram's place among its exporter's.
#[derive(Clone, Copy)]
pub(super) struct Numbered {
    /// The observation domain, engine or sub-agent.
    pub stream: u32,
    pub number: u32,
    pub numbering: Numbering,
}

/// A numbering by records does not tell how many datagrams they were in.
#[derive(Clone, Copy, Default)]
pub(super) struct Lost {
    pub datagrams: u64,
    pub records: u64,
}

/// How well one numbering explains the numbers so far.
#[derive(Clone, Copy, Default)]
struct Fit {
    /// One for each step that it foretold.
    score: i64,
    missing: u64,
}

pub(super) struct Sequence {
    standard: Numbering,
    fits: [Fit; 3],
    /// The number and the checksum of each recent datagram.
    recent: VecDeque<(u32, u32)>,
    highest: Option<(u32, Contents)>,
    /// The number before each gap, and the step across it.
    gaps: VecDeque<(u32, u32)>,
    /// Different flows have come under one number, so the numbers tell nothing.
    pub is_stuck: bool,
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, limit: usize) {
    if queue.len() == limit {
        queue.pop_front();
    }
    queue.push_back(item);
}

impl Sequence {
    pub fn new(standard: Numbering) -> Self {
        let (fits, recent, highest, gaps, is_stuck) = Default::default();
        Self { standard, fits, recent, highest, gaps, is_stuck }
    }

    /// In bytes, roughly.
    pub fn size(&self) -> usize {
        size_of::<Self>() + 8 * (self.recent.capacity() + self.gaps.capacity())
    }

    pub fn is_repeat(&mut self, number: u32, datagram: &[u8]) -> bool {
        let fingerprint = (number, crc32fast::hash(datagram));
        // In the usual case there is no need to search.
        let is_new = self
            .highest
            .is_some_and(|(highest, _)| (1..=MAX_LEAP).contains(&number.wrapping_sub(highest)));
        let is_known = !is_new && self.recent.contains(&fingerprint);
        if !is_known {
            push_bounded(&mut self.recent, fingerprint, MAX_RECENT);
        }
        is_known && !self.is_stuck
    }

    fn numbering(&self) -> Numbering {
        let score = |&numbering: &Numbering| {
            let is_standard = numbering == self.standard;
            let head_start = if is_standard { HEAD_START } else { 0 };
            (self.fits[numbering as usize].score + head_start, is_standard)
        };
        Numbering::ALL.into_iter().max_by_key(score).unwrap_or(self.standard)
    }

    pub fn lost(&self) -> Lost {
        let numbering = self.numbering();
        let missing = self.fits[numbering as usize].missing;
        match numbering {
            Numbering::Datagrams => Lost { datagrams: missing, records: 0 },
            _ => Lost { datagrams: 0, records: missing },
        }
    }

    /// Takes a datagram that is no repeat.
    pub fn advance(&mut self, number: u32, contents: Contents) {
        if let Some((highest, earlier)) = self.highest {
            let (ahead, behind) = (number.wrapping_sub(highest), highest.wrapping_sub(number));
            let size = self.numbering().size(earlier).unwrap_or(1).max(1);
            if ahead == 0 {
                self.is_stuck |= earlier.flows > 0 && contents.flows > 0;
            } else if ahead <= MAX_LEAP {
                self.is_stuck = false;
                self.step_forward(highest, ahead, [earlier, contents]);
            } else if self.is_in_a_gap(number) {
                return self.take_overtaken(contents);
            } else if behind <= MAX_REORDERING * size {
                return;
            } else {
                self.gaps.clear();
            }
        } else if self.standard == Numbering::RecordsBefore
            && number == contents.flows
            && number > 1
        {
            self.fits[Numbering::FlowsThrough as usize].score += SURE_SIGN;
        }
        self.highest = Some((number, contents));
    }

    fn step_forward(&mut self, from: u32, step: u32, [earlier, later]: [Contents; 2]) {
        let in_use = self.numbering();
        for (numbering, fit) in Numbering::ALL.into_iter().zip(&mut self.fits) {
            let Some(expected) = numbering.step(earlier, later) else { continue };
            // Some exporters leave their options records out of the count.
            let least = numbering.step(Contents { options: 0, ..earlier }, later).unwrap_or(0);
            fit.score += if step < least { -SURE_SIGN } else { (step <= expected).into() };
            fit.missing += u64::from(step.saturating_sub(expected));
            if numbering == in_use && step > expected {
                push_bounded(&mut self.gaps, (from, step), MAX_GAPS);
            }
        }
    }

    fn is_in_a_gap(&self, number: u32) -> bool {
        self.gaps.iter().any(|&(from, step)| number.wrapping_sub(from) < step)
    }

    fn take_overtaken(&mut self, contents: Contents) {
        for (numbering, fit) in Numbering::ALL.into_iter().zip(&mut self.fits) {
            fit.missing = fit.missing.saturating_sub(numbering.size(contents).unwrap_or(0).into());
        }
    }
}
