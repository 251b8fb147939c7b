//! The task that keeps up the session with one peer. It only connects out, so it needs no privilege.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, MissedTickBehavior, sleep, timeout};

use super::adj_rib_out::SharedAdjRibOut;
use super::causes;
use super::event::{Event, PeerId, SessionState, SessionStatus};
use super::session::{Cease, Ended, Session};
use super::settings::{Peer, Settings};
use crate::net::Family;
use crate::os;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(16);
/// A peer that has passed the limit would most likely do so again.
const RETRY_AFTER_LIMIT: Duration = Duration::from_secs(60);
/// After a session that lasted this long, the backoff starts again.
const STABLE: Duration = Duration::from_secs(10);
/// Announcements gather for this long, so that they share UPDATEs.
const TICK: Duration = Duration::from_millis(50);
/// The planner has stopped if its last heartbeat is older than this.
const STALE_HEARTBEAT: Duration = Duration::from_secs(1);
/// A peer that takes nothing for this long has routes that we can no longer withdraw (RFC 9687).
const SEND_HOLD_TIME: Duration = Duration::from_secs(30);
const TCP_PROBE: Duration = Duration::from_secs(5);
const READ_SIZE: usize = 1 << 16;
/// Small, so that what waits for a slow peer waits in the Adj-RIB-Out, where a route change can pass it.
const SEND_BUFFER: u32 = 1 << 15;
const NOTIFICATION_TIMEOUT: Duration = Duration::from_millis(200);

pub(super) enum Command {
    /// Both ends send their routes again.
    Refresh,
    EndForTooManyPrefixes,
}

pub(super) struct Connection {
    pub settings: Arc<Settings>,
    pub id: PeerId,
    pub events: mpsc::Sender<(PeerId, Vec<Event>)>,
    /// When this closes, cfca is stopping.
    pub commands: mpsc::Receiver<Command>,
    pub status: watch::Sender<SessionStatus>,
    pub heartbeat: watch::Receiver<Instant>,
    /// Only the switch has one.
    pub out: Option<SharedAdjRibOut>,
    pub past: PastAttempts,
}

/// What earlier attempts mean for the next: how long to wait, and what to say if it fails.
#[derive(Default)]
pub(super) struct PastAttempts {
    last_delay: Duration,
    has_passed_limit: bool,
    /// The peer has just closed the connection before any session.
    was_shut_out: bool,
    /// Why the last of the other attempts ended. Many routers shut a peer out for a while after an error.
    last_known_cause: Option<String>,
}

/// The result of some work, unless cfca stops first. Commands for a session that has ended are dropped.
async fn unless_stopping<T>(
    commands: &mut mpsc::Receiver<Command>,
    work: impl Future<Output = T>,
) -> Option<T> {
    tokio::select! {
        biased;
        () = async { while commands.recv().await.is_some() {} } => None,
        result = work => Some(result),
    }
}

async fn connect(peer: &Peer, local_addresses: &[IpAddr]) -> io::Result<TcpStream> {
    let socket = if peer.address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_send_buffer_size(SEND_BUFFER)?;
    socket.set_nodelay(true)?;
    let failed = |what: String| move |error| io::Error::other(format!("{what}: {error}"));
    if let Some(password) = &peer.password {
        os::set_tcp_md5(&socket, peer.address, password)
            .map_err(failed("Linux does not take the password for TCP MD5".into()))?;
    }
    if let Some(&local) = local_addresses.iter().find(|it| it.is_ipv4() == peer.address.is_ipv4()) {
        socket
            .bind(SocketAddr::new(local, 0))
            .map_err(failed(format!("--local-address {local}")))?;
    }
    let connected = timeout(CONNECT_TIMEOUT, socket.connect(peer.address)).await;
    connected.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into()))
}

/// For a feed that has asked for no hold time. It shows at least a machine or a path that has died.
fn start_tcp_keepalives(stream: &TcpStream) -> Result<(), Ended> {
    let probes = TcpKeepalive::new().with_time(TCP_PROBE).with_interval(TCP_PROBE).with_retries(2);
    let started = SockRef::from(stream).set_tcp_keepalive(&probes);
    started.map_err(|error| Ended(format!("cannot start TCP keepalives: {error}")))
}

impl Connection {
    pub async fn run(mut self) -> Option<()> {
        let settings = self.settings.clone();
        let peer = &settings.peers[self.id.0];
        loop {
            self.status.send_modify(|status| status.state = SessionState::Connecting);
            let connecting = connect(peer, &settings.local_addresses);
            let Ended(cause) = match unless_stopping(&mut self.commands, connecting).await? {
                Ok(stream) => self.hold_session(stream, &settings, peer).await?,
                Err(error) => Ended(causes::of_connecting(&error, peer)),
            };
            let delay = self.next_delay();
            self.status.send_modify(|status| {
                if status.established.is_some() || status.last_error.as_ref() != Some(&cause) {
                    tracing::warn!(%peer, "the BGP session is down, and will be tried again: {cause}");
                }
                (status.state, status.established) = (SessionState::Idle, None);
                status.last_error = Some(cause);
            });
            self.send_down_event().await?;
            unless_stopping(&mut self.commands, sleep(delay)).await?;
        }
    }

    /// How long to wait after a failure, before the status is told of it.
    fn next_delay(&mut self) -> Duration {
        let was_stable = self.status.borrow().established.is_some_and(|up| up.0.elapsed() > STABLE);
        let doubled = (2 * self.past.last_delay).clamp(FIRST_RETRY, LAST_RETRY);
        self.past.last_delay = if was_stable { FIRST_RETRY } else { doubled };
        if std::mem::take(&mut self.past.has_passed_limit) {
            RETRY_AFTER_LIMIT
        } else {
            self.past.last_delay
        }
    }

    async fn send_down_event(&mut self) -> Option<()> {
        let sending = self.events.send((self.id, vec![Event::Down]));
        unless_stopping(&mut self.commands, sending).await?.ok()
    }

    /// Returns `None` if cfca is stopping.
    async fn hold_session(
        &mut self,
        mut stream: TcpStream,
        settings: &Settings,
        peer: &Peer,
    ) -> Option<Ended> {
        let local = stream.local_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |local| local.ip());
        let router_id = match (settings.router_id, local) {
            (Some(id), _) | (None, IpAddr::V4(id)) => id,
            (None, IpAddr::V6(_)) => return Some(Ended("it needs --router-id".into())),
        };
        let counts = self.status.borrow().counts.clone();
        let mut session = match Session::new(settings, peer, (local, router_id), counts) {
            Ok(session) => session,
            Err(ended) => return Some(ended),
        };
        self.status.send_modify(|status| status.state = SessionState::Opening);
        let Err(ended) = self.exchange(&mut stream, &mut session, local).await;

        if !std::mem::take(&mut self.past.was_shut_out) {
            self.past.last_known_cause = Some(ended.0.clone());
        }
        if let Some(out) = &self.out {
            out.lock().reset(None);
        }
        self.status.send_modify(|status| status.counts = session.counts.clone());
        _ = timeout(NOTIFICATION_TIMEOUT, stream.write_all(&session.output)).await;
        (!self.commands.is_closed()).then_some(ended)
    }

    async fn exchange(
        &mut self,
        stream: &mut TcpStream,
        session: &mut Session<'_>,
        local: IpAddr,
    ) -> Result<std::convert::Infallible, Ended> {
        let ((mut reader, mut writer), events) = (stream.split(), self.events.clone());
        let (started, mut last_write) = (Instant::now(), Instant::now());
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            // While the routes' owner is busy nothing is read, and TCP holds the peer back.
            let is_reading = session.events.is_empty();
            session.input.reserve(READ_SIZE.saturating_sub(session.input.len()).max(1));
            tokio::select! {
                biased;
                command = self.commands.recv() => self.handle_command(command, session)?,
                _ = ticks.tick() => {
                    if !is_reading {
                        session.restart_timers(started.elapsed());
                    }
                    if session.output.is_empty() {
                        last_write = Instant::now();
                    } else if last_write.elapsed() > SEND_HOLD_TIME {
                        return Err(session.cease(Cease::PeerDoesNotRead));
                    }
                    self.tick(reader.as_ref(), session, started.elapsed())?;
                }
                written = writer.write_buf(&mut session.output), if !session.output.is_empty() => {
                    written.map_err(|error| self.closed(Some(&error), session, local))?;
                    last_write = Instant::now();
                }
                Ok(place) = events.reserve(), if !is_reading => {
                    place.send((self.id, std::mem::take(&mut session.events)));
                }
                read = reader.read_buf(&mut session.input), if is_reading => match read {
                    Ok(1..) => self.receive(reader.as_ref(), session, started.elapsed())?,
                    end => return Err(self.closed(end.err().as_ref(), session, local)),
                },
            }
        }
    }

    fn closed(&mut self, error: Option<&io::Error>, session: &Session<'_>, local: IpAddr) -> Ended {
        self.past.was_shut_out = session.negotiated().is_none();
        Ended(match self.past.was_shut_out {
            true => causes::of_being_shut_out(self.past.last_known_cause.as_deref(), local),
            false => causes::of_closing(error),
        })
    }

    fn handle_command(
        &mut self,
        command: Option<Command>,
        session: &mut Session<'_>,
    ) -> Result<(), Ended> {
        match command {
            Some(Command::Refresh) => {
                session.refresh_requests = [true; 2];
                session.request_refresh()
            }
            Some(Command::EndForTooManyPrefixes) => {
                self.past.has_passed_limit = true;
                Err(session.cease(Cease::TooManyPrefixes))
            }
            None => Err(session.cease(Cease::Stopping)),
        }
    }

    fn receive(
        &mut self,
        stream: &TcpStream,
        session: &mut Session<'_>,
        now: Duration,
    ) -> Result<(), Ended> {
        let was_established = session.negotiated().is_some();
        session.receive(now)?;
        if let Some(negotiated) = session.negotiated().filter(|_| !was_established) {
            let (peer, asn) = (&self.settings.peers[self.id.0], negotiated.peer_asn);
            tracing::info!(%peer, asn, "the BGP session is up");
            if negotiated.hold_time == 0 {
                start_tcp_keepalives(stream)?;
            }
            if let Some(out) = &self.out {
                out.lock().reset(Some(negotiated));
            }
            self.status.send_modify(|status| {
                status.state = SessionState::Established;
                status.established = Some((Instant::now(), negotiated));
            });
        }
        Ok(())
    }

    fn tick(
        &mut self,
        stream: &TcpStream,
        session: &mut Session<'_>,
        now: Duration,
    ) -> Result<(), Ended> {
        // Routes that nobody keeps right must die with the session, so the switch then hears nothing.
        let planner_is_alive =
            self.out.is_none() || self.heartbeat.borrow().elapsed() < STALE_HEARTBEAT;
        if let Some(out) = self.out.as_ref().filter(|_| planner_is_alive) {
            send_announcements(out, stream, session)?;
        }
        session.tick(now, planner_is_alive)?;
        self.status.send_modify(|status| status.counts = session.counts.clone());
        Ok(())
    }
}

/// Takes more from the Adj-RIB-Out only once the socket has taken the last.
fn send_announcements(
    out: &SharedAdjRibOut,
    stream: &TcpStream,
    session: &mut Session<'_>,
) -> Result<(), Ended> {
    let waits_in_socket = os::unsent_bytes(stream).is_ok_and(|count| count > 0);
    let mut out = out.lock();
    for family in Family::ALL {
        if std::mem::take(&mut session.refresh_requests[family as usize]) {
            out.routes.resend(family);
        }
    }
    let waits_in_session = !session.output.is_empty();
    let announcements = if waits_in_session { Vec::new() } else { out.routes.take() };
    out.updates_sent += announcements.len() as u64;
    let is_behind = waits_in_socket || waits_in_session || out.routes.waiting() > 0;
    out.behind_since = is_behind.then(|| out.behind_since.unwrap_or_else(Instant::now));
    drop(out);
    announcements.iter().try_for_each(|announcement| session.announce(announcement))
}
