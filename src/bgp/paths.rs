//! Every peer's paths, and the route that they make for a prefix. It does no I/O.
//!
//! A part of a table misroutes: a covering route would take the addresses of longer ones that have
//! not come yet. So a peer's paths count only once its table is complete.
//!
//! The switch has the last word on the routes that it installs itself, and if it is no feed, on all that
//! it sends. An announcement with another next hop would take their traffic.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::adj_rib_in::AdjRibIn;
use super::attributes::{Attributes, Candidate, Candidates, keep_best};
use super::event::{Negotiated, PeerId, RouteChange};
use super::settings::{Peer, Settings};
use super::upstreams::FullUpstreams;
use crate::net::{Family, NextHop, Prefix, Standing};

/// No IPv6 link is larger.
const LINK_LENGTH: u8 = 64;
/// A switch that seems to have more addresses than this on one session has been misread.
const MAX_LEARNT_ADDRESSES: usize = 8;

struct PeerPaths {
    peer: Peer,
    /// `None` while the session is down.
    negotiated: Option<Negotiated>,
    is_complete: bool,
    table: AdjRibIn,
    /// Those of the peer's own addresses that it has shown in this session.
    addresses: Vec<IpAddr>,
    /// By family: it has sent a default route in this session.
    has_sent_default: [bool; 2],
    upstreams: FullUpstreams,
}

impl PeerPaths {
    fn is_complete_for(&self, family: Family) -> bool {
        self.is_complete && self.negotiated.is_some_and(|negotiated| negotiated.has(family))
    }

    /// A session over IPv4 does not tell the peer's IPv6 address. The route for its link does: that
    /// has the peer as its next hop, and so contains its own next hop.
    fn learn_address(&mut self, prefix: Prefix, attributes: &Attributes) {
        let is_link = attributes.is_local()
            && prefix.length() >= LINK_LENGTH
            && prefix.contains(Prefix::host(attributes.next_hop));
        if is_link
            && !self.addresses.contains(&attributes.next_hop)
            && self.addresses.len() < MAX_LEARNT_ADDRESSES
        {
            self.addresses.push(attributes.next_hop);
        }
    }

    fn candidates(&self, id: PeerId, prefix: Prefix) -> impl Iterator<Item = Candidate<'_>> {
        let peer_address = self.peer.address.ip();
        let is_internal = self.negotiated.is_some_and(|negotiated| negotiated.is_internal());
        let paths = self.table.paths(prefix);
        paths.map(move |attributes| Candidate { attributes, peer: id, peer_address, is_internal })
    }
}

#[derive(Debug)]
pub(crate) struct Route {
    pub next_hop: NextHop,
    /// Whose path it is.
    pub peer: PeerId,
    pub standing: Standing,
}

pub(crate) struct Paths {
    peers: Vec<PeerPaths>,
    switch: Option<PeerId>,
    multipath: bool,
    /// The switch's addresses: those that were given, and those of its last complete table.
    given_addresses: Vec<IpAddr>,
    learnt_addresses: Vec<IpAddr>,
}

impl Paths {
    pub fn new(settings: &Settings) -> Self {
        let down = |peer: &Peer| PeerPaths {
            peer: peer.clone(),
            negotiated: None,
            is_complete: false,
            table: AdjRibIn::default(),
            addresses: Vec::new(),
            has_sent_default: [false; 2],
            upstreams: FullUpstreams::default(),
        };
        Self {
            peers: settings.peers.iter().map(down).collect(),
            switch: settings.peers.iter().position(|peer| peer.is_switch).map(PeerId),
            multipath: settings.multipath,
            given_addresses: settings.switch_addresses.clone(),
            learnt_addresses: Vec::new(),
        }
    }

    pub fn open(&mut self, id: PeerId, negotiated: Negotiated) {
        let paths = &mut self.peers[id.0];
        paths.negotiated = Some(negotiated);
        // A router id is nearly always an address of its router.
        paths.addresses = vec![negotiated.peer_router_id.into()];
        paths.has_sent_default = [false; 2];
    }

    /// Returns whether the routes inside the prefix may have another standing now.
    pub fn apply(&mut self, id: PeerId, change: RouteChange) -> bool {
        let (paths, prefix) = (&mut self.peers[id.0], change.prefix);
        if let Some(attributes) = &change.attributes {
            paths.learn_address(prefix, attributes);
            paths.has_sent_default[prefix.family() as usize] |= prefix.length() == 0;
        }
        let before = paths.upstreams.without_route(&paths.table, prefix);
        paths.table.apply(change);
        paths.upstreams.without_route(&paths.table, prefix) != before
    }

    pub fn complete(&mut self, id: PeerId) {
        let paths = &mut self.peers[id.0];
        paths.is_complete = true;
        if let Some(session) = paths.negotiated.filter(|_| paths.peer.is_feed) {
            paths.upstreams = FullUpstreams::of(&paths.table, session.add_path);
        }
        self.adopt_switch_addresses();
    }

    /// Call about once a second. Returns whether an upstream has come to send nearly the whole table,
    /// or has ceased to. Then any route may have another standing.
    pub fn review_upstreams(&mut self) -> bool {
        let mut has_changed = false;
        for paths in &mut self.peers {
            has_changed |= paths.upstreams.review(&paths.table);
        }
        has_changed
    }

    /// Lets the addresses count that the switch has shown, once its table is complete. Returns whether
    /// any is new. Then any route may have changed, whichever peer it is from.
    pub fn adopt_switch_addresses(&mut self) -> bool {
        let switch = self.switch.map(|id| &self.peers[id.0]);
        match switch.filter(|it| it.is_complete && it.addresses != self.learnt_addresses) {
            Some(switch) => {
                self.learnt_addresses.clone_from(&switch.addresses);
                true
            }
            None => false,
        }
    }

    /// A session has ended.
    pub fn close(&mut self, id: PeerId) {
        let paths = &mut self.peers[id.0];
        (paths.negotiated, paths.is_complete, paths.table, paths.upstreams) = Default::default();
    }

    pub fn table(&self, id: PeerId) -> &AdjRibIn {
        &self.peers[id.0].table
    }

    pub fn negotiated(&self, id: PeerId) -> Option<Negotiated> {
        self.peers[id.0].negotiated
    }

    pub fn is_complete(&self, id: PeerId) -> bool {
        self.peers[id.0].is_complete
    }

    /// Whether a family's routes are whole, and the switch is there to take announcements of it.
    pub fn may_announce(&self, family: Family) -> bool {
        let is_served = |has_role: fn(&Peer) -> bool| {
            let mut peers = self.peers.iter().filter(|paths| has_role(&paths.peer)).peekable();
            peers.peek().is_none() || peers.any(|paths| paths.is_complete_for(family))
        };
        is_served(|peer| peer.is_feed) && is_served(|peer| peer.is_switch)
    }

    fn is_switch_address(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.given_addresses.contains(&address) || self.learnt_addresses.contains(&address)
    }

    fn leads_to_switch(&self, path: &Candidate<'_>) -> bool {
        (self.switch == Some(path.peer) && path.attributes.is_via_peer)
            || self.is_switch_address(path.attributes.next_hop)
    }

    /// The paths from other networks whose next hop a peer has set to itself.
    pub fn next_hop_self_paths(&self, id: PeerId) -> usize {
        let paths = &self.peers[id.0];
        paths.table.count_paths(|path| {
            let is_via_peer = path.is_via_peer
                || paths.addresses.contains(&path.next_hop)
                || (paths.peer.is_switch && self.is_switch_address(path.next_hop));
            is_via_peer && path.as_path_length > 0
        })
    }

    /// Whether the switch has sent a default route in this session, and has none now.
    pub fn has_withdrawn_default(&self, family: Family) -> bool {
        self.complete_switch().is_some_and(|(_, paths)| {
            paths.has_sent_default[family as usize] && !paths.table.contains(Prefix::root(family))
        })
    }

    /// The next hops of the switch's equally good default routes.
    /// A default that the switch originates towards cfca tells nothing, and is left out.
    pub fn switch_defaults(&self, family: Family) -> Vec<IpAddr> {
        let Some((id, paths)) = self.complete_switch() else { return Vec::new() };
        let mut defaults = paths.candidates(id, Prefix::root(family)).collect();
        keep_best(&mut defaults);
        defaults.retain(|path| !self.leads_to_switch(path));
        let next_hops: BTreeSet<_> = defaults.iter().map(|path| path.attributes.next_hop).collect();
        next_hops.into_iter().collect()
    }

    /// The next hops that could be a family's default, and whether cfca sees all paths, so that there is no other.
    pub fn possible_defaults(&self, family: Family) -> (Vec<IpAddr>, bool) {
        let complete = || self.peers.iter().filter(|paths| paths.is_complete_for(family));
        let prefixes = complete().map(|paths| paths.table.prefix_count(family)).max().unwrap_or(0);
        let all =
            complete().flat_map(|it| FullUpstreams::possible_defaults(&it.table, family, prefixes));
        let has_all_paths = |paths: &PeerPaths| {
            paths.peer.is_feed && paths.negotiated.is_some_and(|it| it.add_path[family as usize])
        };
        (all.filter(|&it| !self.is_switch_address(it)).collect(), complete().any(has_all_paths))
    }

    /// Whether the switch has sent a route of this family, other than a default, that leads to itself.
    pub fn has_lan(&self, family: Family) -> bool {
        self.complete_switch().is_some_and(|(id, paths)| {
            let of_family = paths.table.prefixes().filter(|it| it.family() == family);
            let mut all =
                of_family.filter(|it| it.length() > 0).flat_map(|it| paths.candidates(id, it));
            all.any(|path| self.leads_to_switch(&path))
        })
    }

    fn complete_switch(&self) -> Option<(PeerId, &PeerPaths)> {
        self.switch.map(|id| (id, &self.peers[id.0])).filter(|(_, paths)| paths.is_complete)
    }

    pub fn route(&self, prefix: Prefix) -> Option<Route> {
        let (mut of_feeds, mut of_switch) = (Candidates::new(), Candidates::new());
        let mut standing = Standing::default();
        for (index, paths) in self.peers.iter().enumerate().filter(|(_, paths)| paths.is_complete) {
            for path in paths.candidates(PeerId(index), prefix) {
                of_feeds.extend(paths.peer.is_feed.then_some(path));
                of_switch.extend(paths.peer.is_switch.then_some(path));
            }
            standing
                .upstreams_without_route
                .extend(paths.upstreams.without_route(&paths.table, prefix));
        }
        keep_best(&mut of_feeds);
        self.keep_installed(&mut of_switch);

        if let Some(own) = of_switch.first() {
            let Attributes { is_blackhole, is_always_installed, .. } = *own.attributes;
            standing.is_sent = true;
            standing.is_originated = self.is_originated(own);
            standing.is_resident = standing.is_originated || is_blackhole || is_always_installed;
            standing.is_final = standing.is_resident || !self.peers[own.peer.0].peer.is_feed;
        }
        let best = if standing.is_final { &of_switch } else { &of_feeds };
        let (used, next_hop) = (self.used(best), self.next_hop(best)?);
        // cfca may break a tie differently from the switch, so one blackhole among the best is enough.
        standing.is_blackhole = best.iter().any(|path| path.attributes.is_blackhole);
        standing.is_final |= standing.is_blackhole;
        standing.is_behind_router = of_switch.iter().any(|path| {
            let is_used = used.iter().any(|it| it.attributes.next_hop == path.attributes.next_hop);
            is_used && path.attributes.is_from_another_router()
        });
        // A feed that agrees with the switch's last word is still named as the route's peer.
        let is_fed = !standing.is_final || self.next_hop(&of_feeds).as_ref() == Some(&next_hop);
        let peer = if is_fed { of_feeds.first() } else { best.first() }?.peer;
        Some(Route { next_hop, peer, standing })
    }

    fn is_originated(&self, path: &Candidate<'_>) -> bool {
        self.leads_to_switch(path) || path.attributes.is_local()
    }

    /// Leaves the best of the switch's paths. It prefers one that it has made itself to any that it has learnt.
    fn keep_installed(&self, paths: &mut Candidates<'_>) {
        if paths.len() > 1 && paths.iter().any(|path| self.is_originated(path)) {
            paths.retain(|path| self.is_originated(path));
        }
        keep_best(paths);
    }

    /// Those of the equally good paths that carry the traffic.
    fn used<'a, 'b>(&self, best: &'a [Candidate<'b>]) -> &'a [Candidate<'b>] {
        if self.multipath { best } else { &best[..best.len().min(1)] }
    }

    fn next_hop(&self, best: &[Candidate<'_>]) -> Option<NextHop> {
        match self.used(best) {
            used if used.iter().any(|path| self.leads_to_switch(path)) => {
                Some(NextHop::the_switch())
            }
            [only] => Some(only.attributes.next_hop.into()),
            tied => {
                let mut members: Vec<_> =
                    tied.iter().map(|path| (NextHop::from(path.attributes.next_hop), 1)).collect();
                members.sort();
                members.dedup();
                NextHop::of_paths(members)
            }
        }
    }

    /// Every prefix that has a route, once.
    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        let tables =
            || self.peers.iter().filter(|paths| paths.is_complete).map(|paths| &paths.table);
        tables().enumerate().flat_map(move |(index, table)| {
            let is_in_earlier =
                move |prefix| tables().take(index).any(|earlier| earlier.contains(prefix));
            table.prefixes().filter(move |&prefix| !is_in_earlier(prefix))
        })
    }
}
