//! `p4/host.p4`: what is for the router itself, and the meters on its way to Linux.

use std::net::IpAddr;
use std::time::Duration;

use super::frame::{Headers, IpFields};
use super::tables::{NotForwarded, RowTables};
use crate::net::is_link_local;
use crate::switch::{Action, DropReason, PuntClass, RowKey};

const ARP: u16 = 0x0806;
const MAX_LLC_LENGTH: u16 = 1500;
const JUMBO_LLC: u16 = 0x8870;
const LLDP: u16 = 0x88cc;

/// The flow of a packet that is to be routed. `port` is the row of the port that it came in on.
pub(super) fn admit(
    rows: &RowTables,
    port: Option<Action>,
    headers: &Headers,
) -> Result<IpFields, NotForwarded> {
    match port {
        Some(Action::Closed) => return Err((DropReason::PortDown, None)),
        Some(Action::RouterPort(own))
            if !headers.destination.is_group() && headers.destination != own =>
        {
            return Err((DropReason::OtherMac, None));
        }
        _ => {}
    }
    let flow = headers.flow.ok_or(match headers.ether_type {
        ARP => (DropReason::NotIp, Some(PuntClass::Discovery)),
        ..=MAX_LLC_LENGTH | JUMBO_LLC | LLDP => (DropReason::NotIp, Some(PuntClass::Link)),
        _ => (DropReason::NotIp, None),
    })?;
    let (source, destination) = (flow.source.address(), flow.destination.address());
    let to_group = headers.destination.is_group() || is_group(destination);
    let is_ours = to_group
        || is_link_local(destination)
        || (port.is_some() && rows.contains_key(&RowKey::Address(destination)));
    let is_nowhere = |address: IpAddr| address.is_unspecified() || address.is_loopback();
    match flow.icmpv6_type {
        133..=137 if is_ours => Err((DropReason::NotRoutable, Some(PuntClass::Discovery))),
        _ if is_ours => Err((
            DropReason::NotRoutable,
            Some(if to_group { PuntClass::Group } else { PuntClass::Local }),
        )),
        _ if is_nowhere(source)
            || is_nowhere(destination)
            || is_group(source)
            || is_link_local(source) =>
        {
            Err((DropReason::Martian, None))
        }
        _ if flow.has_source_route => Err((DropReason::SourceRoute, None)),
        _ if flow.ttl <= 1 => Err((DropReason::TtlExpired, Some(PuntClass::Expired))),
        _ => Ok(flow),
    }
}

fn is_group(address: IpAddr) -> bool {
    address.is_multicast() || matches!(address, IpAddr::V4(address) if address.is_broadcast())
}

/// A token bucket. Only a meter's peak rate matters, since only red packets are dropped.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Meter {
    pub rate: u64,
    pub burst: u64,
    tokens: f64,
    filled: Duration,
}

impl Meter {
    pub fn new(rate: u64, burst: u64) -> Self {
        Self { rate, burst, tokens: burst as f64, filled: Duration::ZERO }
    }

    pub(super) fn admit(&mut self, now: Duration) -> bool {
        let earned = now.saturating_sub(self.filled).as_secs_f64() * self.rate as f64;
        self.filled = self.filled.max(now);
        self.tokens = (self.tokens + earned).min(self.burst as f64);
        let admitted = self.tokens >= 1.0;
        self.tokens -= f64::from(u8::from(admitted));
        admitted
    }
}
