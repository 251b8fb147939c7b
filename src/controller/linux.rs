//! Joins the Linux side to the Route Manager.

use std::time::Duration;

use crate::host::{Changes, Host};
use crate::manager::{Manager, Source};
use crate::pipeline::Headers;
use crate::switch::{Action, Punt, PuntClass, RowKey};

/// Routes that have not changed for this long, and leave nothing to remove, are taken to be back.
const QUIET: Duration = Duration::from_secs(5);
const RESOLVE_INTERVAL: Duration = Duration::from_millis(250);
const REFRESH_INTERVAL: Duration = Duration::from_secs(4);

pub(crate) struct Linux {
    host: Host,
    /// How long the routing daemon gets to bring its routes back after a restart.
    grace: Duration,
    /// `None` until the first dump is in.
    last_change: Option<Duration>,
    next_resolve: Duration,
    next_refresh: Duration,
}

impl Linux {
    pub fn new(host: Host, grace: Duration) -> Self {
        Self {
            host,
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
        if now >= self.next_resolve {
            self.next_resolve = now + RESOLVE_INTERVAL;
            self.host.resolve(manager.gateways());
        }
        if now >= self.next_refresh {
            self.next_refresh = now + REFRESH_INTERVAL;
            self.host.refresh();
        }
    }

    pub(super) fn follow(&mut self, changes: Changes, manager: &mut Manager, now: Duration) {
        if !changes.routes.is_empty() || self.last_change.is_none() {
            self.last_change = Some(now);
        }
        if let Some((interfaces, addresses)) = changes.interfaces {
            manager.set_interfaces(interfaces, &addresses);
        }
        for (key @ (port, address), neighbour) in changes.neighbours {
            self.host.note(key, neighbour);
            manager.set_neighbour(port, address, neighbour.map(|neighbour| neighbour.mac));
        }
        changes.definitions.iter().for_each(|(key, name)| manager.define(key, name));
        for (prefix, name) in changes.routes {
            let hop = name.map(|name| manager.intern(&name));
            if let Err(error) = manager.set_route(Source::Linux, prefix, hop) {
                tracing::error!(%prefix, "skipped a route of Linux: {error}");
            }
        }
    }

    pub(super) fn deliver(&self, punt: &Punt, manager: &Manager) {
        // Linux would forward by its own route, which is not the one in force.
        if punt.class == PuntClass::Unresolved
            && let Some(flow) = Headers::parse(&punt.frame).and_then(|headers| headers.flow)
            && let Some((prefix, hop)) = manager.fib().longest_route(flow.destination)
            && manager.source(prefix, hop) != Source::Linux
        {
            if let Some(Action::Attached(port)) = manager.action(RowKey::NextHop(manager.id(hop))) {
                self.host.resolve([(port, flow.destination.address())].into_iter());
            }
            return;
        }
        self.host.deliver(punt.port, &punt.frame);
    }
}
