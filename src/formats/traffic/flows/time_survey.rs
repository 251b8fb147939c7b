//! Judges the times in one exporter's records, from a sample of all that a file has of them.

use super::clock::{FlowTimes, MAX_LEAD, SECOND};

const MAX_SAMPLES: usize = 128;
/// Most flows are exported sooner than this after their end.
const USUAL_AGE: u64 = 600 * SECOND;

#[derive(Default)]
pub(super) struct TimeSurvey {
    /// A flow's end and its export.
    samples: Vec<(u64, u64)>,
    records: u64,
    /// One record in two to the power of this is sampled.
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
        // Such a probe exports its flows faster than they happened.
        let (ends, exports) = self.samples.iter().copied().unzip();
        if spread(ends) / 2 > spread(exports) {
            FlowTimes::OfAnOldCapture
        } else {
            FlowTimes::Wrong
        }
    }
}

/// From the first quartile to the last, so that a few wild times do not matter.
fn spread(mut times: Vec<u64>) -> u64 {
    times.sort_unstable();
    let quarter = times.len() / 4;
    times[times.len() - 1 - quarter] - times[quarter]
}
