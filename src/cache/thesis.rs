//! The thesis's policy, with its parameters (sections 5.2.2 and 5.3.1).

use std::time::Duration;

use super::replacement::{ReplacementPolicy, Tick, VictimChoice};
use super::shadow::ShadowTables;
use crate::switch::{Level, PerLevel, Settings};

const WINDOW: Duration = Duration::from_secs(60);
const COLUMNS: u16 = 10;
/// The hits in a window that get an entry into L1 and into L2, until that cache has filled.
const COLD_THRESHOLDS: [u16; 2] = [15, 1];
const THRESHOLDS: [u16; 2] = [300, 100];

pub(super) struct Thesis {
    victim_choice: VictimChoice,
    epoch: u16,
    window_ends: Option<Duration>,
    has_filled: [bool; 2],
}

impl Thesis {
    pub fn new(epoch: u16, victim_choice: VictimChoice) -> Self {
        Self { victim_choice, epoch, window_ends: None, has_filled: [false; 2] }
    }

    fn threshold(&self, cache: Level) -> u16 {
        let index = cache as usize;
        if self.has_filled[index] { THRESHOLDS[index] } else { COLD_THRESHOLDS[index] }
    }
}

impl ReplacementPolicy for Thesis {
    fn victim_choice(&self) -> VictimChoice {
        self.victim_choice
    }

    fn tick(&mut self, Tick { now, tables, .. }: Tick<'_>) -> Settings {
        if now >= *self.window_ends.get_or_insert(now + WINDOW) {
            (self.epoch, self.window_ends) = (self.epoch.wrapping_add(1), Some(now + WINDOW));
        }
        for cache in Level::CACHES {
            // Not by its room, since a full cache has some whenever a move is under way.
            self.has_filled[cache as usize] |=
                tables[cache].slots() as usize >= tables[cache].capacity;
        }
        let above_dram = if tables[Level::L2].capacity > 0 { Level::L2 } else { Level::L1 };
        let threshold = |cache| if tables[cache].capacity > 0 { self.threshold(cache) } else { 0 };
        Settings {
            epoch: self.epoch,
            decay: 16,
            thresholds: PerLevel([0, threshold(Level::L1), threshold(above_dram)]),
            columns: [if self.victim_choice == VictimChoice::AnyReported { COLUMNS } else { 0 }; 2],
            ..Settings::default()
        }
    }

    fn is_candidate(&self, from: Level, to: Level, count: u16, tables: &ShadowTables) -> bool {
        let next_up = to == Level::L2 || from == Level::L2 || tables[Level::L2].capacity == 0;
        next_up && count >= self.threshold(to)
    }

    fn outweighs(&self, _cache: Level, _count: u16, _victim: u16) -> bool {
        true
    }
}
