//! The admission and eviction policies that a switch can run.

use std::fmt;
use std::time::Duration;

use clap::ValueEnum;

use super::Shelves;
use super::adaptive::Adaptive;
use super::thesis::Thesis;
use super::victims::Victims;
use crate::switch::{Level, Settings};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub(crate) enum Policy {
    /// Aged counts, and thresholds that follow the victims' counts.
    #[default]
    Adaptive,
    /// The thesis as published: fixed thresholds, and any victim from LTHD.
    Lthd,
    /// The thesis's thresholds, and any entry as the victim.
    Random,
}

impl Policy {
    pub(super) fn start(self, settings: Settings) -> Box<dyn Rules> {
        match self {
            Self::Adaptive => Box::new(Adaptive::new(settings.epoch)),
            Self::Lthd => Box::new(Thesis::new(settings.epoch, Choice::AnyReported)),
            Self::Random => Box::new(Thesis::new(settings.epoch, Choice::AnyEntry)),
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.pad(value.get_name()))
    }
}

/// How a victim is chosen.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Choice {
    /// The lightest in LTHD, which is read all along and never cleared. Counts are compared, so an
    /// entry takes its count with it when it moves.
    Lightest,
    /// Any in LTHD, which is read and cleared when a victim is needed.
    AnyReported,
    AnyEntry,
}

/// What a policy sees at each tick.
pub(super) struct Tick<'a> {
    pub now: Duration,
    /// Since the last tick.
    pub l1_misses: u64,
    pub shelves: &'a Shelves,
    pub victims: &'a mut [Victims; 2],
}

pub(super) trait Rules: Send {
    fn choice(&self) -> Choice;

    fn tick(&mut self, tick: Tick<'_>) -> Settings;

    /// Whether an entry that was reported from `from` should apply to the cache `to`.
    fn applies(&self, from: Level, to: Level, count: u16, shelves: &Shelves) -> bool;

    /// Whether an entry with `count` hits may take the place of one with `victim`.
    fn outweighs(&self, count: u16, victim: u16) -> bool;
}
