//! The BGP sessions as the operator sees them: their state, their alarms, and their part of an audit.

use std::time::Duration;

use super::bgp_source::BgpSource;
use crate::alarm::{Alarm, AlarmKind};
use crate::bgp::{Peer, PeerId};
use crate::net::{Family, Page, Prefix};
use crate::proto::admin as api;
use crate::rib::Rib;
use crate::text::{count_of, grouped};

/// A few learnt routes through the peer itself may be aggregates or defaults. More, and over a
/// twentieth of its table, are next-hop-self in at least one family.
const MANY_VIA_PEER: usize = 5;
/// A feed that has sent nothing for this long is not just slow to start.
const EMPTY_FOR_LONG: Duration = Duration::from_secs(5);
const LOADING_FOR_LONG: Duration = Duration::from_secs(300);

fn family_names(has: [bool; 2]) -> Vec<String> {
    Family::among(has).map(|family| family.to_string()).collect()
}

impl BgpSource {
    pub(super) fn sessions(&self) -> Vec<api::BgpSession> {
        self.peers().map(|(id, peer)| self.session(id, peer)).collect()
    }

    fn session(&self, id: PeerId, peer: &Peer) -> api::BgpSession {
        let status = self.speaker.status(id);
        let mut session = api::BgpSession {
            peer: peer.to_string(),
            routes_from: peer.is_feed,
            announce_to: peer.is_switch,
            state: status.state.to_string(),
            last_error: status.last_error,
            times_established: status.counts.times_established,
            updates_received: status.counts.updates_received,
            updates_sent: status.counts.updates_sent,
            malformed_updates: status.counts.malformed_updates,
            last_malformed: status.counts.last_malformed,
            stale_routes: self.paths.table(id).stale_count() as u64,
            unreadable_routes: self.paths.table(id).unreadable_count() as u64,
            ..api::BgpSession::default()
        };
        if let Some((since, negotiated)) = status.established {
            session.uptime_seconds = since.elapsed().as_secs_f64();
            session.asn = negotiated.peer_asn;
            session.router_id = negotiated.peer_router_id.to_string();
            session.hold_time = negotiated.hold_time.into();
            session.families = family_names(negotiated.families);
            session.add_path = family_names(negotiated.add_path);
            session.table_complete = self.paths.is_complete(id);
            session.routes_received = self.paths.table(id).path_count() as u64;
            if peer.is_switch {
                session.routes_announced =
                    self.speaker.out.lock().routes.sent_count(peer.families) as u64;
            }
        }
        session
    }

    /// The peer whose path is the best for exactly `prefix`.
    pub(super) fn peer_of(&self, prefix: Prefix) -> Option<String> {
        self.paths.route(prefix).map(|route| self.speaker.settings.peers[route.peer.0].to_string())
    }

    pub(super) fn alarms(&self) -> Vec<Alarm> {
        let mut alarms = Vec::new();
        if let Some(error) = self.failure {
            let text = format!("the routes from BGP are out of date: {error}");
            alarms.push(AlarmKind::BgpRoutesOutOfDate.raise(text));
        }
        for (id, peer) in self.peers() {
            let status = self.speaker.status(id);
            alarms.extend(self.unreadable_routes(id, peer));
            let Some((since, _)) = status.established else {
                if let Some(cause) = status.last_error {
                    let text = format!(
                        "the BGP session with {peer} is down: {cause}{}",
                        self.note_on_stale_routes(id)
                    );
                    alarms.push(AlarmKind::BgpSessionDown.raise(text));
                }
                continue;
            };
            if status.counts.invented_routes_received > 0 {
                alarms.push(AlarmKind::BgpRouteLeak.raise(format!(
                    "{peer} has sent back routes that cfca announced, so the switch is passing them on. \
                     It must honour NO_ADVERTISE, and no policy may strip that"
                )));
            }
            alarms.extend(self.missing_table(id, peer, since.elapsed()));
            alarms.extend(self.next_hop_self(id, peer).filter(|_| self.is_for_hot_set));
        }
        alarms
    }

    fn note_on_stale_routes(&self, id: PeerId) -> String {
        match self.paths.table(id).stale_count() {
            0 => String::new(),
            count => {
                format!(". cfca keeps its {} while it restarts", count_of(count, "route"))
            }
        }
    }

    fn unreadable_routes(&self, id: PeerId, peer: &Peer) -> Option<Alarm> {
        let count = self.paths.table(id).unreadable_count() as u64;
        let outcome = match self.is_for_hot_set {
            true => "their addresses are left to the switch",
            false => "they count as withdrawn",
        };
        (count > 0).then(|| {
            AlarmKind::BgpRoutesUnreadable.raise(format!(
                "cfca cannot read {} from {peer}, so {outcome}. The log and `cfca show bgp` say why",
                count_of(count, "route")
            ))
        })
    }

    fn missing_table(&self, id: PeerId, peer: &Peer, uptime: Duration) -> Option<Alarm> {
        if peer.is_feed && self.paths.table(id).path_count() == 0 && uptime > EMPTY_FOR_LONG {
            return Some(
                AlarmKind::BgpFeedEmpty.raise(format!(
                    "{peer} sends no routes. Look at its export policy towards cfca"
                )),
            );
        }
        (!self.paths.is_complete(id) && uptime > LOADING_FOR_LONG).then(|| {
            AlarmKind::BgpTableIncomplete.raise(format!(
                "{peer} has neither sent End-of-RIB nor gone quiet, so its routes do not count yet"
            ))
        })
    }

    /// Among several feeds, each may well be an exit. The switch or a sole feed is none.
    fn next_hop_self(&self, id: PeerId, peer: &Peer) -> Option<Alarm> {
        let is_sole_feed = self.peers().all(|(other, peer)| other == id || !peer.is_feed);
        let (via_itself, all) =
            (self.paths.next_hop_self_paths(id), self.paths.table(id).path_count());
        ((peer.is_switch || is_sole_feed) && via_itself > MANY_VIA_PEER.max(all / 20)).then(|| {
            AlarmKind::BgpNextHopSelf.raise(format!(
                "{peer} gives itself as the next hop of {} of its {} routes, so cfca cannot tell \
                 their exits. Turn off next-hop-self towards cfca",
                grouped(via_itself),
                grouped(all)
            ))
        })
    }

    /// The switch's session does not carry a family that the feeds have routes of, or that has required entries.
    pub(super) fn missing_family(&self, is_required: impl Fn(Family) -> bool) -> Option<Alarm> {
        let is_fed = |family| self.peers().any(|(id, _)| self.paths.table(id).has_family(family));
        Family::ALL.into_iter().find_map(|family| {
            let id = self.paths.switch_for(family)?;
            let is_missed =
                !self.paths.negotiated(id)?.has(family) && (is_fed(family) || is_required(family));
            is_missed.then(|| {
                AlarmKind::BgpFamilyMissing.raise(format!(
                    "the session with {} does not carry {family}, so none of it is announced. Enable \
                     {family} unicast for cfca there, or give --announce-to once for each family",
                    self.speaker.settings.peers[id.0]
                ))
            })
        })
    }

    /// Checks a page of the RIB against the peers' paths.
    pub(super) fn audit(&self, rib: &Rib, page: Page) -> impl Iterator<Item = String> {
        let finding =
            |prefix| format!("{prefix}: the controller's route is not the peers' best path");
        self.out_of_date(rib, page).map(finding)
    }
}
