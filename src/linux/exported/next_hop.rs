//! Converts a next hop to the paths of a Linux route, and back.

use std::net::IpAddr;
use std::os::fd::AsFd;

use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    RouteAttribute, RouteFlags, RouteMessage, RouteNextHop, RouteNextHopFlags, RouteScope,
    RouteType, RouteVia,
};
use rustix::net::netdevice;

use crate::linux::message::{RoutePath, RouteTarget};
use crate::net::{NextHop, is_link_local};

/// Linux's limit on a path's weight.
const MAX_WEIGHT: u32 = 256;

#[derive(Clone, Debug)]
pub(crate) struct KernelNextHop {
    target: RouteTarget,
    pub reads_back_as: NextHop,
}

impl KernelNextHop {
    /// `socket` is only for looking up interfaces.
    pub(super) fn new(next_hop: &NextHop, socket: &impl AsFd) -> Result<Self, String> {
        let target = match next_hop {
            NextHop::Null => RouteTarget::Blackhole,
            NextHop::Unreachable => RouteTarget::Unreachable,
            _ => {
                let members = next_hop.paths();
                let heaviest = members.iter().fold(MAX_WEIGHT, |most, member| most.max(member.1));
                let paths = members.into_iter().map(|(member, weight)| {
                    path(member, (weight * MAX_WEIGHT).div_ceil(heaviest), socket)
                });
                RouteTarget::Paths(paths.collect::<Result<_, _>>()?)
            }
        };
        Ok(Self { reads_back_as: next_hop_of(&target, socket), target })
    }

    pub(super) fn fill_in(&self, route: &mut RouteMessage) {
        let is_ipv4 = route.header.address_family == AddressFamily::Inet;
        let gateway = |path: &RoutePath| {
            path.gateway.map(|gateway| match gateway {
                _ if gateway.is_ipv4() == is_ipv4 => RouteAttribute::Gateway(gateway.into()),
                IpAddr::V4(address) => RouteAttribute::Via(RouteVia::Inet(address)),
                IpAddr::V6(address) => RouteAttribute::Via(RouteVia::Inet6(address)),
            })
        };
        (route.header.kind, route.header.scope) = (RouteType::Unicast, RouteScope::Universe);
        match &self.target {
            RouteTarget::Paths(paths) if let [path] = &paths[..] => {
                route.attributes.extend(gateway(path));
                let interface =
                    (path.interface != 0).then_some(RouteAttribute::Oif(path.interface));
                route.attributes.extend(interface);
                route.header.flags.set(RouteFlags::Onlink, path.on_link);
            }
            RouteTarget::Paths(paths) => {
                let hop = |path: &RoutePath| {
                    let mut hop = RouteNextHop::default();
                    (hop.hops, hop.interface_index) = ((path.weight - 1) as u8, path.interface);
                    hop.flags.set(RouteNextHopFlags::Onlink, path.on_link);
                    hop.attributes.extend(gateway(path));
                    hop
                };
                route.attributes.push(RouteAttribute::MultiPath(paths.iter().map(hop).collect()));
            }
            RouteTarget::Unreachable => route.header.kind = RouteType::Unreachable,
            _ => route.header.kind = RouteType::BlackHole,
        }
    }
}

/// With interface 0, Linux chooses the interface.
fn path(next_hop: &NextHop, weight: u32, socket: &impl AsFd) -> Result<RoutePath, String> {
    let index = |name: &str| {
        netdevice::name_to_index(socket, name).map_err(|_| format!("there is no interface {name}"))
    };
    let path = RoutePath { weight, ..RoutePath::default() };
    match next_hop {
        NextHop::Interface(name) => Ok(RoutePath { interface: index(name)?, ..path }),
        &NextHop::Gateway { address, interface: None } => {
            Ok(RoutePath { gateway: Some(address), ..path })
        }
        &NextHop::Gateway { address, interface: Some(ref name) } => Ok(RoutePath {
            gateway: Some(address),
            interface: index(name)?,
            on_link: !is_link_local(address),
            ..path
        }),
        _ => Err("a Linux route needs an address, `dev:NAME` or `drop`".into()),
    }
}

pub(super) fn next_hop_of(target: &RouteTarget, socket: &impl AsFd) -> NextHop {
    let member = |path: &RoutePath| {
        let interface = netdevice::index_to_name(socket, path.interface).unwrap_or_default();
        (NextHop::path(path.gateway, &interface, path.on_link), path.weight)
    };
    match target {
        RouteTarget::Blackhole => NextHop::Null,
        RouteTarget::Unreachable => NextHop::Unreachable,
        RouteTarget::Paths(paths) => {
            let live = paths.iter().filter(|path| !path.is_dead).map(member).collect();
            NextHop::of_paths(live).unwrap_or(NextHop::Kernel)
        }
        _ => NextHop::Kernel,
    }
}
