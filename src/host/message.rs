//! Netlink messages, cut down to what a forwarding table needs.

use std::net::IpAddr;

use netlink_packet_core::{
    NLM_F_APPEND, NLM_F_EXCL, NLM_F_MULTIPART, NLM_F_REPLACE, NLMSG_DONE, NLMSG_ERROR,
    NetlinkBuffer, NetlinkMessage, NetlinkPayload, NlasIterator, parse_ip, parse_u32,
};
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState,
};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteNextHopFlags, RouteType, RouteVia,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Raw};

use super::Neighbour;
use crate::net::{Family, Mac, Prefix};

// Next-hop objects, which netlink-packet-route does not know: linux/nexthop.h.
const RTM_NEWNEXTHOP: u16 = 104;
const RTM_DELNEXTHOP: u16 = 105;
pub(super) const RTM_GETNEXTHOP: u16 = 106;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP: u16 = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Path {
    pub gateway: Option<IpAddr>,
    pub interface: u32,
    pub weight: u32,
    pub on_link: bool,
    /// Its link is down, or has no address.
    pub is_dead: bool,
}

/// Where a route or a next-hop object leads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Target {
    Paths(Vec<Path>),
    Object(u32),
    /// Objects and their weights.
    Group(Vec<(u32, u32)>),
    Blackhole,
    Unreachable,
    /// Something that only Linux can do, such as a tunnel.
    Linux,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Edit {
    Replace,
    Prepend,
    Append,
    Delete,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Route {
    pub table: u32,
    pub prefix: Prefix,
    pub metric: u32,
    pub protocol: u8,
    pub target: Target,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Link {
    pub name: String,
    pub mac: Option<Mac>,
    /// Up, and has a carrier.
    pub state: (bool, bool),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Address {
    pub interface: u32,
    pub local: IpAddr,
    pub subnet: Prefix,
}

/// `None` or `false` says that the thing has gone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Message {
    Route(Edit, Route),
    Object(u32, Option<Target>),
    Link(u32, Option<Link>),
    Address(Address, bool),
    Neighbour(u32, IpAddr, Option<Neighbour>),
    /// The end of a dump or an answer, with an error number if it failed.
    Done(Option<i32>),
}

/// The messages of one datagram, unparsed.
pub(super) fn split(mut datagram: &[u8]) -> impl Iterator<Item = NetlinkBuffer<&[u8]>> {
    std::iter::from_fn(move || {
        let length = NetlinkBuffer::new_checked(datagram).ok()?.length() as usize;
        let message = NetlinkBuffer::new(&datagram[..length]);
        datagram = datagram.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(message)
    })
}

/// The messages of one datagram, bar those that do not concern us.
pub(super) fn parse(datagram: &[u8]) -> Vec<Message> {
    let mut messages = Vec::new();
    for header in split(datagram) {
        messages.extend(match header.message_type() {
            NLMSG_DONE | NLMSG_ERROR => {
                let code = header.payload().first_chunk().map_or(0, |&code| i32::from_ne_bytes(code));
                Some(Message::Done((code != 0).then_some(code.wrapping_neg())))
            }
            RTM_NEWNEXTHOP => object(header.payload()).map(|(id, target)| Message::Object(id, Some(target))),
            RTM_DELNEXTHOP => object(header.payload()).map(|(id, _)| Message::Object(id, None)),
            _ => match NetlinkMessage::deserialize(header.clone().into_inner()).map(|message| message.payload) {
                Ok(NetlinkPayload::InnerMessage(raw)) => convert(raw, header.flags()),
                Ok(_) => None,
                Err(error) => {
                    tracing::warn!(kind = header.message_type(), %error, "cannot read a netlink message");
                    None
                }
            },
        });
    }
    messages
}

fn convert(raw: Raw, flags: u16) -> Option<Message> {
    match raw {
        Raw::NewRoute(message) => {
            let route = route(message)?;
            // A dump lists the routes of one metric in the order in which Linux prefers them.
            let edit = match flags {
                _ if flags & NLM_F_MULTIPART != 0 => Edit::Append,
                _ if flags & (NLM_F_REPLACE | NLM_F_EXCL) != 0 => Edit::Replace,
                _ if flags & NLM_F_APPEND != 0 || route.prefix.family() == Family::V6 => {
                    Edit::Append
                }
                _ => Edit::Prepend,
            };
            Some(Message::Route(edit, route))
        }
        Raw::DelRoute(message) => Some(Message::Route(Edit::Delete, route(message)?)),
        Raw::NewLink(message) => {
            link(message).map(|(index, link)| Message::Link(index, Some(link)))
        }
        Raw::DelLink(message) => link(message).map(|(index, _)| Message::Link(index, None)),
        Raw::NewAddress(message) => Some(Message::Address(address(&message)?, true)),
        Raw::DelAddress(message) => Some(Message::Address(address(&message)?, false)),
        Raw::NewNeighbour(message) => neighbour(&message, true),
        Raw::DelNeighbour(message) => neighbour(&message, false),
        _ => None,
    }
}

fn ip(address: &RouteAddress) -> Option<IpAddr> {
    match *address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}

/// `None` if it needs an encapsulation.
fn path(attributes: &[RouteAttribute], mut path: Path) -> Option<Path> {
    for attribute in attributes {
        match attribute {
            RouteAttribute::Gateway(address) => path.gateway = ip(address),
            RouteAttribute::Via(RouteVia::Inet6(address)) => path.gateway = Some((*address).into()),
            RouteAttribute::Oif(index) => path.interface = *index,
            RouteAttribute::EncapType(_) => return None,
            _ => {}
        }
    }
    Some(path)
}

fn route(RouteMessage { header, attributes, .. }: RouteMessage) -> Option<Route> {
    let family = match header.address_family {
        AddressFamily::Inet => Family::V4,
        AddressFamily::Inet6 => Family::V6,
        _ => return None,
    };
    if header.flags.contains(RouteFlags::Cloned)
        || header.tos != 0
        || header.source_prefix_length != 0
    {
        return None;
    }
    let [on_link, is_dead] =
        [RouteFlags::Onlink, RouteFlags::Dead].map(|flag| header.flags.contains(flag));
    let mut paths = path(&attributes, Path { weight: 1, on_link, is_dead, ..Path::default() })
        .map(|path| vec![path]);
    let (mut prefix, mut table, mut metric, mut object) =
        (Prefix::root(family), header.table.into(), 0, None);
    for attribute in &attributes {
        match attribute {
            RouteAttribute::Destination(address) => {
                prefix = Prefix::host(ip(address)?).shortened(header.destination_prefix_length)
            }
            RouteAttribute::Table(number) => table = *number,
            RouteAttribute::Priority(number) => metric = *number,
            RouteAttribute::NhId(id) => object = Some(*id),
            RouteAttribute::MultiPath(hops) => {
                let each = hops.iter().map(|hop| {
                    let [on_link, is_dead] = [RouteNextHopFlags::Onlink, RouteNextHopFlags::Dead]
                        .map(|flag| hop.flags.contains(flag));
                    let (interface, weight) = (hop.interface_index, u32::from(hop.hops) + 1);
                    path(
                        &hop.attributes,
                        Path { gateway: None, interface, weight, on_link, is_dead },
                    )
                });
                paths = each.collect();
            }
            _ => {}
        }
    }
    let target = match (header.kind, object) {
        (RouteType::Unicast | RouteType::BlackHole, Some(id)) => Target::Object(id),
        (RouteType::Unicast, None) => paths.map_or(Target::Linux, Target::Paths),
        (RouteType::BlackHole, None) => Target::Blackhole,
        (RouteType::Unreachable | RouteType::Prohibit, _) => Target::Unreachable,
        _ => Target::Linux,
    };
    Some(Route { table, prefix, metric, protocol: header.protocol.into(), target })
}

fn object(payload: &[u8]) -> Option<(u32, Target)> {
    let ([_, _, _, _, flags @ ..], attributes) = payload.split_first_chunk::<8>()?;
    let on_link = u32::from_ne_bytes(*flags) & RouteFlags::Onlink.bits() != 0;
    let (mut id, mut special, mut path) =
        (None, None, Path { weight: 1, on_link, ..Path::default() });
    for attribute in NlasIterator::new(attributes) {
        let attribute = attribute.ok()?;
        match attribute.kind() {
            NHA_ID => id = parse_u32(attribute.value()).ok(),
            NHA_OIF => path.interface = parse_u32(attribute.value()).ok()?,
            NHA_GATEWAY => path.gateway = parse_ip(attribute.value()).ok(),
            NHA_BLACKHOLE => special = Some(Target::Blackhole),
            NHA_ENCAP => special = Some(Target::Linux),
            NHA_GROUP => {
                let member = |&[a, b, c, d, low, high, _, _]: &[u8; 8]| {
                    (
                        u32::from_ne_bytes([a, b, c, d]),
                        u32::from(u16::from_le_bytes([low, high])) + 1,
                    )
                };
                special = Some(Target::Group(
                    attribute.value().as_chunks().0.iter().map(member).collect(),
                ));
            }
            _ => {}
        }
    }
    Some((id?, special.unwrap_or_else(|| Target::Paths(vec![path]))))
}

fn link(LinkMessage { header, attributes, .. }: LinkMessage) -> Option<(u32, Link)> {
    let state = (header.flags.contains(LinkFlags::Up), header.flags.contains(LinkFlags::LowerUp));
    let mut link = Link { name: String::new(), mac: None, state };
    for attribute in attributes {
        match attribute {
            LinkAttribute::IfName(name) => link.name = name,
            LinkAttribute::Address(bytes) => link.mac = bytes.try_into().ok().map(Mac),
            _ => {}
        }
    }
    // A bridge tells of its ports in the same messages.
    (header.interface_family == AddressFamily::Unspec).then_some((header.index, link))
}

fn address(message: &AddressMessage) -> Option<Address> {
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

fn neighbour(message: &NeighbourMessage, exists: bool) -> Option<Message> {
    let (mut address, mut mac) = (None, None);
    for attribute in &message.attributes {
        match attribute {
            NeighbourAttribute::Destination(NeighbourAddress::Inet(found)) => {
                address = Some(IpAddr::from(*found))
            }
            NeighbourAttribute::Destination(NeighbourAddress::Inet6(found)) => {
                address = Some(IpAddr::from(*found))
            }
            NeighbourAttribute::LinkLayerAddress(bytes) => mac = bytes[..].try_into().ok().map(Mac),
            _ => {}
        }
    }
    let state = message.header.state;
    let usable = exists
        && !matches!(
            state,
            NeighbourState::Incomplete
                | NeighbourState::Failed
                | NeighbourState::Noarp
                | NeighbourState::None
        );
    let found = mac
        .filter(|_| usable)
        .map(|mac| Neighbour { mac, permanent: state == NeighbourState::Permanent });
    Some(Message::Neighbour(message.header.ifindex, address?, found))
}
