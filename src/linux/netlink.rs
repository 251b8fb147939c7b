//! A netlink socket: dumps, notifications, and the few requests that the router makes.
//!
//! The messages are `netlink-packet-route`'s. `rtnetlink`'s socket would hide where a dump's datagrams end, which the
//! follower needs to know.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use netlink_packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REQUEST, NetlinkHeader, NetlinkMessage,
};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage,
};
use netlink_packet_route::route::{RouteAttribute, RouteMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use netlink_sys::{Socket, SocketAddr};
use rustix::net::sockopt::{Timeout, set_socket_timeout};

use super::message::{self, KernelMessage, NHA_ID, NetlinkRoute, RTM_GETNEXTHOP, RouteTarget};
use crate::net::{Family, Mac};
use crate::os;

/// The index of `lo`.
pub(super) const LOOPBACK: u32 = 1;

pub(super) struct Netlink(pub Socket);

pub(super) fn encode(message: RouteNetlinkMessage, flags: u16, sequence: u32, out: &mut Vec<u8>) {
    let mut header = NetlinkHeader::default();
    (header.flags, header.sequence_number) = (NLM_F_REQUEST | flags, sequence);
    let mut message = NetlinkMessage::new(header, message.into());
    message.finalize();
    let start = out.len();
    out.resize(start + message.buffer_len(), 0);
    message.serialize(&mut out[start..]);
}

pub(super) fn route_message(family: Family, attribute: RouteAttribute) -> RouteMessage {
    let mut message = RouteMessage::default();
    message.header.address_family = [AddressFamily::Inet, AddressFamily::Inet6][family];
    message.attributes.push(attribute);
    message
}

impl Netlink {
    pub fn open() -> io::Result<Self> {
        let mut socket = Socket::new(netlink_sys::protocols::NETLINK_ROUTE)?;
        socket.bind_auto()?;
        socket.connect(&SocketAddr::new(0, 0))?;
        Ok(Self(socket))
    }

    /// A socket whose dumps heed their filters, where the kernel can.
    pub fn strict() -> io::Result<Self> {
        let netlink = Self::open()?;
        _ = netlink.0.set_netlink_get_strict_chk(true);
        Ok(netlink)
    }

    pub fn subscribed() -> io::Result<Self> {
        use libc::*;
        let Self(socket) = Self::open()?;
        os::enlarge_receive_buffer(&socket, 16 << 20)?;
        let groups = [RTNLGRP_LINK, RTNLGRP_NEIGH];
        let v4 = [RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV4_RULE, RTNLGRP_IPV4_NETCONF];
        let v6 = [RTNLGRP_IPV6_IFADDR, RTNLGRP_IPV6_ROUTE, RTNLGRP_IPV6_RULE, RTNLGRP_IPV6_NETCONF];
        for group in groups.into_iter().chain(v4).chain(v6) {
            socket.add_membership(group)?;
        }
        // A kernel before 5.3 has no next-hop objects to tell of.
        _ = socket.add_membership(RTNLGRP_NEXTHOP);
        Ok(Self(socket))
    }

    pub fn set_timeout(&self, delay: Duration) -> io::Result<()> {
        Ok(set_socket_timeout(&self.0, Timeout::Recv, Some(delay))?)
    }

    pub fn receive(&self, buffer: &mut Vec<u8>, wait: bool) -> io::Result<Vec<KernelMessage>> {
        self.receive_raw(buffer, wait).map(|()| message::parse(buffer))
    }

    pub fn receive_raw(&self, buffer: &mut Vec<u8>, wait: bool) -> io::Result<()> {
        buffer.clear();
        buffer.reserve(1 << 16);
        while let Err(error) = self.0.recv(buffer, if wait { 0 } else { libc::MSG_DONTWAIT }) {
            if error.kind() != io::ErrorKind::Interrupted {
                return Err(error);
            }
        }
        Ok(())
    }

    /// Hands all of Linux's state to `take`, a datagram at a time. Links come first, since their dump waits for any
    /// change under way, such as the flush of a link's routes.
    pub fn dump(
        &self,
        mut take: impl FnMut(Vec<KernelMessage>) -> io::Result<()>,
    ) -> io::Result<()> {
        // Each request has an empty filter of the length given.
        let requests = [
            (libc::RTM_GETLINK, 16),
            (libc::RTM_GETADDR, 8),
            (libc::RTM_GETNEIGH, 12),
            (libc::RTM_GETRULE, 12),
            (RTM_GETNEXTHOP, 8),
            (libc::RTM_GETROUTE, 12),
        ];
        for (kind, length) in requests {
            self.send_raw(kind, NLM_F_DUMP, &vec![0; length])?;
            // A kernel may have no objects or rules.
            let is_optional = [RTM_GETNEXTHOP, libc::RTM_GETRULE].contains(&kind);
            if let Some(code) = self.receive_dump(&mut take)?.filter(|_| !is_optional) {
                return Err(io::Error::from_raw_os_error(code));
            }
        }
        Ok(())
    }

    /// Hands the routes that match `filter` to `take`, a datagram at a time. Unless the socket is strict,
    /// all the family's other routes come too.
    pub fn dump_routes(
        &self,
        filter: RouteMessage,
        mut take: impl FnMut(Vec<KernelMessage>),
    ) -> io::Result<()> {
        self.send(RouteNetlinkMessage::GetRoute(filter), NLM_F_DUMP)?;
        let error = self.receive_dump(&mut |datagram| {
            take(datagram);
            Ok(())
        })?;
        match error {
            // A link that is gone has no routes, and a table exists only once it has had one.
            None | Some(libc::ENODEV | libc::ENOENT) => Ok(()),
            Some(code) => Err(io::Error::from_raw_os_error(code)),
        }
    }

    /// Returns Linux's error number, if it has refused the dump.
    fn receive_dump(
        &self,
        take: &mut impl FnMut(Vec<KernelMessage>) -> io::Result<()>,
    ) -> io::Result<Option<i32>> {
        let mut buffer = Vec::new();
        loop {
            let messages = self.receive(&mut buffer, true)?;
            let last = messages.last().cloned();
            take(messages)?;
            if let Some(KernelMessage::Done(code)) = last {
                return Ok(code);
            }
        }
    }

    /// `None` if the next-hop object is gone.
    pub fn object(&self, id: u32) -> io::Result<Option<RouteTarget>> {
        let attribute =
            [&8u16.to_ne_bytes()[..], &NHA_ID.to_ne_bytes(), &id.to_ne_bytes()].concat();
        self.send_raw(RTM_GETNEXTHOP, 0, &[&[0; 8], &attribute[..]].concat())?;
        match self.answer() {
            Ok(Some(KernelMessage::Object(_, target))) => Ok(target),
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(None),
        }
    }

    /// Linux answers a query for a link only once it has finished, and notified, any change under way.
    pub fn wait_for_change_under_way(&self) -> io::Result<()> {
        let mut loopback = LinkMessage::default();
        loopback.header.index = LOOPBACK;
        self.request(RouteNetlinkMessage::GetLink(loopback), 0).map(drop)
    }

    /// For the requests that `netlink-packet-route` does not know.
    fn send_raw(&self, kind: u16, flags: u16, payload: &[u8]) -> io::Result<()> {
        let (length, flags) = (16 + payload.len() as u32, NLM_F_REQUEST | flags);
        let parts = [
            &length.to_ne_bytes()[..],
            &kind.to_ne_bytes(),
            &flags.to_ne_bytes(),
            &[0; 8],
            payload,
        ];
        self.0.send(&parts.concat(), 0).map(drop)
    }

    fn send(&self, message: RouteNetlinkMessage, flags: u16) -> io::Result<()> {
        let mut buffer = Vec::new();
        encode(message, flags, 0, &mut buffer);
        self.0.send(&buffer, 0).map(drop)
    }

    /// Without [`NLM_F_ACK`], the request must be one that is answered anyway.
    fn request(
        &self,
        message: RouteNetlinkMessage,
        flags: u16,
    ) -> io::Result<Option<KernelMessage>> {
        self.send(message, flags)?;
        self.answer()
    }

    pub fn get_route(&self, query: RouteMessage) -> io::Result<Option<NetlinkRoute>> {
        self.send(RouteNetlinkMessage::GetRoute(query), 0)?;
        let mut buffer = Vec::new();
        self.receive_raw(&mut buffer, true)?;
        if let Some(route) = message::looked_up_route(&buffer) {
            return Ok(Some(route));
        }
        match message::parse(&buffer).pop() {
            Some(KernelMessage::Done(Some(code))) => Err(io::Error::from_raw_os_error(code)),
            _ => Ok(None),
        }
    }

    fn answer(&self) -> io::Result<Option<KernelMessage>> {
        match self.receive(&mut Vec::new(), true)?.pop() {
            Some(KernelMessage::Done(Some(code))) => Err(io::Error::from_raw_os_error(code)),
            answer => Ok(answer),
        }
    }

    /// Returns the interface's index.
    pub fn bring_up(&self, name: &str, mac: Option<Mac>) -> io::Result<u32> {
        let index = rustix::net::netdevice::name_to_index(&self.0, name)?;
        let mut link = LinkMessage::default();
        (link.header.index, link.header.flags, link.header.change_mask) =
            (index, LinkFlags::Up, LinkFlags::Up);
        link.attributes.extend(mac.map(|mac| LinkAttribute::Address(mac.0.into())));
        self.request(RouteNetlinkMessage::SetLink(link), NLM_F_ACK).map(|_| index)
    }

    pub fn set_mtu(&self, interface: u32, mtu: u16) -> io::Result<()> {
        let mut link = LinkMessage::default();
        (link.header.index, link.attributes) = (interface, vec![LinkAttribute::Mtu(mtu.into())]);
        self.request(RouteNetlinkMessage::SetLink(link), NLM_F_ACK).map(drop)
    }

    /// Has Linux act as if it had a packet for the neighbour: resolve it, or check it if stale.
    ///
    /// `NTF_USE` also strips `permanent` and `extern_learn`. So it is sent only for an entry that Linux has just shown
    /// to need a probe, or to create an entry, which fails if one exists by then.
    pub fn use_neighbour(&self, interface: u32, address: IpAddr) -> io::Result<()> {
        let (family, address) = match address {
            IpAddr::V4(address) => (AddressFamily::Inet, NeighbourAddress::Inet(address)),
            IpAddr::V6(address) => (AddressFamily::Inet6, NeighbourAddress::Inet6(address)),
        };
        let mut neighbour = NeighbourMessage::default();
        (neighbour.header.family, neighbour.header.ifindex) = (family, interface);
        neighbour.attributes.push(NeighbourAttribute::Destination(address));
        let flags = match self.request(RouteNetlinkMessage::GetNeighbour(neighbour.clone()), 0) {
            Ok(Some(KernelMessage::Neighbour(found))) if found.needs_probe => 0,
            Ok(_) => return Ok(()),
            Err(_) => NLM_F_CREATE | NLM_F_EXCL,
        };
        neighbour.header.flags = NeighbourFlags::Use;
        self.request(RouteNetlinkMessage::NewNeighbour(neighbour), NLM_F_ACK | flags).map(drop)
    }
}
