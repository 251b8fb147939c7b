//! The thread that runs the sessions, as the rest of cfca holds it. With a thread of their own, the
//! sessions outlast a table that takes seconds to aggregate.

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::connection::{PastAttempts, PeerCommand, PeerConnection};
use super::event::{PeerEvent, PeerId, SessionStatus};
use super::pulse::Pulse;
use super::restart::StaleTimer;
use super::settings::BgpSettings;
use super::shared_out::SharedAdjRibOut;

/// In reads of a socket, which hold some thousands of routes each.
const QUEUE_LENGTH: usize = 4;

pub(crate) type EventQueue = mpsc::Receiver<(PeerId, Vec<PeerEvent>)>;

struct PeerHandle {
    commands: mpsc::Sender<PeerCommand>,
    status: watch::Receiver<SessionStatus>,
}

/// To drop it ends every session with a NOTIFICATION.
pub(crate) struct Speaker {
    pub settings: Arc<BgpSettings>,
    /// What the switch is to be sent, if one of the peers is the switch.
    pub out: SharedAdjRibOut,
    sessions: Vec<PeerHandle>,
    heartbeat: watch::Sender<Instant>,
    thread: Option<JoinHandle<()>>,
}

impl Speaker {
    /// The calling thread must be the one that keeps the announcements right.
    pub fn start(settings: BgpSettings, out: SharedAdjRibOut) -> io::Result<(Self, EventQueue)> {
        let (settings, (heartbeat, pulse)) = (Arc::new(settings), Pulse::of_this_thread()?);
        let (events, queue) = mpsc::channel(QUEUE_LENGTH);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (mut sessions, mut tasks) = (Vec::new(), JoinSet::new());
        for id in (0..settings.peers.len()).map(PeerId) {
            let ((sender, commands), status) = (mpsc::channel(4), watch::Sender::default());
            sessions.push(PeerHandle { commands: sender, status: status.subscribe() });
            let connection = PeerConnection {
                settings: settings.clone(),
                id,
                events: events.clone(),
                commands,
                status,
                pulse: pulse.clone(),
                out: out.clone(),
                retention: StaleTimer::new(id, events.clone(), out.clone()),
                past: PastAttempts::default(),
            };
            tasks.spawn_on(connection.run(), runtime.handle());
        }
        let run = move || _ = runtime.block_on(tasks.join_all());
        let thread = Some(std::thread::Builder::new().name("bgp".into()).spawn(run)?);
        Ok((Self { settings, out, sessions, heartbeat, thread }, queue))
    }

    /// For a test that makes up the sessions' events.
    #[cfg(test)]
    pub fn without_sessions(settings: BgpSettings) -> Self {
        let (settings, heartbeat) = (Arc::new(settings), watch::Sender::new(Instant::now()));
        Self {
            settings,
            out: SharedAdjRibOut::default(),
            sessions: Vec::new(),
            heartbeat,
            thread: None,
        }
    }

    /// Says that the planner has taken a turn of its loop. See [`Pulse`].
    pub fn heartbeat(&self) {
        self.heartbeat.send_replace(Instant::now());
    }

    pub fn status(&self, id: PeerId) -> SessionStatus {
        self.sessions[id.0].status.borrow().clone()
    }

    /// Has every session's routes sent again, both ways.
    pub fn refresh(&self) {
        for session in &self.sessions {
            _ = session.commands.try_send(PeerCommand::Refresh);
        }
    }

    pub fn end_for_too_many_prefixes(&self, id: PeerId) {
        _ = self.sessions[id.0].commands.try_send(PeerCommand::EndForTooManyPrefixes);
    }
}

impl Drop for Speaker {
    fn drop(&mut self) {
        self.sessions.clear();
        _ = self.thread.take().map(JoinHandle::join);
    }
}
