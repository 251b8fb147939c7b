//! One run: merges the trace with the updates, and counts.

use super::check::Checker;
use super::ideal::{Ideal, Rule};
use super::outcome::Outcome;
use super::router::Router;
use super::sample_size::SampleSize;
use super::setup::{Policy, Scenario, Setup, SimError};
use super::tally::Tally;
use super::top_n::TopN;
use super::trace::{Packet, Played, Trace};
use crate::fib::{Fib, TooLarge};
use crate::manager::{Options, Stats};
use crate::net::{Prefix, Update};
use crate::pipeline::HitScale;
use crate::rib::Source;
use crate::switch::{Entry, Level, Write};

/// Updates and packets that start within this many nanoseconds of each other share a clock.
/// Otherwise they are from different days, and are made to start together.
const SAME_CLOCK: u64 = 24 * 3600 * 1_000_000_000;

pub(crate) struct Run<'a> {
    scenario: &'a Scenario,
    router: Router,
    ideal: Option<Ideal>,
    top_n: Option<TopN>,
    checker: Option<Checker>,
    hit_scale: HitScale,
    sample_size: SampleSize,
    /// When the warm-up ends, until it has.
    warm_up: Option<u64>,
    /// Those still to come.
    updates: &'a [Update],
    /// The trace's time of its first packet, and the updates' time of that moment.
    origins: Option<(u64, i128)>,
    /// Nothing but packets happens before this.
    next_event: u64,
    load_writes: u64,
    pub tally: Tally,
    failure: Option<TooLarge>,
}

fn watcher(ideal: &mut Option<Ideal>) -> impl FnMut(&Write) + '_ {
    move |write| {
        if let Some(ideal) = ideal {
            ideal.watch(write);
        }
    }
}

impl Scenario {
    /// `progress` is told of each window of the series.
    pub fn run(&self, setup: Setup, progress: &(impl Fn() + Sync)) -> Result<Outcome, SimError> {
        let rule = match setup.policy {
            Policy::Live(_) | Policy::TopN => None,
            Policy::Lru => Some(Rule::Lru),
            Policy::Lfu => Some(Rule::Lfu),
            Policy::BestFixed => {
                let mut rehearsal = Run::new(self, setup, Some(Rule::Fixed(Default::default())))?;
                rehearsal.play(progress)?;
                rehearsal.ideal.map(Ideal::hindsight)
            }
        };
        let mut run = Run::new(self, setup, rule)?;
        let entries = run.router.manager.rib().fib().entry_count();
        let Played { mut notes, flows } = run.play(progress)?;
        if run.warm_up.is_some() {
            return Err(match flows {
                Some(flows) if flows.tally.flow_records == 0 => SimError::NoFlowRecords,
                _ => SimError::AllWarmUp(run.tally.nanos as f64 * 1e-9),
            });
        }
        if !run.updates.is_empty() {
            notes.push(format!(
                "{} updates come after the last packet, and were not applied",
                run.updates.len()
            ));
        }
        let (stats, warning) = (run.stats(), run.sample_size.warning());
        let setup = Setup {
            caches: if run.top_n.is_some() { [setup.caches[0], 0] } else { setup.caches },
            ..setup
        };
        let outcome = run.tally.into_outcome(setup, self.routes.len(), entries, stats);
        if outcome.routed() == 0 {
            notes.push("none of the traffic has a route, so there are no hit ratios".into());
        }
        notes.extend(
            run.router
                .manager
                .alarms()
                .into_iter()
                .filter(|_| matches!(setup.policy, Policy::Live(_)))
                .map(|alarm| alarm.text)
                .chain(warning.clone()),
        );
        Ok(Outcome {
            synthetic: matches!(self.trace, Trace::Generated { .. }),
            convergence: run.checker.as_ref().and_then(|checker| checker.convergence.finish()),
            check: run.checker.map(|checker| checker.misrouted),
            weight: match &self.trace {
                Trace::File { flows: Some(flows), .. } => flows.weight,
                _ => outcome.weight,
            },
            warm_up_seconds: self.warm_up.as_secs_f64(),
            thin: warning.is_some(),
            flows: flows.as_ref().map(|flows| flows.tally),
            exporters: flows.map(|flows| flows.exporters),
            notes,
            ..outcome
        })
    }
}

impl<'a> Run<'a> {
    pub fn new(scenario: &'a Scenario, setup: Setup, rule: Option<Rule>) -> Result<Self, SimError> {
        let (caches, policy) = match setup.policy {
            Policy::Live(policy) => (setup.caches, policy),
            _ => Default::default(),
        };
        let options = Options { caches, policy, order: setup.order };
        // The baselines cache DRAM's entries as they are, and with no cache all of those are the TCAM.
        let (routes, tuning) = (&scenario.routes, &scenario.scheme_options);
        let fib = match caches {
            _ if setup.caches == [0, 0] => Fib::new(routes, setup.scheme, tuning)?,
            [0, 0] => scenario.placement.halve(Fib::new(routes, setup.scheme, tuning)?),
            _ => scenario.placement.fib(routes, setup.scheme, tuning)?,
        };
        let interval = (scenario.interval.as_nanos() as u64).max(1);
        let mut ideal = rule.map(|rule| Ideal::new(rule, setup.caches));
        let router = Router::new(scenario, fib, options, &mut watcher(&mut ideal))?;
        Ok(Self {
            scenario,
            load_writes: router.manager.stats().route_writes[Level::Dram],
            router,
            ideal,
            top_n: (setup.policy == Policy::TopN)
                .then(|| TopN::new(&scenario.routes, setup.caches[0], interval)),
            hit_scale: HitScale::default(),
            sample_size: SampleSize::new(setup.caches[0]),
            warm_up: Some(scenario.warm_up.as_nanos() as u64).filter(|&nanos| nanos > 0),
            checker: scenario
                .check
                .then(|| Checker::new(&scenario.routes, &scenario.updates.updates)),
            updates: &scenario.updates.updates,
            origins: None,
            next_event: 0,
            tally: Tally::default(),
            failure: None,
        })
    }

    pub fn play(&mut self, progress: &impl Fn()) -> Result<Played, SimError> {
        let Scenario { trace, recording, routes, .. } = self.scenario;
        let played = recording.play(trace, routes, |batch| self.play_batch(batch, progress))?;
        self.failure.map_or(Ok(played), |error| Err(error.into()))
    }

    fn play_batch(&mut self, batch: &[Packet], progress: &impl Fn()) {
        let Some(&(first, ..)) = batch.first() else { return };
        let (origin, _) = *self.origins.get_or_insert_with(|| {
            let start = self.scenario.updates.origin.map(|micros| micros.saturating_mul(1000));
            let start = start.filter(|start| start.abs_diff(first) < SAME_CLOCK);
            (first, start.map_or(0, |start| i128::from(first) - i128::from(start)))
        });
        self.router.pipeline.look_ahead(batch.iter().filter_map(|packet| packet.1));
        for &(nanos, destination, weight) in batch {
            self.tally.nanos = nanos - origin;
            if self.tally.nanos >= self.next_event {
                self.catch_up();
            }
            match destination {
                Some(_) if weight == 0 => {}
                Some(address) => self.packet(address, weight, progress),
                None => self.tally.not_ip += 1,
            }
        }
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
            self.apply(time, update);
        }
        self.router.advance(self.tally.nanos, &mut watcher(&mut self.ideal));
        if self.warm_up.take_if(|end| *end <= self.tally.nanos).is_some() {
            self.tally.end_warm_up(self.stats());
            self.sample_size.end_warm_up();
            if let Some(ideal) = &mut self.ideal {
                ideal.end_warm_up();
            }
        }
        let others = self.next_update().map(|update| update.0).into_iter().chain(self.warm_up);
        self.next_event = others.fold(self.router.next_event(), u64::min);
    }

    fn apply(&mut self, nanos: u64, update: Update) {
        let manager = &mut self.router.manager;
        if let Some(checker) = &mut self.checker {
            checker.update(nanos, update, manager);
        }
        self.failure =
            self.failure.or(manager.edit_rib(|rib| rib.update(Source::File, update)).err());
        if let Some(ideal) = &mut self.ideal {
            let slots = manager
                .rib()
                .fib()
                .last_changes()
                .iter()
                .filter_map(|change| manager.tables()[Level::Dram].get(change.prefix));
            let burst = slots.filter(|entry| ideal.holds_in_l1(entry.slot)).count();
            ideal.stats.l1_max_burst = ideal.stats.l1_max_burst.max(burst as u64);
        }
        if let Some(top_n) = &mut self.top_n {
            top_n.update(update);
        }
        self.router.pump();
    }

    #[inline(always)]
    fn packet(&mut self, address: Prefix, weight: u64, progress: &impl Fn()) {
        let found = self.router.pipeline.find(address);
        let level = found.map(|found| self.serve(address, found, weight));
        if found.is_none() {
            self.count(address, None, 1);
        }
        if let Some(checker) = &mut self.checker {
            checker.packet(
                self.tally.nanos,
                address,
                found.map(|(_, entry)| entry.next_hop),
                &self.router.manager,
            );
        }
        if self.tally.add(level, weight) && self.tally.close_window(self.stats()) {
            progress();
        }
    }

    /// Returns the level that counts as having served it.
    #[inline(always)]
    fn serve(
        &mut self,
        address: Prefix,
        found @ (level, entry): (Level, Entry),
        weight: u64,
    ) -> Level {
        let Router { pipeline, manager, .. } = &mut self.router;
        if level != Level::L1 && manager.falls_back(entry.next_hop) {
            self.tally.fallback_hits = self.tally.fallback_hits.saturating_add(weight);
            self.sample_size.weigh(weight);
            return Level::L1;
        }
        self.sample_size.add(found, weight, || pipeline.dram_slot(address));
        // The Route Manager never caches these, and no baseline may.
        if self.ideal.is_some()
            && manager.is_barred(address)
            && manager.tables()[level]
                .at(entry.slot)
                .is_some_and(|found| manager.is_barred(found.0))
        {
            return Level::Dram;
        }
        if let Some(ideal) = &mut self.ideal {
            return ideal.hit(entry.slot, weight);
        }
        if let Some(top_n) = &mut self.top_n {
            return top_n.hit(self.tally.nanos, address, weight);
        }
        let hits = self.hit_scale.hits(weight);
        self.count(address, Some(found), hits);
        level
    }

    #[inline(always)]
    fn count(&mut self, address: Prefix, found: Option<(Level, Entry)>, hits: u16) {
        self.router.pipeline.count(address, found, hits);
        if let Some(digest) = self.router.pipeline.digests().pop() {
            self.router.report(self.tally.nanos, digest);
            self.next_event = self.next_event.min(self.router.next_event());
        }
    }

    fn stats(&self) -> Stats {
        let mut stats = self.router.manager.stats();
        let dram_writes = stats.route_writes[Level::Dram] - self.load_writes;
        let baseline = self
            .ideal
            .as_ref()
            .map(|ideal| ideal.stats)
            .or(self.top_n.as_ref().map(|top_n| top_n.stats));
        if let Some(Stats { installs, evictions, route_writes, l1_max_burst, .. }) = baseline {
            stats = Stats { installs, evictions, route_writes, l1_max_burst, ..stats };
        }
        stats.route_writes[Level::Dram] = dram_writes;
        stats
    }
}
