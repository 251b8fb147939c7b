//! Route lookups, as `ip route get` makes them.

use std::io;
use std::net::Ipv6Addr;

use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteFlags, RouteMessage};

use super::ipv6_choice::{LookupAnswer, RouteLookups};
use super::message::{RoutePath, RouteTarget};
use super::netlink::{Netlink, route_message};
use crate::net::Family;

/// The flows come from 2001:db8::/32. No packet is sent.
const FIRST_SOURCE: u128 = 0x2001_0db8 << 96;

fn query(address: Ipv6Addr) -> RouteMessage {
    let destination = RouteAttribute::Destination(RouteAddress::Inet6(address));
    let mut message = route_message(Family::V6, destination);
    message.header.destination_prefix_length = 128;
    message
}

fn look_up(netlink: &Netlink, query: RouteMessage) -> io::Result<LookupAnswer> {
    match netlink.get_route(query) {
        Ok(answer) => Ok(answer.map_or(LookupAnswer::NoRoute, LookupAnswer::Route)),
        Err(error) => match error.raw_os_error() {
            Some(libc::EINVAL) => Ok(LookupAnswer::Rejected(RouteTarget::Blackhole)),
            Some(libc::EHOSTUNREACH | libc::EACCES) => {
                Ok(LookupAnswer::Rejected(RouteTarget::Unreachable))
            }
            // A `throw` route gives EAGAIN.
            Some(libc::ENETUNREACH | libc::EAGAIN) => Ok(LookupAnswer::NoRoute),
            _ => Err(error),
        },
    }
}

impl RouteLookups for Netlink {
    fn route(&self, address: Ipv6Addr) -> io::Result<LookupAnswer> {
        let mut query = query(address);
        query.header.flags = RouteFlags::FibMatch;
        look_up(self, query)
    }

    fn path(&self, address: Ipv6Addr, flow: u32) -> io::Result<Option<RoutePath>> {
        let mut query = query(address);
        let source = Ipv6Addr::from(FIRST_SOURCE + u128::from(flow) + 1);
        query.header.source_prefix_length = 128;
        query.attributes.push(RouteAttribute::Source(RouteAddress::Inet6(source)));
        let LookupAnswer::Route(route) = look_up(self, query)? else { return Ok(None) };
        let RouteTarget::Paths(paths) = route.attributes.target else { return Ok(None) };
        Ok(paths.first().copied())
    }
}
