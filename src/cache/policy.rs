//! The admission and eviction policies that a switch can run.

use std::fmt;

use clap::ValueEnum;

use super::adaptive::Adaptive;
use super::replacement::{ReplacementPolicy, VictimChoice};
use super::thesis::Thesis;
use crate::switch::Settings;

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
