//! Judges one exporter's flow times from a sample of its records in a file.

use super::clock::{FlowTimes, MAX_LEAD, SECOND};

const MAX_SAMPLES: usize = 128;
/// Most flows are exported sooner than this after their end.
const USUAL_AGE: u64 = 600 * SECOND;

#[derive(Default)]
pub(super) struct TimeSurvey {
    /// A flow's end and its export.
    samples: Vec<(u64, u64)>,
    records: u64,
    /// One record in 2^`thinning` is sampled.
    thinning: u32,
}

impl TimeSurvey {
    pub fn size(&self) -> usize {
        self.samples.capacity() * size_of::<(u64, u64)>()
    }

    pub fn see(&mut self, end_and_export: (u64, u64)) {
        if self.records.trailing_zeros() >= self.thinning {
            if self.samples.len() == MAX_SAMPLES {
                self.samples = self.samples.iter().copied().step_by(2).collect();
                self.thinning += 1;
            }
            self.samples.push(end_and_export);
        }
        self.records += 1;
    }

    pub fn verdict(&self) -> FlowTimes {
        let is_usual = |&&(end, export): &&(u64, u64)| {
            (export.saturating_sub(USUAL_AGE)..=export + MAX_LEAD).contains(&end)
        };
        if 2 * self.samples.iter().filter(is_usual).count() >= self.samples.len() {
            return FlowTimes::Sound;
        }
        // A probe that reads an old capture exports its flows faster than they happened.
        let (ends, exports) = self.samples.iter().copied().unzip();
        if spread(ends) / 2 > spread(exports) {
            FlowTimes::OfAnOldCapture
        } else {
            FlowTimes::Wrong
        }
    }
}

/// The interquartile range, which a few wild times do not change.
fn spread(mut times: Vec<u64>) -> u64 {
    times.sort_unstable();
    let quarter = times.len() / 4;
    times[times.len() - 1 - quarter] - times[quarter]
}
