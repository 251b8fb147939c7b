//! What a policy decides, and what it sees.

use std::time::Duration;

use super::shadow::ShadowTables;
use super::victims::Victims;
use crate::switch::{CacheSettings, Counters, Hitter, Level};

/// How a victim is chosen.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum VictimChoice {
    /// The lightest in LTHD, which is read all along. Counts are compared, so an
    /// entry takes its count with it when it moves.
    Lightest,
    /// Any in LTHD, which is read when a victim is needed. The victim's cell is then erased.
    AnyReported,
    /// The same, but the one with the lowest count.
    FirstReported,
    AnyEntry,
}

/// What a policy sees at each tick.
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

    /// Whether an entry that was reported from `from` should apply to the cache `to`.
    fn is_candidate(&self, from: Level, to: Level, count: u16, tables: &ShadowTables) -> bool;

    /// Whether an entry with `count` hits may take the place of one with `victim`.
    fn outweighs(&self, cache: Level, count: u16, victim: u16) -> bool;

    /// How many entries one batch may take out of an L2 of this capacity. Their places are empty until the next.
    fn max_l2_departures(&self, _capacity: usize) -> usize {
        usize::MAX
    }

    /// An entry has won a place in L1, with this count.
    fn enters_l1(&mut self, _hitter: Hitter) {}

    /// An entry of L1 has been reported.
    fn hits_l1(&mut self, _hitter: Hitter) {}
}
