//! The daemon. One task owns the RIB, with either the Route Manager of a P4 switch (`router.rs`) or the
//! planner of a hot set (`hot_set_router.rs`). Everything that waits, on the switch, on Linux, on a BGP
//! peer, on flow exports or on a user, runs beside it and sends it events through bounded queues.

mod admin;
mod alarm_log;
mod audit;
mod bgp_source;
mod bgp_views;
mod calls;
mod config;
mod counters;
mod daemon;
mod driver;
mod fatal;
mod findings;
mod hot_set_admin;
mod hot_set_router;
mod hot_set_views;
mod linux_source;
mod metrics;
mod metrics_server;
mod numbers;
mod replay;
mod route_listing;
mod router;
mod socket;
mod sources;
mod state;
mod traffic_file;
mod views;

#[cfg(test)]
mod tests;

pub(crate) use bgp_source::BgpSource;
use calls::Calls;
pub(crate) use config::{Config, ConfiguredFlag, FlagValue};
pub(crate) use daemon::{Admin, Daemon, ReloadReply};
use driver::SwitchDriver;
pub(crate) use fatal::FatalError;
pub(crate) use hot_set_router::HotSetRouter;
pub(crate) use linux_source::LinuxSource;
pub(crate) use metrics_server::serve_metrics;
pub(crate) use replay::{Pace, UpdateReplay};
pub(crate) use router::P4Router;
pub(crate) use socket::{AdminSocket, DefaultSocket, connect};
use sources::receive;
pub(crate) use sources::{SourceQueues, Sources};
#[cfg(any(test, feature = "fuzz"))]
pub(crate) use state::SavedRoutes;
pub(crate) use state::StateFile;
use tokio::time::MissedTickBehavior;
pub(crate) use traffic_file::TrafficFile;

use crate::manager::TICK;
use crate::switch::{Notifiers, Request, Switch};

/// The loop of a P4 switch's controller.
pub(crate) struct Controller<S: Switch> {
    router: P4Router,
    switch: S,
    queues: SourceQueues,
    calls: Calls<P4Router>,
}

impl<S: Switch> Controller<S> {
    pub fn new(router: P4Router, switch: S, queues: SourceQueues) -> (Self, Admin<P4Router>) {
        let (admin, calls) = Admin::new();
        (Self { router, switch, queues, calls }, admin)
    }

    /// Runs until it is dropped. The switch then goes on forwarding as it is.
    pub async fn run(self) -> Result<std::convert::Infallible, FatalError> {
        let Self { mut router, switch, queues: SourceQueues { linux, mut bgp }, mut calls } = self;
        let (mut changes, mut frames) = linux.map(|events| (events.changes, events.frames)).unzip();
        let (notifiers, mut inbox) = Notifiers::open();
        let mut driver = SwitchDriver::new(switch, notifiers);
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let replays = router.sources.has_updates_due() && driver.lets_replay_in(&router);
            // In order of urgency, which also makes a run repeatable.
            tokio::select! {
                biased;
                _ = ticks.tick() => driver.tick(&mut router),
                outcome = driver.next() => driver.handle(outcome, &mut router)?,
                Some(call) = calls.next() => call(&mut router),
                Some((port, frame)) = receive(frames.as_mut()) => driver.send(Request::Send(port, frame)),
                Some(punt) = inbox.punts.recv() => router.punt(&punt),
                Some(state) = inbox.ports.recv() => router.follow_port(state),
                Some(step) = receive(changes.as_mut()) => router.follow_linux(step)?,
                events = receive(bgp.as_mut()), if router.sources.wants_bgp() => router.sources.receive_bgp(events)?,
                Some(column) = inbox.columns.recv() => driver.receive(column, &mut router),
                Some(digests) = inbox.digests.recv() => router.manager.report_all(&digests),
                () = tokio::task::yield_now(), if replays => router.sources.replay(&mut router.manager),
            }
            router.sources.follow_bgp(&mut router.manager, driver.busy);
            driver.pump(&mut router);
        }
    }
}
