//! Links, addresses and neighbours.

use std::net::IpAddr;

use netlink_packet_route::AddressFamily;
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
};

use crate::net::{Mac, Prefix};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::linux) struct KernelLink {
    pub name: String,
    pub mac: Option<Mac>,
    pub mtu: u32,
    pub is_up: bool,
    pub has_carrier: bool,
    /// Linux revives IPv6 paths only once the link is running, which may be after it has a carrier.
    pub is_running: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::linux) struct Address {
    pub interface: u32,
    pub local: IpAddr,
    pub subnet: Prefix,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::linux) struct Neighbour {
    pub interface: u32,
    pub address: IpAddr,
    /// `None` unless packets can be sent to the neighbour.
    pub mac: Option<Mac>,
    /// Linux would probe the neighbour if it had a packet for it, and no other program manages the entry.
    pub needs_probe: bool,
}

pub(super) fn link(
    LinkMessage { header, attributes, .. }: LinkMessage,
) -> Option<(u32, KernelLink)> {
    let [is_up, has_carrier, is_running] = [LinkFlags::Up, LinkFlags::LowerUp, LinkFlags::Running]
        .map(|flag| header.flags.contains(flag));
    let mut link =
        KernelLink { name: String::new(), mac: None, mtu: 0, is_up, has_carrier, is_running };
    for attribute in attributes {
        match attribute {
            LinkAttribute::Mtu(mtu) => link.mtu = mtu,
            LinkAttribute::IfName(name) => link.name = name,
            LinkAttribute::Address(bytes) => link.mac = bytes.try_into().ok().map(Mac),
            _ => {}
        }
    }
    // A bridge tells of its ports in the same messages.
    (header.interface_family == AddressFamily::Unspec).then_some((header.index, link))
}

pub(super) fn address(message: &AddressMessage) -> Option<Address> {
    let (mut local, mut peer) = (None, None);
    for attribute in &message.attributes {
        match *attribute {
            AddressAttribute::Local(address) => local = Some(address),
            AddressAttribute::Address(address) => peer = Some(address),
            _ => {}
        }
    }
    let subnet = Prefix::host(peer.or(local)?).shortened(message.header.prefix_len);
    Some(Address { interface: message.header.index, local: local.or(peer)?, subnet })
}

pub(super) fn neighbour(message: &NeighbourMessage, exists: bool) -> Option<Neighbour> {
    let (mut address, mut mac, mut is_external) =
        (None, None, message.header.flags.contains(NeighbourFlags::ExtLearned));
    for attribute in &message.attributes {
        match attribute {
            NeighbourAttribute::Destination(NeighbourAddress::Inet(found)) => {
                address = Some(IpAddr::from(*found))
            }
            NeighbourAttribute::Destination(NeighbourAddress::Inet6(found)) => {
                address = Some(IpAddr::from(*found))
            }
            NeighbourAttribute::ExtFlags(flags) => is_external |= !flags.is_empty(),
            NeighbourAttribute::LinkLayerAddress(bytes) => mac = bytes[..].try_into().ok().map(Mac),
            _ => {}
        }
    }
    let state = message.header.state;
    let is_usable = |mac: &Mac| match state {
        NeighbourState::Incomplete | NeighbourState::Failed | NeighbourState::None => false,
        // Broadcast and multicast addresses have NOARP entries too.
        NeighbourState::Noarp => exists && !mac.is_group(),
        _ => exists,
    };
    let needs_probe = !is_external
        && matches!(state, NeighbourState::Stale | NeighbourState::Failed | NeighbourState::None);
    let neighbour = Neighbour {
        interface: message.header.ifindex,
        address: address?,
        mac: mac.filter(is_usable),
        needs_probe,
    };
    (!message.header.flags.contains(NeighbourFlags::Proxy)).then_some(neighbour)
}
