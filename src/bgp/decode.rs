//! A peer's UPDATE as changes to its paths.
//!
//! The peer forwards by a route whether or not cfca can read it, so no fault makes a route vanish. A malformed
//! attribute that cfca does not use is dropped. After any other fault the path is *unreadable*, where RFC 7606
//! would treat it as withdrawn. Only an UPDATE whose prefixes cannot be told ends the session.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use rustbgpd_wire::constants::{attr_flags, attr_type};
use rustbgpd_wire::update::RevisedParsedUpdate;
use rustbgpd_wire::validate::ErrorDisposition;
use rustbgpd_wire::{
    AsPath, AsPathSegment, DecodeError, Ipv4NlriEntry, MpReachNlri, NlriEntry, Origin,
    PathAttribute, UpdateMessage,
};
use smallvec::SmallVec;

use super::afi::{family_of, unicast};
use super::attributes::{Attributes, DEFAULT_LOCAL_PREF};
use super::community::Community;
use super::event::{Negotiated, RouteChange};
use super::raw_attributes::{AdaptedUpdate, adapt};
use super::settings::{BgpSettings, Peer};
use crate::net::{Bits, Family, Prefix, is_link_local};

/// What an UPDATE had beside its routes.
#[derive(Debug, Default)]
pub(super) struct UpdateSummary {
    pub end_of_rib: Option<Family>,
    /// What was wrong with it, and what was done about that.
    pub malformed: Option<String>,
    /// Its routes that cfca had invented. They count as withdrawn.
    pub invented: usize,
}

pub(super) struct UpdateDecoder<'a> {
    pub negotiated: Negotiated,
    pub peer: &'a Peer,
    pub settings: &'a BgpSettings,
}

fn change(entry: NlriEntry, attributes: Option<Attributes>) -> RouteChange {
    let prefix = match entry.prefix {
        rustbgpd_wire::Prefix::V4(v4) => {
            Prefix::from_bits(Family::V4, v4.addr.to_bits().widen(), v4.len)
        }
        rustbgpd_wire::Prefix::V6(v6) => Prefix::from_bits(Family::V6, v6.addr.to_bits(), v6.len),
    };
    RouteChange { prefix, path_id: entry.path_id, attributes }
}

fn widen(entry: &Ipv4NlriEntry) -> NlriEntry {
    NlriEntry { path_id: entry.path_id, prefix: rustbgpd_wire::Prefix::V4(entry.prefix) }
}

/// The attributes of one UPDATE that a route cannot do without.
#[derive(Default)]
struct MainAttributes<'a> {
    origin: Option<Origin>,
    as_path: Option<&'a AsPath>,
    next_hop: Option<IpAddr>,
    reach: Option<&'a MpReachNlri>,
    unreach: Option<(Option<Family>, &'a [NlriEntry])>,
}

impl<'a> MainAttributes<'a> {
    fn among(attributes: &'a [PathAttribute]) -> Self {
        let mut found = Self::default();
        for attribute in attributes {
            match attribute {
                PathAttribute::Origin(origin) => found.origin = Some(*origin),
                PathAttribute::AsPath(path) => found.as_path = Some(path),
                PathAttribute::NextHop(address) => found.next_hop = Some((*address).into()),
                PathAttribute::MpReachNlri(reach) => found.reach = Some(reach),
                PathAttribute::MpUnreachNlri(unreach) => {
                    found.unreach = Some((family_of(unreach.afi, unreach.safi), &unreach.withdrawn))
                }
                _ => {}
            }
        }
        found
    }
}

/// The first cause of each weight.
#[derive(Default)]
struct UpdateFaults {
    harmless: Option<String>,
    serious: Option<String>,
}

/// A path; `None` for one that counts as withdrawn; or why it is unreadable.
type DecodedPath = Result<Option<Attributes>, String>;

impl UpdateDecoder<'_> {
    /// An error ends the session.
    pub fn decode(
        &self,
        message: &UpdateMessage,
        mut visit: impl FnMut(RouteChange),
    ) -> Result<UpdateSummary, DecodeError> {
        let adapted = adapt(message, &self.negotiated);
        let parsed = self.parse(&adapted.message)?;
        let (update, main) = (&parsed.update, MainAttributes::among(&parsed.update.attributes));
        let has_ipv4 = self.negotiated.has(Family::V4);
        let [plain, withdrawn] =
            [&update.announced, &update.withdrawn].map(|all| if has_ipv4 { &all[..] } else { &[] });
        let reached = main.reach.map_or(&[][..], |reach| &reach.announced);
        let (unreached_family, unreached) = main.unreach.unwrap_or_default();
        let announced = plain.len() + reached.len();

        let mut summary = UpdateSummary::default();
        let UpdateFaults { harmless, serious } = self.faults(&parsed, &adapted, !plain.is_empty());
        summary.malformed = harmless.map(|cause| format!("{cause}; the attribute was dropped"));
        if adapted.had_routes_of_other_family || plain.len() < update.announced.len() {
            summary.malformed =
                Some("it has routes of a family that was not agreed; they were ignored".into());
        } else if let Some(detail) = serious.clone().filter(|_| announced == 0) {
            // With no route to be found in it, nobody can tell what it was meant to change (section 5.2).
            return Err(DecodeError::UpdateAttributeError { subcode: 1, data: Vec::new(), detail });
        }
        let is_bare = message.nlri.is_empty() && message.withdrawn_routes.is_empty();
        if is_bare && unreached.is_empty() && !adapted.had_other_family {
            summary.end_of_rib = match update.attributes.len() {
                0 if message.path_attributes.is_empty() => Some(Family::V4),
                1 => unreached_family,
                _ => None,
            };
        }

        for entry in withdrawn.iter().map(widen).chain(unreached.iter().copied()) {
            visit(change(entry, None));
        }
        if announced == 0 {
            return Ok(summary);
        }
        let shared = if main.as_path.is_some_and(|path| self.settings.as_path.is_in(path)) {
            summary.invented = announced;
            Ok(None)
        } else {
            serious.map_or_else(|| self.shared(&update.attributes, &main, adapted.member_asns), Err)
        };
        let mut read = |first: NlriEntry, count: usize, next_hop, second| {
            let prefix = change(first, None).prefix;
            let path = match &shared {
                Ok(Some(shared)) => self.via(*shared, prefix.family(), next_hop, second),
                other => other.clone(),
            };
            path.unwrap_or_else(|cause| {
                summary.malformed = Some(format!(
                    "{cause}; its {count} routes are unreadable, the first being {prefix}"
                ));
                Some(Attributes::UNREADABLE)
            })
        };
        if let Some(first) = plain.first() {
            let path = read(widen(first), plain.len(), main.next_hop, None);
            for entry in plain {
                visit(change(widen(entry), path));
            }
        }
        if let Some((reach, &first)) = main.reach.zip(reached.first()) {
            let path = read(first, reached.len(), Some(reach.next_hop), reach.link_local_next_hop);
            for &entry in reached {
                visit(change(entry, path));
            }
        }
        Ok(summary)
    }

    fn parse(&self, message: &UpdateMessage) -> Result<RevisedParsedUpdate, DecodeError> {
        let Negotiated { add_path, has_four_byte_asns, .. } = self.negotiated;
        let with_path_ids: SmallVec<[_; 2]> = Family::among(add_path).map(unicast).collect();
        // `uses` knows which attributes count from an external peer.
        let is_internal = true;
        message.parse_revised(has_four_byte_asns, is_internal, add_path[0], &with_path_ids)
    }

    /// Another member of our confederation counts as our own network (RFC 5065, section 5.3).
    fn is_internal(&self, member_asns: usize) -> bool {
        self.negotiated.is_internal() || member_asns > 0
    }

    /// Whether an attribute bears on a route's next hop, on the choice of a path, or on its standing.
    /// AGGREGATOR counts only where the peer has written it itself, so a malformed one says nothing.
    fn uses(&self, kind: u8, is_internal: bool, has_plain_routes: bool) -> bool {
        use attr_type::*;
        match kind {
            ORIGIN | AS_PATH | MULTI_EXIT_DISC | COMMUNITIES | MP_REACH_NLRI | MP_UNREACH_NLRI => {
                true
            }
            // Beside multiprotocol routes alone it means nothing (RFC 4760).
            NEXT_HOP => has_plain_routes,
            LOCAL_PREF | ORIGINATOR_ID | CLUSTER_LIST => is_internal,
            LARGE_COMMUNITIES => self
                .settings
                .installed_communities
                .iter()
                .any(|it| matches!(it, Community::Large(..))),
            _ => false,
        }
    }

    fn faults(
        &self,
        RevisedParsedUpdate { update, malformed }: &RevisedParsedUpdate,
        adapted: &AdaptedUpdate<'_>,
        has_plain_routes: bool,
    ) -> UpdateFaults {
        let (mut faults, is_internal) =
            (UpdateFaults::default(), self.is_internal(adapted.member_asns));
        // RFC 9774 forbids an AS_SET, but routers forward by such paths.
        for fault in
            malformed.iter().filter(|it| !matches!(it.error, DecodeError::ProhibitedAsSet { .. }))
        {
            let is_serious = fault.disposition > ErrorDisposition::AttributeDiscard
                && (!adapted.is_whole || self.uses(fault.type_code, is_internal, has_plain_routes));
            let first = if is_serious { &mut faults.serious } else { &mut faults.harmless };
            first.get_or_insert_with(|| format!("attribute {}: {}", fault.type_code, fault.error));
        }
        for attribute in &update.attributes {
            if let PathAttribute::Unknown(raw) = attribute
                && raw.flags & attr_flags::OPTIONAL == 0
            {
                let cause = format!("attribute {}: unknown, and not optional", raw.type_code);
                faults.harmless.get_or_insert(cause);
            }
        }
        faults
    }

    /// All but the next hop. A path from outside that has been through our AS counts as withdrawn.
    fn shared(
        &self,
        all: &[PathAttribute],
        main: &MainAttributes<'_>,
        member_asns: usize,
    ) -> DecodedPath {
        let origin = main.origin.ok_or("there is no ORIGIN")?;
        let (path, is_internal) =
            (main.as_path.ok_or("there is no AS_PATH")?, self.is_internal(member_asns));
        let Negotiated { peer_asn, peer_router_id, .. } = self.negotiated;
        let mut shared = Attributes {
            is_unreadable: false,
            is_internal,
            local_pref: DEFAULT_LOCAL_PREF,
            as_path_length: path.len().try_into().unwrap_or(u16::MAX),
            origin: origin as u8,
            neighbour_as: match path.segments.first() {
                Some(AsPathSegment::AsSequence(asns)) => asns.first().copied().unwrap_or(0),
                _ => 0,
            },
            ..Attributes::UNREADABLE
        };
        let mut originator = None;
        for attribute in all {
            match *attribute {
                PathAttribute::Med(med) => shared.med = med,
                PathAttribute::LocalPref(value) if is_internal => shared.local_pref = value,
                PathAttribute::OriginatorId(id) if is_internal => originator = Some(id),
                PathAttribute::ClusterList(ref list) if is_internal => {
                    shared.cluster_list_length = list.len() as u16
                }
                PathAttribute::Aggregator(ref aggregator) if is_internal => {
                    shared.is_aggregate_of_peer =
                        (aggregator.asn, aggregator.router_id) == (peer_asn, peer_router_id)
                }
                _ => {}
            }
            for community in Community::all_in(attribute) {
                shared.is_blackhole |= community == Community::BLACKHOLE;
                shared.is_always_installed |=
                    self.settings.installed_communities.contains(&community);
            }
        }
        shared.router_id = originator.unwrap_or(peer_router_id);
        // As a reflector, OpenBGPD gives its own exits a CLUSTER_LIST too, with itself as the originator.
        let is_reflected =
            originator.map_or(shared.cluster_list_length > 0, |id| id != peer_router_id);
        // A peer in another member AS adds that AS to its own exits too.
        shared.is_from_another_router =
            is_reflected || member_asns > usize::from(!self.negotiated.is_internal());
        // A router of our own network has judged the AS path already, and forwards by that judgement.
        if !is_internal {
            Ok((!path.contains_asn(self.negotiated.local_asn)).then_some(shared))
        } else if shared.router_id == self.negotiated.local_router_id {
            Err("it comes from a router with cfca's router id. Choose another with --router-id"
                .into())
        } else {
            Ok(Some(shared))
        }
    }

    /// An IPv6 next hop may have a `second` half, which should be a link-local address (RFC 2545).
    fn via(
        &self,
        shared: Attributes,
        family: Family,
        next_hop: Option<IpAddr>,
        second: Option<Ipv6Addr>,
    ) -> DecodedPath {
        let next_hop = match (next_hop.ok_or("there is no NEXT_HOP")?, second) {
            // A router with no global address on the link leaves the first half empty.
            (first, Some(second)) if first.is_unspecified() => second.into(),
            (first, _) => first,
        };
        let address = next_hop.to_canonical();
        // A router that has no address to give for a route of its own gives one of these.
        let is_placeholder = address.is_unspecified() || address.is_loopback();
        let is_own_route = shared.as_path_length == 0 && !shared.is_from_another_router;
        let is_of_switch = self.peer.is_switch && is_own_route;
        if (is_placeholder && !is_of_switch)
            || address.is_multicast()
            || address == Ipv4Addr::BROADCAST
        {
            return Err(format!("{next_hop} cannot be a next hop"));
        }
        if family == Family::V4 && next_hop.is_ipv6() && !self.negotiated.has_extended_next_hops {
            return Err("an IPv6 next hop for IPv4, which the session has not agreed on".into());
        }
        // A peer adds its link-local address to the routes that it originates, if we share its link.
        let has_link_local = second.is_some_and(|it| it.is_unicast_link_local());
        let is_via_peer = address == self.peer.address.ip()
            || address == self.negotiated.peer_router_id
            || is_link_local(next_hop)
            || is_placeholder
            || (shared.as_path_length == 0 && has_link_local);
        Ok(Some(Attributes { next_hop, is_via_peer, ..shared }))
    }
}
