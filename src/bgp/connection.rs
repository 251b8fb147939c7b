//! The task that keeps up the session with one peer.

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, MissedTickBehavior, sleep, timeout};

use super::capabilities::GracefulRestart;
use super::causes;
use super::event::{PeerEvent, PeerId, SessionState, SessionStatus};
use super::pulse::Pulse;
use super::restart::{STALE_TIME, StaleTimer};
use super::session::{BgpSession, Cease, SessionEnd};
use super::settings::{BgpSettings, Peer};
use super::shared_out::SharedAdjRibOut;
use super::socket;
use crate::net::Family;
use crate::os;

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(16);
/// A peer that has passed the limit would most likely do so again.
const RETRY_AFTER_LIMIT: Duration = Duration::from_secs(60);
/// After a session that lasted this long, the backoff starts again.
const STABLE: Duration = Duration::from_secs(10);
/// Announcements gather for this long, so that they share UPDATEs.
const TICK: Duration = Duration::from_millis(50);
const READ_SIZE: usize = 1 << 16;
/// While the routes' owner is busy, a session reads on until it has this many events. That is minutes of a
/// full feed's usual changes, so its end is seen at once. After that, TCP holds the peer back.
const READ_AHEAD: usize = 4096;
const NOTIFICATION_TIMEOUT: Duration = Duration::from_millis(200);

pub(super) enum PeerCommand {
    /// Both ends send their routes again.
    Refresh,
    EndForTooManyPrefixes,
}

pub(super) struct PeerConnection {
    pub settings: Arc<BgpSettings>,
    pub id: PeerId,
    pub events: mpsc::Sender<(PeerId, Vec<PeerEvent>)>,
    /// When this closes, cfca is stopping.
    pub commands: mpsc::Receiver<PeerCommand>,
    pub status: watch::Sender<SessionStatus>,
    pub pulse: Pulse,
    pub out: SharedAdjRibOut,
    pub retention: StaleTimer,
    pub past: PastAttempts,
}

/// What earlier attempts mean for the next: how long to wait, and what to say if it fails.
#[derive(Default)]
pub(super) struct PastAttempts {
    last_delay: Duration,
    has_passed_limit: bool,
    /// The last attempt has ended with its TCP connection, and with no NOTIFICATION.
    has_lost_connection: bool,
    /// Why the last of the other attempts ended. Many routers shut a peer out for a while after an error.
    last_known_cause: Option<String>,
}

/// The result of some work, unless cfca stops first. Commands for a session that has ended are dropped.
async fn unless_stopping<T>(
    commands: &mut mpsc::Receiver<PeerCommand>,
    work: impl Future<Output = T>,
) -> Option<T> {
    tokio::select! {
        biased;
        () = async { while commands.recv().await.is_some() {} } => None,
        result = work => Some(result),
    }
}

impl PeerConnection {
    pub async fn run(mut self) -> Option<()> {
        let settings = self.settings.clone();
        let peer = &settings.peers[self.id.0];
        loop {
            self.status.send_modify(|status| status.state = SessionState::Connecting);
            let connecting = socket::connect(peer, &settings.local_addresses);
            let (SessionEnd(cause), last_events) =
                match unless_stopping(&mut self.commands, connecting).await? {
                    Ok(stream) => self.hold_session(stream, &settings, peer).await?,
                    Err(error) => (SessionEnd(causes::of_connecting(&error, peer)), Vec::new()),
                };
            let delay = self.next_delay();
            self.status.send_modify(|status| {
                if status.established.is_some() || status.last_error.as_ref() != Some(&cause) {
                    tracing::warn!(%peer, "the BGP session is down, and will be tried again: {cause}");
                }
                (status.state, status.established) = (SessionState::Idle, None);
                status.last_error = Some(cause);
            });
            let sending = self.events.send((self.id, last_events));
            unless_stopping(&mut self.commands, sending).await?.ok()?;
            unless_stopping(&mut self.commands, sleep(delay)).await?;
        }
    }

    /// How long to wait after a failure, before the status is told of it.
    fn next_delay(&mut self) -> Duration {
        let was_stable = self.status.borrow().established.is_some_and(|up| up.0.elapsed() > STABLE);
        let doubled = (2 * self.past.last_delay).clamp(FIRST_RETRY, LAST_RETRY);
        // A restarting peer must be found before its restart time is up.
        self.past.last_delay =
            if was_stable || self.retention.has_stale_routes() { FIRST_RETRY } else { doubled };
        if std::mem::take(&mut self.past.has_passed_limit) {
            RETRY_AFTER_LIMIT
        } else {
            self.past.last_delay
        }
    }

    /// Returns why the session has ended, and its last events. `None` if cfca is stopping.
    async fn hold_session(
        &mut self,
        mut stream: TcpStream,
        settings: &BgpSettings,
        peer: &Peer,
    ) -> Option<(SessionEnd, Vec<PeerEvent>)> {
        let local = stream.local_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |local| local.ip());
        let router_id = match (settings.router_id, local) {
            (Some(id), _) | (None, IpAddr::V4(id)) => id,
            (None, IpAddr::V6(_)) => {
                return Some((SessionEnd("it needs --router-id".into()), Vec::new()));
            }
        };
        let counts = self.status.borrow().counts.clone();
        let mut session = match BgpSession::new(settings, peer, (local, router_id), counts) {
            Ok(session) => session,
            Err(ended) => return Some((ended, Vec::new())),
        };
        self.status.send_modify(|status| status.state = SessionState::Opening);
        let Err(ended) = self.exchange(&mut stream, &mut session).await;

        let has_lost_connection = std::mem::take(&mut self.past.has_lost_connection);
        if !has_lost_connection || session.negotiated().is_some() {
            self.past.last_known_cause = Some(ended.0.clone());
        }
        if peer.is_switch {
            self.out.lock().reset(peer.families, None);
        }
        let last_events = self.last_events(&mut session, has_lost_connection);
        self.status.send_modify(|status| status.counts = session.counts.clone());
        _ = timeout(NOTIFICATION_TIMEOUT, stream.write_all(&session.output)).await;
        (!self.commands.is_closed()).then_some((ended, last_events))
    }

    /// A peer's routes outlive only a connection that is lost, and only if they are a whole table.
    fn last_events(
        &mut self,
        session: &mut BgpSession<'_>,
        has_lost_connection: bool,
    ) -> Vec<PeerEvent> {
        let Some(negotiated) = session.negotiated() else { return Vec::new() };
        let is_graceful = has_lost_connection && session.is_complete();
        let restart = if is_graceful { session.restart } else { GracefulRestart::default() };
        let mut events = std::mem::take(&mut session.events);
        if restart.families == [false; 2] {
            events.clear();
        }
        events.push(self.retention.end_session(negotiated.number, restart));
        events
    }

    async fn exchange(
        &mut self,
        stream: &mut TcpStream,
        session: &mut BgpSession<'_>,
    ) -> Result<std::convert::Infallible, SessionEnd> {
        let ((mut reader, mut writer), events) = (stream.split(), self.events.clone());
        let (started, mut last_write) = (Instant::now(), Instant::now());
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        // What is left to read of a connection that has ended may be a NOTIFICATION, so it is all read.
        let (mut has_hung_up, mut write_error) = (false, None);
        let mut has_more_to_send = false;
        loop {
            let is_reading = session.events.len() < READ_AHEAD || has_hung_up;
            session.input.reserve(READ_SIZE.saturating_sub(session.input.len()).max(1));
            tokio::select! {
                biased;
                command = self.commands.recv() => self.handle_command(command, session)?,
                _ = ticks.tick() => {
                    if !is_reading {
                        session.restart_timers(started.elapsed());
                        has_hung_up = socket::has_hung_up(reader.as_ref());
                    }
                    if session.output.is_empty() {
                        last_write = Instant::now();
                    } else if last_write.elapsed() > session.send_hold_time() {
                        return Err(session.cease(Cease::PeerDoesNotRead));
                    }
                    has_more_to_send = self.tick(reader.as_ref(), session, started.elapsed())?;
                }
                written = writer.write_buf(&mut session.output), if !session.output.is_empty() && write_error.is_none() => {
                    (last_write, write_error) = (Instant::now(), written.err());
                    if session.output.is_empty() && has_more_to_send {
                        ticks.reset_immediately();
                    }
                }
                Ok(place) = events.reserve(), if !session.events.is_empty() => {
                    place.send((self.id, std::mem::take(&mut session.events)));
                }
                read = reader.read_buf(&mut session.input), if is_reading => match read {
                    Ok(1..) => self.receive(reader.as_ref(), session, started.elapsed())?,
                    end => return Err(self.closed(end.err().or(write_error).as_ref(), session)),
                },
            }
        }
    }

    fn closed(&mut self, error: Option<&io::Error>, session: &BgpSession<'_>) -> SessionEnd {
        self.past.has_lost_connection = true;
        SessionEnd(match session.negotiated() {
            None => causes::of_being_shut_out(
                self.past.last_known_cause.as_deref(),
                session.local_address,
            ),
            Some(_) => causes::of_closing(error),
        })
    }

    fn handle_command(
        &mut self,
        command: Option<PeerCommand>,
        session: &mut BgpSession<'_>,
    ) -> Result<(), SessionEnd> {
        match command {
            Some(PeerCommand::Refresh) => {
                session.refresh_requests = [true; 2];
                session.request_refresh()
            }
            Some(PeerCommand::EndForTooManyPrefixes) => {
                self.past.has_passed_limit = true;
                Err(session.cease(Cease::TooManyPrefixes))
            }
            None => Err(session.cease(Cease::Stopping)),
        }
    }

    fn receive(
        &mut self,
        stream: &TcpStream,
        session: &mut BgpSession<'_>,
        now: Duration,
    ) -> Result<(), SessionEnd> {
        let was_established = session.negotiated().is_some();
        let received = session.receive(now);
        if let Some(negotiated) = session.negotiated().filter(|_| !was_established) {
            let (peer, asn) = (&self.settings.peers[self.id.0], negotiated.peer_asn);
            tracing::info!(%peer, asn, "the BGP session is up");
            if negotiated.hold_time == 0 {
                socket::start_keepalives(stream)
                    .map_err(|error| SessionEnd(format!("cannot start TCP keepalives: {error}")))?;
            }
            if peer.is_switch {
                self.out.lock().reset(peer.families, Some(negotiated));
            }
            if self.retention.has_stale_routes() {
                session.wait_for_end_of_rib(STALE_TIME);
                // The session's first event is `Up`, and routes may have come with it.
                session.events.insert(1, self.retention.resume(session.restart));
            }
            self.status.send_modify(|status| {
                status.state = SessionState::Established;
                status.established = Some((Instant::now(), negotiated));
            });
        }
        received
    }

    /// Returns whether more announcements wait than it has taken.
    fn tick(
        &mut self,
        stream: &TcpStream,
        session: &mut BgpSession<'_>,
        now: Duration,
    ) -> Result<bool, SessionEnd> {
        let peer = &self.settings.peers[self.id.0];
        let may_speak = !peer.is_switch || self.pulse.is_alive(Instant::now());
        // A lost feed's next hops are withdrawn even without the planner.
        let has_more = peer.is_switch
            && (may_speak || self.out.lock().routes.is_withdrawing())
            && send_announcements(&self.out, peer.families, stream, session)?;
        session.tick(now, may_speak)?;
        self.status.send_modify(|status| status.counts = session.counts.clone());
        Ok(has_more)
    }
}

/// Takes more from the Adj-RIB-Out only once the socket has taken the last. Returns whether any is left.
fn send_announcements(
    out: &SharedAdjRibOut,
    families: [bool; 2],
    stream: &TcpStream,
    session: &mut BgpSession<'_>,
) -> Result<bool, SessionEnd> {
    let waits_in_socket = os::unsent_bytes(stream).is_ok_and(|count| count > 0);
    let mut out = out.lock();
    for family in Family::among(families) {
        if std::mem::take(&mut session.refresh_requests[family]) {
            out.routes.resend(family);
        }
    }
    let waits_in_session = !session.output.is_empty();
    let announcements = if waits_in_session { Vec::new() } else { out.take(families) };
    let has_more = out.routes.waiting() > 0;
    out.set_behind(families, waits_in_socket || waits_in_session || has_more);
    drop(out);
    announcements.iter().try_for_each(|announcement| session.announce(announcement))?;
    Ok(has_more)
}
