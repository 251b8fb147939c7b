//! The default policy: an entry moves only when it is clearly heavier than the one it replaces.
//!
//! Its clock is L1's misses, not time, so it behaves alike at any packet rate. Counts halve each
//! epoch. A hand sweeps one slot of each cache for each miss, so LTHD holds the lightest entries,
//! idle ones included. Each threshold is the count that beats the lightest of them.

use super::rules::{Choice, Rules, Tick};
use super::shelf::Shelves;
use crate::switch::{LTHD_COLUMNS, Level, Settings};

/// An epoch is this many misses for each entry of L1. That gives the entries at the margin enough
/// hits to be told apart from chance.
const EPOCH: u64 = 16;
/// LTHD gets one column for this many entries, and so holds a sixteenth of its cache.
const ENTRIES_PER_COLUMN: usize = 64;

pub(super) struct Adaptive {
    epoch: u16,
    misses_in_epoch: u64,
    misses_since_reading: [u64; 2],
    /// The count that gets an entry into L1 and into L2, or 0 where there is no such cache.
    bars: [u16; 2],
}

/// The lowest count that is clearly heavier than `victim`.
fn bar(victim: u16) -> u16 {
    victim.saturating_add(victim / 4).saturating_add(2)
}

impl Adaptive {
    pub fn new(epoch: u16) -> Self {
        Self { epoch, misses_in_epoch: 0, misses_since_reading: [0; 2], bars: [0; 2] }
    }
}

impl Rules for Adaptive {
    fn choice(&self) -> Choice {
        Choice::Lightest
    }

    fn tick(&mut self, Tick { now, l1_misses, shelves, victims }: Tick<'_>) -> Settings {
        let first_cache =
            Level::CACHES.into_iter().map(|cache| shelves[cache].capacity).find(|&size| size > 0);
        self.misses_in_epoch += l1_misses;
        if first_cache.is_some_and(|size| self.misses_in_epoch >= EPOCH * size as u64) {
            (self.epoch, self.misses_in_epoch) = (self.epoch.wrapping_add(1), 0);
        }
        let mut settings = Settings { epoch: self.epoch, decay: 1, ..Settings::default() };
        for (cache, victims) in Level::CACHES.into_iter().zip(victims) {
            let (index, shelf) = (cache as usize, &shelves[cache]);
            if shelf.capacity == 0 {
                self.bars[index] = 0;
                continue;
            }
            settings.columns[index] =
                (shelf.capacity / ENTRIES_PER_COLUMN).clamp(4, LTHD_COLUMNS.into()) as u16;
            settings.sweep[index] = shelf.slots().min(shelf.size() as u32);
            if shelf.room() > shelf.capacity / 256 {
                self.bars[index] = 1;
                continue;
            }
            self.misses_since_reading[index] += l1_misses;
            if self.misses_since_reading[index] > shelf.capacity as u64 / 2 {
                self.misses_since_reading[index] = 0;
                victims.read(cache, settings.columns[index], false, now);
            }
            self.bars[index] = victims.lightest().map_or(self.bars[index].max(bar(0)), bar);
        }
        let dram_threshold = self.bars.into_iter().filter(|&bar| bar > 0).min().unwrap_or(0);
        Settings { l2_threshold: self.bars[0], dram_threshold, ..settings }
    }

    fn applies(&self, _from: Level, to: Level, count: u16, _shelves: &Shelves) -> bool {
        (1..=count).contains(&self.bars[to as usize])
    }

    fn outweighs(&self, count: u16, victim: u16) -> bool {
        count >= bar(victim)
    }
}
