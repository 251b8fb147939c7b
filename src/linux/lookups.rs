//! What `ip route get` asks of Linux.

use std::io;
use std::net::Ipv6Addr;

use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteFlags, RouteMessage};

use super::ipv6_choice::{Lookup, Lookups};
use super::message::{Path, Target};
use super::netlink::Netlink;

/// The flows come from 2001:db8::/32. No packet is sent.
const FIRST_SOURCE: u128 = 0x2001_0db8 << 96;

fn question(address: Ipv6Addr) -> RouteMessage {
    let mut message = RouteMessage::default();
    message.header.address_family = AddressFamily::Inet6;
    message.header.destination_prefix_length = 128;
    message.attributes.push(RouteAttribute::Destination(RouteAddress::Inet6(address)));
    message
}

fn look_up(netlink: &Netlink, question: RouteMessage) -> io::Result<Lookup> {
    match netlink.get_route(question) {
        Ok(answer) => Ok(answer.map_or(Lookup::NoRoute, Lookup::Route)),
        Err(error) => match error.raw_os_error() {
            Some(libc::EINVAL) => Ok(Lookup::Rejected(Target::Blackhole)),
            Some(libc::EHOSTUNREACH | libc::EACCES) => Ok(Lookup::Rejected(Target::Unreachable)),
            // The second is a `throw` route's.
            Some(libc::ENETUNREACH | libc::EAGAIN) => Ok(Lookup::NoRoute),
            _ => Err(error),
        },
    }
}

impl Lookups for Netlink {
    fn route(&self, address: Ipv6Addr) -> io::Result<Lookup> {
        let mut question = question(address);
        question.header.flags = RouteFlags::FibMatch;
        look_up(self, question)
    }

    fn path(&self, address: Ipv6Addr, flow: u32) -> io::Result<Option<Path>> {
        let mut question = question(address);
        let source = Ipv6Addr::from(FIRST_SOURCE + u128::from(flow) + 1);
        question.header.source_prefix_length = 128;
        question.attributes.push(RouteAttribute::Source(RouteAddress::Inet6(source)));
        let Lookup::Route(route) = look_up(self, question)? else { return Ok(None) };
        let Target::Paths(paths) = route.attributes.target else { return Ok(None) };
        Ok(paths.first().copied())
    }
}
