//! Where the routes come from, whatever kind of switch they are for.

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;

use super::state::StateFile;
use super::{BgpSource, FatalError, LinuxSource, UpdateReplay};
use crate::alarm::Alarm;
use crate::bgp::{EventQueue, PeerEvent, PeerId};
use crate::linux::{HostEvents, KernelUpdate};
use crate::proto::admin as api;
use crate::rib::RibOwner;

/// What the sources' threads send to the task that owns the RIB.
#[derive(Default)]
pub(crate) struct SourceQueues {
    pub linux: Option<HostEvents>,
    pub bgp: Option<EventQueue>,
}

/// Waits for ever where there is no such queue.
pub(super) async fn receive<T>(queue: Option<&mut mpsc::Receiver<T>>) -> Option<T> {
    match queue {
        Some(queue) => queue.recv().await,
        None => std::future::pending().await,
    }
}

pub(crate) struct Sources {
    pub(super) state: StateFile,
    pub(super) replay: Option<UpdateReplay>,
    pub(super) linux: Option<LinuxSource>,
    pub(super) bgp: Option<BgpSource>,
    started: Instant,
}

impl Sources {
    pub fn new(
        state: StateFile,
        replay: Option<UpdateReplay>,
        linux: Option<LinuxSource>,
        bgp: Option<BgpSource>,
    ) -> Self {
        Self { state, replay, linux, bgp, started: Instant::now() }
    }

    /// The daemon's clock.
    pub(super) fn now(&self) -> Duration {
        self.started.elapsed()
    }

    /// Whether some source has yet to give the routes that it has.
    pub(super) fn is_waiting(&self) -> bool {
        self.replay.as_ref().is_some_and(|replay| replay.is_behind(self.now()))
            || self.linux.as_ref().is_some_and(LinuxSource::is_waiting)
            || self.bgp.as_ref().is_some_and(BgpSource::is_waiting)
    }

    pub(super) fn alarms(&self) -> impl Iterator<Item = Alarm> {
        let of_linux = self.linux.iter().flat_map(|linux| linux.alarms.clone());
        of_linux.chain(self.bgp.iter().flat_map(BgpSource::alarms))
    }

    pub(super) fn bgp_sessions(&self) -> Vec<api::BgpSession> {
        self.bgp.iter().flat_map(BgpSource::sessions).collect()
    }

    pub(super) fn start_replay(&mut self) {
        let now = self.now();
        if let Some(replay) = &mut self.replay {
            replay.start(now);
        }
    }

    pub(super) fn has_updates_due(&self) -> bool {
        self.replay.as_ref().is_some_and(|replay| replay.is_due(self.now()))
    }

    pub(super) fn replay(&mut self, owner: &mut impl RibOwner) {
        let now = self.now();
        if let Some(replay) = &mut self.replay {
            replay.apply(owner, now);
        }
    }

    pub(super) fn follow_linux(
        &mut self,
        step: KernelUpdate,
        owner: &mut impl RibOwner,
    ) -> Result<(), FatalError> {
        let (now, (changes, waiting)) = (self.now(), step?);
        if let Some(linux) = &mut self.linux {
            linux.apply(changes, owner, now);
        }
        for waiter in waiting {
            _ = waiter.send(());
        }
        Ok(())
    }

    pub(super) fn wants_bgp(&self) -> bool {
        self.bgp.as_ref().is_some_and(BgpSource::wants_events)
    }

    pub(super) fn receive_bgp(
        &mut self,
        received: Option<(PeerId, Vec<PeerEvent>)>,
    ) -> Result<(), FatalError> {
        let (peer, events) = received.ok_or(FatalError::BgpThread)?;
        if let Some(bgp) = &mut self.bgp {
            bgp.receive(peer, events);
        }
        Ok(())
    }

    pub(super) fn follow_bgp(&mut self, owner: &mut impl RibOwner, batch_is_out: bool) {
        if let Some(bgp) = &mut self.bgp {
            bgp.apply(owner, batch_is_out);
        }
    }
}
