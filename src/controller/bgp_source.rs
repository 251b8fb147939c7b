//! BGP as a source of routes: the sessions' events go into the RIB.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use crate::bgp::{PathTable, Peer, PeerEvent, PeerId, RouteChange, Speaker};
use crate::fib::{LOOK_AHEAD, TooLarge};
use crate::hot_set::{SwitchDefault, SwitchView};
use crate::net::{Family, NextHop, Page, Prefix, Standing, Update};
use crate::rib::{Rib, RibOwner, Source};

/// Up to this many changes, or an eighth of the routes, go in one by one. More are worth a reload.
const FEW_CHANGES: usize = 1000;

pub(crate) struct BgpSource {
    pub(super) speaker: Speaker,
    pub(super) paths: PathTable,
    /// Events that wait for the switch to answer a batch, since the first may need a bulk edit.
    inbox: VecDeque<(PeerId, PeerEvent)>,
    /// How long the feeds get to bring their tables after our start.
    grace: Duration,
    /// The routes are for a hot set. A P4 switch has no use for their standing, which would only cost it entries.
    pub(super) is_for_hot_set: bool,
    /// The RIB has had no room for some route. A table that comes or goes tries them all again.
    pub(super) failure: Option<TooLarge>,
}

impl BgpSource {
    pub fn new(speaker: Speaker, grace: Duration, is_for_hot_set: bool) -> Self {
        let paths = PathTable::new(&speaker.settings);
        Self { speaker, paths, inbox: VecDeque::new(), grace, is_for_hot_set, failure: None }
    }

    pub(super) fn peers(&self) -> impl Iterator<Item = (PeerId, &Peer)> {
        self.speaker.settings.peers.iter().enumerate().map(|(index, peer)| (PeerId(index), peer))
    }

    /// Whether a table is on its way, or a session is missing that cfca cannot do without.
    pub(super) fn is_waiting(&self) -> bool {
        let is_loading = |id| {
            let table = self.paths.table(id);
            !self.paths.is_complete(id) && table.path_count() > table.stale_count()
        };
        !self.inbox.is_empty() || self.peers().any(|(id, _)| is_loading(id)) || self.has_no_table()
    }

    /// Whether no family may be announced.
    pub(super) fn has_no_table(&self) -> bool {
        !Family::ALL.into_iter().any(|family| self.paths.may_announce(family))
    }

    /// Whether the feeds may still be bringing their tables after our start. A switch that has the whole
    /// from an earlier controller had better keep it meanwhile.
    pub(super) fn is_returning(&self, now: Duration) -> bool {
        now < self.grace && self.peers().any(|(id, _)| !self.paths.is_complete(id))
    }

    pub(super) fn wants_events(&self) -> bool {
        self.inbox.is_empty()
    }

    pub(super) fn receive(&mut self, id: PeerId, events: Vec<PeerEvent>) {
        self.inbox.extend(events.into_iter().map(|event| (id, event)));
    }

    /// Takes what has been received. Anything but a route waits while a `batch_is_out`.
    pub(super) fn apply(&mut self, owner: &mut impl RibOwner, batch_is_out: bool) {
        let may_go =
            |next: &mut (_, PeerEvent)| !batch_is_out || matches!(next.1, PeerEvent::Route(_));
        while let Some((id, event)) = self.inbox.pop_front_if(may_go) {
            if self.inbox.len().is_multiple_of(LOOK_AHEAD) && self.paths.is_complete(id) {
                self.look_ahead(owner.rib());
            }
            match event {
                PeerEvent::Up(negotiated) => self.paths.of(id).open(negotiated),
                PeerEvent::Down { keeps } => {
                    if self.paths.of(id).close(keeps) {
                        self.publish_all(owner);
                    }
                }
                PeerEvent::RestartFailed { families } => self.give_up_restart(id, families, owner),
                // Such a session has been told to end.
                _ if self.paths.negotiated(id).is_none() => {}
                PeerEvent::Route(change) => self.take_route(id, change, owner),
                PeerEvent::EndOfRib(family) => {
                    if self.paths.of(id).end_restart(family) {
                        self.publish_all(owner);
                    }
                }
                PeerEvent::TableComplete => self.complete(id, owner),
            }
        }
        if !batch_is_out && self.paths.adopt_switch_addresses() {
            self.publish_all(owner);
        }
    }

    /// Fetches the parts of the RIB that the next routes will change, which is faster for many at once.
    fn look_ahead(&self, rib: &Rib) {
        let coming = self.inbox.iter().take(LOOK_AHEAD).filter_map(|(_, event)| match event {
            PeerEvent::Route(change) => Some(Update::withdraw(change.prefix)),
            _ => None,
        });
        rib.fib().look_ahead(&coming.collect::<Vec<_>>());
    }

    /// Call about once a second, for a hot set.
    pub(super) fn review_upstreams(&mut self, owner: &mut impl RibOwner) {
        if self.paths.review_upstreams() {
            self.publish_all(owner);
        }
    }

    fn take_route(&mut self, id: PeerId, change: RouteChange, owner: &mut impl RibOwner) {
        let bears_on_inner_routes = self.paths.of(id).apply(change) && self.is_for_hot_set;
        if self.paths.of(id).counts_for(change.prefix.family()) {
            let inner = bears_on_inner_routes.then(|| owner.rib().routes_within(change.prefix));
            let inner = inner.into_iter().flatten().map(|route| route.prefix);
            for prefix in inner.filter(|&inner| inner != change.prefix).chain([change.prefix]) {
                let published = owner.edit_rib(|rib| rib.set_bgp_route(prefix, self.route(prefix)));
                self.failure = self.failure.or(published.err());
            }
        }
        let table = self.paths.table(id);
        if table.path_count() - table.stale_count() > self.speaker.settings.max_prefixes {
            self.speaker.end_for_too_many_prefixes(id);
            self.inbox.push_front((id, PeerEvent::Down { keeps: [false; 2] }));
        }
    }

    fn complete(&mut self, id: PeerId, owner: &mut impl RibOwner) {
        self.paths.complete(id);
        let (peer, table) = (&self.speaker.settings.peers[id.0], self.paths.table(id));
        tracing::info!(%peer, routes = table.path_count(), "the peer's table is complete");
        if peer.is_switch {
            self.warn_of_unknown_lans(id);
        }
        self.publish_all(owner);
    }

    /// Every switch has links. `--keep-out` may have covered them, so this is no alarm.
    fn warn_of_unknown_lans(&self, switch: PeerId) {
        let session = self.paths.negotiated(switch);
        for family in Family::ALL {
            if session.is_some_and(|session| session.has(family)) && !self.paths.has_lan(family) {
                tracing::warn!(
                    "the switch sends no {family} route of its own. Have it send its LANs and static \
                     routes, or list them with --keep-out, or cfca may announce over them"
                );
            }
        }
    }

    fn give_up_restart(&mut self, id: PeerId, families: [bool; 2], owner: &mut impl RibOwner) {
        let had_any =
            Family::among(families).filter(|&it| self.paths.of(id).give_up_restart(it)).count() > 0;
        if had_any {
            let peer = &self.speaker.settings.peers[id.0];
            tracing::warn!(%peer, "the peer has not restarted gracefully, so its stale routes are dropped");
            self.publish_all(owner);
        }
    }

    /// Call once the announcements have followed the routes. It tells the sessions which next hops each table has.
    /// A `retiring` entry has not followed yet, and must stay held back if its next hop is lost.
    pub(super) fn share_next_hops(&mut self, retiring: &BTreeSet<Prefix>) {
        let mut out = self.speaker.out.lock();
        if !retiring.iter().any(|&prefix| out.routes.is_held_back(prefix))
            && let Some(tables) = self.paths.take_next_hops()
        {
            out.follow_tables(tables);
        }
    }

    pub(super) fn switch_view(&self) -> SwitchView {
        let default = |family| match self.paths.switch_defaults(family) {
            _ if self.paths.has_withdrawn_default(family) => SwitchDefault::Withdrawn,
            next_hops if next_hops.is_empty() => SwitchDefault::Unseen,
            next_hops => SwitchDefault::Via(next_hops),
        };
        let ends = self.peers().flat_map(|(id, peer)| {
            let own = self.paths.negotiated(id).map(|session| session.local_address);
            own.into_iter().chain([peer.address.ip()])
        });
        SwitchView {
            defaults: Family::ALL.map(default),
            is_suspended: Family::ALL
                .map(|it| self.failure.is_some() || !self.paths.may_announce(it)),
            session_addresses: ends.collect(),
        }
    }

    /// The route that the paths make for a prefix, as the RIB is to have it.
    fn route(&self, prefix: Prefix) -> Option<(NextHop, Standing)> {
        let route = self.paths.route(prefix)?;
        match self.is_for_hot_set {
            true => Some((route.next_hop, route.standing)),
            // A P4 switch has no other table to leave the addresses to, so it does as RFC 7606 says.
            false => (!route.standing.is_unreadable).then(|| (route.next_hop, Standing::default())),
        }
    }

    /// The prefixes of a page for which the RIB has another route from BGP than the paths make.
    pub(super) fn out_of_date(&self, rib: &Rib, page: Page) -> impl Iterator<Item = Prefix> {
        let differing = self.paths.prefixes(page).filter(|&prefix| {
            let held = rib.route_of(Source::Bgp, prefix);
            let held =
                held.and_then(|hop| Some((rib.next_hop(hop), rib.next_hops().standing(hop)?)));
            held != self.route(prefix).as_ref().map(|(next_hop, standing)| (next_hop, standing))
        });
        let has_gone = |&prefix: &Prefix| {
            !self.paths.contains(prefix) && rib.route_of(Source::Bgp, prefix).is_some()
        };
        differing.chain(rib.routes_in(page).into_iter().map(|route| route.prefix).filter(has_gone))
    }

    /// Brings all the routes up to date, in one step.
    fn publish_all(&mut self, owner: &mut impl RibOwner) {
        // A reload replaces the routes of the bulk source, which BGP is wherever there is a feed.
        let most_one_by_one = match owner.rib().bulk_source() {
            Source::Bgp => FEW_CHANGES.max(owner.rib().fib().route_count() / 8),
            _ => usize::MAX,
        };
        let rib = owner.rib();
        let out_of_date = rib.pages().flat_map(|page| self.out_of_date(rib, page));
        let prefixes: Vec<_> = out_of_date.take(most_one_by_one.saturating_add(1)).collect();
        let published = owner.edit_in_bulk(|owner| {
            if prefixes.len() > most_one_by_one {
                let routes = self.paths.prefixes(Page::all()).filter_map(|prefix| {
                    self.route(prefix).map(|(next_hop, standing)| (prefix, next_hop, standing))
                });
                return owner.edit_rib(|rib| rib.reload(routes));
            }
            let publish =
                |prefix| owner.edit_rib(|rib| rib.set_bgp_route(prefix, self.route(prefix)));
            prefixes.into_iter().try_for_each(publish)
        });
        self.failure = published.err();
    }
}
