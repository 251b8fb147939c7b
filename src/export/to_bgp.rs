//! The hot set as announcements to the switch. They go with the session, so nothing is left to remove.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use super::backend::{Backend, Contents, Disturbances, Failure, RouteWrite};
use super::status::{Destination, Status};
use crate::alarm::AlarmKind;
use crate::bgp::{Negotiated, SharedAdjRibOut};
use crate::net::{Family, NextHop, is_link_local};
use crate::switch::Strays;

/// Announcements that have waited for less than this are on their way, and count as sent in an audit.
const IN_TRANSIT: Duration = Duration::from_secs(2);
const FAR_BEHIND: Duration = Duration::from_secs(10);

pub(crate) struct ToBgp {
    pub switch: String,
    pub out: SharedAdjRibOut,
}

/// Without ADD-PATH a prefix has one path, so a group has its first.
fn address_of(next_hop: &NextHop) -> Result<IpAddr, String> {
    match next_hop.gateways().next() {
        Some(address) if is_link_local(address) => {
            Err("a link-local address means nothing on the switch's links".into())
        }
        Some(address) => Ok(address),
        None => Err("BGP needs an address as a next hop".into()),
    }
}

fn address_for(family: Family, next_hop: &NextHop, session: &Negotiated) -> Result<IpAddr, String> {
    match (family, address_of(next_hop)?) {
        _ if !session.has(family) => Err(format!("the session does not carry {family}")),
        (Family::V4, IpAddr::V6(_)) if !session.has_extended_next_hops => {
            Err("the switch does not take IPv6 next hops for IPv4 (RFC 8950)".into())
        }
        (Family::V6, IpAddr::V4(_)) => Err("an IPv6 route needs an IPv6 next hop".into()),
        (_, address) => Ok(address),
    }
}

impl Backend for ToBgp {
    fn name(&self) -> String {
        self.switch.clone()
    }

    fn check(&self, next_hop: &NextHop) -> Result<NextHop, String> {
        address_of(next_hop).map(NextHop::from)
    }

    fn write(&mut self, writes: &[RouteWrite<'_>]) -> io::Result<Vec<(usize, Failure)>> {
        let (mut out, mut failures) = (self.out.lock(), Vec::new());
        // The Route Manager is about to hear that the session is down. The next starts with a comparison.
        let Some(session) = out.negotiated else { return Ok(failures) };
        for (index, &(_, prefix, next_hop)) in writes.iter().enumerate() {
            let address = next_hop.map(|next_hop| address_for(prefix.family(), next_hop, &session));
            match address.transpose() {
                Ok(address) => out.routes.set(prefix, address),
                Err(cause) => failures.push((index, Failure { cause, blames_next_hop: true })),
            }
        }
        Ok(failures)
    }

    fn read(&mut self, purpose: Strays) -> io::Result<Contents> {
        let out = self.out.lock();
        let routes = match purpose {
            Strays::Count if out.behind_for() > IN_TRANSIT => out.routes.sent().clone(),
            _ => out.routes.wanted(),
        };
        let routes = routes.into_iter().map(|(prefix, address)| (prefix, address.into())).collect();
        Ok(Contents { routes, strays: 0 })
    }

    fn disturbances(&mut self) -> Disturbances {
        let is_new_session = std::mem::take(&mut self.out.lock().is_new);
        Disturbances { may_differ: is_new_session, may_reach_more: is_new_session }
    }

    fn report(&mut self, status: &mut Status) {
        let out = self.out.lock();
        (status.destination, status.bgp_messages) = (Destination::Bgp, out.updates_sent);
        if out.behind_for() > FAR_BEHIND {
            status.alarms.push(AlarmKind::BgpSwitchSlow.raise(format!(
                "{} reads more slowly than cfca announces, so its routes may be out of date. Lower --max-moves",
                self.switch
            )));
        }
    }
}
