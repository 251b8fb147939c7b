//! What our OPEN offers, and what the peer's does. `rustbgpd-fsm` negotiates between the two.

use std::time::Duration;

use bytes::Bytes;
use rustbgpd_fsm::NegotiatedSession;
use rustbgpd_wire::constants::capability_code::{ADD_PATH, EXTENDED_NEXT_HOP, MULTI_PROTOCOL};
use rustbgpd_wire::{Afi, Capability, ExtendedNextHopFamily, OpenMessage, Safi};

use super::afi::unicast;
use crate::net::Family;

/// RFC 8950.
const IPV6_NEXT_HOPS_FOR_IPV4: ExtendedNextHopFamily = ExtendedNextHopFamily {
    nlri_afi: Afi::Ipv4,
    nlri_safi: Safi::Unicast,
    next_hop_afi: Afi::Ipv6,
};

/// The state machine's OPEN, with our own choice of capabilities.
pub(super) fn amend_ours(mut open: OpenMessage) -> OpenMessage {
    // We neither send the markers of enhanced route refresh, nor act on them.
    open.capabilities.retain(|capability| {
        !matches!(capability, Capability::EnhancedRouteRefresh | Capability::ExtendedNextHop(_))
    });
    // The state machine offers this only on a session that carries IPv6 too.
    if open
        .capabilities
        .contains(&Capability::MultiProtocol { afi: Afi::Ipv4, safi: Safi::Unicast })
    {
        open.capabilities.push(Capability::ExtendedNextHop(vec![IPV6_NEXT_HOPS_FOR_IPV4]));
    }
    // With no family in it, this asks for End-of-RIB and promises to keep a restarting peer's routes.
    // It asks for none of our own routes to outlive the session (RFC 4724, section 3).
    open.capabilities.push(Capability::GracefulRestart {
        restart_state: false,
        notification: false,
        restart_time: 0,
        families: Vec::new(),
    });
    open
}

/// The codec gives up on a whole capability if it does not know one of the families in it. The peer
/// goes by the other families all the same, and its path identifiers would be read as prefixes.
pub(super) fn recover_theirs(mut open: OpenMessage) -> OpenMessage {
    let recover = |capability| match capability {
        Capability::Unknown { code: ADD_PATH, data } => one_for_each_family(ADD_PATH, &data, 4),
        Capability::Unknown { code: EXTENDED_NEXT_HOP, data } => {
            one_for_each_family(EXTENDED_NEXT_HOP, &data, 6)
        }
        // Any family that cfca does not use will do. A peer that lists none at all is taken to offer IPv4.
        Capability::Unknown { code: MULTI_PROTOCOL, .. } => {
            vec![Capability::MultiProtocol { afi: Afi::Ipv4, safi: Safi::Multicast }]
        }
        known => vec![known],
    };
    open.capabilities = open.capabilities.into_iter().flat_map(recover).collect();
    open
}

fn one_for_each_family(code: u8, value: &Bytes, entry_size: u8) -> Vec<Capability> {
    let decode =
        |entry: &[u8]| Capability::decode(&mut &[&[code, entry_size][..], entry].concat()[..]).ok();
    value.chunks_exact(entry_size.into()).filter_map(decode).collect()
}

pub(super) fn has_extended_next_hops(agreed: &NegotiatedSession) -> bool {
    agreed.peer_capabilities.iter().any(|capability| {
        matches!(capability, Capability::ExtendedNextHop(all) if all.contains(&IPV6_NEXT_HOPS_FOR_IPV4))
    })
}

/// A peer's graceful restart capability (RFC 4724). Arrays are by family.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct GracefulRestart {
    /// The peer has the capability, with or without a family in it.
    pub sends_end_of_rib: bool,
    /// The peer wants its routes kept for `time`, if its connection is lost.
    pub families: [bool; 2],
    pub time: Duration,
    /// The peer has gone on forwarding through the restart that has just ended.
    pub has_kept_forwarding: [bool; 2],
}

impl GracefulRestart {
    pub fn of(agreed: &NegotiatedSession) -> Self {
        let listed = Family::ALL.map(|family| {
            let mut all = agreed.peer_gr_families.iter();
            all.find(|it| (it.afi, it.safi) == unicast(family))
        });
        let mut capabilities = agreed.peer_capabilities.iter();
        Self {
            sends_end_of_rib: capabilities
                .any(|it| matches!(it, Capability::GracefulRestart { .. })),
            families: listed.map(|it| it.is_some() && agreed.peer_restart_time > 0),
            time: Duration::from_secs(agreed.peer_restart_time.into()),
            has_kept_forwarding: listed.map(|it| it.is_some_and(|it| it.forwarding_preserved)),
        }
    }
}
