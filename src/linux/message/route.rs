//! Routes and next-hop objects.

use std::hash::BuildHasher;
use std::net::IpAddr;

use bytes::Buf;
use netlink_packet_core::{NlasIterator, parse_ip, parse_u32};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteMetric, RouteNextHopFlags,
    RoutePreference, RouteType, RouteVia,
};
use rustc_hash::FxBuildHasher;

use crate::net::{Family, Prefix};

// linux/nexthop.h.
pub(in crate::linux) const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP: u16 = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::linux) struct RoutePath {
    pub gateway: Option<IpAddr>,
    pub interface: u32,
    pub weight: u32,
    pub on_link: bool,
    /// The path's link is down, or has no address.
    pub is_dead: bool,
}

impl RoutePath {
    pub fn id(&self) -> (Option<IpAddr>, u32) {
        (self.gateway, self.interface)
    }
}

/// Where a route or a next-hop object leads.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::linux) enum RouteTarget {
    Paths(Vec<RoutePath>),
    Object(u32),
    /// The ids of next-hop objects, with their weights.
    Group(Vec<(u32, u32)>),
    Blackhole,
    Unreachable,
    /// Something that only Linux can do, such as a tunnel.
    #[default]
    Kernel,
}

/// A route without its table, prefix and metric.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::linux) struct RouteAttributes {
    pub target: RouteTarget,
    /// The route's next-hop object, even if it is a `blackhole` route.
    pub object: Option<u32>,
    pub mtu: Option<u16>,
    /// IPv6's `pref`.
    pub preference: i8,
    /// A hash of whatever else tells two IPv4 routes apart, such as their protocols.
    pub fingerprint: u64,
}

impl RouteAttributes {
    /// A route through a next-hop object has no paths of its own.
    pub fn own_paths(&self) -> &[RoutePath] {
        if let RouteTarget::Paths(paths) = &self.target { paths } else { &[] }
    }

    pub fn is_multipath(&self) -> bool {
        self.own_paths().len() > 1
    }

    /// `None` if no path is left.
    pub fn without_paths(&self, is_gone: impl Fn(&RoutePath) -> bool) -> Option<Self> {
        let rest: Vec<_> = self.own_paths().iter().copied().filter(|path| !is_gone(path)).collect();
        (!rest.is_empty()).then(|| Self { target: RouteTarget::Paths(rest), ..self.clone() })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::linux) struct NetlinkRoute {
    pub table: u32,
    pub prefix: Prefix,
    pub metric: u32,
    pub protocol: u8,
    /// The route's type is `local`.
    pub is_local: bool,
    pub attributes: RouteAttributes,
}

pub(super) fn family(family: AddressFamily) -> Option<Family> {
    match family {
        AddressFamily::Inet => Some(Family::V4),
        AddressFamily::Inet6 => Some(Family::V6),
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

/// `None` if the path needs an encapsulation.
fn path(attributes: &[RouteAttribute], mut path: RoutePath) -> Option<RoutePath> {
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

pub(super) fn route(RouteMessage { header, attributes, .. }: RouteMessage) -> Option<NetlinkRoute> {
    let family = family(header.address_family)?;
    if header.flags.contains(RouteFlags::Cloned)
        || header.tos != 0
        || header.source_prefix_length != 0
    {
        return None;
    }
    let [on_link, is_dead] =
        [RouteFlags::Onlink, RouteFlags::Dead].map(|flag| header.flags.contains(flag));
    let mut paths =
        path(&attributes, RoutePath { weight: 1, on_link, is_dead, ..RoutePath::default() })
            .map(|path| vec![path]);
    let (mut prefix, mut table, mut metric, mut object) =
        (Prefix::root(family), header.table.into(), 0, None);
    let (mut mtu, mut preference, mut fingerprint) =
        (None, 0, u64::from(u8::from(header.protocol)) << 8 | u64::from(u8::from(header.scope)));
    for attribute in &attributes {
        match attribute {
            RouteAttribute::Destination(address) => {
                prefix = Prefix::host(ip(address)?).shortened(header.destination_prefix_length)
            }
            RouteAttribute::Table(number) => table = *number,
            RouteAttribute::Priority(number) => metric = *number,
            RouteAttribute::Preference(given) => {
                preference = i8::from(*given == RoutePreference::High)
                    - i8::from(*given == RoutePreference::Low)
            }
            RouteAttribute::Metrics(metrics) => {
                mtu = metrics.iter().find_map(|metric| {
                    let RouteMetric::Mtu(mtu @ 1..) = *metric else { return None };
                    mtu.try_into().ok()
                });
                fingerprint = FxBuildHasher.hash_one((fingerprint, format!("{metrics:?}")));
            }
            RouteAttribute::PrefSource(address) => {
                fingerprint = FxBuildHasher.hash_one((fingerprint, ip(address)))
            }
            RouteAttribute::Realm(realm) => {
                fingerprint = FxBuildHasher.hash_one((fingerprint, realm.source, realm.destination))
            }
            RouteAttribute::NhId(id) => object = Some(*id),
            RouteAttribute::MultiPath(hops) => {
                let each = hops.iter().map(|hop| {
                    let [on_link, is_dead] = [RouteNextHopFlags::Onlink, RouteNextHopFlags::Dead]
                        .map(|flag| hop.flags.contains(flag));
                    let (interface, weight) = (hop.interface_index, u32::from(hop.hops) + 1);
                    path(
                        &hop.attributes,
                        RoutePath { gateway: None, interface, weight, on_link, is_dead },
                    )
                });
                paths = each.collect();
            }
            _ => {}
        }
    }
    let target = match (header.kind, object) {
        (RouteType::Unicast, Some(id)) => RouteTarget::Object(id),
        (RouteType::Unicast, None) => paths.map_or(RouteTarget::Kernel, RouteTarget::Paths),
        (RouteType::BlackHole, _) => RouteTarget::Blackhole,
        (RouteType::Unreachable | RouteType::Prohibit, _) => RouteTarget::Unreachable,
        _ => RouteTarget::Kernel,
    };
    // A route's kind changes with its object. IPv6 tells routes apart by their paths alone.
    let kind = object.map_or(u8::from(header.kind), |_| 0);
    let fingerprint =
        if family == Family::V4 { FxBuildHasher.hash_one((fingerprint, kind)) } else { 0 };
    let attributes = RouteAttributes { target, object, mtu, preference, fingerprint };
    Some(NetlinkRoute {
        table,
        prefix,
        metric,
        protocol: header.protocol.into(),
        is_local: header.kind == RouteType::Local,
        attributes,
    })
}

pub(super) fn object(payload: &[u8]) -> Option<(u32, RouteTarget)> {
    let mut attributes = payload.get(4..)?;
    let on_link = attributes.try_get_u32_ne().ok()? & RouteFlags::Onlink.bits() != 0;
    let (mut id, mut special, mut path) =
        (None, None, RoutePath { weight: 1, on_link, ..RoutePath::default() });
    for attribute in NlasIterator::new(attributes) {
        let attribute = attribute.ok()?;
        match attribute.kind() {
            NHA_ID => id = parse_u32(attribute.value()).ok(),
            NHA_OIF => path.interface = parse_u32(attribute.value()).ok()?,
            NHA_GATEWAY => path.gateway = parse_ip(attribute.value()).ok(),
            NHA_BLACKHOLE => special = Some(RouteTarget::Blackhole),
            NHA_ENCAP => special = Some(RouteTarget::Kernel),
            NHA_GROUP => {
                let members = attribute.value().chunks_exact(8).filter_map(group_member);
                special = Some(RouteTarget::Group(members.collect()));
            }
            _ => {}
        }
    }
    Some((id?, special.unwrap_or_else(|| RouteTarget::Paths(vec![path]))))
}

/// The id and weight in a `struct nexthop_grp`, which holds the weight less one, low byte first.
fn group_member(mut bytes: &[u8]) -> Option<(u32, u32)> {
    Some((bytes.try_get_u32_ne().ok()?, u32::from(bytes.try_get_u16_le().ok()?) + 1))
}
