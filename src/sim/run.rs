//! One run: merges the trace with the updates, and counts.

use super::check::Checker;
use super::ideal::{Ideal, Rule};
use super::outcome::{Outcome, Tally, WINDOW};
use super::router::Router;
use super::{Policy, Scenario, Setup, SimError, Trace};
use crate::cache;
use crate::fib::TooLarge;
use crate::manager::{Options, Source, Stats};
use crate::net::{Prefix, Update};
use crate::switch::{Level, Write};

/// Updates and packets that start within this many nanoseconds of each other share a clock.
/// Otherwise they are from different days, and are made to start together.
const SAME_CLOCK: u64 = 24 * 3600 * 1_000_000_000;

pub(crate) struct Run<'a> {
    scenario: &'a Scenario,
    router: Router,
    ideal: Option<Ideal>,
    checker: Option<Checker>,
    /// Those still to come.
    updates: &'a [Update],
    /// The trace's time of its first packet, and the updates' time of that moment.
    origins: Option<(u64, i128)>,
    /// Nothing but packets happens before this.
    next_event: u64,
    left_in_window: u64,
    load_writes: u64,
    pub tally: Tally,
    failure: Option<TooLarge>,
}

fn watcher(ideal: &mut Option<Ideal>) -> impl FnMut(&Write) + '_ {
    |write| ideal.iter_mut().for_each(|ideal| ideal.watch(write))
}

impl Scenario {
    /// `progress` is told of each [`WINDOW`] packets.
    pub fn run(&self, setup: Setup, progress: &(impl Fn() + Sync)) -> Result<Outcome, SimError> {
        let rule = match setup.policy {
            Policy::Adaptive | Policy::Lthd | Policy::Random => None,
            Policy::Lru => Some(Rule::Lru),
            Policy::Lfu => Some(Rule::Lfu),
            Policy::BestFixed => {
                let mut rehearsal = Run::new(self, setup, Some(Rule::Fixed(Default::default())))?;
                rehearsal.play(progress)?;
                rehearsal.ideal.map(Ideal::hindsight)
            }
        };
        let mut run = Run::new(self, setup, rule)?;
        let entries = run.router.manager.fib().entry_count();
        let mut notes = run.play(progress)?;
        if !run.updates.is_empty() {
            notes.push(format!(
                "{} updates come after the last packet, and were not applied",
                run.updates.len()
            ));
        }
        let (stats, check) = (run.stats(), run.checker.map(|checker| checker.verdicts));
        let synthetic = matches!(self.trace, Trace::Generated { .. });
        Ok(Outcome {
            synthetic,
            check,
            notes,
            ..run.tally.into_outcome(setup, self.routes.len(), entries, &stats)
        })
    }
}

impl<'a> Run<'a> {
    pub fn new(scenario: &'a Scenario, setup: Setup, rule: Option<Rule>) -> Result<Self, SimError> {
        let policy = match setup.policy {
            Policy::Lthd => cache::Policy::Lthd,
            Policy::Random => cache::Policy::Random,
            _ => cache::Policy::Adaptive,
        };
        let options = Options {
            caches: if rule.is_some() { [0; 2] } else { setup.caches },
            policy,
            bulk: Source::File,
        };
        let mut ideal = rule.map(|rule| Ideal::new(rule, setup.caches));
        let router = Router::new(scenario, setup.scheme, options, &mut watcher(&mut ideal))?;
        Ok(Self {
            scenario,
            load_writes: router.manager.stats().route_writes[Level::Dram],
            router,
            ideal,
            checker: scenario.check.then(|| Checker::new(&scenario.routes)),
            updates: &scenario.updates.updates,
            origins: None,
            next_event: 0,
            left_in_window: WINDOW,
            tally: Tally::default(),
            failure: None,
        })
    }

    pub fn play(&mut self, progress: &impl Fn()) -> Result<Vec<String>, SimError> {
        let Scenario { trace, routes, updates, .. } = self.scenario;
        let notes = trace.play(routes, |nanos, destination| {
            let (origin, _) = *self.origins.get_or_insert_with(|| {
                let start = updates
                    .origin
                    .map(|micros| micros.saturating_mul(1000))
                    .filter(|start| start.abs_diff(nanos) < SAME_CLOCK);
                (nanos, start.map_or(0, |start| i128::from(nanos) - i128::from(start)))
            });
            self.tally.nanos = nanos - origin;
            if self.tally.nanos >= self.next_event {
                self.catch_up();
            }
            match destination {
                Some(address) => self.packet(address, progress),
                None => self.tally.not_ip += 1,
            }
        })?;
        self.failure.map_or(Ok(notes), |error| Err(error.into()))
    }

    /// On the run's clock, which starts at the first packet.
    fn next_update(&self) -> Option<(u64, Update)> {
        let (update, (_, offset)) = (*self.updates.first()?, self.origins?);
        Some(((i128::from(update.micros) * 1000 - offset).clamp(0, u64::MAX.into()) as u64, update))
    }

    fn catch_up(&mut self) {
        while let Some((time, update)) =
            self.next_update().filter(|update| update.0 <= self.tally.nanos)
        {
            self.updates = &self.updates[1..];
            self.router.advance(time, &mut watcher(&mut self.ideal));
            self.apply(update);
        }
        self.router.advance(self.tally.nanos, &mut watcher(&mut self.ideal));
        self.next_event =
            self.router.next_event().min(self.next_update().map_or(u64::MAX, |update| update.0));
    }

    fn apply(&mut self, update: Update) {
        let manager = &mut self.router.manager;
        if let Some(checker) = &mut self.checker {
            checker.update(update, manager);
        }
        self.failure =
            self.failure.or(manager.set_route(Source::File, update.prefix, update.hop).err());
        if let Some(ideal) = &mut self.ideal {
            let slots = manager
                .fib()
                .last_changes()
                .iter()
                .filter_map(|change| manager.shelves()[Level::Dram].get(change.prefix));
            let burst = slots.filter(|entry| ideal.holds_in_l1(entry.slot)).count();
            ideal.stats.l1_max_burst = ideal.stats.l1_max_burst.max(burst as u64);
        }
        self.router.pump();
    }

    #[inline(always)]
    fn packet(&mut self, address: Prefix, progress: &impl Fn()) {
        let found = self.router.pipeline.lookup(address);
        match (found, &mut self.ideal) {
            (Some((_, entry)), Some(ideal)) => self.tally.counters.hits[ideal.hit(entry.slot)] += 1,
            (Some((level, _)), None) => self.tally.counters.hits[level] += 1,
            (None, _) => self.tally.counters.unrouted += 1,
        }
        if let Some(hot) = self.router.pipeline.digests().pop() {
            self.router.report(self.tally.nanos, hot);
            self.next_event = self.next_event.min(self.router.next_event());
        }
        if let Some(checker) = &mut self.checker {
            checker.packet(address, found.map(|(_, entry)| entry.next_hop), &self.router.manager);
        }
        self.left_in_window -= 1;
        if self.left_in_window == 0 {
            self.left_in_window = WINDOW;
            self.tally.close_window(&self.stats());
            progress();
        }
    }

    fn stats(&self) -> Stats {
        let mut stats = self.router.manager.stats();
        let dram_writes = stats.route_writes[Level::Dram] - self.load_writes;
        if let Some(Ideal {
            stats: Stats { installs, evictions, route_writes, l1_max_burst, .. },
            ..
        }) = self.ideal
        {
            stats = Stats { installs, evictions, route_writes, l1_max_burst, ..stats };
        }
        stats.route_writes[Level::Dram] = dram_writes;
        stats
    }
}
