//! A peer's UPDATE as changes to its paths. A malformed one is handled as RFC 7606 says: an attribute
//! is dropped, or the routes are taken as withdrawn, or at worst the session ends.

use std::net::{IpAddr, Ipv6Addr};

use rustbgpd_wire::constants::{attr_flags, attr_type};
use rustbgpd_wire::notification::{NotificationCode, description};
use rustbgpd_wire::update::RevisedParsedUpdate;
use rustbgpd_wire::validate::{
    ErrorDisposition, UpdateValidationOptions, validate_update_attributes_with_context,
};
use rustbgpd_wire::{
    Afi, AsPath, AsPathSegment, DecodeError, Ipv4NlriEntry, MpReachNlri, NlriEntry, PathAttribute,
    Safi, UpdateMessage,
};
use smallvec::SmallVec;

use super::attributes::{Attributes, DEFAULT_LOCAL_PREF};
use super::community::Community;
use super::encode::{afi, is_invented};
use super::event::{Negotiated, RouteChange};
use crate::net::{Bits, Family, Prefix, is_link_local};

/// The segment types of RFC 5065.
const CONFEDERATION_SEGMENTS: [u8; 2] = [3, 4];

/// What an UPDATE had beside its routes.
#[derive(Debug, Default)]
pub(super) struct UpdateSummary {
    pub end_of_rib: Option<Family>,
    /// What was wrong with it, and what was done about that.
    pub malformed: Option<String>,
    /// Its routes that cfca had invented. They count as withdrawn.
    pub invented: usize,
}

pub(super) struct Decoder {
    pub negotiated: Negotiated,
    pub peer_address: IpAddr,
    pub installed_communities: Vec<Community>,
}

pub(super) fn family_of(afi: Afi, safi: Safi) -> Option<Family> {
    match (afi, safi) {
        (Afi::Ipv4, Safi::Unicast) => Some(Family::V4),
        (Afi::Ipv6, Safi::Unicast) => Some(Family::V6),
        _ => None,
    }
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

/// The attributes of one UPDATE that matter to us.
#[derive(Default)]
struct RelevantAttributes<'a> {
    as_path: Option<&'a AsPath>,
    next_hop: Option<IpAddr>,
    reach: Option<&'a MpReachNlri>,
    unreach: Option<(Option<Family>, &'a [NlriEntry])>,
}

impl<'a> RelevantAttributes<'a> {
    fn among(attributes: &'a [PathAttribute]) -> Self {
        let mut found = Self::default();
        for attribute in attributes {
            match attribute {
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

impl Decoder {
    /// An error ends the session.
    pub fn decode(
        &self,
        message: &UpdateMessage,
        mut visit: impl FnMut(RouteChange),
    ) -> Result<UpdateSummary, DecodeError> {
        let (parsed, is_from_confederation) = self.parse(message)?;
        let (update, found) =
            (&parsed.update, RelevantAttributes::among(&parsed.update.attributes));
        let reached = found.reach.map_or(&[][..], |reach| &reach.announced);
        let (unreached_family, unreached) = found.unreach.unwrap_or_default();
        let announced = update.announced.len() + reached.len();

        let mut summary = UpdateSummary::default();
        let mut is_usable = true;
        match self.worst_fault(&parsed, &found, announced > 0) {
            None if announced + update.withdrawn.len() + unreached.len() == 0 => {
                summary.end_of_rib = match update.attributes.len() {
                    0 => Some(Family::V4),
                    1 => unreached_family,
                    _ => None,
                };
            }
            None => {}
            Some((ErrorDisposition::AttributeDiscard, cause)) => {
                summary.malformed = Some(format!("{cause}; the attribute was dropped"))
            }
            Some((ErrorDisposition::TreatAsWithdraw, cause)) if announced > 0 => {
                let first =
                    update.announced.iter().map(widen).chain(reached.iter().copied()).next();
                let first = first.map(|entry| change(entry, None).prefix.to_string());
                summary.malformed = Some(format!(
                    "{cause}; its {announced} routes count as withdrawn, the first being {}",
                    first.unwrap_or_default()
                ));
                is_usable = false;
            }
            // With no route to be found in it, nobody can tell what it was meant to change (section 5.2).
            Some((_, detail)) => {
                return Err(DecodeError::UpdateAttributeError {
                    subcode: 1,
                    data: Vec::new(),
                    detail,
                });
            }
        }

        let shared = self.shared_attributes(&update.attributes, &found).filter(|_| is_usable);
        let mut shared = shared.map(|shared| Attributes { is_from_confederation, ..shared });
        if found.as_path.is_some_and(is_invented) {
            (shared, summary.invented) = (None, announced);
        }
        let mut visit = |entry, attributes| {
            let change = change(entry, attributes);
            if self.negotiated.has(change.prefix.family()) {
                visit(change);
            }
        };
        for entry in update.withdrawn.iter().map(widen).chain(unreached.iter().copied()) {
            visit(entry, None);
        }
        let plain = shared.zip(found.next_hop).map(|(shared, to)| self.via(shared, to, None));
        for entry in &update.announced {
            visit(widen(entry), plain);
        }
        if let Some(reach) = found.reach {
            let attributes =
                shared.map(|shared| self.via(shared, reach.next_hop, reach.link_local_next_hop));
            for &entry in reached {
                visit(entry, attributes);
            }
        }
        Ok(summary)
    }

    /// The codec refuses some AS paths that real routers accept. To drop those routes would hand their
    /// addresses to a covering route, so we take them too. Also returns whether the path had
    /// confederation segments.
    fn parse(&self, message: &UpdateMessage) -> Result<(RevisedParsedUpdate, bool), DecodeError> {
        let Negotiated { add_path, has_four_byte_asns, .. } = self.negotiated;
        let with_path_ids = Family::ALL.into_iter().filter(|&family| add_path[family as usize]);
        let with_path_ids: SmallVec<[_; 2]> =
            with_path_ids.map(|family| (afi(family), Safi::Unicast)).collect();
        let parse = |message: &UpdateMessage| {
            let (is_internal, ipv4_ids) = (self.negotiated.is_internal(), add_path[0]);
            message.parse_revised(has_four_byte_asns, is_internal, ipv4_ids, &with_path_ids)
        };
        let (mut parsed, mut is_from_confederation) = (parse(message)?, false);
        if parsed.malformed.iter().any(|fault| fault.type_code == attr_type::AS_PATH)
            && self.negotiated.is_internal()
            && let Some(attributes) =
                without_confederations(&message.path_attributes, has_four_byte_asns)
        {
            parsed =
                parse(&UpdateMessage { path_attributes: attributes.into(), ..message.clone() })?;
            is_from_confederation = true;
        }
        parsed
            .malformed
            .retain(|fault| !matches!(fault.error, DecodeError::ProhibitedAsSet { .. }));

        let has_plain_routes = !parsed.update.announced.is_empty();
        parsed.update.attributes.retain_mut(|attribute| match attribute {
            // Beside multiprotocol routes alone it means nothing (RFC 4760).
            PathAttribute::NextHop(_) => has_plain_routes,
            // A router with no global address on the link leaves that field empty.
            PathAttribute::MpReachNlri(reach) if reach.next_hop == Ipv6Addr::UNSPECIFIED => {
                reach.next_hop = reach.link_local_next_hop.map_or(reach.next_hop, IpAddr::from);
                true
            }
            _ => true,
        });
        Ok((parsed, is_from_confederation))
    }

    fn worst_fault(
        &self,
        RevisedParsedUpdate { update, malformed }: &RevisedParsedUpdate,
        found: &RelevantAttributes<'_>,
        announces: bool,
    ) -> Option<(ErrorDisposition, String)> {
        let mut options = UpdateValidationOptions::default();
        options.allow_ipv4_link_local_mp_reach_next_hop = true;
        options.link_local_next_hop = true;
        // The codec asks for a NEXT_HOP only of eBGP peers. We need one from any.
        let (has_plain_routes, needs_next_hop) = (!update.announced.is_empty(), true);
        let invalid = validate_update_attributes_with_context(
            &update.attributes,
            announces,
            has_plain_routes,
            needs_next_hop,
            options,
        );
        let invalid = invalid.err().map(|fault| {
            let what = description(NotificationCode::UpdateMessage, fault.error.subcode);
            (fault.error.disposition, format!("attribute {}: {what}", fault.type_code))
        });
        let has_foreign_next_hop = found.reach.is_some_and(|reach| {
            reach.afi == Afi::Ipv4
                && reach.next_hop.is_ipv6()
                && !self.negotiated.has_extended_next_hops
        });
        let unagreed = has_foreign_next_hop.then(|| {
            let cause = "an IPv6 next hop for IPv4, which the session has not agreed on";
            (ErrorDisposition::TreatAsWithdraw, cause.to_owned())
        });
        let undecodable = malformed.iter().map(|fault| {
            (fault.disposition, format!("attribute {}: {}", fault.type_code, fault.error))
        });
        // Of equals the last is taken, and an attribute that cannot be decoded also looks missing.
        invalid.into_iter().chain(unagreed).chain(undecodable).max_by_key(|fault| fault.0)
    }

    /// All but the next hop. `None` if the path has been through us.
    fn shared_attributes(
        &self,
        all: &[PathAttribute],
        found: &RelevantAttributes<'_>,
    ) -> Option<Attributes> {
        let (path, is_internal) = (found.as_path?, self.negotiated.is_internal());
        let mut shared = Attributes {
            next_hop: self.peer_address,
            is_via_peer: true,
            local_pref: DEFAULT_LOCAL_PREF,
            as_path_length: path.len().try_into().unwrap_or(u16::MAX),
            origin: 0,
            neighbour_as: match path.segments.first() {
                Some(AsPathSegment::AsSequence(asns)) => asns.first().copied().unwrap_or(0),
                _ => 0,
            },
            med: 0,
            router_id: self.negotiated.peer_router_id,
            cluster_list_length: 0,
            is_from_confederation: false,
            is_aggregate_of_peer: false,
            is_blackhole: false,
            is_always_installed: false,
        };
        for attribute in all {
            match *attribute {
                PathAttribute::Origin(origin) => shared.origin = origin as u8,
                PathAttribute::Med(med) => shared.med = med,
                PathAttribute::LocalPref(value) if is_internal => shared.local_pref = value,
                PathAttribute::OriginatorId(id) if is_internal => shared.router_id = id,
                PathAttribute::ClusterList(ref list) if is_internal => {
                    shared.cluster_list_length = list.len() as u16
                }
                PathAttribute::Aggregator(ref aggregator) if is_internal => {
                    shared.is_aggregate_of_peer = aggregator.asn == self.negotiated.peer_asn
                        && aggregator.router_id == self.negotiated.peer_router_id
                }
                _ => {}
            }
            for community in Community::all_in(attribute) {
                shared.is_blackhole |= community == Community::BLACKHOLE;
                shared.is_always_installed |= self.installed_communities.contains(&community);
            }
        }
        // A router of our own AS has judged the AS path already, and forwards by that judgement.
        let is_loop = match is_internal {
            true => shared.router_id == self.negotiated.local_router_id,
            false => path.contains_asn(self.negotiated.local_asn),
        };
        (!is_loop).then_some(shared)
    }

    fn via(
        &self,
        shared: Attributes,
        next_hop: IpAddr,
        link_local: Option<Ipv6Addr>,
    ) -> Attributes {
        // A peer adds its link-local address to the routes that it originates, if we share its link.
        let is_own_route = shared.as_path_length == 0 && link_local.is_some();
        let is_via_peer = next_hop.to_canonical() == self.peer_address
            || next_hop.to_canonical() == self.negotiated.peer_router_id
            || is_link_local(next_hop)
            || is_own_route;
        Attributes { next_hop, is_via_peer, ..shared }
    }
}

/// The attributes with the AS path's confederation segments taken out. Those do not count towards
/// its length. `None` if the attributes cannot be read as far as that.
fn without_confederations(attributes: &[u8], has_four_byte_asns: bool) -> Option<Vec<u8>> {
    let mut rest = attributes;
    let (before, flags, mut path) = loop {
        let before = &attributes[..attributes.len() - rest.len()];
        let (flags, kind, length, value) = match *rest {
            [flags, kind, high, low, ref value @ ..]
                if flags & attr_flags::EXTENDED_LENGTH != 0 =>
            {
                (flags, kind, u16::from_be_bytes([high, low]), value)
            }
            [flags, kind, length, ref value @ ..] => (flags, kind, length.into(), value),
            _ => return None,
        };
        let (value, after) = value.split_at_checked(length.into())?;
        rest = after;
        if kind == attr_type::AS_PATH {
            break (before, flags, value);
        }
    };
    let (mut kept, asn_size) = (Vec::new(), if has_four_byte_asns { 4 } else { 2 });
    while let Some(&kind) = path.first() {
        let segment;
        let asns = usize::from(*path.get(1).filter(|&&asns| asns > 0)?);
        (segment, path) = path.split_at_checked(2 + asn_size * asns)?;
        if !CONFEDERATION_SEGMENTS.contains(&kind) {
            kept.extend_from_slice(segment);
        }
    }
    let header = [flags | attr_flags::EXTENDED_LENGTH, attr_type::AS_PATH];
    Some([before, &header, &(kept.len() as u16).to_be_bytes(), &kept, rest].concat())
}
