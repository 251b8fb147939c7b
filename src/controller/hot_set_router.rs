//! The daemon of `--collect`: routes and samples go into the planner, and its entries to a back end.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use tokio::time::MissedTickBehavior;

use super::alarm_log::AlarmLog;
use super::{
    Admin, BgpSource, Calls, Daemon, FatalError, LinuxSource, SourceQueues, Sources, TrafficFile,
    receive,
};
use crate::bgp::EventQueue;
use crate::export::{Backend, CollectedRecord, CollectorEvent, CollectorThread, Publisher};
use crate::hot_set::{CHOICE_INTERVAL, Planner};
use crate::rib::RibOwner;

/// How often the upstreams, the next hops, the exits and the alarms are looked over.
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct HotSetRouter {
    pub(super) planner: Planner,
    pub(super) publisher: Publisher,
    pub(super) collector: CollectorThread,
    pub(super) sources: Sources,
    pub(super) traffic_file: TrafficFile,
    calls: Calls<Self>,
    alarm_log: AlarmLog,
    next_review: Duration,
    logged_ready: bool,
    counted_records: u64,
}

impl HotSetRouter {
    pub fn new(
        mut planner: Planner,
        backend: Box<dyn Backend>,
        collector: CollectorThread,
        sources: Sources,
        traffic_file: TrafficFile,
    ) -> (Self, Admin<Self>) {
        traffic_file.restore(&mut planner);
        let (admin, calls) = Admin::new();
        let router = Self {
            planner,
            publisher: Publisher::new(backend),
            collector,
            sources,
            traffic_file,
            calls,
            alarm_log: AlarmLog::default(),
            next_review: Duration::ZERO,
            logged_ready: false,
            counted_records: 0,
        };
        (router, admin)
    }

    /// Runs until it is dropped. [`HotSetRouter::close`] must follow.
    pub async fn run(
        &mut self,
        SourceQueues { linux, mut bgp }: SourceQueues,
    ) -> Result<Infallible, FatalError> {
        let mut changes = linux.map(|events| events.changes);
        let mut ticks = tokio::time::interval(CHOICE_INTERVAL);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            self.publish();
            // In no order, so that neither a flood of routes nor one of samples holds up the other.
            tokio::select! {
                _ = ticks.tick() => self.tick(),
                Some(call) = self.calls.next() => call(self),
                collected = self.collector.queue.recv() => self.count(collected.ok_or(FatalError::CollectorThread)?),
                Some(step) = receive(changes.as_mut()) => self.sources.follow_linux(step, &mut self.planner)?,
                events = receive(bgp.as_mut()) => {
                    self.sources.receive_bgp(events)?;
                    self.take_queued_bgp(bgp.as_mut())?;
                }
                () = tokio::task::yield_now(), if self.sources.has_updates_due() => self.sources.replay(&mut self.planner),
            }
        }
    }

    /// Saves the traffic counts, and removes the routes that would outlive cfca.
    pub fn close(&mut self) -> io::Result<()> {
        if self.has_set_worth_saving() {
            self.traffic_file.save_now(&self.planner, self.counted_records);
        }
        self.publisher.backend.close()
    }

    /// Without its table the hot set is empty, and the one that was saved before is better.
    fn has_set_worth_saving(&self) -> bool {
        !self.sources.bgp.as_ref().is_some_and(BgpSource::has_no_table)
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let of_exporters = self.collector.status.warnings.iter().cloned();
        of_exporters.chain(self.planner.shares().warning).collect()
    }

    pub(super) fn is_ready(&self) -> bool {
        self.publisher.is_in_step()
            && !self.sources.is_waiting()
            && self.planner.retiring().is_empty()
    }

    fn count(&mut self, collected: CollectorEvent) {
        match collected {
            CollectorEvent::Samples(samples) => {
                self.counted_records += samples.len() as u64;
                for CollectedRecord { destination, weight, bytes, departure } in &samples {
                    self.planner.count_record(*destination, *weight, *bytes, departure);
                }
            }
            CollectorEvent::Status(status) => self.collector.status = status,
        }
    }

    /// In a flood of routes, takes them for up to one choice's time before planning. A piece that
    /// several of them split or merge then changes only once.
    fn take_queued_bgp(&mut self, mut queue: Option<&mut EventQueue>) -> Result<(), FatalError> {
        let until = self.sources.now() + CHOICE_INTERVAL;
        loop {
            self.sources.follow_bgp(&mut self.planner, false);
            let queue = queue.as_mut().filter(|_| self.sources.now() < until);
            let Some(Ok(events)) = queue.map(|queue| queue.try_recv()) else { return Ok(()) };
            self.sources.receive_bgp(Some(events))?;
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
            if let Some(bgp) = &mut self.sources.bgp {
                bgp.share_next_hops(self.planner.retiring());
            }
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
            self.planner.review_exits(now);
            if let Some(upheaval) = self.planner.review_history() {
                tracing::info!("{upheaval}");
            }
            if self.has_set_worth_saving() {
                self.traffic_file.save_if_due(&self.planner, self.counted_records, now);
            }
            self.alarm_log.review(&self.alarms());
            self.alarm_log.review_warnings(self.warnings());
        }
        if !self.logged_ready && self.is_ready() {
            self.logged_ready = true;
            let fib = self.planner.rib().fib();
            tracing::info!(routes = fib.route_count(), entries = fib.entry_count(), "ready");
        }
    }
}
