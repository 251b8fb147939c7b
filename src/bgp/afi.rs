//! Converts between a [`Family`] and BGP's AFI and SAFI.

use rustbgpd_wire::{Afi, Safi};

use crate::net::Family;

pub(super) fn afi(family: Family) -> Afi {
    [Afi::Ipv4, Afi::Ipv6][family]
}

pub(super) fn family_of(afi: Afi, safi: Safi) -> Option<Family> {
    match (afi, safi) {
        (Afi::Ipv4, Safi::Unicast) => Some(Family::V4),
        (Afi::Ipv6, Safi::Unicast) => Some(Family::V6),
        _ => None,
    }
}
