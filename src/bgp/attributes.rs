//! The little of a path that cfca keeps.

use std::net::{IpAddr, Ipv4Addr};

/// What an eBGP path gets, and an iBGP path that lacks the attribute.
pub(super) const DEFAULT_LOCAL_PREF: u32 = 100;

/// There is no AS path and no list of communities here, so thousands of routes share one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Attributes {
    /// The peer has a path, and that is all that cfca knows. See [`Attributes::UNREADABLE`].
    pub is_unreadable: bool,
    /// It comes from our own AS or confederation.
    pub is_internal: bool,
    pub next_hop: IpAddr,
    /// The next hop is an address of the peer itself, as far as the UPDATE shows.
    pub is_via_peer: bool,
    pub local_pref: u32,
    pub as_path_length: u16,
    pub origin: u8,
    /// The first AS of the path, or 0 for a route from within our own.
    pub neighbour_as: u32,
    /// 0 if there is none.
    pub med: u32,
    /// ORIGINATOR_ID, or else the peer's router id (RFC 4456).
    pub router_id: Ipv4Addr,
    pub cluster_list_length: u16,
    /// The peer has reflected this path, or has learnt it from another member of its confederation (RFC 5065).
    pub is_from_another_router: bool,
    /// AGGREGATOR names the peer.
    pub is_aggregate_of_peer: bool,
    /// It has the community BLACKHOLE (RFC 7999).
    pub is_blackhole: bool,
    /// It has one of the communities that make the switch install a route.
    pub is_always_installed: bool,
}

impl Attributes {
    /// It loses to any path that can be read.
    pub const UNREADABLE: Self = Self {
        is_unreadable: true,
        is_internal: false,
        next_hop: IpAddr::V4(Ipv4Addr::UNSPECIFIED),
        is_via_peer: false,
        local_pref: 0,
        as_path_length: u16::MAX,
        origin: u8::MAX,
        neighbour_as: 0,
        med: 0,
        router_id: Ipv4Addr::UNSPECIFIED,
        cluster_list_length: 0,
        is_from_another_router: false,
        is_aggregate_of_peer: false,
        is_blackhole: false,
        is_always_installed: false,
    };

    /// The peer has made this route itself, as it does of a link, a static route or an aggregate.
    pub(super) fn is_local(&self) -> bool {
        (self.as_path_length == 0 || self.is_aggregate_of_peer) && !self.is_from_another_router
    }
}
