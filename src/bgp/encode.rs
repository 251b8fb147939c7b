//! Our announcements as UPDATEs. Each loses to any real route for its prefix, and stays in the switch (rule 8).

use std::net::IpAddr;

use rustbgpd_wire::{
    AsPath, AsPathSegment, COMMUNITY_NO_ADVERTISE, EncodeError, Ipv4NlriEntry, Ipv4Prefix,
    Ipv4UnicastMode, Ipv6Prefix, MpReachNlri, MpUnreachNlri, NlriEntry, Origin, PathAttribute,
    Safi, UpdateMessage,
};

use super::adj_rib_out::Announcement;
use super::afi::afi;
use super::event::Negotiated;
use crate::net::{Family, Prefix};

/// The AS path of our announcements: one AS, repeated. A real route can have LOCAL_PREF 0 too (RFC 8326),
/// and then wins by its shorter path.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FillerPath {
    pub asn: u32,
    pub length: u8,
}

impl FillerPath {
    /// Both are for documentation (RFC 5398), so no real path has them. The second is for a network that
    /// uses the first as its own AS, where that would look like a loop.
    pub const USUAL_ASNS: [u32; 2] = [64_496, 64_497];
    /// Some routers refuse a path of over 32 unless they are told otherwise.
    pub const USUAL_LENGTH: u8 = 30;
    /// A shorter path would beat many real routes, and could not be told from a real one that is prepended.
    pub const MIN_LENGTH: u8 = 10;
    pub const MAX_LENGTH: u8 = 128;

    /// Whether a route that has come to us was invented, by this cfca or by one with the usual path.
    pub(super) fn is_in(self, path: &AsPath) -> bool {
        let fillers = path.asns().filter(|asn| *asn == self.asn || Self::USUAL_ASNS.contains(asn));
        fillers.count() >= self.length.min(Self::USUAL_LENGTH).into()
    }
}

impl Default for FillerPath {
    fn default() -> Self {
        Self { asn: Self::USUAL_ASNS[0], length: Self::USUAL_LENGTH }
    }
}

fn entries(prefixes: &[Prefix]) -> Vec<NlriEntry> {
    let entry = |prefix: &Prefix| {
        let prefix = match (prefix.address(), prefix.length()) {
            (IpAddr::V4(address), len) => rustbgpd_wire::Prefix::V4(Ipv4Prefix::new(address, len)),
            (IpAddr::V6(address), len) => rustbgpd_wire::Prefix::V6(Ipv6Prefix::new(address, len)),
        };
        NlriEntry { path_id: 0, prefix }
    };
    prefixes.iter().map(entry).collect()
}

fn ipv4_entries(prefixes: &[Prefix]) -> Vec<Ipv4NlriEntry> {
    let entry = |NlriEntry { path_id, prefix }| match prefix {
        rustbgpd_wire::Prefix::V4(prefix) => Some(Ipv4NlriEntry { path_id, prefix }),
        rustbgpd_wire::Prefix::V6(_) => None,
    };
    entries(prefixes).into_iter().filter_map(entry).collect()
}

fn reach(family: Family, next_hop: IpAddr, prefixes: &[Prefix]) -> PathAttribute {
    PathAttribute::MpReachNlri(Box::new(MpReachNlri {
        afi: afi(family),
        safi: Safi::Unicast,
        next_hop,
        link_local_next_hop: None,
        announced: entries(prefixes),
        flowspec_announced: Vec::new(),
        evpn_announced: Vec::new(),
        bgpls_announced: Vec::new(),
        vpn_announced: Vec::new(),
        labeled_announced: Vec::new(),
        rtc_announced: Vec::new(),
    }))
}

fn unreach(family: Family, prefixes: &[Prefix]) -> PathAttribute {
    PathAttribute::MpUnreachNlri(Box::new(MpUnreachNlri {
        afi: afi(family),
        safi: Safi::Unicast,
        withdrawn: entries(prefixes),
        flowspec_withdrawn: Vec::new(),
        evpn_withdrawn: Vec::new(),
        bgpls_withdrawn: Vec::new(),
        vpn_withdrawn: Vec::new(),
        labeled_withdrawn: Vec::new(),
        rtc_withdrawn: Vec::new(),
    }))
}

/// To withdraw no prefix at all is End-of-RIB.
pub(super) fn encode(
    Announcement { family, next_hop, prefixes }: &Announcement<IpAddr>,
    negotiated: &Negotiated,
    filler: FillerPath,
) -> Result<UpdateMessage, EncodeError> {
    let (mut announced, mut withdrawn, mut attributes) = (Vec::new(), Vec::new(), Vec::new());
    // RFC 7606 wants the multiprotocol attribute first, and RFC 4271 the others in ascending order.
    let mut plain_next_hop = None;
    match (*family, *next_hop) {
        (Family::V4, None) => withdrawn = ipv4_entries(prefixes),
        (Family::V6, None) => attributes.push(unreach(*family, prefixes)),
        (Family::V4, Some(IpAddr::V4(address))) => {
            (announced, plain_next_hop) = (ipv4_entries(prefixes), Some(address))
        }
        (_, Some(address)) => attributes.push(reach(*family, address, prefixes)),
    }
    if next_hop.is_some() {
        let path = AsPathSegment::AsSequence(vec![filler.asn; filler.length.into()]);
        attributes.push(PathAttribute::Origin(Origin::Incomplete));
        attributes.push(PathAttribute::AsPath(AsPath { segments: vec![path] }));
        attributes.extend(plain_next_hop.map(PathAttribute::NextHop));
        attributes.push(PathAttribute::LocalPref(0));
        attributes.push(PathAttribute::Communities(vec![COMMUNITY_NO_ADVERTISE]));
    }
    let (four_byte_asns, add_path) = (negotiated.has_four_byte_asns, false);
    let mode = Ipv4UnicastMode::Body;
    UpdateMessage::try_build(&announced, &withdrawn, &attributes, four_byte_asns, add_path, mode)
}
