//! Puts records into the order of their own times. A router exports a flow up to minutes after
//! its end, and each router in its own rhythm.

use super::clock::SECOND;
use crate::formats::traffic::sample::Sample;

/// Records are sorted this many at a time, and the earlier half is released.
const WINDOW: usize = 1 << 21;
const DAY: u64 = 86_400 * SECOND;
/// Early records are at least this many times sparser than the traffic.
const SPARSER: u64 = 10;
/// Early records are moved only if that saves this much time. The second is for a file with no export times, where they
/// may be real traffic.
const MIN_LEAD: u64 = 20 * SECOND;
const MIN_LEAD_UNCHECKED: u64 = 1800 * SECOND;

pub(super) struct TimeSorter<F> {
    visit: F,
    waiting: Vec<Sample>,
    latest: Option<u64>,
    first_export: Option<u64>,
    pub untimed: u64,
    /// Records that ended long before the traffic starts.
    pub early: u64,
    /// Records that came more than a second too late for their place.
    pub late: u64,
    /// A day or more went by with no record.
    pub has_gap: bool,
}

impl<F: FnMut(Sample)> TimeSorter<F> {
    pub fn new(visit: F) -> Self {
        let (waiting, latest, first_export, early, late, has_gap) = Default::default();
        Self { visit, untimed: 0, waiting, latest, first_export, early, late, has_gap }
    }

    /// `exported` is when the record left its exporter or reached its collector. A record with no time takes that of
    /// the record before it.
    pub fn push(&mut self, sample: Sample, exported: Option<u64>) {
        self.first_export = self.first_export.into_iter().chain(exported).min();
        self.untimed += u64::from(sample.nanos.is_none());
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
        if self.latest.is_none() {
            self.move_early_records();
        }
        for sample in self.waiting.drain(..count) {
            if let Some((nanos, latest)) = sample.nanos.zip(self.latest) {
                self.late += u64::from(latest.saturating_sub(nanos) > SECOND);
                self.has_gap |= nanos.saturating_sub(latest) >= DAY;
            }
            self.latest = self.latest.max(sample.nanos);
            (self.visit)(sample);
        }
    }

    /// Moves early and untimed records to where the traffic starts, or a few of them would use up the warm-up.
    fn move_early_records(&mut self) {
        let untimed = self.waiting.partition_point(|sample| sample.nanos.is_none());
        let times: Vec<_> = self.waiting.iter().filter_map(|sample| sample.nanos).collect();
        let early = early_records(&times, self.first_export);
        let Some(&start) = times.get(early) else { return };
        let start = start.min(self.first_export.unwrap_or(start)).max(times[0]);
        // In a file whose times count from its start, 0 reads as no time, and such a record is already in place.
        let first = if start < DAY { untimed } else { 0 };
        for sample in &mut self.waiting[first..untimed + early] {
            sample.nanos = Some(start);
        }
        self.early = early as u64;
    }
}

/// How many of these sorted times come before the traffic starts: at most a quarter, and none that
/// is after the first export.
fn early_records(times: &[u64], first_export: Option<u64>) -> usize {
    let quarter = times.len() / 4;
    if quarter == 0 {
        return 0;
    }
    let usual_gap = (times[3 * quarter] - times[quarter]) / (2 * quarter) as u64;
    let (limit, min_lead) =
        first_export.map_or((u64::MAX, MIN_LEAD_UNCHECKED), |at| (at, MIN_LEAD));
    // The time saved by moving `count` records, less what they would take at a sparse rate.
    let lead = |count: usize| {
        let span = times[count].min(limit).saturating_sub(times[0]);
        span.saturating_sub(usual_gap.saturating_mul(SPARSER * count as u64))
    };
    let best = (1..=quarter).rev().max_by_key(|&count| lead(count));
    best.filter(|&count| lead(count) > min_lead).unwrap_or(0)
}
