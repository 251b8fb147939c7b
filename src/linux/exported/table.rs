//! Writes and reads our own routes in one table, and touches no others.

use std::io::{self, ErrorKind};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use bytes::Buf;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE, NLMSG_ERROR, NlasIterator};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteMessage, RouteScope};
use rustc_hash::FxHashMap;

use super::next_hop::{KernelNextHop, next_hop_of};
use super::watch::TableWatch;
use crate::linux::message::{self, KernelMessage, NetlinkRoute};
use crate::linux::netlink::{Netlink, encode, route_message};
use crate::net::{Family, NextHop, Prefix};
use crate::switch::Op;

/// Marks a route as ours. The manual and the example configurations name both numbers.
const PROTOCOL: u8 = 207;
/// The metric is high, so that anyone else's route for the same prefix wins, and is never replaced.
const METRIC: u32 = 20_700;
/// Requests in one system call. Their errors all fit the socket's buffer.
const CHUNK: usize = 64;
/// An error's code and the header of the request that it is about.
const ERROR_HEADER: usize = 20;
const NLMSGERR_ATTR_MSG: u16 = 1;

/// Why Linux refused a route.
#[derive(Debug, thiserror::Error)]
#[error("Linux says \"{cause}\"")]
pub(crate) struct NetlinkError {
    pub kind: ErrorKind,
    cause: String,
}

/// What a back end of the hot set has of ours.
#[derive(Default)]
pub(crate) struct ExportedRoutes {
    pub routes: Vec<(Prefix, NextHop)>,
    /// The prefixes and metrics of routes with our protocol but another metric.
    pub strays: Vec<(Prefix, u32)>,
}

pub(crate) struct ExportedTable {
    pub number: u32,
    netlink: Netlink,
    pub watch: TableWatch,
    /// An abstract socket name as a lock: each network namespace has its own, and it goes with the process.
    _lock: UnixDatagram,
}

impl ExportedTable {
    pub fn open(number: u32) -> io::Result<Self> {
        Self::try_open(number).map_err(|error| {
            let cause = match error.kind() {
                ErrorKind::AddrInUse => "another cfca exports to it".into(),
                ErrorKind::PermissionDenied => "that needs root or CAP_NET_ADMIN".into(),
                _ => error.to_string(),
            };
            io::Error::new(error.kind(), format!("cannot export to table {number}: {cause}"))
        })
    }

    fn try_open(number: u32) -> io::Result<Self> {
        let lock = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(format!(
            "cfca-export-{number}"
        ))?)?;
        let (netlink, mut own) = (Netlink::strict()?, netlink_sys::SocketAddr::new(0, 0));
        netlink.0.get_address(&mut own)?;
        netlink.0.set_cap_ack(true)?;
        netlink.0.set_ext_ack(true)?;
        let table = Self {
            number,
            netlink,
            watch: TableWatch::new(number, own.port_number())?,
            _lock: lock,
        };
        // Deleting a route that does not exist shows whether we may write.
        table.remove(&[(Prefix::root(Family::V4), u32::MAX)])?;
        Ok(table)
    }

    pub fn next_hop(&self, next_hop: &NextHop) -> Result<KernelNextHop, String> {
        KernelNextHop::new(next_hop, &self.netlink.0)
    }

    fn message(&self, family: Family) -> RouteMessage {
        let mut route = route_message(family, RouteAttribute::Table(self.number));
        route.header.protocol = PROTOCOL.into();
        route
    }

    fn request(
        &self,
        op: Op,
        prefix: Prefix,
        metric: u32,
        next_hop: Option<&KernelNextHop>,
    ) -> (RouteNetlinkMessage, u16) {
        let mut route = self.message(prefix.family());
        (route.header.destination_prefix_length, route.header.scope) =
            (prefix.length(), RouteScope::NoWhere);
        route.attributes.extend([
            RouteAttribute::Destination(RouteAddress::from(prefix.address())),
            RouteAttribute::Priority(metric),
        ]);
        next_hop.inspect(|next_hop| next_hop.fill_in(&mut route));
        match op {
            Op::Insert => (RouteNetlinkMessage::NewRoute(route), NLM_F_CREATE | NLM_F_EXCL),
            Op::Modify => (RouteNetlinkMessage::NewRoute(route), NLM_F_CREATE | NLM_F_REPLACE),
            Op::Delete => (RouteNetlinkMessage::DelRoute(route), 0),
        }
    }

    /// Returns the writes that failed, by index. To delete what is gone is no failure.
    pub fn write_routes(
        &self,
        writes: &[(Op, Prefix, Option<&KernelNextHop>)],
    ) -> io::Result<Vec<(usize, NetlinkError)>> {
        self.send(
            writes.iter().map(|&(op, prefix, next_hop)| self.request(op, prefix, METRIC, next_hop)),
        )
    }

    pub fn remove(&self, routes: &[(Prefix, u32)]) -> io::Result<()> {
        let failures = self.send(
            routes.iter().map(|&(prefix, metric)| self.request(Op::Delete, prefix, metric, None)),
        )?;
        let Some((_, failure)) = failures.into_iter().next() else { return Ok(()) };
        Err(io::Error::new(failure.kind, failure))
    }

    /// Deletes all our routes, and returns how many there were.
    pub fn clear(&self) -> io::Result<usize> {
        let ExportedRoutes { routes, mut strays } = self.read_routes()?;
        strays.extend(routes.into_iter().map(|(prefix, _)| (prefix, METRIC)));
        self.remove(&strays).map(|()| strays.len())
    }

    /// Linux carries a request out within the call that sends it, and answers only those that fail.
    fn send(
        &self,
        requests: impl Iterator<Item = (RouteNetlinkMessage, u16)>,
    ) -> io::Result<Vec<(usize, NetlinkError)>> {
        let (mut requests, mut buffer, mut failures) =
            ((0..).zip(requests).peekable(), Vec::new(), Vec::new());
        while requests.peek().is_some() {
            buffer.clear();
            for (index, (message, flags)) in requests.by_ref().take(CHUNK) {
                encode(message, flags, index, &mut buffer);
            }
            self.netlink.0.send(&buffer, 0)?;
            loop {
                match self.netlink.receive_raw(&mut buffer, false) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    result => result?,
                }
                let errors =
                    message::split(&buffer).filter(|message| message.message_type() == NLMSG_ERROR);
                failures.extend(errors.filter_map(|error| {
                    Some((error.sequence_number() as usize, failure(error.payload())?))
                }));
            }
        }
        Ok(failures)
    }

    pub fn read_routes(&self) -> io::Result<ExportedRoutes> {
        let (mut found, mut next_hops) = (ExportedRoutes::default(), FxHashMap::default());
        for family in Family::ALL {
            self.netlink.dump_routes(self.message(family), |datagram| {
                for message in datagram {
                    let KernelMessage::Route(_, route) = message else { continue };
                    let NetlinkRoute { table, protocol, prefix, metric, attributes, .. } = route;
                    if (table, protocol, prefix.family()) != (self.number, PROTOCOL, family) {
                        continue;
                    }
                    let next_hop = next_hops
                        .entry(attributes.target)
                        .or_insert_with_key(|target| next_hop_of(target, &self.netlink.0));
                    match metric {
                        METRIC => found.routes.push((prefix, next_hop.clone())),
                        _ => found.strays.push((prefix, metric)),
                    }
                }
            })?;
        }
        Ok(found)
    }
}

/// The error in an `NLMSG_ERROR`, in Linux's own words if it gives any. `None` if a deleted route was gone already.
fn failure(payload: &[u8]) -> Option<NetlinkError> {
    let code = (&payload[..]).try_get_i32_ne().ok()?.wrapping_neg();
    let error = io::Error::from_raw_os_error(code);
    let mut attributes = NlasIterator::new(payload.get(ERROR_HEADER..)?).map_while(Result::ok);
    let words = attributes.find(|attribute| attribute.kind() == NLMSGERR_ATTR_MSG);
    let cause = words.map_or_else(
        || error.to_string(),
        |words| String::from_utf8_lossy(words.value()).trim_end_matches('\0').into(),
    );
    (!matches!(code, 0 | libc::ESRCH)).then_some(NetlinkError { kind: error.kind(), cause })
}
