//! Runs a scheme over a table and its updates, and measures it as the papers do.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::{ExtraSpace, Fib, LOOK_AHEAD, Scheme, SchemeOptions, TooLarge, extra_space};
use crate::net::{Table, Update};

/// The largest burst of each class in [`ReplayStats::bursts`], bar the last class.
pub(crate) const BURST_BOUNDS: [usize; 4] = [0, 1, 10, 100];

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct ReplayStats {
    pub scheme: String,
    /// Routes and entries are counted after the last update.
    pub routes: usize,
    pub entries: usize,
    pub peak_entries: usize,
    pub updates: usize,
    /// Entries added, removed or changed, by updates and by timers.
    pub changes: usize,
    /// The most changes from one update, or from the timers of one instant.
    pub max_burst: usize,
    /// Updates that caused 0, 1, 2 to 10, 11 to 100, and more changes.
    pub bursts: [usize; 5],
    pub build_seconds: f64,
    pub update_seconds: f64,
    /// The integral of the number of entries over the updates' time.
    pub entry_seconds: f64,
    /// α × `changes` + `entry_seconds`.
    pub cost: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extra_space: Option<ExtraSpace>,
}

impl ReplayStats {
    fn add_burst(&mut self, changes: usize, fib: &Fib) {
        self.changes += changes;
        self.max_burst = self.max_burst.max(changes);
        self.peak_entries = self.peak_entries.max(fib.entry_count());
    }
}

/// `progress` is told how many updates are done.
pub(crate) fn replay(
    routes: &Table,
    updates: &[Update],
    scheme: Scheme,
    options: &SchemeOptions,
    mut progress: impl FnMut(usize),
) -> Result<(Fib, ReplayStats), TooLarge> {
    let started = Instant::now();
    let mut fib = Fib::new(routes, scheme, options)?;
    let build_seconds = started.elapsed().as_secs_f64();
    let mut stats =
        ReplayStats { scheme: scheme.to_string(), build_seconds, ..ReplayStats::default() };
    stats.add_burst(0, &fib);

    let started = Instant::now();
    let mut now = Duration::ZERO;
    for (done, update) in updates.iter().enumerate() {
        while now < update.time()
            || (scheme.is_timed() && fib.deadline().is_some_and(|at| at <= now))
        {
            let due = if scheme.is_timed() { fib.deadline() } else { None };
            let next = due.map_or(update.time(), |due| due.min(update.time())).max(now);
            stats.entry_seconds += fib.entry_count() as f64 * (next - now).as_secs_f64();
            now = next;
            if scheme.is_timed() {
                stats.add_burst(fib.advance(now).len(), &fib);
            }
        }
        if done % LOOK_AHEAD == 0 {
            fib.look_ahead(&updates[done..]);
        }
        let burst = fib.update(*update)?.len();
        stats.add_burst(burst, &fib);
        stats.bursts[BURST_BOUNDS.iter().filter(|&&bound| burst > bound).count()] += 1;
        if done % 4096 == 0 {
            progress(done);
        }
    }
    stats.add_burst(fib.settle().len(), &fib);
    stats.update_seconds = started.elapsed().as_secs_f64();

    stats.routes = fib.route_count();
    stats.entries = fib.entry_count();
    stats.updates = updates.len();
    stats.cost = options.alpha.as_secs_f64() * stats.changes as f64 + stats.entry_seconds;
    stats.extra_space = scheme.is_weak().then(|| extra_space(&fib.routes(), &fib.entries()));
    Ok((fib, stats))
}
