//! A next hop as Linux takes it: from its name, and back.

use std::net::IpAddr;
use std::os::fd::AsFd;

use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteNextHop, RouteNextHopFlags,
    RouteScope, RouteType, RouteVia,
};
use rustix::net::netdevice;

use crate::linux::message::{Path, Target};
use crate::linux::routes::{LINUX, UNREACHABLE};
use crate::net::{gateway_name, multipath_members, multipath_name, parse_address};

/// The heaviest path that a route can have.
const MAX_WEIGHT: u32 = 256;

#[derive(Clone, Debug)]
pub(crate) struct KernelNextHop {
    target: Target,
    /// What it reads back as.
    pub name: String,
}

impl KernelNextHop {
    /// Any socket will do, to ask for interfaces.
    pub(super) fn named(name: &str, socket: &impl AsFd) -> Result<Self, String> {
        let target = match name {
            "drop" => Target::Blackhole,
            UNREACHABLE => Target::Unreachable,
            _ => {
                let members = multipath_members(name).unwrap_or(vec![(name, 1)]);
                let heaviest = members.iter().fold(MAX_WEIGHT, |most, member| most.max(member.1));
                let paths = members.into_iter().map(|(member, weight)| {
                    path(member, (weight * MAX_WEIGHT).div_ceil(heaviest), socket)
                });
                Target::Paths(paths.collect::<Result<_, _>>()?)
            }
        };
        Ok(Self { name: name_of(&target, socket), target })
    }

    pub(super) fn fill_in(&self, route: &mut RouteMessage) {
        let family = route.header.address_family;
        let gateway = |path: &Path| {
            path.gateway.map(|gateway| match gateway {
                IpAddr::V4(address) if family == AddressFamily::Inet => {
                    RouteAttribute::Gateway(RouteAddress::Inet(address))
                }
                IpAddr::V6(address) if family == AddressFamily::Inet6 => {
                    RouteAttribute::Gateway(RouteAddress::Inet6(address))
                }
                IpAddr::V4(address) => RouteAttribute::Via(RouteVia::Inet(address)),
                IpAddr::V6(address) => RouteAttribute::Via(RouteVia::Inet6(address)),
            })
        };
        (route.header.kind, route.header.scope) = (RouteType::Unicast, RouteScope::Universe);
        match &self.target {
            Target::Paths(paths) if paths.len() == 1 => {
                route.attributes.extend(gateway(&paths[0]));
                route.attributes.extend(
                    (paths[0].interface != 0).then_some(RouteAttribute::Oif(paths[0].interface)),
                );
                route.header.flags.set(RouteFlags::Onlink, paths[0].on_link);
            }
            Target::Paths(paths) => {
                let hop = |path: &Path| {
                    let mut hop = RouteNextHop::default();
                    (hop.hops, hop.interface_index) = ((path.weight - 1) as u8, path.interface);
                    hop.flags.set(RouteNextHopFlags::Onlink, path.on_link);
                    hop.attributes.extend(gateway(path));
                    hop
                };
                route.attributes.push(RouteAttribute::MultiPath(paths.iter().map(hop).collect()));
            }
            Target::Unreachable => route.header.kind = RouteType::Unreachable,
            _ => route.header.kind = RouteType::BlackHole,
        }
    }
}

/// An interface of 0 leaves it to Linux.
fn path(name: &str, weight: u32, socket: &impl AsFd) -> Result<Path, String> {
    let index = |device| {
        netdevice::name_to_index(socket, device)
            .map_err(|_| format!("there is no interface {device}"))
    };
    if let Some(device) = name.strip_prefix("dev:") {
        return Ok(Path { interface: index(device)?, weight, ..Path::default() });
    }
    let (address, device) =
        name.split_once('%').map_or((name, None), |(address, device)| (address, Some(device)));
    let gateway =
        parse_address(address).ok_or("a Linux route needs an address, `dev:NAME` or `drop`")?;
    let is_link_local = matches!(gateway, IpAddr::V6(address) if address.is_unicast_link_local());
    let interface = device.map_or(Ok(0), index)?;
    Ok(Path {
        gateway: Some(gateway),
        interface,
        weight,
        on_link: device.is_some() && !is_link_local,
        is_dead: false,
    })
}

pub(super) fn name_of(target: &Target, socket: &impl AsFd) -> String {
    let member = |path: &Path| {
        let device = netdevice::index_to_name(socket, path.interface).unwrap_or_default();
        (gateway_name(path.gateway, &device, path.on_link), path.weight)
    };
    match target {
        Target::Blackhole => "drop".into(),
        Target::Unreachable => UNREACHABLE.into(),
        Target::Paths(paths) if paths.iter().any(|path| !path.is_dead) => {
            multipath_name(paths.iter().filter(|path| !path.is_dead).map(member).collect())
        }
        _ => LINUX.into(),
    }
}
