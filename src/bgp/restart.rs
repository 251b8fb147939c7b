//! When a peer's routes go: with its session, or after a graceful restart that has failed (RFC 4724, section 4.2).

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::AbortHandle;

use super::capabilities::GracefulRestart;
use super::event::{PeerEvent, PeerId};
use super::shared_out::SharedAdjRibOut;

/// A peer that is back gets this long to send its table. It may be waiting for its own peers.
pub(super) const STALE_TIME: Duration = Duration::from_secs(360);

pub(super) struct StaleTimer {
    peer: PeerId,
    events: mpsc::Sender<(PeerId, Vec<PeerEvent>)>,
    out: SharedAdjRibOut,
    /// The number of the last session that has ended.
    ended_session: u64,
    /// It runs while the peer may have stale routes.
    timer: Option<AbortHandle>,
}

impl StaleTimer {
    pub fn new(
        peer: PeerId,
        events: mpsc::Sender<(PeerId, Vec<PeerEvent>)>,
        out: SharedAdjRibOut,
    ) -> Self {
        Self { peer, events, out, ended_session: 0, timer: None }
    }

    /// Between two sessions: whether the routes of the last are being kept.
    pub fn has_stale_routes(&self) -> bool {
        self.timer.as_ref().is_some_and(|timer| !timer.is_finished())
    }

    /// An established session has ended. The routes of the `restart`'s families are kept.
    pub fn end_session(&mut self, number: u64, restart: GracefulRestart) -> PeerEvent {
        self.ended_session = number;
        self.out.lock().lose_tables(self.peer, restart.families.map(|is_kept| !is_kept), number);
        self.set_timer(restart.families.contains(&true).then_some(restart.time));
        PeerEvent::Down { keeps: restart.families }
    }

    /// The restarting peer is back. Its stale routes stay only where it has gone on forwarding by them.
    pub fn resume(&mut self, restart: GracefulRestart) -> PeerEvent {
        let families = restart.has_kept_forwarding.map(|has_kept| !has_kept);
        self.out.lock().lose_tables(self.peer, families, self.ended_session);
        self.set_timer(Some(STALE_TIME));
        PeerEvent::RestartFailed { families }
    }

    fn set_timer(&mut self, time: Option<Duration>) {
        if let Some(timer) = self.timer.take() {
            timer.abort();
        }
        let Some(time) = time else { return };
        let (peer, session, events, out) =
            (self.peer, self.ended_session, self.events.clone(), self.out.clone());
        let expire = async move {
            tokio::time::sleep(time).await;
            out.lock().lose_tables(peer, [true; 2], session);
            _ = events.send((peer, vec![PeerEvent::RestartFailed { families: [true; 2] }])).await;
        };
        self.timer = Some(tokio::spawn(expire).abort_handle());
    }
}
