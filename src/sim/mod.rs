//! The simulator: a trace through the software pipeline, under the real Route Manager.

mod check;
mod ideal;
mod outcome;
mod plot;
mod report;
mod router;
mod run;
mod sweep;
mod trace;

#[cfg(test)]
mod tests;

use std::fmt;
use std::time::Duration;

use clap::ValueEnum;
pub(crate) use outcome::{Outcome, WINDOW, Window};
pub(crate) use report::write_report;
#[cfg(feature = "bench")]
pub(crate) use run::Run;
pub(crate) use sweep::{smallest_l1, sweep};
pub(crate) use trace::Trace;

use crate::fib::{Scheme, SchemeOptions, TooLarge};
use crate::formats::{ReadError, UpdateFile};
use crate::net::{NextHops, Table};

/// A policy of the Route Manager, or an ideal one to compare it with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub(crate) enum Policy {
    /// Aged counts, and thresholds that follow the victims' counts.
    #[default]
    Adaptive,
    /// The thesis as published.
    Lthd,
    /// The thesis's thresholds, and any entry as the victim.
    Random,
    /// Ideal: installs on every miss, and evicts the least recently used.
    Lru,
    /// Ideal: keeps the entries with the most hits so far.
    Lfu,
    /// Ideal: the best unchanging cache in hindsight.
    BestFixed,
}

impl fmt::Display for Policy {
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
    pub scheme_options: SchemeOptions,
    /// The time that a message takes between the switch and the controller, either way.
    pub delay: Duration,
    pub writes_per_second: f64,
    pub check: bool,
}

/// One run's choices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Setup {
    pub scheme: Scheme,
    pub policy: Policy,
    pub caches: [usize; 2],
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum SimError {
    #[error(transparent)]
    Trace(#[from] ReadError),
    #[error(transparent)]
    TooLarge(#[from] TooLarge),
    #[error("the table does not fit the switch: {0}")]
    Load(String),
}
