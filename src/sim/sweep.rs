//! Several runs, on all cores.

use rayon::prelude::*;

use super::outcome::Outcome;
use super::setup::{Scenario, Setup, SimError};

pub(crate) fn sweep(
    scenario: &Scenario,
    setups: &[Setup],
    progress: &(impl Fn() + Sync),
) -> Result<Vec<Outcome>, SimError> {
    setups.par_iter().with_max_len(1).map(|&setup| scenario.run(setup, progress)).collect()
}

/// The run with the smallest L1, to within 1%, that serves `percent` of the routed packets. If
/// none does, the run with an L1 that holds every entry. A larger L1 is taken to be no worse.
pub(crate) fn smallest_l1(
    scenario: &Scenario,
    setup: Setup,
    percent: f64,
    progress: &(impl Fn() + Sync),
) -> Result<Outcome, SimError> {
    let with_l1 = |l1| Setup { caches: [l1, setup.caches[1]], ..setup };
    let mut best = scenario.run(with_l1(1), progress)?;
    if best.routed() == 0 {
        return Err(SimError::NothingRouted);
    }
    if !best.reaches(percent) {
        best = scenario.run(with_l1(best.entries.max(best.routes).max(1)), progress)?;
    }
    let mut too_small = 1;
    while best.reaches(percent) && best.l1_size > too_small + (too_small / 100).max(1) {
        // One size for each core, evenly spaced on a log scale.
        let (steps, span) =
            (rayon::current_num_threads() + 1, best.l1_size as f64 / too_small as f64);
        let size = |step| {
            ((too_small as f64 * span.powf(step as f64 / steps as f64)) as usize)
                .clamp(too_small + 1, best.l1_size - 1)
        };
        let mut setups: Vec<_> = (1..steps).map(size).map(with_l1).collect();
        setups.dedup();
        for outcome in sweep(scenario, &setups, progress)? {
            if outcome.reaches(percent) {
                best = outcome;
                break;
            }
            too_small = outcome.l1_size;
        }
    }
    Ok(best)
}
