//! Puts records into the order of their own times. A router exports a flow up to minutes after
//! its end, and each router in its own rhythm.

use crate::formats::traffic::sample::Sample;

/// A record can overtake at least half this many.
const WINDOW: usize = 1 << 21;
const DAY: u64 = 86_400_000_000_000;

pub(super) struct InOrder<F> {
    visit: F,
    waiting: Vec<Sample>,
    latest: Option<u64>,
    /// Records that came more than a second too late for their place.
    pub late: u64,
    /// A day or more went by with no record.
    pub has_gap: bool,
}

impl<F: FnMut(Sample)> InOrder<F> {
    pub fn new(visit: F) -> Self {
        Self { visit, waiting: Vec::new(), latest: None, late: 0, has_gap: false }
    }

    /// A record with no time comes with the one before it.
    pub fn push(&mut self, sample: Sample) {
        let nanos = sample.nanos.or_else(|| self.waiting.last()?.nanos);
        self.waiting.push(Sample { nanos, ..sample });
        if self.waiting.len() == WINDOW {
            self.release(WINDOW / 2);
        }
    }

    pub fn finish(&mut self) {
        self.release(self.waiting.len());
    }

    fn release(&mut self, count: usize) {
        self.waiting.sort_by_key(|sample| sample.nanos);
        for sample in self.waiting.drain(..count) {
            if let Some((nanos, latest)) = sample.nanos.zip(self.latest) {
                self.late += u64::from(latest.saturating_sub(nanos) > 1_000_000_000);
                self.has_gap |= nanos.saturating_sub(latest) >= DAY;
            }
            self.latest = self.latest.max(sample.nanos);
            (self.visit)(sample);
        }
    }
}
