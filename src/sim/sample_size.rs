//! Judges whether a sample of traffic is thick enough for what is asked of it.
//!
//! The size depends on the least used entries in the cache. If those were seen only a few times each, chance
//! has ranked them, and first touches weigh more than they will in the real traffic.

use crate::switch::{Entry, Generation, Level, PerLevel, Slot};
use crate::text::grouped;

/// An entry that was seen this often has a rank that means something.
const WELL_SEEN: u8 = 10;
/// With this many independent samples, a share is known to within about 3 points.
const ENOUGH: f64 = 1000.0;

#[derive(Default)]
pub(crate) struct SampleSize {
    l1_size: usize,
    /// By DRAM slot, up to [`WELL_SEEN`].
    seen: Vec<u8>,
    well_seen: usize,
    /// By a level's slot: that its entry is well seen, which spares finding it in DRAM.
    known: PerLevel<Vec<Option<Generation>>>,
    samples: u64,
    /// Of the weights since the warm-up.
    sum: f64,
    sum_of_squares: f64,
}

fn cell<T: Clone + Default>(cells: &mut Vec<T>, slot: Slot) -> &mut T {
    cells.resize(cells.len().max(slot.index() + 1), T::default());
    &mut cells[slot.index()]
}

impl SampleSize {
    pub fn new(l1_size: usize) -> Self {
        Self { l1_size, ..Self::default() }
    }

    pub fn end_warm_up(&mut self) {
        (self.sum, self.sum_of_squares) = (0.0, 0.0);
    }

    /// For all the traffic that counts, whether or not it competes for a place.
    #[inline(always)]
    pub fn weigh(&mut self, weight: u64) {
        let weight = weight as f64;
        (self.sum, self.sum_of_squares) =
            (self.sum + weight, self.sum_of_squares + weight * weight);
    }

    #[inline(always)]
    pub fn count_entry(&mut self, found: (Level, Entry), dram_slot: impl FnOnce() -> Option<Slot>) {
        if self.well_seen < self.l1_size {
            self.count(found, dram_slot);
        }
    }

    #[inline(always)]
    pub fn count_dram_slot(&mut self, slot: impl FnOnce() -> Slot) {
        if self.well_seen < self.l1_size {
            self.samples += 1;
            self.see(slot());
        }
    }

    /// Returns whether the entry is well seen now.
    fn see(&mut self, dram_slot: Slot) -> bool {
        let seen = cell(&mut self.seen, dram_slot);
        self.well_seen += usize::from(*seen == WELL_SEEN - 1);
        *seen = WELL_SEEN.min(*seen + 1);
        *seen == WELL_SEEN
    }

    fn count(&mut self, (level, entry): (Level, Entry), dram_slot: impl FnOnce() -> Option<Slot>) {
        self.samples += 1;
        if *cell(&mut self.known[level], entry.slot) != Some(entry.generation) {
            let Some(slot) = (level == Level::Dram).then_some(entry.slot).or_else(dram_slot) else {
                return;
            };
            self.known[level][entry.slot.index()] = self.see(slot).then_some(entry.generation);
        }
    }

    /// Why the sample is too thin, if it is.
    pub fn warning(&self) -> Option<String> {
        if self.l1_size == 0 || self.sum == 0.0 {
            return None;
        }
        let rare: u64 =
            self.seen.iter().filter(|&&seen| seen < WELL_SEEN).map(|&seen| u64::from(seen)).sum();
        // Kish's effective sample size: a few heavy records tell no more than a few light ones.
        let effective = self.sum * self.sum / self.sum_of_squares;
        if self.well_seen < self.l1_size && rare > self.samples / 1000 {
            Some(format!(
                "the sample is too thin for an L1 above {0} entries: only {0} were sampled at least {WELL_SEEN} times. \
                 It overstates the misses, and so the size needed. Use a longer or denser sample",
                grouped(self.well_seen)
            ))
        } else {
            (effective < ENOUGH).then(|| format!(
                "the sample is too thin: a few heavy records make it worth only {effective:.0} single packets, so its shares are \
                 uncertain by several points. Use a longer or denser sample"
            ))
        }
    }
}
