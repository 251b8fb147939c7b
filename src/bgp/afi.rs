//! Converts between a [`Family`] and BGP's AFI and SAFI.

use rustbgpd_wire::{Afi, Safi};

use crate::net::Family;

pub(super) fn afi(family: Family) -> Afi {
    [Afi::Ipv4, Afi::Ipv6][family]
}

pub(super) fn unicast(family: Family) -> (Afi, Safi) {
    (afi(family), Safi::Unicast)
}

pub(super) fn family_of(afi: Afi, safi: Safi) -> Option<Family> {
    Family::ALL.into_iter().find(|&family| unicast(family) == (afi, safi))
}
