//! One run: merges the trace with the updates, and counts.

use super::caches::Caches;
use super::check::Checker;
use super::hot_set::HotSet;
use super::ideal::{IdealCaches, IdealPolicy};
use super::model::{Model, ServedBy};
use super::outcome::Outcome;
use super::sample_size::SampleSize;
use super::setup::{Scenario, Setup, SimError, SimPolicy};
use super::tally::Tally;
use super::trace::{Amount, Packet, Trace, TraceSummary};
use crate::net::{Prefix, Update};

/// Updates and packets that start within this many nanoseconds of each other share a clock.
/// Otherwise they are from different days, and are made to start together.
const SAME_CLOCK: u64 = 24 * 3600 * 1_000_000_000;

pub(crate) struct Run<'a, M> {
    scenario: &'a Scenario,
    model: M,
    checker: Option<Checker>,
    sample_size: SampleSize,
    /// When the warm-up ends, until it has.
    warm_up: Option<u64>,
    /// Those still to come.
    updates: &'a [Update],
    /// The trace's time of its first packet, and the updates' time of that moment.
    origins: Option<(u64, i128)>,
    /// Nothing but packets happens before this.
    next_event: u64,
    pub tally: Tally,
    failure: Option<SimError>,
}

impl Scenario {
    /// `progress` is told of each window of the series.
    pub fn run(&self, setup: Setup, progress: &(impl Fn() + Sync)) -> Result<Outcome, SimError> {
        let rule = match setup.policy {
            SimPolicy::HotSet => return self.run_model(setup, HotSet::new(self, setup)?, progress),
            SimPolicy::Live(_) | SimPolicy::TopN => None,
            SimPolicy::Lru => Some(IdealPolicy::Lru),
            SimPolicy::Lfu => Some(IdealPolicy::Lfu),
            SimPolicy::BestFixed => {
                let caches =
                    Caches::new(self, setup, Some(IdealPolicy::Fixed(Default::default())))?;
                let mut rehearsal = Run::new(self, setup, caches);
                rehearsal.play(progress)?;
                rehearsal.model.ideal.map(IdealCaches::hindsight)
            }
        };
        self.run_model(setup, Caches::new(self, setup, rule)?, progress)
    }

    fn starves_moves(&self, run: &Outcome) -> bool {
        let writes = run.l1_route_writes + run.l2_route_writes + run.dram_route_writes;
        writes as f64 > 0.5 * self.writes_per_second * (run.seconds - self.warm_up.as_secs_f64())
    }

    fn run_model(
        &self,
        mut setup: Setup,
        model: impl Model,
        progress: &impl Fn(),
    ) -> Result<Outcome, SimError> {
        let (entries, mut run) = (model.entry_count(), Run::new(self, setup, model));
        let TraceSummary { mut notes, flows } = run.play(progress)?;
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
        let (stats, warning) = (run.model.stats(), run.sample_size.warning());
        if setup.policy == SimPolicy::TopN {
            setup.caches[1] = 0;
        }
        // Only the planner can give IPv6 a table of its own.
        let l1_ipv6_size =
            self.hot_set.capacity.l1_ipv6.filter(|_| setup.policy == SimPolicy::HotSet);
        let l1_idle_entries = run.model.idle_entries(run.tally.nanos);
        let outcome = run.tally.into_outcome(
            setup,
            l1_ipv6_size,
            self.routes.len(),
            entries,
            stats,
            run.model.occupancy(),
        );
        if outcome.routed() == 0 {
            notes.push("none of the traffic has a route, so there are no hit ratios".into());
        }
        if setup.has_cache()
            && matches!(setup.policy, SimPolicy::Live(_))
            && self.starves_moves(&outcome)
        {
            notes.push(
                "route updates took over half of --write-budget, and go ahead of the caches' moves. \
                 So the misses say little about the policy. Updates with no times are spread over the traffic, however short it is".into(),
            );
        }
        notes.extend(run.model.notes().into_iter().chain(warning.clone()));
        let (exits, default_choices) =
            run.model.exits(outcome.seconds - self.warm_up.as_secs_f64());
        let [l1_filled, l2_filled] = run.model.has_filled();
        Ok(Outcome {
            l1_filled,
            l2_filled,
            l1_idle_entries,
            exits,
            default_choices,
            synthetic: matches!(self.trace, Trace::Generated { .. }),
            convergence: run.checker.as_ref().and_then(|checker| checker.convergence.finish()),
            check: run.checker.map(|checker| checker.misrouted),
            weight: match &self.trace {
                Trace::Files { flows: Some(flows), .. } => flows.weight,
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

impl<'a, M: Model> Run<'a, M> {
    pub fn new(scenario: &'a Scenario, setup: Setup, model: M) -> Self {
        Self {
            scenario,
            model,
            sample_size: SampleSize::new(setup.caches[0]),
            warm_up: Some(scenario.warm_up.as_nanos() as u64).filter(|&nanos| nanos > 0),
            checker: scenario
                .check
                .then(|| Checker::new(&scenario.routes, &scenario.updates.updates)),
            updates: &scenario.updates.updates,
            origins: None,
            next_event: 0,
            tally: Tally::new(scenario.series_interval),
            failure: None,
        }
    }

    pub fn play(&mut self, progress: &impl Fn()) -> Result<TraceSummary, SimError> {
        let Scenario { trace, recording, routes, .. } = self.scenario;
        let played = recording.play(trace, routes, |batch| self.play_batch(batch, progress))?;
        self.failure.take().map_or(Ok(played), Err)
    }

    fn play_batch(&mut self, batch: &[Packet], progress: &impl Fn()) {
        let Some(&(first, ..)) = batch.first().filter(|_| self.failure.is_none()) else { return };
        let (origin, _) = *self.origins.get_or_insert_with(|| {
            let start = self.scenario.updates.origin.map(|micros| micros.saturating_mul(1000));
            let start = start.filter(|start| start.abs_diff(first) < SAME_CLOCK);
            (first, start.map_or(0, |start| i128::from(first) - i128::from(start)))
        });
        self.model.look_ahead(batch);
        for &(nanos, destination, size) in batch {
            self.tally.nanos = nanos - origin;
            if self.tally.nanos >= self.next_event {
                self.catch_up();
            }
            match destination {
                Some(_) if size.weight == 0 => {}
                Some(address) => self.packet(address, size, progress),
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
            self.model.advance(time);
            self.apply(time, update);
        }
        self.model.advance(self.tally.nanos);
        if self.warm_up.take_if(|end| *end <= self.tally.nanos).is_some() {
            self.tally.end_warm_up(self.model.stats());
            self.sample_size.end_warm_up();
            self.model.end_warm_up();
        }
        let others = self.next_update().map(|update| update.0).into_iter().chain(self.warm_up);
        self.next_event = others.fold(self.model.next_event(), u64::min);
    }

    fn apply(&mut self, nanos: u64, update: Update) {
        if let Some(checker) = &mut self.checker {
            checker.update(nanos, update, &self.model);
        }
        if let Err(error) = self.model.apply(update) {
            self.failure.get_or_insert(error.into());
        }
    }

    #[inline(always)]
    fn packet(&mut self, address: Prefix, size: Amount, progress: &impl Fn()) {
        let service = self.model.serve(self.tally.nanos, address, size, &mut self.sample_size);
        self.next_event = self.next_event.min(self.model.next_event());
        if !matches!(service, ServedBy::Level(None) | ServedBy::OwnRoute) {
            self.sample_size.weigh(size.weight);
        }
        if let Some(checker) = &mut self.checker {
            checker.packet(self.tally.nanos, address, &self.model);
        }
        if self.tally.add(service, size.weight) {
            self.close_window(progress);
        }
    }

    fn close_window(&mut self, progress: &impl Fn()) {
        if self.tally.close_window(self.model.stats(), self.model.occupancy()) {
            progress();
        }
        if self.tally.is_series_too_long() {
            self.failure.get_or_insert(SimError::SeriesTooLong);
        }
    }
}
