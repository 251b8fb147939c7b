//! One session, from the moment that TCP is up. It does no I/O and reads no clock: bytes and the time
//! go in, and bytes and events come out.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use rustbgpd_fsm::{self as fsm, Action, NegotiatedSession, PeerConfig, TimerType};
use rustbgpd_wire::notification::{NotificationCode, cease_subcode};
use rustbgpd_wire::{
    DecodeError, EXTENDED_MAX_MESSAGE_LEN, Message, NotificationMessage, RouteRefreshMessage,
    RouteRefreshSubtype, Safi, UpdateMessage, decode_message, encode_message, peek_message_length,
};

use super::adj_rib_out::Announcement;
use super::afi::{afi, family_of, unicast};
use super::capabilities::{self, GracefulRestart};
use super::causes;
use super::decode::UpdateDecoder;
use super::encode::encode;
use super::event::{Negotiated, PeerEvent, SessionCounts};
use super::settings::{BgpSettings, Peer};
use super::table_load::TableLoad;
use crate::net::Family;

/// RFC 4271 suggests four minutes, in which the operator would learn nothing.
const OPEN_TIMEOUT: Duration = Duration::from_secs(15);
const MIN_HOLD_TIME: u16 = 3;
const MIN_SEND_HOLD_TIME: Duration = Duration::from_secs(30);

/// Why the session has ended. What is left in its output should still be sent.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct SessionEnd(pub String);

/// The reasons for which cfca ends a session that is in order.
#[derive(Clone, Copy, Debug)]
pub(super) enum Cease {
    Stopping,
    TooManyPrefixes,
    PeerDoesNotRead,
}

pub(super) struct BgpSession<'a> {
    settings: &'a BgpSettings,
    peer: &'a Peer,
    pub local_address: IpAddr,
    router_id: Ipv4Addr,
    machine: fsm::Session,
    now: Duration,
    /// The hold timer: when it was last restarted, and how long it runs.
    hold: Option<(Duration, Duration)>,
    keepalive_at: Option<Duration>,
    /// These two once it is established, and the second only until the peer's table is complete.
    decoder: Option<UpdateDecoder<'a>>,
    load: Option<TableLoad>,
    last_notification: Option<NotificationMessage>,

    /// What the peer has asked for, once the session is established.
    pub restart: GracefulRestart,
    pub input: BytesMut,
    pub output: BytesMut,
    pub events: Vec<PeerEvent>,
    /// By family: the peer has asked for our routes again.
    pub refresh_requests: [bool; 2],
    pub counts: SessionCounts,
}

impl<'a> BgpSession<'a> {
    /// Its OPEN is in the output at once. `counts` are those of the earlier sessions.
    pub fn new(
        settings: &'a BgpSettings,
        peer: &'a Peer,
        (local_address, router_id): (IpAddr, Ipv4Addr),
        counts: SessionCounts,
    ) -> Result<Self, SessionEnd> {
        // To the state machine, AS 0 is any AS.
        let peer_asn = if peer.is_switch { settings.asn } else { 0 };
        let mut config = PeerConfig::new(settings.asn, peer_asn, router_id);
        config.hold_time = settings.hold_time;
        config.min_hold_time = peer.is_switch.then_some(MIN_HOLD_TIME);
        config.families = Family::among(peer.families).map(unicast).collect();
        config.add_path_receive = true;
        let mut session = Self {
            settings,
            peer,
            local_address,
            router_id,
            machine: fsm::Session::new(config),
            now: Duration::ZERO,
            hold: None,
            keepalive_at: None,
            decoder: None,
            load: None,
            last_notification: None,
            restart: GracefulRestart::default(),
            input: BytesMut::new(),
            output: BytesMut::new(),
            events: Vec::new(),
            refresh_requests: [false; 2],
            counts: SessionCounts { invented_routes_received: 0, ..counts },
        };
        session.step(fsm::Event::ManualStart)?;
        session.step(fsm::Event::TcpConnectionConfirmed)?;
        session.hold = Some((Duration::ZERO, OPEN_TIMEOUT));
        Ok(session)
    }

    pub fn negotiated(&self) -> Option<Negotiated> {
        self.decoder.as_ref().map(|decoder| decoder.negotiated)
    }

    /// A peer that takes nothing for this long has routes that we can no longer withdraw. It must
    /// exceed the hold time (RFC 9687, section 4.4).
    pub fn send_hold_time(&self) -> Duration {
        let hold_time = self.negotiated().map_or(0, |negotiated| negotiated.hold_time);
        MIN_SEND_HOLD_TIME.max(2 * Duration::from_secs(hold_time.into()))
    }

    /// Whether the peer has sent its whole table in this session.
    pub fn is_complete(&self) -> bool {
        self.decoder.is_some() && self.load.is_none()
    }

    /// A peer that is back from a restart may be quiet for this long, while it waits for its own peers.
    pub fn wait_for_end_of_rib(&mut self, spell: Duration) {
        if let Some(load) = self.load.as_mut().filter(|_| self.restart.sends_end_of_rib) {
            load.spell = spell;
        }
    }

    /// Takes the whole messages that are in the input.
    pub fn receive(&mut self, now: Duration) -> Result<(), SessionEnd> {
        self.now = now;
        loop {
            match self.next_message() {
                Ok(Some(message)) => self.handle(message)?,
                Ok(None) => break,
                Err(error @ DecodeError::UpdateLengthMismatch { .. }) => {
                    return self.refuse_update(error);
                }
                Err(error) => return self.refuse(error),
            }
        }
        // A quiet spell counts only if the peer is heard after it. It may have died half-way.
        if self.input.is_empty() {
            self.review_load();
        }
        Ok(())
    }

    fn next_message(&mut self) -> Result<Option<Message>, DecodeError> {
        let length = peek_message_length(&self.input, EXTENDED_MAX_MESSAGE_LEN)?.map(usize::from);
        let Some(length) = length.filter(|&length| length <= self.input.len()) else {
            return Ok(None);
        };
        decode_message(&mut self.input.split_to(length).freeze(), EXTENDED_MAX_MESSAGE_LEN)
            .map(Some)
    }

    fn refuse(&mut self, error: DecodeError) -> Result<(), SessionEnd> {
        let cause = format!("the peer sent a message that cannot be read: {error}");
        _ = self.step(fsm::Event::DecodeError(error));
        Err(SessionEnd(cause))
    }

    fn refuse_update(&mut self, error: DecodeError) -> Result<(), SessionEnd> {
        self.count_malformed(format!("{error}; the session was ended"));
        self.refuse(error)
    }

    fn handle(&mut self, message: Message) -> Result<(), SessionEnd> {
        match message {
            Message::Open(open) => self
                .step(fsm::Event::OpenReceived(capabilities::recover_theirs(open.clone())))
                .map_err(|end| {
                    let explain =
                        |sent| SessionEnd(causes::of_refused_open(sent, &open, self.settings));
                    self.last_notification.as_ref().map_or(end, explain)
                }),
            Message::Keepalive => self.step(fsm::Event::KeepaliveReceived),
            Message::Notification(notification) => {
                Err(SessionEnd(causes::of_received(&notification, self.settings)))
            }
            Message::Update(update) => {
                self.step(fsm::Event::UpdateReceived)?;
                self.take_update(&update)
            }
            Message::RouteRefresh(request) => self.take_refresh_request(&request),
            _ => Ok(()),
        }
    }

    fn take_update(&mut self, update: &UpdateMessage) -> Result<(), SessionEnd> {
        let Some(decoder) = &self.decoder else { return Ok(()) };
        self.counts.updates_received += 1;
        let events_before = self.events.len();
        let summary =
            match decoder.decode(update, |change| self.events.push(PeerEvent::Route(change))) {
                Ok(summary) => summary,
                Err(error) => return self.refuse_update(error),
            };
        self.counts.invented_routes_received += summary.invented as u64;
        if let Some(cause) = summary.malformed {
            self.count_malformed(cause);
        }
        if let Some(load) = &mut self.load {
            load.count_routes((self.events.len() - events_before) as u64, self.now);
            if let Some(family) = summary.end_of_rib {
                load.end_of_rib(family);
                self.events.push(PeerEvent::EndOfRib(family));
                self.review_load();
            }
        }
        Ok(())
    }

    /// A flood of them is logged ever more rarely.
    fn count_malformed(&mut self, cause: String) {
        self.counts.malformed_updates += 1;
        let so_far = self.counts.malformed_updates;
        if so_far <= 100 || so_far.is_power_of_two() {
            tracing::warn!(peer = %self.peer, so_far, "a malformed UPDATE: {cause}");
        }
        self.counts.last_malformed = Some(cause);
    }

    fn take_refresh_request(&mut self, request: &RouteRefreshMessage) -> Result<(), SessionEnd> {
        let Some((afi, safi)) = request.afi().zip(request.safi()) else { return Ok(()) };
        self.step(fsm::Event::RouteRefreshReceived { afi, safi })?;
        if let (Some(family), RouteRefreshSubtype::Normal) =
            (family_of(afi, safi), request.subtype())
        {
            self.refresh_requests[family] = true;
        }
        Ok(())
    }

    fn review_load(&mut self) {
        if self.load.take_if(|load| load.is_complete(self.now)).is_some() {
            self.events.push(PeerEvent::TableComplete);
        }
    }

    /// Call while the input is not being read, so that the peer does not seem silent.
    pub fn restart_timers(&mut self, now: Duration) {
        if let Some((restarted, _)) = &mut self.hold {
            *restarted = now;
        }
        if let Some(load) = &mut self.load {
            load.restart_spell(now);
        }
    }

    /// A keepalive that is due waits until it `may_keep_alive`.
    pub fn tick(&mut self, now: Duration, may_keep_alive: bool) -> Result<(), SessionEnd> {
        let since_last_call = now.saturating_sub(std::mem::replace(&mut self.now, now));
        if let Some((_, length)) =
            self.hold.filter(|&(restarted, length)| now >= restarted + length)
        {
            _ = self.step(fsm::Event::HoldTimerExpires);
            return Err(SessionEnd(match self.decoder {
                // The peer's keepalives may be waiting in the socket.
                _ if since_last_call > length / 2 => format!(
                    "cfca itself was paused for {} s, so the hold time ran out. Look at this server, and not at the peer",
                    since_last_call.as_secs()
                ),
                Some(_) => {
                    format!("the peer sent nothing for the hold time of {} s", length.as_secs())
                }
                None => "the peer accepted the connection, but did not open a session. If it has TTL security, \
                         it must allow for the hops to this server".into(),
            }));
        }
        if may_keep_alive && self.keepalive_at.take_if(|due| *due <= now).is_some() {
            self.step(fsm::Event::KeepaliveTimerExpires)?;
        }
        if self.hold.is_none() {
            // With a hold time of 0 it sends no keepalives.
            self.review_load();
        }
        Ok(())
    }

    pub fn announce(&mut self, announcement: &Announcement<IpAddr>) -> Result<(), SessionEnd> {
        let Some(negotiated) = self.negotiated() else { return Ok(()) };
        let update =
            encode(announcement, &negotiated, self.settings.as_path).map_err(cannot_encode)?;
        self.counts.updates_sent += u64::from(!announcement.prefixes.is_empty());
        self.send(&Message::Update(update))
    }

    pub fn request_refresh(&mut self) -> Result<(), SessionEnd> {
        let Some(negotiated) = self.negotiated().filter(|terms| terms.has_route_refresh) else {
            return Ok(());
        };
        for family in Family::among(negotiated.families) {
            self.send(&Message::RouteRefresh(RouteRefreshMessage::new(
                afi(family),
                Safi::Unicast,
            )))?;
        }
        Ok(())
    }

    pub fn cease(&mut self, reason: Cease) -> SessionEnd {
        let ((code, subcode), cause) = match reason {
            Cease::Stopping => (
                (NotificationCode::Cease, cease_subcode::ADMINISTRATIVE_SHUTDOWN),
                "cfca is stopping".into(),
            ),
            Cease::TooManyPrefixes => (
                (NotificationCode::Cease, cease_subcode::MAX_PREFIXES),
                format!(
                    "the peer sent more than {} routes. Look for a leak, or raise --max-prefixes",
                    self.settings.max_prefixes
                ),
            ),
            Cease::PeerDoesNotRead => (
                (NotificationCode::SendHoldTimerExpired, 0),
                "the peer has stopped reading what we send".into(),
            ),
        };
        let notification = NotificationMessage::new(code, subcode, Bytes::new());
        _ = self.send(&Message::Notification(notification));
        SessionEnd(cause)
    }

    fn send(&mut self, message: &Message) -> Result<(), SessionEnd> {
        self.output.extend_from_slice(&encode_message(message).map_err(cannot_encode)?);
        Ok(())
    }

    /// Gives the state machine an event, and does what it says. Connecting again is the caller's affair.
    fn step(&mut self, event: fsm::Event) -> Result<(), SessionEnd> {
        let (name, seconds) = (event.name(), |seconds: u32| Duration::from_secs(seconds.into()));
        for action in self.machine.handle_event(event) {
            match action {
                Action::SendOpen(open) => {
                    self.send(&Message::Open(capabilities::amend_ours(open)))?
                }
                Action::SendKeepalive => self.send(&Message::Keepalive)?,
                Action::SendNotification(notification) => {
                    self.last_notification = Some(notification.clone());
                    self.send(&Message::Notification(notification))?;
                }
                Action::StartTimer(TimerType::Hold, length) => {
                    self.hold = Some((self.now, seconds(length)))
                }
                Action::StartTimer(TimerType::Keepalive, length) => {
                    self.keepalive_at = Some(self.now + seconds(length))
                }
                Action::StopTimer(TimerType::Hold) => self.hold = None,
                Action::SessionEstablished(agreed) => self.establish(&agreed)?,
                Action::CloseTcpConnection => {
                    return Err(SessionEnd(format!(
                        "the peer sent a message out of turn ({name})"
                    )));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn establish(&mut self, agreed: &NegotiatedSession) -> Result<(), SessionEnd> {
        let unicast = Family::ALL.map(unicast);
        self.counts.times_established += 1;
        let negotiated = Negotiated {
            number: self.counts.times_established,
            peer_asn: agreed.peer_asn,
            peer_router_id: agreed.peer_router_id,
            local_asn: self.settings.asn,
            local_router_id: self.router_id,
            local_address: self.local_address,
            hold_time: agreed.hold_time,
            families: unicast.map(|family| agreed.negotiated_families.contains(&family)),
            add_path: unicast.map(|family| agreed.add_path_families.contains_key(&family)),
            has_four_byte_asns: agreed.four_octet_as,
            has_extended_next_hops: capabilities::has_extended_next_hops(agreed),
            has_route_refresh: agreed.peer_route_refresh,
        };
        self.restart = GracefulRestart::of(agreed);
        let (sends_end_of_rib, may_be_empty) = (self.restart.sends_end_of_rib, !self.peer.is_feed);
        self.load =
            Some(TableLoad::new(negotiated.families, sends_end_of_rib, may_be_empty, self.now));
        self.decoder = Some(UpdateDecoder { negotiated, peer: self.peer, settings: self.settings });
        self.events.push(PeerEvent::Up(negotiated));

        // Our table is empty until theirs is complete, and they may be waiting for ours.
        for family in Family::among(negotiated.families) {
            self.announce(&Announcement { family, next_hop: None, prefixes: Vec::new() })?;
        }
        Ok(())
    }
}

fn cannot_encode(error: rustbgpd_wire::EncodeError) -> SessionEnd {
    SessionEnd(format!("cannot encode a message: {error}"))
}
