//! BGP as a source of routes: the sessions' events go into the RIB, and decide when the hot set may go out.

use std::collections::VecDeque;
use std::time::Duration;

use crate::bgp::{AdjRibIn, Event, Negotiated, Paths, Peer, PeerId, RouteChange, Speaker};
use crate::fib::{Mark, TooLarge};
use crate::manager::Manager;
use crate::net::{Family, KeyedNextHop, NextHop, Prefix};
use crate::rib::Source;

/// Up to this many changes, or an eighth of the routes, go in one by one. More are worth a reload.
const FEW_CHANGES: usize = 1000;

pub(crate) struct BgpSource {
    pub(super) speaker: Speaker,
    pub(super) paths: Paths,
    /// Events that wait for the switch to answer a batch, since the first may need a bulk edit.
    inbox: VecDeque<(PeerId, Event)>,
    /// How long the feeds get to bring their tables after our start.
    grace: Duration,
    /// The RIB has had no room for some route. A table that comes or goes tries them all again.
    pub(super) failure: Option<TooLarge>,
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
        let is_loading = |id| !self.paths.is_complete(id) && self.paths.table(id).path_count() > 0;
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
                Event::Up(negotiated) => {
                    keep_out_of_our_link(negotiated, true, manager);
                    self.paths.open(id, negotiated);
                }
                // Such a session never came up, or has been told to end.
                _ if self.paths.negotiated(id).is_none() => {}
                Event::Route(change) => self.take_route(id, change, manager),
                Event::TableComplete => self.complete(id, manager),
                Event::Down => self.close(id, manager),
            }
        }
    }

    fn take_route(&mut self, id: PeerId, change: RouteChange, manager: &mut Manager) {
        let (prefix, is_announced) = (change.prefix, change.attributes.is_some());
        let came_or_went = self.paths.apply(id, change);
        if self.paths.is_complete(id) {
            if let Err(error) = publish(&self.paths, prefix, manager) {
                self.failure = Some(error);
                self.review_caching(manager);
            }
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
            publish_all(&self.paths, manager).err()
        });
        self.review_caching(manager);
        if peer.is_switch {
            self.warn_of_unknown_lans(id, manager);
        }
    }

    /// Every switch has links. `--keep-out` may have covered them, so this is no alarm.
    fn warn_of_unknown_lans(&self, switch: PeerId, manager: &Manager) {
        let (rib, table) = (manager.rib(), self.paths.table(switch));
        let own = rib.routes_of(Source::Switch);
        for family in Family::ALL.into_iter().filter(|&family| table.has_family(family)) {
            if own.iter().all(|(prefix, _)| prefix.family() != family) {
                tracing::warn!(
                    "the switch sends no {family} route of its own. Have it send its LANs and static \
                     routes, or list them with --keep-out, or cfca may announce over them"
                );
            }
        }
    }

    fn close(&mut self, id: PeerId, manager: &mut Manager) {
        if let Some(negotiated) = self.paths.negotiated(id) {
            keep_out_of_our_link(negotiated, false, manager);
        }
        let (was_complete, table) = (self.paths.is_complete(id), self.paths.close(id));
        if !was_complete {
            return;
        }
        self.failure = manager.edit_in_bulk(|manager| {
            let failure = publish_all(&self.paths, manager).err();
            if self.is_switch(id) {
                mark_sent(&table, false, manager);
            }
            failure
        });
        self.review_caching(manager);
    }

    /// A P4 switch has all the routes in DRAM, so its caches can do no harm. A hot set can.
    fn review_caching(&self, manager: &mut Manager) {
        if manager.next_hops().adjacencies().is_export {
            let is_suspended = |family| self.failure.is_some() || !self.paths.may_announce(family);
            manager.suspend_caching(Family::ALL.map(is_suspended));
        }
    }
}

fn keep_out_of_our_link(session: Negotiated, is_up: bool, manager: &mut Manager) {
    manager.edit_rib(|rib| rib.mark(Prefix::link_of(session.local_address), Mark::KeptOut, is_up));
}

fn mark_sent(table: &AdjRibIn, is_sent: bool, manager: &mut Manager) {
    for prefix in table.prefixes() {
        manager.edit_rib(|rib| rib.mark(prefix, Mark::Sent, is_sent));
    }
}

/// What each of BGP's two sources should have for a prefix. At most one has a route.
fn wanted(paths: &Paths, prefix: Prefix) -> [(Source, Option<NextHop>); 2] {
    match paths.route(prefix) {
        Some(route) if route.is_final => {
            [(Source::Switch, Some(route.next_hop)), (Source::Bgp, None)]
        }
        route => [(Source::Bgp, route.map(|route| route.next_hop)), (Source::Switch, None)],
    }
}

/// Gives the RIB the route that the paths now make for one prefix.
fn publish(paths: &Paths, prefix: Prefix, manager: &mut Manager) -> Result<(), TooLarge> {
    let [(source, next_hop), (other, _)] = wanted(paths, prefix);
    manager.edit_rib(|rib| {
        rib.set_route(source, prefix, next_hop.map(KeyedNextHop::from).as_ref())?;
        match rib.route_of(other, prefix) {
            Some(_) => rib.set_route(other, prefix, None),
            None => Ok(()),
        }
    })
}

/// The prefixes for which the RIB has another route from BGP than the paths make. It looks at them all.
pub(super) fn out_of_date(paths: &Paths, manager: &Manager) -> impl Iterator<Item = Prefix> {
    let rib = manager.rib();
    let differs = move |&prefix: &Prefix| {
        wanted(paths, prefix)
            .iter()
            .any(|(source, hop)| hop.as_ref() != rib.route_of(*source, prefix))
    };
    let published =
        [Source::Bgp, Source::Switch].into_iter().flat_map(|source| rib.routes_of(source));
    let pathless = published.map(|route| route.0).filter(|&prefix| paths.route(prefix).is_none());
    paths.prefixes().filter(differs).chain(pathless)
}

/// Brings all the routes up to date. Call within a bulk edit.
fn publish_all(paths: &Paths, manager: &mut Manager) -> Result<(), TooLarge> {
    let few = FEW_CHANGES.max(manager.rib().fib().route_count() / 8);
    // A reload replaces the routes of the bulk source, which BGP is wherever there is a feed.
    let can_reload = manager.rib().bulk_source() == Source::Bgp;
    let mut one_by_one = Vec::new();
    for prefix in out_of_date(paths, manager) {
        one_by_one.push(prefix);
        if can_reload && one_by_one.len() > few {
            break;
        }
    }
    if can_reload && one_by_one.len() > few {
        one_by_one = reload(paths, manager)?;
    }
    one_by_one.into_iter().try_for_each(|prefix| publish(paths, prefix, manager))
}

/// Returns the prefixes that are left to do: those on which the switch has, or had, the last word.
fn reload(paths: &Paths, manager: &mut Manager) -> Result<Vec<Prefix>, TooLarge> {
    let mut left: Vec<_> =
        manager.rib().routes_of(Source::Switch).iter().map(|route| route.0).collect();
    let of_feeds = paths.routes().filter_map(|(prefix, route)| {
        left.extend(route.is_final.then_some(prefix));
        (!route.is_final).then_some((prefix, route.next_hop))
    });
    manager.edit_rib(|rib| rib.reload(of_feeds))?;
    Ok(left)
}
