//! BGP as a source of routes: the sessions' events go into the RIB, and decide when the hot set may go out.

use std::collections::VecDeque;
use std::time::Duration;

use crate::bgp::{
    AdjRibIn, Event, Negotiated, Paths, Peer, PeerId, RouteChange, Speaker, the_switch,
};
use crate::fib::{Mark, TooLarge};
use crate::manager::Manager;
use crate::net::{Family, KeyedNextHop, Prefix, PrefixMap};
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
        if !batch_is_out && self.paths.adopt_switch_addresses() {
            self.failure = manager.edit_in_bulk(|manager| publish_all(&self.paths, manager).err());
            self.review_caching(manager);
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
        let (rib, session, own) = (manager.rib(), self.paths.negotiated(switch), the_switch());
        for family in Family::ALL {
            let mut finals = rib.finals().filter(|prefix| prefix.family() == family);
            if session.is_some_and(|session| session.has(family))
                && !finals.any(|prefix| rib.route_of(Source::Bgp, prefix) == Some(&own))
            {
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

/// Gives the RIB the route that the paths now make for one prefix.
fn publish(paths: &Paths, prefix: Prefix, manager: &mut Manager) -> Result<(), TooLarge> {
    let route = paths.route(prefix);
    let is_final = route.as_ref().is_some_and(|route| route.is_final);
    let next_hop = route.map(|route| KeyedNextHop::from(route.next_hop));
    manager.edit_rib(|rib| {
        rib.set_route(Source::Bgp, prefix, next_hop.as_ref())?;
        rib.set_final(prefix, is_final)
    })
}

/// The prefixes for which the RIB has another route from BGP than the paths make. It looks at them all.
pub(super) fn out_of_date(paths: &Paths, manager: &Manager) -> impl Iterator<Item = Prefix> {
    let rib = manager.rib();
    let differing = paths.routes().filter(|(prefix, route)| {
        rib.route_of(Source::Bgp, *prefix) != Some(&route.next_hop)
            || rib.is_final(*prefix) != route.is_final
    });
    let published = rib.routes_of(Source::Bgp).into_iter().map(|(prefix, _)| prefix);
    let pathless = published.filter(|&prefix| paths.route(prefix).is_none());
    differing.map(|(prefix, _)| prefix).chain(pathless)
}

/// Brings all the routes up to date. Call within a bulk edit.
fn publish_all(paths: &Paths, manager: &mut Manager) -> Result<(), TooLarge> {
    // A reload replaces the routes of the bulk source, which BGP is wherever there is a feed.
    let most_one_by_one = match manager.rib().bulk_source() {
        Source::Bgp => FEW_CHANGES.max(manager.rib().fib().route_count() / 8),
        _ => usize::MAX,
    };
    let prefixes: Vec<_> =
        out_of_date(paths, manager).take(most_one_by_one.saturating_add(1)).collect();
    if prefixes.len() > most_one_by_one {
        return reload(paths, manager);
    }
    prefixes.into_iter().try_for_each(|prefix| publish(paths, prefix, manager))
}

fn reload(paths: &Paths, manager: &mut Manager) -> Result<(), TooLarge> {
    let mut finals = PrefixMap::default();
    let routes = paths.routes().map(|(prefix, route)| {
        if route.is_final {
            finals.insert(prefix, ());
        }
        (prefix, route.next_hop)
    });
    manager.edit_rib(|rib| rib.reload(routes))?;

    let former: Vec<_> =
        manager.rib().finals().filter(|&prefix| !finals.contains(prefix)).collect();
    manager.edit_rib(|rib| {
        former.into_iter().try_for_each(|prefix| rib.set_final(prefix, false))?;
        finals.prefixes().try_for_each(|prefix| rib.set_final(prefix, true))
    })
}
