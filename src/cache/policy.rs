//! The admission and eviction policies that a switch can run.

use clap::ValueEnum;

use super::adaptive::Adaptive;
use super::replacement::{ReplacementPolicy, VictimChoice};
use super::thesis::{Parameters, Thesis};
use crate::switch::CacheSettings;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Policy {
    /// Cache an entry once it has more recent hits than the least used one in the cache.
    #[default]
    Adaptive,
    /// The thesis's policy: cache an entry at a fixed hit count, and evict any candidate from LTHD.
    Lthd,
    /// Cache an entry at the thesis's hit counts, and evict a random one.
    Random,
    /// Cache an entry at the thesis's hit counts, and evict the one that was hit longest ago. Only
    /// the simulator can tell which that is: it answers the readings of LTHD from a heap.
    #[value(skip)]
    Heap,
}

impl Policy {
    pub(super) fn start(
        self,
        parameters: Parameters,
        settings: CacheSettings,
    ) -> Box<dyn ReplacementPolicy> {
        let thesis = |victims| Box::new(Thesis::new(parameters, victims, settings.epoch));
        match self {
            Self::Adaptive => Box::new(Adaptive::new(settings.epoch)),
            Self::Lthd => thesis(VictimChoice::AnyReported),
            Self::Random => thesis(VictimChoice::AnyEntry),
            Self::Heap => thesis(VictimChoice::LightestReported),
        }
    }

    pub fn uses(self, caches: [usize; 2]) -> UsedParameters {
        let has_thresholds = matches!(self, Self::Lthd | Self::Random | Self::Heap);
        let thresholds = caches.map(|size| size > 0 && has_thresholds);
        let window = thresholds.contains(&true);
        UsedParameters { thresholds, window, lthd_size: window && self == Self::Lthd }
    }
}

/// Which of the [`Parameters`] have any effect.
#[derive(Clone, Copy, Default)]
pub(crate) struct UsedParameters {
    pub thresholds: [bool; 2],
    pub window: bool,
    /// The stages and the columns.
    pub lthd_size: bool,
}
