//! Tells from one stream's sequence numbers how many exports were lost.
//!
//! Exporters do not all count as their protocol says. So the losses are reckoned for each way of
//! counting, and the way that has best foretold the numbers is believed.

use std::collections::VecDeque;

use super::flow::RecordCounts;

/// How many gaps are remembered, in case a late datagram fills one.
const MAX_GAPS: usize = 16;
/// A number that falls back by more datagrams than this is a restart.
const MAX_REORDERING: u32 = 64;
/// A number that leaps ahead by more than this is a restart.
const MAX_LEAP: u32 = 1 << 24;
/// A loss can make another numbering fit by chance, so the protocol's own starts with this score. A step that no loss
/// can explain outweighs the head start.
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
    fn size(self, contents: RecordCounts) -> Option<u32> {
        match self {
            Self::Datagrams => Some(1),
            _ if contents.is_partial => None,
            Self::RecordsBefore => Some(contents.flows + contents.options),
            Self::FlowsThrough => Some(contents.flows),
        }
    }

    /// The step between the numbers of two datagrams with none lost between them.
    fn step(self, earlier: RecordCounts, later: RecordCounts) -> Option<u32> {
        self.size(if self == Self::FlowsThrough { later } else { earlier })
    }
}

/// Only one of the two is known, as the numbering counts either datagrams or records.
#[derive(Clone, Copy, Default)]
pub(super) struct Losses {
    pub datagrams: u64,
    pub records: u64,
}

/// How well one numbering explains the numbers so far.
#[derive(Clone, Copy, Default)]
struct NumberingFit {
    /// A point for each step that the numbering has predicted.
    score: i64,
    missing: u64,
}

pub(super) struct Sequence {
    standard: Numbering,
    fits: [NumberingFit; 3],
    highest: Option<(u32, RecordCounts)>,
    /// The number before each gap, and the step across it.
    gaps: VecDeque<(u32, u32)>,
    /// Different flows have come under one number, so the numbers tell nothing.
    pub is_stuck: bool,
}

impl Sequence {
    /// Memory in bytes, with the slot in `Streams`.
    pub const SIZE: usize = 2 * size_of::<Self>() + MAX_GAPS * size_of::<(u32, u32)>();

    pub fn new(standard: Numbering) -> Self {
        let (fits, highest, gaps, is_stuck) = Default::default();
        Self { standard, fits, highest, gaps, is_stuck }
    }

    pub fn is_new(&self, number: u32) -> bool {
        self.highest
            .is_none_or(|(highest, _)| (1..=MAX_LEAP).contains(&number.wrapping_sub(highest)))
    }

    fn numbering(&self) -> Numbering {
        let score = |&numbering: &Numbering| {
            let is_standard = numbering == self.standard;
            let head_start = if is_standard { HEAD_START } else { 0 };
            (self.fits[numbering as usize].score + head_start, is_standard)
        };
        Numbering::ALL.into_iter().max_by_key(score).unwrap_or(self.standard)
    }

    pub fn lost(&self) -> Losses {
        let numbering = self.numbering();
        let missing = self.fits[numbering as usize].missing;
        match numbering {
            Numbering::Datagrams => Losses { datagrams: missing, records: 0 },
            _ => Losses { datagrams: 0, records: missing },
        }
    }

    pub fn advance(&mut self, number: u32, contents: RecordCounts) {
        let Some((highest, earlier)) = self.highest else { return self.begin(number, contents) };
        let size = self.numbering().size(earlier).unwrap_or(1).max(1);
        if number == highest {
            self.is_stuck |= earlier.flows > 0 && contents.flows > 0;
        } else if self.is_new(number) {
            self.is_stuck = false;
            self.step_forward(highest, number.wrapping_sub(highest), [earlier, contents]);
        } else if highest.wrapping_sub(number) <= MAX_REORDERING * size {
            return self.fill_gap(number, contents);
        } else {
            // The exporter has restarted.
            self.gaps.clear();
        }
        self.highest = Some((number, contents));
    }

    fn begin(&mut self, number: u32, contents: RecordCounts) {
        // The standard's first number is 0. softflowd's is the count of its first flows.
        if self.standard == Numbering::RecordsBefore && number == contents.flows && number > 1 {
            self.fits[Numbering::FlowsThrough as usize].score += SURE_SIGN;
        }
        self.highest = Some((number, contents));
    }

    fn step_forward(&mut self, from: u32, step: u32, [earlier, later]: [RecordCounts; 2]) {
        let in_use = self.numbering();
        for (numbering, fit) in Numbering::ALL.into_iter().zip(&mut self.fits) {
            let Some(expected) = numbering.step(earlier, later) else { continue };
            // Some exporters leave their options records out of the count.
            let least = numbering.step(RecordCounts { options: 0, ..earlier }, later).unwrap_or(0);
            fit.score += if step < least { -SURE_SIGN } else { (step <= expected).into() };
            fit.missing += u64::from(step.saturating_sub(expected));
            if numbering == in_use && step > expected {
                self.gaps.truncate(MAX_GAPS - 1);
                self.gaps.push_front((from, step));
            }
        }
    }

    fn fill_gap(&mut self, number: u32, contents: RecordCounts) {
        if !self.gaps.iter().any(|&(from, step)| number.wrapping_sub(from) < step) {
            return;
        }
        for (numbering, fit) in Numbering::ALL.into_iter().zip(&mut self.fits) {
            fit.missing = fit.missing.saturating_sub(numbering.size(contents).unwrap_or(0).into());
        }
    }
}
