//! The default policy: an entry moves only when it is clearly heavier than the one it replaces.
//!
//! Its clock is L1's misses, not time, so it behaves alike at any packet rate. Counts halve each
//! epoch. A hand sweeps one slot of each cache for each miss, so LTHD holds the lightest entries,
//! idle ones included. Each threshold is the count that beats the lightest of them.
//!
//! In [`Haste`] it comes close to LRU. Hits move L1's hand too, and an epoch ends as soon as a whole
//! sweep finds no idle entry.

use super::haste::Haste;
use super::rules::{Choice, Rules, Tick};
use super::shelf::Shelves;
use super::victims::Victims;
use crate::switch::{Hitter, LTHD_COLUMNS, Level, PerLevel, Settings};

/// An epoch is this many misses for each entry of L1. That gives the entries at the margin enough
/// hits to be told apart from chance.
const EPOCH: u64 = 16;
/// LTHD gets one column for this many entries, and so holds a sixteenth of its cache.
const ENTRIES_PER_COLUMN: usize = 64;

/// LTHD is read after one miss for so many entries: as a rule, and in haste.
const READING: [usize; 2] = [2, 16];

#[derive(Default)]
pub(super) struct Adaptive {
    epoch: u16,
    misses_in_epoch: u64,
    misses_since_reading: [u64; 2],
    /// The count that gets an entry into L1 and into L2, or 0 where there is no such cache.
    bars: [u16; 2],
    l1_is_full: bool,
    haste: Haste,
    /// The slots that L1's hand has passed in this epoch, and had passed at the last reading.
    swept: u64,
    swept_at_reading: u64,
}

impl Adaptive {
    pub fn new(epoch: u16) -> Self {
        Self { epoch, ..Self::default() }
    }

    /// The lowest count that is clearly heavier than `victim`.
    fn bar(&self, cache: Level, victim: u16) -> u16 {
        match victim {
            0 if cache == Level::L1 && self.haste.has_pass() => 1,
            _ => victim.saturating_add(victim / 4).saturating_add(2),
        }
    }

    fn age(&mut self, shelves: &Shelves, l1_victims: &Victims) {
        let first_cache =
            Level::CACHES.into_iter().map(|cache| shelves[cache].capacity).find(|&size| size > 0);
        let has_seen_all =
            self.swept_at_reading >= shelves[Level::L1].slots().into() && !l1_victims.is_reading();
        let is_early = self.haste.is_on()
            && has_seen_all
            && l1_victims.lightest().is_some_and(|count| count > 0);
        if is_early {
            self.haste.pay_for_epoch();
        }
        if is_early || first_cache.is_some_and(|size| self.misses_in_epoch >= EPOCH * size as u64) {
            self.epoch = self.epoch.wrapping_add(1);
            (self.misses_in_epoch, self.swept, self.swept_at_reading) = (0, 0, 0);
        }
    }

    fn is_time_to_read(&self, cache: Level, capacity: usize, victims: &Victims) -> bool {
        let (misses, in_haste) =
            (self.misses_since_reading[cache as usize], cache == Level::L1 && self.haste.is_on());
        misses > (capacity / READING[usize::from(in_haste)]) as u64
            || (in_haste && misses > 0 && victims.lightest() != Some(0))
    }
}

impl Rules for Adaptive {
    fn choice(&self) -> Choice {
        Choice::Lightest
    }

    fn tick(&mut self, Tick { now, traffic, shelves, victims }: Tick<'_>) -> Settings {
        let l1_misses = traffic.l1_misses();
        self.misses_in_epoch += l1_misses;
        self.swept += if self.haste.is_on() { traffic.routed() } else { l1_misses };
        self.haste.tick(l1_misses, shelves[Level::L1].capacity);
        self.age(shelves, &victims[0]);
        let mut settings = Settings {
            epoch: self.epoch,
            decay: 1,
            hits_sweep: self.haste.is_on(),
            ..Settings::default()
        };
        for (cache, victims) in Level::CACHES.into_iter().zip(victims) {
            let (index, shelf) = (cache as usize, &shelves[cache]);
            if shelf.capacity == 0 {
                self.bars[index] = 0;
                continue;
            }
            settings.columns[index] =
                (shelf.capacity / ENTRIES_PER_COLUMN).clamp(4, LTHD_COLUMNS.into()) as u16;
            settings.sweep[index] = shelf.slots().min(shelf.size() as u32);
            let has_room = shelf.room() > shelf.capacity / 256;
            self.l1_is_full |= cache == Level::L1 && !has_room;
            if has_room {
                self.bars[index] = 1;
                continue;
            }
            self.misses_since_reading[index] += l1_misses;
            if self.is_time_to_read(cache, shelf.capacity, victims) && !victims.is_reading() {
                self.misses_since_reading[index] = 0;
                self.swept_at_reading =
                    if cache == Level::L1 { self.swept } else { self.swept_at_reading };
                victims.read(cache, settings.columns[index], false, now);
            }
            let unknown = self.bars[index].max(self.bar(cache, 0));
            self.bars[index] = victims.lightest().map_or(unknown, |victim| self.bar(cache, victim));
        }
        let dram_threshold = self.bars.into_iter().filter(|&bar| bar > 0).min().unwrap_or(0);
        Settings { thresholds: PerLevel([1, self.bars[0], dram_threshold]), ..settings }
    }

    fn applies(&self, _from: Level, to: Level, count: u16, _shelves: &Shelves) -> bool {
        (1..=count).contains(&self.bars[to as usize])
    }

    fn outweighs(&self, cache: Level, count: u16, victim: u16) -> bool {
        count >= self.bar(cache, victim)
    }

    fn enters_l1(&mut self, hitter: Hitter) {
        if self.l1_is_full {
            self.haste.admit(hitter);
        }
    }

    fn hits_l1(&mut self, hitter: Hitter) {
        self.haste.hit(hitter);
    }
}
