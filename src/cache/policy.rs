//! The admission and eviction policies that a switch can run.

use std::fmt;

use clap::ValueEnum;

use super::adaptive::Adaptive;
use super::replacement::{ReplacementPolicy, VictimChoice};
use super::thesis::Thesis;
use crate::switch::Settings;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub(crate) enum Policy {
    /// Cache an entry once it has more recent hits than the least used one in the cache.
    #[default]
    Adaptive,
    /// The thesis's policy: cache an entry at a fixed hit count, and evict any candidate from LTHD.
    Lthd,
    /// Cache an entry at the thesis's hit counts, and evict a random one.
    Random,
}

impl Policy {
    pub(super) fn start(self, settings: Settings) -> Box<dyn ReplacementPolicy> {
        match self {
            Self::Adaptive => Box::new(Adaptive::new(settings.epoch)),
            Self::Lthd => Box::new(Thesis::new(settings.epoch, VictimChoice::AnyReported)),
            Self::Random => Box::new(Thesis::new(settings.epoch, VictimChoice::AnyEntry)),
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.pad(value.get_name()))
    }
}
