//! Several runs, on all cores.

use std::sync::atomic::Ordering;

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
///
/// Misses fall about as a power of the size. So each round draws a line through two runs on log scales,
/// and tries a size on either side of where that meets the target.
pub(crate) fn smallest_l1(
    scenario: &Scenario,
    setup: Setup,
    percent: f64,
    progress: &(impl Fn() + Sync),
) -> Result<Outcome, SimError> {
    scenario.recording.is_wanted.store(true, Ordering::Relaxed);
    let mut sizes = [1000, 10_000].map(|size| scenario.routes.len().clamp(1, size));
    let mut tried: Vec<Outcome> = Vec::new();
    loop {
        let mut setups = sizes.map(|l1| Setup { caches: [l1, setup.caches[1]], ..setup }).to_vec();
        setups.dedup();
        tried.extend(sweep(scenario, &setups, progress)?);
        tried.sort_by_key(|run| run.l1_size);
        if tried[0].routed() == 0 {
            return Err(match tried[0].flows {
                Some(flows) if flows.flow_records == 0 => SimError::NoFlowRecords,
                _ => SimError::NothingRouted,
            });
        }
        let failures = tried.iter().take_while(|run| !run.reaches(percent)).count();
        let too_small = failures.checked_sub(1).map_or(0, |last| tried[last].l1_size);
        // Updates and a default route's gaps add entries, so a size is past all use only if it was half empty.
        let is_ample = |run: &Outcome| {
            run.timeline.last().is_none_or(|end| 2 * end.l1_installs < run.l1_size as u64)
        };
        let all = tried[0].entries.max(tried[0].routes).max(1);
        let most = match tried.get(failures).map(|run| run.l1_size) {
            Some(enough) if enough <= too_small + (too_small / 100).max(1) => {
                return Ok(tried.swap_remove(failures));
            }
            Some(enough) => enough - 1,
            None if too_small >= all && is_ample(&tried[failures - 1]) => {
                return Ok(tried.swap_remove(failures - 1));
            }
            None if too_small >= all => 16 * too_small,
            None => all,
        };
        let nearest = &tried[failures.saturating_sub(1).min(tried.len().saturating_sub(2))..];
        let [low, high] = [too_small + 1, most].map(|size| (size as f64).ln());
        // A curve that defies the line is cut in three instead.
        let guess = crossing(nearest, percent)
            .filter(|_| tried.len() < 10 || tried.len().is_multiple_of(4));
        let (middle, spread) = guess.unwrap_or(((low + high) / 2.0, (high - low) / 6.0));
        let middle = middle.clamp(low, high);
        sizes = [middle - spread, middle + spread]
            .map(|log| (log.exp().round() as usize).clamp(too_small + 1, most));
        if failures == tried.len() && (guess.is_none() || tried.len() > 4) {
            sizes[1] = most;
        }
    }
}

/// The log of the size at which the line through the first two runs meets the target, and about how far off that is.
fn crossing(runs: &[Outcome], percent: f64) -> Option<(f64, f64)> {
    let log_misses = |run: &Outcome, ratio: f64| (ratio + 0.5 / run.routed() as f64).ln();
    let point = |run: &Outcome| ((run.l1_size as f64).ln(), log_misses(run, run.l1_miss_ratio));
    let [(x0, y0), (x1, y1)] = runs.first_chunk()?.each_ref().map(point);
    let x = x0 + (x1 - x0) * (log_misses(&runs[0], 1.0 - percent / 100.0) - y0) / (y1 - y0);
    (y1 < y0).then(|| (x, (0.1 * ((x - x0) * (x - x1)).abs()).clamp(0.0045, 0.7)))
}
