//! BGP as a source of routes: the sessions' events go into the RIB, and decide when the hot set may go out.

use std::collections::VecDeque;
use std::time::Duration;

use crate::bgp::{AdjRibIn, Event, Negotiated, Paths, Peer, PeerId, RouteChange, Speaker};
use crate::fib::Mark;
use crate::manager::Manager;
use crate::net::{Family, KeyedNextHop, Prefix};
use crate::rib::Source;

/// Up to this many changes, or an eighth of the routes, go in one by one. More are worth a reload.
const FEW_CHANGES: usize = 1000;

pub(crate) struct BgpSource {
    pub(super) speaker: Speaker,
    pub(super) paths: Paths,
    /// Events that wait for the switch to answer a batch, since the first may need a reload.
    inbox: VecDeque<(PeerId, Event)>,
    /// How long the feeds get to bring their tables after our start.
    grace: Duration,
    /// The routes that the RIB had no room for.
    pub(super) failure: Option<String>,
}

impl BgpSource {
    pub fn new(speaker: Speaker, grace: Duration, manager: &mut Manager) -> Self {
        let paths = Paths::new(&speaker.settings);
        let source = Self { speaker, paths, inbox: VecDeque::new(), grace, failure: None };
        source.review_caching(manager);
        source
    }

    pub(super) fn peers(&self) -> impl Iterator<Item = (PeerId, &Peer)> {
        self.speaker.settings.peers.iter().enumerate().map(|(index, peer)| (PeerId(index), peer))
    }

    fn is_switch(&self, id: PeerId) -> bool {
        self.speaker.settings.peers[id.0].is_switch
    }

    /// Whether a table is on its way, or a session is missing that cfca cannot do without.
    pub(super) fn is_waiting(&self) -> bool {
        let is_loading = |id| self.paths.negotiated(id).is_some() && !self.paths.is_complete(id);
        !self.inbox.is_empty()
            || self.peers().any(|(id, _)| is_loading(id))
            || !Family::ALL.into_iter().any(|family| self.paths.may_announce(family))
    }

    /// Whether the feeds may still be bringing their tables after our start. A switch that has the whole
    /// from an earlier controller had better keep it meanwhile.
    pub(super) fn is_returning(&self, now: Duration) -> bool {
        now < self.grace && self.peers().any(|(id, _)| !self.paths.is_complete(id))
    }

    pub(super) fn wants_events(&self) -> bool {
        self.inbox.is_empty()
    }

    pub(super) fn receive(&mut self, id: PeerId, events: Vec<Event>) {
        self.inbox.extend(events.into_iter().map(|event| (id, event)));
    }

    /// Takes what has been received. Anything but a route waits while a `batch_is_out`.
    pub(super) fn apply(&mut self, manager: &mut Manager, batch_is_out: bool) {
        let may_go = |next: &mut (_, Event)| !batch_is_out || matches!(next.1, Event::Route(_));
        while let Some((id, event)) = self.inbox.pop_front_if(may_go) {
            match event {
                Event::Up(negotiated) => self.open(id, negotiated, manager),
                // Such a session never came up, or has been told to end.
                _ if self.paths.negotiated(id).is_none() => {}
                Event::Route(change) => self.take_route(id, change, manager),
                Event::TableComplete => self.complete(id, manager),
                Event::Down => self.close(id, manager),
            }
        }
    }

    fn open(&mut self, id: PeerId, negotiated: Negotiated, manager: &mut Manager) {
        keep_out_of_our_address(negotiated, true, manager);
        if self.paths.open(id, negotiated) {
            let publish =
                |manager: &mut _| publish_all(&self.paths, self.paths.prefixes(), manager);
            self.failure = manager.edit_in_bulk(publish).err();
        }
    }

    fn take_route(&mut self, id: PeerId, change: RouteChange, manager: &mut Manager) {
        let (prefix, is_announced) = (change.prefix, change.attributes.is_some());
        let came_or_went = self.paths.apply(id, change);
        if self.paths.is_complete(id) {
            publish(&self.paths, prefix, manager);
            if came_or_went && self.is_switch(id) {
                manager.edit_rib(|rib| rib.mark(prefix, Mark::Sent, is_announced));
            }
        }
        if self.paths.table(id).path_count() > self.speaker.settings.max_prefixes {
            self.speaker.end_for_too_many_prefixes(id);
            self.inbox.push_front((id, Event::Down));
        }
    }

    fn complete(&mut self, id: PeerId, manager: &mut Manager) {
        self.paths.complete(id);
        let (peer, table) = (&self.speaker.settings.peers[id.0], self.paths.table(id));
        tracing::info!(%peer, routes = table.path_count(), "the peer's table is complete");
        // Marks cost least while the RIB is small: so before the routes come, and after they go.
        self.failure = manager.edit_in_bulk(|manager| {
            if peer.is_switch {
                mark_sent(table, true, manager);
            }
            publish_all(&self.paths, table.prefixes(), manager).err()
        });
        self.review_caching(manager);
    }

    fn close(&mut self, id: PeerId, manager: &mut Manager) {
        if let Some(negotiated) = self.paths.negotiated(id) {
            keep_out_of_our_address(negotiated, false, manager);
        }
        let (has_counted, table) = (self.paths.is_complete(id), self.paths.close(id));
        if !has_counted {
            return;
        }
        self.review_caching(manager);
        self.failure = manager.edit_in_bulk(|manager| {
            let failure = publish_all(&self.paths, table.prefixes(), manager).err();
            if self.is_switch(id) {
                mark_sent(&table, false, manager);
            }
            failure
        });
    }

    /// A P4 switch has all the routes in DRAM, so its caches can do no harm. A hot set can.
    fn review_caching(&self, manager: &mut Manager) {
        if manager.next_hops().adjacencies().is_export {
            manager.suspend_caching(Family::ALL.map(|family| !self.paths.may_announce(family)));
        }
    }
}

fn keep_out_of_our_address(session: Negotiated, is_up: bool, manager: &mut Manager) {
    manager.edit_rib(|rib| rib.mark(Prefix::link_of(session.local_address), Mark::KeptOut, is_up));
}

/// Gives the RIB the route that the paths now make for one prefix.
fn publish(paths: &Paths, prefix: Prefix, manager: &mut Manager) {
    let next_hop = paths.route(prefix).map(|route| KeyedNextHop::from(route.next_hop));
    if let Err(error) =
        manager.edit_rib(|rib| rib.set_route(Source::Bgp, prefix, next_hop.as_ref()))
    {
        tracing::error!(%prefix, "skipped a route of BGP: {error}");
    }
}

/// Whether the RIB has another route from BGP than the paths make.
pub(super) fn is_out_of_date(paths: &Paths, prefix: Prefix, manager: &Manager) -> bool {
    let wanted = paths.route(prefix).map(|route| route.next_hop);
    wanted.as_ref() != manager.rib().route_of(Source::Bgp, prefix)
}

/// Publishes those of these prefixes whose routes have changed. Call within a bulk edit.
fn publish_all(
    paths: &Paths,
    prefixes: impl Iterator<Item = Prefix>,
    manager: &mut Manager,
) -> Result<(), String> {
    // A reload replaces the routes of the bulk source, which BGP is wherever there is a feed.
    let few = match manager.rib().bulk_source() {
        Source::Bgp => FEW_CHANGES.max(manager.rib().fib().route_count() / 8),
        _ => usize::MAX - 1,
    };
    let changed = prefixes.filter(|&prefix| is_out_of_date(paths, prefix, manager));
    let changed: Vec<_> = changed.take(few + 1).collect();
    if changed.len() <= few {
        for prefix in changed {
            publish(paths, prefix, manager);
        }
        return Ok(());
    }
    let reloaded = manager.edit_rib(|rib| rib.reload(paths.routes()));
    reloaded.map_err(|error| format!("the routes from BGP are out of date: {error}"))
}

fn mark_sent(table: &AdjRibIn, is_sent: bool, manager: &mut Manager) {
    for prefix in table.prefixes() {
        manager.edit_rib(|rib| rib.mark(prefix, Mark::Sent, is_sent));
    }
}
