//! The list of schemes, and how each is started.

use clap::ValueEnum;

use super::block::Block;
use super::cfca::Cfca;
use super::faqs::Faqs;
use super::fifa::{Fifa, FifaMode};
use super::hims::Hims;
use super::levels::{LevelScheme, Levels};
use super::lfa::Lfa;
use super::ortc::Shortcuts;
use super::unaggregated::Unaggregated;
use super::{Aggregator, Changes, SchemeOptions, TooLarge};
use crate::net::{Bits, Route};

/// A way to turn routes into forwarding entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Scheme {
    /// Non-overlapping entries, as few as possible.
    #[default]
    Cfca,
    /// Non-overlapping entries, not aggregated.
    Pfca,
    /// The smallest table, made in one go.
    Ortc,
    /// The smallest table after every update.
    FifaS,
    /// Local updates; aggregates again at a threshold.
    FifaT,
    /// Local updates, and past a threshold aggregates the subtree around each.
    FifaH,
    /// Nearly the smallest table, with few changes.
    Faqs,
    /// Removes routes that repeat the covering route.
    Level1,
    /// Also joins siblings.
    Level2,
    /// Also joins routes across unrouted space (weakly correct).
    Level3,
    /// Also joins around holes, by nearest routes (weakly correct).
    Level4a,
    /// Also joins around holes, by all routes below (weakly correct).
    Level4b,
    /// Non-overlapping entries, joined once they have been stable.
    Block,
    /// Hides and joins routes once they have been stable.
    Hims,
    /// ORTC in each subtree that has been quiet.
    Lfa,
    /// The routes as they are.
    None,
    /// fifa-s without its shortcuts.
    BasicOptSize,
    /// fifa-t without its shortcuts.
    BasicMinTime,
}

impl Scheme {
    /// Whether its entries never overlap, so that any of them may be cached.
    pub fn is_cacheable(self) -> bool {
        matches!(self, Self::Cfca | Self::Pfca | Self::Block)
    }

    /// Whether it may forward addresses that have no route.
    pub fn is_weak(self) -> bool {
        matches!(self, Self::Level3 | Self::Level4a | Self::Level4b)
    }

    /// Whether it is driven by the updates' times.
    pub(crate) fn is_timed(self) -> bool {
        matches!(self, Self::Block | Self::Hims | Self::Lfa)
    }

    /// Aggregates one family, and counts its entries.
    pub(super) fn start<A: Bits>(
        self,
        routes: &[Route<A>],
        options: &SchemeOptions,
    ) -> Result<(Box<dyn Aggregator>, usize), TooLarge> {
        let out = &mut Changes::counting();
        let pins = &options.pins;
        let fifa =
            |mode, shortcuts, out| Box::new(Fifa::new(routes, options, mode, shortcuts, out));
        let levels = |level, out| Box::new(Levels::new(routes, options, level, out));
        let aggregator: Box<dyn Aggregator> = match self {
            Self::Cfca => Box::new(Cfca::new(routes, pins, true, out)?),
            Self::Pfca => Box::new(Cfca::new(routes, pins, false, out)?),
            Self::Ortc => fifa(FifaMode::OnDemand, Shortcuts::Used, out),
            Self::FifaS => fifa(FifaMode::Size, Shortcuts::Used, out),
            Self::FifaT => fifa(FifaMode::Time, Shortcuts::Used, out),
            Self::FifaH => fifa(FifaMode::Hybrid, Shortcuts::Used, out),
            Self::BasicOptSize => fifa(FifaMode::Size, Shortcuts::Ignored, out),
            Self::BasicMinTime => fifa(FifaMode::Time, Shortcuts::Ignored, out),
            Self::Faqs => Box::new(Faqs::new(routes, pins, out)),
            Self::Level1 => levels(LevelScheme::One, out),
            Self::Level2 => levels(LevelScheme::Two, out),
            Self::Level3 => levels(LevelScheme::Three, out),
            Self::Level4a => levels(LevelScheme::FourA, out),
            Self::Level4b => levels(LevelScheme::FourB, out),
            Self::Block => Box::new(Block::new(routes, options, out)?),
            Self::Hims => Box::new(Hims::new(routes, options, out)),
            Self::Lfa => Box::new(Lfa::new(routes, options, out)),
            Self::None => Box::new(Unaggregated::new(routes, out)),
        };
        Ok((aggregator, out.growth().unsigned_abs()))
    }
}
