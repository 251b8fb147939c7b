//! What a session tells the rest of cfca.

use std::net::{IpAddr, Ipv4Addr};

use tokio::time::Instant;

use super::attributes::Attributes;
use crate::net::{Family, Prefix};

/// An index into [`BgpSettings::peers`](super::BgpSettings::peers).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PeerId(pub usize);

/// A session gives one `Up`, then routes with at most one `TableComplete` among them, and one `Down`.
/// Arrays are by family.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum PeerEvent {
    Up(Negotiated),
    Route(RouteChange),
    /// The peer has sent its whole table in one family, so the routes that are still stale have gone.
    EndOfRib(Family),
    /// The peer has sent its whole table, in every family.
    TableComplete,
    /// The routes that it `keeps` are stale: they count until the restarting peer has sent its table again.
    Down {
        keeps: [bool; 2],
    },
    /// The stale routes of these families can be kept no longer. It may come between sessions too.
    RestartFailed {
        families: [bool; 2],
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RouteChange {
    pub prefix: Prefix,
    /// 0 without ADD-PATH.
    pub path_id: u32,
    /// `None` withdraws the path.
    pub attributes: Option<Attributes>,
}

/// What the two ends of a session have agreed. Arrays are by family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Negotiated {
    /// It is the session with this peer that has this number, counted from 1.
    pub number: u64,
    pub peer_asn: u32,
    pub peer_router_id: Ipv4Addr,
    pub local_asn: u32,
    pub local_router_id: Ipv4Addr,
    pub local_address: IpAddr,
    pub hold_time: u16,
    pub families: [bool; 2],
    /// The peer sends path identifiers.
    pub add_path: [bool; 2],
    pub has_four_byte_asns: bool,
    /// An IPv4 route may have an IPv6 next hop (RFC 8950).
    pub has_extended_next_hops: bool,
    pub has_route_refresh: bool,
}

impl Negotiated {
    pub fn is_internal(&self) -> bool {
        self.peer_asn == self.local_asn
    }

    pub fn has(&self, family: Family) -> bool {
        self.families[family]
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum SessionState {
    /// It is waiting to try again.
    Idle,
    #[default]
    Connecting,
    /// TCP is up, and OPENs are being exchanged.
    Opening,
    Established,
}

/// A session as the operator sees it.
#[derive(Clone, Debug, Default)]
pub(crate) struct SessionStatus {
    pub state: SessionState,
    /// While it is established: since when, and on what terms.
    pub established: Option<(Instant, Negotiated)>,
    /// Why it last failed or ended.
    pub last_error: Option<String>,
    pub counts: SessionCounts,
}

/// Totals over all the sessions with one peer.
#[derive(Clone, Debug, Default)]
pub(crate) struct SessionCounts {
    pub times_established: u64,
    pub updates_received: u64,
    pub updates_sent: u64,
    pub malformed_updates: u64,
    pub last_malformed: Option<String>,
    /// Routes that cfca itself had invented. This one starts again with each session.
    pub invented_routes_received: u64,
}
