//! When a table that is only patched has grown enough to be aggregated again.
//!
//! The papers give the threshold as a share of a line card's memory. Here it is growth since the
//! last full aggregation, so a table that outgrows it is not aggregated again on every update.

use super::Changes;

pub(super) struct Threshold {
    percent: u32,
    /// The number of entries before the update in hand.
    size: usize,
    limit: usize,
}

impl Threshold {
    /// `first` holds the first aggregation.
    pub fn new(percent: u32, first: &Changes) -> Self {
        let mut threshold = Self { percent, size: 0, limit: 0 };
        threshold.rebase(first);
        threshold.finish(first);
        threshold
    }

    fn size_after(&self, update: &Changes) -> usize {
        self.size.saturating_add_signed(update.growth())
    }

    pub fn is_passed(&self, update: &Changes) -> bool {
        self.size_after(update) > self.limit
    }

    /// Notes that `update` ends in a full aggregation.
    pub fn rebase(&mut self, update: &Changes) {
        let size = self.size_after(update);
        self.limit = size + size * self.percent as usize / 100;
    }

    pub fn finish(&mut self, update: &Changes) {
        self.size = self.size_after(update);
    }
}
