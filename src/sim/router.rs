//! The Route Manager and the pipeline, with a wire between them that takes time and has a budget.

use std::collections::VecDeque;
use std::time::Duration;

use super::heap::Heap;
use super::setup::{Scenario, SimError};
use crate::cache::Policy;
use crate::fib::Fib;
use crate::manager::{Adjacencies, CacheOptions, MAX_BATCH, Manager, TICK};
use crate::net::MAX_ROUTES;
use crate::pipeline::Pipeline;
use crate::rib::{Rib, Source};
use crate::switch::{Counters, Digest, LthdColumn, PerLevel, Probe, Refusal, Write};

const TICK_NANOS: u64 = TICK.as_nanos() as u64;
/// In a longer silence, nothing more is left to tick for.
const MAX_IDLE_TICKS: u64 = 10_000;

enum WireMessage {
    Batch(Vec<Write>),
    Probes(Vec<Probe>),
    Answer(Vec<Write>, Vec<(usize, Refusal)>),
    Columns(Vec<LthdColumn>),
    Digest(Digest),
    Counters(Counters),
}

pub(super) struct SimRouter {
    pub manager: Manager,
    pub pipeline: Pipeline,
    /// Under the policy `heap`, it answers in place of LTHD.
    pub heap: Option<Heap>,
    /// With their times of arrival. All take equally long, so they are in order.
    wire: VecDeque<(u64, WireMessage)>,
    delay: u64,
    now: u64,
    next_tick: u64,
    is_writing: bool,
    writes_per_nano: f64,
    /// The writes that the budget allowed at `budget_time`.
    budget: f64,
    budget_time: u64,
}

fn apply(
    pipeline: &mut Pipeline,
    batch: &[Write],
    watch: &mut impl FnMut(&Write),
) -> Vec<(usize, Refusal)> {
    let outcomes = batch.iter().map(|write| pipeline.write(write).map(|()| watch(write)));
    outcomes.enumerate().filter_map(|(index, outcome)| Some((index, outcome.err()?))).collect()
}

impl SimRouter {
    /// A router with its table loaded and its caches cold. `watch` sees each write that is applied.
    pub fn new(
        scenario: &Scenario,
        fib: Fib,
        options: CacheOptions,
        watch: &mut impl FnMut(&Write),
    ) -> Result<Self, SimError> {
        let adjacencies =
            Adjacencies { spread: 1.try_into().into_iter().collect(), ..Adjacencies::default() };
        let mut manager =
            Manager::new(Rib::new(fib, &scenario.names, Source::File), adjacencies, options);
        let capacity = PerLevel([options.caches[0], options.caches[1], 4 * MAX_ROUTES]);
        let mut pipeline = Pipeline::new(capacity);
        manager.attach(capacity, pipeline.snapshot());
        while let batch @ [_, ..] = &manager.next_batch(MAX_BATCH)[..] {
            _ = manager.acknowledge(batch, &apply(&mut pipeline, batch, watch));
        }
        if !manager.is_settled() {
            let causes: Vec<_> = manager.alarms().into_iter().map(|alarm| alarm.text).collect();
            return Err(SimError::Load(causes.join("; ")));
        }
        manager.tick(Duration::ZERO, Some(pipeline.counters()));
        Ok(Self {
            manager,
            pipeline,
            heap: (options.policy == Policy::Heap).then(Heap::new),
            wire: VecDeque::new(),
            delay: scenario.delay.as_nanos() as u64,
            now: 0,
            next_tick: TICK_NANOS,
            is_writing: false,
            writes_per_nano: scenario.writes_per_second * 1e-9,
            budget: 0.0,
            budget_time: 0,
        })
    }

    /// When [`SimRouter::advance`] next has anything to do.
    #[inline(always)]
    pub fn next_event(&self) -> u64 {
        self.wire.front().map_or(self.next_tick, |message| message.0.min(self.next_tick))
    }

    fn send(&mut self, message: WireMessage) {
        self.wire.push_back((self.now.saturating_add(self.delay), message));
    }

    /// Sends off the digest of the packet that has just been looked up.
    pub fn report(&mut self, now: u64, digest: Digest) {
        self.now = now;
        self.send(WireMessage::Digest(digest));
    }

    pub fn advance(&mut self, until: u64, watch: &mut impl FnMut(&Write)) {
        let mut ticks = 0;
        while self.next_event() <= until && self.next_event() < u64::MAX {
            self.now = self.next_event();
            match self.wire.pop_front_if(|message| message.0 == self.now) {
                Some((_, message)) => self.deliver(message, watch),
                None => {
                    self.send(WireMessage::Counters(self.pipeline.counters()));
                    ticks += 1;
                    let skips = ticks > MAX_IDLE_TICKS && self.manager.is_settled();
                    self.next_tick =
                        if skips { until } else { self.now }.saturating_add(TICK_NANOS);
                }
            }
        }
        self.now = until;
    }

    fn deliver(&mut self, message: WireMessage, watch: &mut impl FnMut(&Write)) {
        match message {
            WireMessage::Batch(batch) => {
                let refusals = apply(&mut self.pipeline, &batch, &mut |write| {
                    watch(write);
                    if let Some(heap) = &mut self.heap {
                        heap.watch(write);
                    }
                });
                return self.send(WireMessage::Answer(batch, refusals));
            }
            WireMessage::Probes(probes) => {
                let answer = |probe| match &self.heap {
                    Some(heap) => heap.probe(probe),
                    None => self.pipeline.probe(probe),
                };
                let columns = probes.into_iter().filter_map(answer).collect();
                return self.send(WireMessage::Columns(columns));
            }
            WireMessage::Answer(batch, refusals) => {
                self.is_writing = false;
                // Nobody else writes to this switch, so it cannot be out of step.
                _ = self.manager.acknowledge(&batch, &refusals);
            }
            WireMessage::Columns(columns) => {
                for column in &columns {
                    self.manager.receive(column);
                }
            }
            WireMessage::Digest(digest) => self.manager.report(digest),
            WireMessage::Counters(counters) => {
                self.manager.tick(Duration::from_nanos(self.now), Some(counters))
            }
        }
        self.pump();
    }

    /// Sends what the Route Manager has to send, as far as the budget goes.
    pub fn pump(&mut self) {
        if !self.is_writing {
            // What is not spent keeps for a tick or a round trip. A swap needs two writes at once.
            let most = (self.writes_per_nano * TICK_NANOS.max(self.delay.saturating_mul(2)) as f64)
                .max(2.0);
            self.budget = (self.budget
                + (self.now - self.budget_time) as f64 * self.writes_per_nano)
                .min(most);
            self.budget_time = self.now;
            let batch = if self.budget < 2.0 {
                Vec::new()
            } else {
                self.manager.next_batch(MAX_BATCH.min(self.budget as usize))
            };
            if !batch.is_empty() {
                (self.is_writing, self.budget) = (true, self.budget - batch.len() as f64);
                self.send(WireMessage::Batch(batch));
            }
        }
        let probes = self.manager.take_probes();
        if !probes.is_empty() {
            self.send(WireMessage::Probes(probes));
        }
    }
}
