//! The simulator: a trace through the software pipeline under the real Route Manager, or through the real planner.

mod caches;
mod check;
mod columns;
mod convergence;
mod heap;
mod hit_scale;
mod hot_set;
mod ideal;
mod model;
mod outcome;
mod page;
mod pieces;
mod plot;
mod report;
mod router;
mod run;
mod sample_size;
mod setup;
mod sweep;
mod tally;
mod top_n;
mod trace;

#[cfg(test)]
mod tests;

#[cfg(any(test, feature = "fuzz"))]
pub(crate) use hit_scale::HitScale;
pub(crate) use outcome::{Outcome, unfilled_caches};
pub(crate) use page::HtmlPage;
pub(crate) use report::write_report;
pub(crate) use setup::{Scenario, Setup, SimPolicy, USUAL_SERIES_INTERVAL};
pub(crate) use sweep::{smallest_l1, sweep};
#[cfg(feature = "bench")]
pub(crate) use trace::Amount;
pub(crate) use trace::{Trace, TraceFile};
#[cfg(feature = "bench")]
pub(crate) use {caches::Caches, run::Run};
