//! `p4/host.p4`: what is for the router itself, and the meters on its way to Linux.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use super::frame::{Flow, Headers};
use crate::net::Port;
use crate::switch::{Action, PuntClass, Row, RowKey};

pub(super) enum Admission {
    Route(Flow),
    Punt(PuntClass),
    Drop,
}

/// Also returns whether Linux stands behind the port.
pub(super) fn admit(
    rows: &BTreeMap<RowKey, Row>,
    port: Port,
    headers: &Headers,
) -> (Admission, bool) {
    let own = rows.get(&RowKey::Port(port)).map(|row| row.action);
    let to_group = headers.destination.is_group();
    let admission = match headers.flow {
        _ if !to_group && own.is_some_and(|own| own != Action::RouterPort(headers.destination)) => {
            Admission::Drop
        }
        None if headers.is_arp => Admission::Punt(PuntClass::Discovery),
        None => Admission::Drop,
        Some(flow) => {
            let address = flow.destination.address();
            let ours = own.is_some() && (to_group || rows.contains_key(&RowKey::Address(address)));
            match flow.icmpv6_type {
                133..=137 if ours || is_link_scoped(address) => {
                    Admission::Punt(PuntClass::Discovery)
                }
                _ if ours && to_group => Admission::Punt(PuntClass::Group),
                _ if ours || is_link_scoped(address) => Admission::Punt(PuntClass::Local),
                _ if flow.ttl <= 1 => Admission::Punt(PuntClass::Expired),
                _ => Admission::Route(flow),
            }
        }
    };
    (admission, own.is_some())
}

fn is_link_scoped(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_broadcast() || address.octets()[..3] == [224, 0, 0],
        IpAddr::V6(address) => address.is_unicast_link_local() || address.segments()[0] == 0xff02,
    }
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
