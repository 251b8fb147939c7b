//! Linux as a source of routes: its changes go into the RIB, and punted frames go back to it.

use std::time::Duration;

use crate::alarm::{Alarm, AlarmKind};
use crate::linux::{Host, KernelChanges};
use crate::manager::Manager;
use crate::net::NextHop;
use crate::pipeline::Headers;
use crate::rib::{NextHopTable, RibOwner, Source};
use crate::switch::{Action, DropReason, Punt, PuntClass, RowKey};

/// Routes that have not changed for this long, and leave nothing to remove, are taken to be back.
const QUIET: Duration = Duration::from_secs(5);
const RESOLVE_INTERVAL: Duration = Duration::from_millis(250);
const REFRESH_INTERVAL: Duration = Duration::from_secs(4);

/// Fewer routes and entries than this say nothing about where their next hops came from.
const MANY_USERS: u64 = 200;

/// Linux holds a BGP next hop that is not on one of its links as the gateway that leads there. That
/// shows only in that a whole table has the same one, which no table worth exporting has.
pub(super) fn sole_gateway_alarm(next_hops: &NextHopTable) -> Option<Alarm> {
    let first_gateway = |next_hop: &NextHop| next_hop.gateways().next();
    [true, false].into_iter().find_map(|is_ipv4| {
        let is_of_family =
            |next_hop| first_gateway(next_hop).is_some_and(|gateway| gateway.is_ipv4() == is_ipv4);
        let used = || next_hops.in_use().filter(|&(next_hop, _)| is_of_family(next_hop));
        let all: u64 = used().map(|(_, users)| u64::from(users)).sum();
        let (gateway, users) = used().max_by_key(|&(_, users)| users)?;
        (all >= MANY_USERS && u64::from(users) * 100 >= all * 98).then(|| {
            AlarmKind::LinuxSingleGateway.raise(format!(
                "nearly every route of Linux goes to {gateway}. That is most likely this machine's \
                 gateway, and not BGP's next hop, so the switch cannot use the exported routes. \
                 Take the routes with --routes-from"
            ))
        })
    })
}

pub(crate) struct LinuxSource {
    pub(super) host: Host,
    /// What Linux does that the switch cannot.
    pub(super) alarms: Vec<Alarm>,
    /// How long the routing daemon gets to bring its routes back after a restart.
    grace: Duration,
    /// `None` until the first dump is in.
    last_change: Option<Duration>,
    next_resolve: Duration,
    next_refresh: Duration,
}

impl LinuxSource {
    pub fn new(host: Host, grace: Duration) -> Self {
        Self {
            host,
            alarms: Vec::new(),
            grace,
            last_change: None,
            next_resolve: Duration::ZERO,
            next_refresh: Duration::ZERO,
        }
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.last_change.is_none()
    }

    /// Whether the routing daemon may still be bringing its routes back after our start. A part of
    /// a table can misroute, so the switch had better keep the whole that it has.
    pub(super) fn is_returning(&self, manager: &Manager, now: Duration) -> bool {
        let is_back = |changed| now >= changed + QUIET && !manager.would_remove_entries();
        self.last_change.is_none_or(|changed| now < self.grace && !is_back(changed))
    }

    pub(super) fn tick(&mut self, manager: &Manager, now: Duration) {
        let known = &manager.next_hops().adjacencies().neighbours;
        if now >= self.next_resolve {
            self.next_resolve = now + RESOLVE_INTERVAL;
            let gateways = manager.next_hops().gateways();
            self.host.use_neighbours(gateways.filter(|gateway| !known.contains_key(gateway)));
        }
        if now >= self.next_refresh {
            self.next_refresh = now + REFRESH_INTERVAL;
            // Linux never sees forwarded traffic, and would let its neighbours go stale.
            self.host.use_neighbours(known.keys().copied());
        }
    }

    /// Takes the routes, and leaves out the interfaces and neighbours.
    pub(super) fn apply(
        &mut self,
        changes: KernelChanges,
        owner: &mut impl RibOwner,
        now: Duration,
    ) {
        if !changes.routes.is_empty() || self.last_change.is_none() {
            self.last_change = Some(now);
        }
        if let Some(alarms) = changes.alarms {
            self.alarms = alarms;
        }
        for next_hop in &changes.redefinitions {
            owner.edit_rib(|rib| rib.redefine(next_hop));
        }
        for (prefix, next_hop) in changes.routes {
            if let Err(error) =
                owner.edit_rib(|rib| rib.set_route(Source::Linux, prefix, next_hop.as_deref()))
            {
                tracing::error!(%prefix, "skipped a route of Linux: {error}");
            }
        }
    }

    /// Fails with the reason for dropping the frame instead.
    pub(super) fn deliver(&self, punt: &Punt, manager: &Manager) -> Result<(), DropReason> {
        // Linux would forward by its own route, which is not the one in force.
        if matches!(punt.class, PuntClass::Unresolved | PuntClass::TooBig)
            && let Some(flow) = Headers::parse(&punt.frame).and_then(|headers| headers.flow)
            && let Some(route) = manager.rib().longest_match(flow.destination)
            && route.source != Source::Linux
        {
            if let Some(Action::Attached(port)) =
                manager.action(RowKey::NextHop(manager.next_hops().id(route.hop)))
            {
                self.host.use_neighbours([(port, flow.destination.address())].into_iter());
            }
            return Err(if punt.class == PuntClass::TooBig {
                DropReason::TooBig
            } else {
                DropReason::Unresolved
            });
        }
        self.host.deliver(punt.port, &punt.frame);
        Ok(())
    }
}
