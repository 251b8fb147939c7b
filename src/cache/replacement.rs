//! What a policy decides, and what it sees.

use std::time::Duration;

use super::shadow::ShadowTables;
use super::victims::Victims;
use crate::switch::{CacheSettings, Counters, Hitter, Level};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum VictimChoice {
    /// The entry with the fewest hits in LTHD, which is read all along. Counts are compared, so an
    /// entry takes its count with it when it moves.
    Lightest,
    /// Any entry in LTHD, which is read when a victim is needed. The victim's cell is then erased.
    AnyReported,
    /// Like `AnyReported`, but the entry with the fewest hits.
    LightestReported,
    AnyEntry,
}

pub(super) struct PolicyInput<'a> {
    pub now: Duration,
    /// Since the last tick.
    pub traffic: Counters,
    pub tables: &'a ShadowTables,
    /// Whether every place of L1 and of L2 is taken, or promised to an entry that is on its way.
    pub is_full: [bool; 2],
    pub victims: &'a mut [Victims; 2],
}

pub(super) trait ReplacementPolicy: Send {
    fn victim_choice(&self) -> VictimChoice;

    fn tick(&mut self, tick: PolicyInput<'_>) -> CacheSettings;

    /// Whether an entry that was reported in level `from` competes for a place in the cache `to`.
    fn is_candidate(&self, from: Level, to: Level, count: u16, tables: &ShadowTables) -> bool;

    /// Whether an entry with `count` hits may replace an entry with `victim` hits.
    fn outweighs(&self, cache: Level, count: u16, victim: u16) -> bool;

    /// How many entries one batch may take out of L2. Their places stay empty until the next batch.
    fn max_l2_departures(&self, _capacity: usize) -> usize {
        usize::MAX
    }

    fn note_l1_install(&mut self, _hitter: Hitter) {}

    fn note_l1_hit(&mut self, _hitter: Hitter) {}
}
