//! The default policy: an entry moves only when it is clearly heavier than the one it replaces.
//!
//! The policy measures time in L1's misses, so it behaves alike at any packet rate. Counts halve each
//! epoch. At each miss a *hand* offers the next slot of each cache to LTHD. So LTHD holds the entries
//! with the fewest hits, idle ones included. A cache's threshold is the count that beats the lightest.
//!
//! In [`RecencyMode`] the policy is close to LRU. Hits move L1's hand too, and an epoch ends as soon as a whole
//! sweep finds no idle entry.

use super::recency::RecencyMode;
use super::replacement::{PolicyInput, ReplacementPolicy, VictimChoice};
use super::shadow::ShadowTables;
use super::victims::Victims;
use crate::switch::{CacheSettings, Hitter, LTHD_COLUMNS, Level, PerLevel};

/// An epoch is long enough to tell the lightest cached entries' hits from chance.
const EPOCH_MISSES_PER_ENTRY: u64 = 16;
const STAGES: u8 = 4;
/// LTHD gets one column for this many entries, and so holds a sixteenth of its cache.
const ENTRIES_PER_COLUMN: usize = 64;

/// LTHD is read once the misses exceed a cache's capacity divided by this: as a rule, and in recency mode.
const ENTRIES_PER_MISS_BETWEEN_READS: [usize; 2] = [2, 16];

#[derive(Default)]
pub(super) struct Adaptive {
    epoch: u16,
    misses_in_epoch: u64,
    misses_since_reading: [u64; 2],
    /// The count that gets an entry into L1 and into L2, or 0 where there is no such cache.
    admission_thresholds: [u16; 2],
    l1_is_full: bool,
    recency: RecencyMode,
    /// The slots that L1's hand has passed in this epoch, and had passed at the last reading.
    swept: u64,
    swept_at_reading: u64,
}

impl Adaptive {
    pub fn new(epoch: u16) -> Self {
        Self { epoch, ..Self::default() }
    }

    /// The lowest count that is clearly heavier than `victim`.
    fn threshold_to_beat(&self, cache: Level, victim: u16) -> u16 {
        match victim {
            0 if cache == Level::L1 && self.recency.has_admission_token() => 1,
            _ => victim.saturating_add(victim / 4).saturating_add(2),
        }
    }

    fn end_epoch_if_due(&mut self, tables: &ShadowTables, l1_victims: &Victims) {
        let first_cache =
            Level::CACHES.into_iter().map(|cache| tables[cache].capacity).find(|&size| size > 0);
        let has_seen_all = self.swept_at_reading >= tables[Level::L1].slot_limit().into()
            && !l1_victims.is_reading();
        let is_early = self.recency.is_on()
            && has_seen_all
            && l1_victims.lightest().is_some_and(|count| count > 0);
        if is_early {
            self.recency.pay_for_epoch();
        }
        if is_early
            || first_cache
                .is_some_and(|size| self.misses_in_epoch >= EPOCH_MISSES_PER_ENTRY * size as u64)
        {
            self.epoch = self.epoch.wrapping_add(1);
            (self.misses_in_epoch, self.swept, self.swept_at_reading) = (0, 0, 0);
        }
    }

    fn is_time_to_read(&self, cache: Level, capacity: usize, victims: &Victims) -> bool {
        let (misses, favours_recency) =
            (self.misses_since_reading[cache as usize], cache == Level::L1 && self.recency.is_on());
        misses > (capacity / ENTRIES_PER_MISS_BETWEEN_READS[usize::from(favours_recency)]) as u64
            || (favours_recency && misses > 0 && victims.lightest() != Some(0))
    }
}

impl ReplacementPolicy for Adaptive {
    fn victim_choice(&self) -> VictimChoice {
        VictimChoice::Lightest
    }

    fn tick(
        &mut self,
        PolicyInput { now, traffic, tables, victims, .. }: PolicyInput<'_>,
    ) -> CacheSettings {
        let l1_misses = traffic.l1_misses();
        self.misses_in_epoch += l1_misses;
        self.swept += if self.recency.is_on() { traffic.routed() } else { l1_misses };
        self.recency.tick(l1_misses, tables[Level::L1].capacity);
        self.end_epoch_if_due(tables, &victims[0]);
        let mut settings = CacheSettings {
            epoch: self.epoch,
            decay: 1,
            stages: STAGES,
            hits_sweep: self.recency.is_on(),
            ..CacheSettings::default()
        };
        for (cache, victims) in Level::CACHES.into_iter().zip(victims) {
            let (index, table) = (cache as usize, &tables[cache]);
            if table.capacity == 0 {
                self.admission_thresholds[index] = 0;
                continue;
            }
            settings.columns[index] =
                (table.capacity / ENTRIES_PER_COLUMN).clamp(4, LTHD_COLUMNS.into()) as u16;
            settings.sweep[index] = table.slot_limit().min(table.size() as u32);
            let has_room = table.room() > table.capacity / 256;
            self.l1_is_full |= cache == Level::L1 && !has_room;
            if has_room {
                self.admission_thresholds[index] = 1;
                continue;
            }
            self.misses_since_reading[index] += l1_misses;
            if self.is_time_to_read(cache, table.capacity, victims) && !victims.is_reading() {
                self.misses_since_reading[index] = 0;
                if cache == Level::L1 {
                    self.swept_at_reading = self.swept;
                }
                victims.read(cache, settings.columns[index], now);
            }
            let unknown = self.admission_thresholds[index].max(self.threshold_to_beat(cache, 0));
            self.admission_thresholds[index] =
                victims.lightest().map_or(unknown, |victim| self.threshold_to_beat(cache, victim));
        }
        let dram_threshold = self
            .admission_thresholds
            .into_iter()
            .filter(|&threshold| threshold > 0)
            .min()
            .unwrap_or(0);
        CacheSettings {
            reports_at: PerLevel([1, self.admission_thresholds[0], dram_threshold]),
            ..settings
        }
    }

    fn is_candidate(&self, _from: Level, to: Level, count: u16, _tables: &ShadowTables) -> bool {
        (1..=count).contains(&self.admission_thresholds[to as usize])
    }

    fn outweighs(&self, cache: Level, count: u16, victim: u16) -> bool {
        count >= self.threshold_to_beat(cache, victim)
    }

    fn note_l1_install(&mut self, hitter: Hitter) {
        if self.l1_is_full {
            self.recency.admit(hitter);
        }
    }

    fn note_l1_hit(&mut self, hitter: Hitter) {
        self.recency.hit(hitter);
    }
}
