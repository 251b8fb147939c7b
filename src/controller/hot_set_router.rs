//! The daemon of `--collect`: routes and samples go into the planner, and its entries to a back end.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;

use super::alarm_log::AlarmLog;
use super::{Admin, Call, Daemon, Fatal, LinuxSource, Queues, Sources, receive};
use crate::bgp::EventQueue;
use crate::export::{Backend, Collected, CollectorThread, Publisher};
use crate::hot_set::{CHOICE_INTERVAL, Planner};
use crate::rib::RibOwner;

/// How often the upstreams, the next hops and the alarms are looked over.
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct HotSetRouter {
    pub(super) planner: Planner,
    pub(super) publisher: Publisher,
    pub(super) collector: CollectorThread,
    pub(super) sources: Sources,
    calls: mpsc::Receiver<Call<Self>>,
    alarm_log: AlarmLog,
    next_review: Duration,
    logged_ready: bool,
}

impl HotSetRouter {
    pub fn new(
        planner: Planner,
        backend: Box<dyn Backend>,
        collector: CollectorThread,
        sources: Sources,
    ) -> (Self, Admin<Self>) {
        let ((admin, calls), publisher) = (Admin::new(), Publisher::new(backend));
        let (alarm_log, next_review, logged_ready) = Default::default();
        (
            Self {
                planner,
                publisher,
                collector,
                sources,
                calls,
                alarm_log,
                next_review,
                logged_ready,
            },
            admin,
        )
    }

    /// Runs until it is dropped. [`HotSetRouter::close`] must follow.
    pub async fn run(&mut self, Queues { linux, mut bgp }: Queues) -> Result<Infallible, Fatal> {
        let mut changes = linux.map(|events| events.changes);
        let mut ticks = tokio::time::interval(CHOICE_INTERVAL);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            self.publish();
            // In no order, so that neither a flood of routes nor one of samples holds up the other.
            tokio::select! {
                _ = ticks.tick() => self.tick(),
                Some(call) = self.calls.recv() => call(self),
                collected = self.collector.queue.recv() => self.count(collected.ok_or(Fatal::CollectorThread)?),
                Some(step) = receive(changes.as_mut()) => self.sources.follow_linux(step, &mut self.planner)?,
                events = receive(bgp.as_mut()) => {
                    self.sources.receive_bgp(events)?;
                    self.take_queued_bgp(bgp.as_mut())?;
                }
                () = tokio::task::yield_now(), if self.sources.has_updates_due() => self.sources.replay(&mut self.planner),
            }
        }
    }

    /// Removes the routes that would outlive cfca.
    pub fn close(&mut self) -> io::Result<()> {
        self.publisher.backend.close()
    }

    pub(super) fn is_ready(&self) -> bool {
        self.publisher.is_in_step()
            && !self.sources.is_waiting()
            && self.planner.retiring_count() == 0
    }

    fn count(&mut self, collected: Collected) {
        match collected {
            Collected::Samples(samples) => {
                for (address, weight) in samples {
                    self.planner.count(address, weight);
                }
            }
            Collected::Status(status) => self.collector.status = status,
        }
    }

    /// In a flood of routes, takes them for up to one choice's time before planning. A piece that
    /// several of them split or merge then changes only once.
    fn take_queued_bgp(&mut self, mut queue: Option<&mut EventQueue>) -> Result<(), Fatal> {
        let until = self.sources.now() + CHOICE_INTERVAL;
        loop {
            self.sources.follow_bgp(&mut self.planner, false);
            match queue
                .as_mut()
                .filter(|_| self.sources.now() < until)
                .map(|queue| queue.try_recv())
            {
                Some(Ok(events)) => self.sources.receive_bgp(Some(events))?,
                _ => return Ok(()),
            }
        }
    }

    /// Acts on what the last event has brought about.
    pub(super) fn publish(&mut self) {
        if let Some(bgp) = &self.sources.bgp {
            self.planner.follow_switch(bgp.switch_view());
        }
        // An earlier controller's entries cannot be judged before Linux has given its routes.
        if !self.sources.linux.as_ref().is_some_and(LinuxSource::is_waiting) {
            self.publisher.publish(&mut self.planner, self.sources.now());
            self.sources.start_replay();
        }
    }

    fn tick(&mut self) {
        let now = self.sources.now();
        self.publisher.backend.tick();
        if let Some(bgp) = &self.sources.bgp {
            bgp.speaker.heartbeat();
        }
        if now >= self.next_review {
            self.next_review = now + REVIEW_INTERVAL;
            if let Some(bgp) = &mut self.sources.bgp {
                bgp.review_upstreams(&mut self.planner);
            }
            self.publisher.review_next_hops(&mut self.planner);
            self.publish();
            self.alarm_log.review(&self.alarms());
        }
        if !self.logged_ready && self.is_ready() {
            self.logged_ready = true;
            let fib = self.planner.rib().fib();
            tracing::info!(routes = fib.route_count(), entries = fib.entry_count(), "ready");
        }
    }
}
