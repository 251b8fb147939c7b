//! The thesis's policy (sections 4.3.2 and 4.6.2).
//!
//! An entry moves up one level when its hits in a window reach that level's threshold. The threshold
//! is low whenever the cache has room, and high while it is full.

use std::time::Duration;

use super::replacement::{PolicyInput, ReplacementPolicy, VictimChoice};
use super::shadow::ShadowTables;
use crate::switch::{CacheSettings, Level, PerLevel};

/// The hits in a window that get an entry into L1 and into L2 while that cache has room.
const LOW_THRESHOLDS: [u16; 2] = [15, 1];
/// A count that loses this many bits at each epoch starts from zero, so an epoch is a window.
const FORGET_ALL: u8 = 16;

/// What section 4.6.2 tunes. The default is the published tuning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Parameters {
    /// The hits in a window that get an entry into a full L1, and into a full L2.
    pub thresholds: [u16; 2],
    pub window: Duration,
    pub stages: u8,
    pub columns: u16,
}

impl Default for Parameters {
    fn default() -> Self {
        Self { thresholds: [300, 100], window: Duration::from_secs(60), stages: 4, columns: 10 }
    }
}

pub(super) struct Thesis {
    parameters: Parameters,
    victim_choice: VictimChoice,
    epoch: u16,
    /// The first window starts with the traffic, so that a trace meets the same windows in every run.
    window_ends: Option<Duration>,
}

impl Thesis {
    pub fn new(parameters: Parameters, victim_choice: VictimChoice, epoch: u16) -> Self {
        Self { parameters, victim_choice, epoch, window_ends: None }
    }

    fn threshold(&self, cache: Level, is_full: bool) -> u16 {
        let high = self.parameters.thresholds[cache as usize];
        if is_full { high } else { high.min(LOW_THRESHOLDS[cache as usize]) }
    }

    fn follow_windows(&mut self, now: Duration, has_traffic: bool) {
        let window = self.parameters.window;
        match self.window_ends {
            None if has_traffic => self.window_ends = Some(now + window),
            Some(end) if now >= end => {
                // A tick comes a little after the end, which must not make the windows longer.
                let late = Duration::from_nanos_u128((now - end).as_nanos() % window.as_nanos());
                self.window_ends = Some(now - late + window);
                self.epoch = self.epoch.wrapping_add(1);
            }
            _ => {}
        }
    }
}

impl ReplacementPolicy for Thesis {
    fn victim_choice(&self) -> VictimChoice {
        self.victim_choice
    }

    fn tick(
        &mut self,
        PolicyInput { now, traffic, tables, is_full, .. }: PolicyInput<'_>,
    ) -> CacheSettings {
        self.follow_windows(now, traffic.packets() > 0);
        let to_enter = |cache: Level| match tables[cache].capacity {
            0 => 0,
            _ => self.threshold(cache, is_full[cache as usize]),
        };
        let above_dram = if tables[Level::L2].capacity > 0 { Level::L2 } else { Level::L1 };
        let has_lthd = self.victim_choice != VictimChoice::AnyEntry;
        CacheSettings {
            epoch: self.epoch,
            decay: FORGET_ALL,
            reports_at: PerLevel([0, to_enter(Level::L1), to_enter(above_dram)]),
            stages: self.parameters.stages,
            columns: [if has_lthd { self.parameters.columns } else { 0 }; 2],
            ..CacheSettings::default()
        }
    }

    fn is_candidate(&self, from: Level, to: Level, count: u16, tables: &ShadowTables) -> bool {
        let next_up = to == Level::L2 || from == Level::L2 || tables[Level::L2].capacity == 0;
        next_up && count >= self.threshold(to, false)
    }

    /// A candidate that has reached only the low threshold may take a free place, but evicts nothing.
    fn outweighs(&self, cache: Level, count: u16, _victim: u16) -> bool {
        count >= self.threshold(cache, true)
    }

    /// The thesis's moves take no time, so its full L2 stays full. Ours stays within 2% of that.
    fn max_l2_departures(&self, capacity: usize) -> usize {
        (capacity / 50).max(1)
    }
}
