//! What is to be simulated.

use std::fmt;
use std::sync::LazyLock;
use std::time::Duration;

use clap::ValueEnum;
use clap::builder::PossibleValue;

use super::trace::{Recording, Trace};
use crate::cache;
use crate::fib::{Fib, Scheme, SchemeOptions, TooLarge};
use crate::formats::{ReadError, UpdateFile};
use crate::hot_set::{self, ClassRules};
use crate::manager::Order;
use crate::net::{NextHops, Table};
use crate::rib::{Rib, Source};

/// The packets or flow records in each point of a series, as in the thesis's figures.
pub(crate) const USUAL_SERIES_INTERVAL: u64 = 100_000;
pub(super) const MAX_SERIES_POINTS: usize = 1_000_000;

/// A policy of the Route Manager, the hot set's planner, or a baseline to compare them with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SimPolicy {
    Live(cache::Policy),
    HotSet,
    Lru,
    Lfu,
    BestFixed,
    TopN,
}

impl SimPolicy {
    pub const HEAP: Self = Self::Live(cache::Policy::Heap);

    /// Which of the thesis's parameters matter to it, with caches of these sizes.
    pub fn uses(self, caches: [usize; 2]) -> cache::UsedParameters {
        match self {
            Self::Live(policy) => policy.uses(caches),
            _ => cache::UsedParameters::default(),
        }
    }
}

impl Default for SimPolicy {
    fn default() -> Self {
        Self::Live(cache::Policy::default())
    }
}

impl ValueEnum for SimPolicy {
    fn value_variants<'a>() -> &'a [Self] {
        static ALL: LazyLock<Vec<SimPolicy>> = LazyLock::new(|| {
            let live = cache::Policy::value_variants().iter().copied().map(SimPolicy::Live);
            live.chain([
                SimPolicy::HEAP,
                SimPolicy::HotSet,
                SimPolicy::Lru,
                SimPolicy::Lfu,
                SimPolicy::BestFixed,
                SimPolicy::TopN,
            ])
            .collect()
        });
        &ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let (name, help) = match self {
            &Self::HEAP => (
                "heap",
                "Ideal: caches an entry at the thesis's hit counts, and evicts the least recently used",
            ),
            Self::Live(policy) => return policy.to_possible_value(),
            Self::HotSet => (
                hot_set::POLICY_NAME,
                "What `cfca run --collect` does for a BGP switch. It has no L2",
            ),
            Self::Lru => {
                ("lru", "Ideal: installs on every miss, and evicts the least recently used")
            }
            Self::Lfu => ("lfu", "Ideal: keeps the entries with the most hits so far"),
            Self::BestFixed => ("best-fixed", "Ideal: the best unchanging cache in hindsight"),
            Self::TopN => (
                "top-n",
                "A baseline: every --interval, installs the unaggregated routes that had the most traffic",
            ),
        };
        Some(PossibleValue::new(name).help(help))
    }
}

impl fmt::Display for SimPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.pad(value.get_name()))
    }
}

/// What all the runs of a sweep share.
pub(crate) struct Scenario {
    pub routes: Table,
    pub names: NextHops,
    /// Their times must be set.
    pub updates: UpdateFile,
    pub trace: Trace,
    pub recording: Recording,
    pub scheme_options: SchemeOptions,
    /// The time that a message takes between the switch and the controller, either way.
    pub delay: Duration,
    pub writes_per_second: f64,
    pub check: bool,
    /// Each run has its own size of L1.
    pub hot_set: hot_set::PlannerOptions,
    /// The start of the trace, which is not counted.
    pub warm_up: Duration,
    /// How often `top-n` chooses.
    pub interval: Duration,
    /// The packets or flow records in each point of the series.
    pub series_interval: u64,
}

impl Scenario {
    pub(super) fn hot_set_rib(&self, scheme: Scheme) -> Result<Rib, TooLarge> {
        let fib = Fib::with_lazy_defaults(&self.routes, scheme, &self.scheme_options)?;
        Ok(Rib::new(fib, &self.names, Source::File))
    }

    /// Whether some address space is barred, served or required, whatever the policy.
    pub(super) fn sorts_address_space(&self) -> bool {
        let ClassRules { pins, keep_out, fallback, halves_every_route, .. } = &self.hot_set.rules;
        *halves_every_route || !(pins.is_empty() && keep_out.is_empty() && fallback.is_empty())
    }

    /// With no updates, and the default of each flag.
    #[cfg(any(test, feature = "bench"))]
    pub fn plain(routes: Table, names: NextHops, trace: Trace) -> Self {
        let (updates, scheme_options, hot_set, warm_up, check, recording) = Default::default();
        let (delay, writes_per_second, interval) =
            (Duration::from_millis(5), 10_000.0, Duration::from_secs(10));
        Self {
            routes,
            names,
            updates,
            trace,
            recording,
            scheme_options,
            delay,
            writes_per_second,
            check,
            hot_set,
            warm_up,
            interval,
            series_interval: USUAL_SERIES_INTERVAL,
        }
    }
}

/// One run's choices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Setup {
    pub scheme: Scheme,
    pub policy: SimPolicy,
    /// Those that the policy does not use have their defaults.
    pub parameters: cache::Parameters,
    pub order: Order,
    pub caches: [usize; 2],
}

impl Setup {
    /// The whole table in the TCAM.
    pub fn uncached(scheme: Scheme) -> Self {
        let (policy, parameters) = Default::default();
        Self { scheme, policy, parameters, order: Order::Prefix, caches: [0, 0] }
    }

    /// Without one, the whole table is in the TCAM.
    pub fn has_cache(&self) -> bool {
        self.caches != [0, 0] || self.policy == SimPolicy::HotSet
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum SimError {
    #[error(transparent)]
    Trace(#[from] ReadError),
    #[error(transparent)]
    TooLarge(#[from] TooLarge),
    #[error("the table does not fit the switch: {0}")]
    Load(String),
    #[error("the traffic ends after {0:.1} s, so --warm-up leaves nothing to count")]
    AllWarmUp(f64),
    #[error(
        "the series would have over {MAX_SERIES_POINTS} points. Give a larger --series-interval"
    )]
    SeriesTooLong,
    #[error("none of the traffic that counts has a route, so it cannot size a cache")]
    NothingRouted,
    #[error(
        "there is no flow record to count. Check that exports, and any templates, were arriving during the capture"
    )]
    NoFlowRecords,
}
