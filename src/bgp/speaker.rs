//! The thread that runs the sessions, as the rest of cfca holds it. With a thread of their own, the
//! sessions outlast a table that takes seconds to aggregate.

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::adj_rib_out::SharedAdjRibOut;
use super::connection::{Command, Connection, PastAttempts};
use super::event::{Event, PeerId, SessionStatus};
use super::settings::Settings;

/// In reads of a socket, which hold some thousands of routes each.
const QUEUE_LENGTH: usize = 4;

pub(crate) type EventQueue = mpsc::Receiver<(PeerId, Vec<Event>)>;

struct Handle {
    commands: mpsc::Sender<Command>,
    status: watch::Receiver<SessionStatus>,
}

/// To drop it ends every session with a NOTIFICATION.
pub(crate) struct Speaker {
    pub settings: Arc<Settings>,
    /// What the switch is to be sent, if one of the peers is the switch.
    pub out: SharedAdjRibOut,
    sessions: Vec<Handle>,
    heartbeat: watch::Sender<Instant>,
    thread: Option<JoinHandle<()>>,
}

impl Speaker {
    pub fn start(settings: Settings, out: SharedAdjRibOut) -> io::Result<(Self, EventQueue)> {
        let (settings, heartbeat) = (Arc::new(settings), watch::Sender::new(Instant::now()));
        let (events, queue) = mpsc::channel(QUEUE_LENGTH);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (mut sessions, mut tasks) = (Vec::new(), JoinSet::new());
        for (index, peer) in settings.peers.iter().enumerate() {
            let ((sender, commands), status) = (mpsc::channel(4), watch::Sender::default());
            sessions.push(Handle { commands: sender, status: status.subscribe() });
            let connection = Connection {
                settings: settings.clone(),
                id: PeerId(index),
                events: events.clone(),
                commands,
                status,
                heartbeat: heartbeat.subscribe(),
                out: peer.is_switch.then(|| out.clone()),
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
    pub fn without_sessions(settings: Settings) -> Self {
        let (settings, heartbeat) = (Arc::new(settings), watch::Sender::new(Instant::now()));
        Self {
            settings,
            out: SharedAdjRibOut::default(),
            sessions: Vec::new(),
            heartbeat,
            thread: None,
        }
    }

    /// Says that the planner is at work. Without it the switch gets no keepalives.
    pub fn heartbeat(&self) {
        self.heartbeat.send_replace(Instant::now());
    }

    pub fn status(&self, id: PeerId) -> SessionStatus {
        self.sessions[id.0].status.borrow().clone()
    }

    /// Has every session's routes sent again, both ways.
    pub fn refresh(&self) {
        for session in &self.sessions {
            _ = session.commands.try_send(Command::Refresh);
        }
    }

    pub fn end_for_too_many_prefixes(&self, id: PeerId) {
        _ = self.sessions[id.0].commands.try_send(Command::EndForTooManyPrefixes);
    }
}

impl Drop for Speaker {
    fn drop(&mut self) {
        self.sessions.clear();
        _ = self.thread.take().map(JoinHandle::join);
    }
}
