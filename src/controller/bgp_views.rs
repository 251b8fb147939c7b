//! The BGP sessions as the operator sees them: their state, their alarms, and their part of an audit.

use super::bgp_source::{BgpSource, is_out_of_date};
use crate::bgp::{Peer, PeerId, SessionState};
use crate::manager::Manager;
use crate::net::{Family, Prefix};
use crate::proto::admin as api;
use crate::rib::Source;
use crate::switch::Level;
use crate::text::grouped;

/// A switch's own routes are few. With this many through itself, and most of its table, it hides the exits.
const MANY_VIA_SWITCH: usize = 100;

fn family_names(has: [bool; 2]) -> Vec<String> {
    let families = Family::ALL.into_iter().filter(|&family| has[family as usize]);
    families.map(|family| family.to_string()).collect()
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
                session.routes_announced = self.speaker.out.lock().routes.sent().len() as u64;
            }
        }
        session
    }

    /// The peer whose path is the best for exactly `prefix`.
    pub(super) fn peer_of(&self, prefix: Prefix) -> Option<String> {
        self.paths.route(prefix).map(|route| self.speaker.settings.peers[route.peer.0].to_string())
    }

    pub(super) fn alarms(&self) -> Vec<String> {
        let mut alarms: Vec<_> = self.failure.iter().cloned().collect();
        for (id, peer) in self.peers() {
            let (status, table) = (self.speaker.status(id), self.paths.table(id));
            if let Some(cause) =
                status.last_error.filter(|_| status.state != SessionState::Established)
            {
                alarms.push(format!("the BGP session with {peer} is down: {cause}"));
            }
            if status.established.is_some() && status.counts.invented_routes_received > 0 {
                alarms.push(format!(
                    "{peer} has sent us routes that cfca invented, so the switch passes them on. \
                     It must honour NO_ADVERTISE, and no policy may strip that"
                ));
            }
            let (via_itself, all) = (table.next_hop_self_paths, table.path_count());
            if peer.is_switch && via_itself > MANY_VIA_SWITCH.max(all / 2) {
                alarms.push(format!(
                    "{peer} gives itself as the next hop of {} of its {} routes, so those cannot be \
                     announced. Turn off next-hop-self towards cfca",
                    grouped(via_itself as u64),
                    grouped(all as u64)
                ));
            }
            alarms.extend(self.missing_family(id, peer));
        }
        alarms
    }

    /// The feeds have routes of a family that the switch's session does not carry.
    fn missing_family(&self, id: PeerId, peer: &Peer) -> Option<String> {
        let session = self.paths.negotiated(id).filter(|_| peer.is_switch)?;
        let is_fed = |family| self.peers().any(|(id, _)| self.paths.table(id).has_family(family));
        let family =
            Family::ALL.into_iter().find(|&family| !session.has(family) && is_fed(family))?;
        Some(format!(
            "the session with {peer} does not carry {family}, so none of it is announced. \
             Enable {family} unicast for cfca there: one session carries both families"
        ))
    }

    /// Checks the RIB against the peers' paths, and the hot set against what the switch has sent.
    pub(super) fn audit(&self, manager: &Manager) -> Vec<String> {
        let in_rib = manager.rib().routes_of(Source::Bgp).into_iter().map(|(prefix, _)| prefix);
        let pathless = in_rib.filter(|&prefix| self.paths.route(prefix).is_none());
        let wrong =
            self.paths.prefixes().filter(|&prefix| is_out_of_date(&self.paths, prefix, manager));
        let mut findings: Vec<_> = (wrong.chain(pathless))
            .map(|prefix| format!("{prefix}: the controller's route is not the peers' best path"))
            .collect();

        let Some((id, switch)) = self.peers().find(|(_, peer)| peer.is_switch) else {
            return findings;
        };
        for (prefix, _) in manager.tables()[Level::L1].iter() {
            if self.paths.table(id).contains(prefix) && manager.is_written(prefix) {
                findings.push(format!(
                    "{prefix}: it is announced, but {switch} has a real route for it"
                ));
            }
        }
        findings
    }
}
