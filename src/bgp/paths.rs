//! Every peer's paths, and the route that they make for a prefix. It does no I/O.
//!
//! The switch has the last word on the routes that it installs itself, and if it is no feed, on all that
//! it sends. An announcement with another next hop would take their traffic.

use std::net::IpAddr;
use std::ops::RangeBounds;

use itertools::Itertools;

use super::adj_rib_in::AdjRibIn;
use super::attributes::Attributes;
use super::best_path::{PeerPath, RivalPaths, keep_best};
use super::event::{Negotiated, PeerId};
use super::orphans::TableNextHops;
use super::peer_paths::PeerPaths;
use super::settings::{BgpSettings, Peer};
use super::upstreams::FullUpstreams;
use crate::net::{Family, NextHop, Page, Prefix, Standing};

#[derive(Debug)]
pub(crate) struct ChosenRoute {
    pub next_hop: NextHop,
    pub peer: PeerId,
    pub standing: Standing,
}

pub(crate) struct PathTable {
    peers: Vec<PeerPaths>,
    /// By family: the session with the switch that is to carry it.
    switch: [Option<PeerId>; 2],
    multipath: bool,
    /// The switch's addresses: those that were given, and those of its last complete tables.
    given_addresses: Vec<IpAddr>,
    learnt_addresses: Vec<IpAddr>,
}

impl PathTable {
    pub fn new(settings: &BgpSettings) -> Self {
        let down = |(index, peer): (usize, &Peer)| PeerPaths::new(PeerId(index), peer.clone());
        Self {
            peers: settings.peers.iter().enumerate().map(down).collect(),
            switch: Family::ALL.map(|family| {
                let carries = |peer: &Peer| peer.is_switch && peer.families[family];
                settings.peers.iter().position(carries).map(PeerId)
            }),
            multipath: settings.multipath,
            given_addresses: settings.switch_addresses.clone(),
            learnt_addresses: Vec::new(),
        }
    }

    pub fn of(&mut self, id: PeerId) -> &mut PeerPaths {
        &mut self.peers[id.0]
    }

    pub fn complete(&mut self, id: PeerId) {
        self.of(id).complete();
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
        let mut is_any_new = false;
        for switch in self.peers.iter_mut().filter(|it| it.peer.is_switch && it.is_complete) {
            if switch.adopted_addresses != switch.addresses {
                switch.adopted_addresses.clone_from(&switch.addresses);
                is_any_new = true;
            }
        }
        if is_any_new {
            self.learnt_addresses =
                self.peers.iter().flat_map(|it| it.adopted_addresses.clone()).collect();
        }
        is_any_new
    }

    /// The next hops of the tables that count, if they may have changed since the last call.
    pub fn take_next_hops(&mut self) -> Option<Vec<TableNextHops>> {
        let mut has_changed = false;
        for paths in &mut self.peers {
            has_changed |= std::mem::take(&mut paths.has_other_next_hops);
        }
        has_changed.then(|| self.peers.iter().flat_map(PeerPaths::next_hops).collect())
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

    pub fn switch_for(&self, family: Family) -> Option<PeerId> {
        self.switch[family]
    }

    /// Whether a family's routes are whole, and the switch is there to take announcements of it.
    pub fn may_announce(&self, family: Family) -> bool {
        let mut feeds = self.peers.iter().filter(|paths| paths.peer.is_feed).peekable();
        let is_fed = feeds.peek().is_none() || feeds.any(|paths| paths.counts_for(family));
        is_fed && (self.switch_for(family).is_none() || self.complete_switch(family).is_some())
    }

    fn is_switch_address(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.given_addresses.contains(&address) || self.learnt_addresses.contains(&address)
    }

    fn leads_to_switch(&self, path: &PeerPath<'_>) -> bool {
        (self.peers[path.peer.0].peer.is_switch && path.attributes.is_via_peer)
            || self.is_switch_address(path.attributes.next_hop)
    }

    /// The paths from other networks whose next hop a peer has set to itself.
    pub fn next_hop_self_paths(&self, id: PeerId) -> usize {
        let paths = &self.peers[id.0];
        let via_itself = paths.table.next_hops().map(|(next_hop, with_it)| {
            let is_own = paths.addresses.contains(&next_hop)
                || (paths.peer.is_switch && self.is_switch_address(next_hop));
            if is_own { with_it.learnt } else { with_it.learnt_via_peer }
        });
        via_itself.sum()
    }

    /// Whether the switch has sent a default route in this session, and has none now.
    pub fn has_withdrawn_default(&self, family: Family) -> bool {
        self.complete_switch(family).is_some_and(|paths| {
            paths.has_sent_default[family] && !paths.table.contains(Prefix::root(family))
        })
    }

    /// The next hops of the switch's equally good default routes.
    /// A default that the switch originates towards cfca tells nothing, and is left out.
    pub fn switch_defaults(&self, family: Family) -> Vec<IpAddr> {
        let Some(paths) = self.complete_switch(family) else { return Vec::new() };
        let mut defaults = paths.candidates(Prefix::root(family)).collect();
        keep_best(&mut defaults);
        defaults.retain(|path| !self.leads_to_switch(path) && !path.attributes.is_unreadable);
        defaults.iter().map(|path| path.attributes.next_hop).sorted().dedup().collect()
    }

    /// The next hops that could be a family's default, and whether cfca sees all paths, so that there is no other.
    pub fn possible_defaults(&self, family: Family) -> (Vec<IpAddr>, bool) {
        let complete = || self.peers.iter().filter(|paths| paths.counts_for(family));
        let prefixes = complete().map(|paths| paths.table.prefix_count(family)).max().unwrap_or(0);
        let all =
            complete().flat_map(|it| FullUpstreams::possible_defaults(&it.table, family, prefixes));
        let has_all_paths = |paths: &PeerPaths| {
            paths.peer.is_feed && paths.negotiated.is_some_and(|it| it.add_path[family])
        };
        (all.filter(|&it| !self.is_switch_address(it)).collect(), complete().any(has_all_paths))
    }

    /// Whether the switch has sent a route of this family, other than a default, that leads to itself.
    pub fn has_lan(&self, family: Family) -> bool {
        self.complete_switch(family).is_some_and(|paths| {
            let of_family = paths.table.prefixes_from(family, Prefix::root(family));
            let mut all =
                of_family.filter(|it| it.length() > 0).flat_map(|it| paths.candidates(it));
            all.any(|path| self.leads_to_switch(&path))
        })
    }

    /// Stale routes are not enough here: the switch's new session must bring its table before it gets any entry.
    fn complete_switch(&self, family: Family) -> Option<&PeerPaths> {
        let switch = self.switch_for(family).map(|id| &self.peers[id.0]);
        switch.filter(|paths| paths.is_complete && paths.counts_for(family))
    }

    pub fn route(&self, prefix: Prefix) -> Option<ChosenRoute> {
        let (mut of_feeds, mut of_switch) = (RivalPaths::new(), RivalPaths::new());
        let mut standing = Standing::default();
        for paths in self.peers.iter().filter(|paths| paths.counts_for(prefix.family())) {
            for path in paths.candidates(prefix) {
                of_feeds.extend(paths.peer.is_feed.then_some(path));
                of_switch.extend(paths.peer.is_switch.then_some(path));
            }
            standing
                .upstreams_without_route
                .extend(paths.upstreams.without_route(&paths.table, prefix));
        }
        keep_best(&mut of_feeds);
        // Any path of the switch may be one that it installs. A feed's counts only for want of a better.
        let only_hope = of_feeds.first().filter(|_| of_switch.is_empty());
        if let Some(path) = of_switch.iter().chain(only_hope).find(|it| it.attributes.is_unreadable)
        {
            let is_sent = !of_switch.is_empty();
            let standing =
                Standing { is_unreadable: true, is_sent, is_final: is_sent, ..Standing::default() };
            return Some(ChosenRoute {
                next_hop: NextHop::unreadable(),
                peer: path.peer,
                standing,
            });
        }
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
            is_used && path.attributes.is_from_another_router
        });
        // A feed that agrees with the switch's last word is still named as the route's peer.
        let is_fed = !standing.is_final || self.next_hop(&of_feeds).as_ref() == Some(&next_hop);
        let peer = if is_fed { of_feeds.first() } else { best.first() }?.peer;
        Some(ChosenRoute { next_hop, peer, standing })
    }

    fn is_originated(&self, path: &PeerPath<'_>) -> bool {
        self.leads_to_switch(path) || path.attributes.is_local()
    }

    /// Leaves the best of the switch's paths. It prefers one that it has made itself to any that it has learnt.
    fn keep_installed(&self, paths: &mut RivalPaths<'_>) {
        if paths.len() > 1 && paths.iter().any(|path| self.is_originated(path)) {
            paths.retain(|path| self.is_originated(path));
        }
        keep_best(paths);
    }

    /// Those of the equally good paths that carry the traffic.
    fn used<'a, 'b>(&self, best: &'a [PeerPath<'b>]) -> &'a [PeerPath<'b>] {
        if self.multipath { best } else { &best[..best.len().min(1)] }
    }

    fn next_hop(&self, best: &[PeerPath<'_>]) -> Option<NextHop> {
        match self.used(best) {
            used if used.iter().any(|path| self.leads_to_switch(path)) => {
                Some(NextHop::the_switch())
            }
            [only] => Some(only.attributes.next_hop.into()),
            tied => {
                let members = tied.iter().map(|path| (path.attributes.next_hop.into(), 1));
                NextHop::of_paths(members.sorted().dedup().collect())
            }
        }
    }

    pub fn contains(&self, prefix: Prefix) -> bool {
        self.peers.iter().any(|it| it.counts_for(prefix.family()) && it.table.contains(prefix))
    }

    /// Every prefix of a page that has a route, in order.
    pub fn prefixes(&self, page: Page) -> impl Iterator<Item = Prefix> {
        let of_family = move |family| {
            let peers = self.peers.iter().filter(move |paths| paths.counts_for(family));
            peers.map(move |paths| paths.table.prefixes_from(family, page.start)).kmerge().dedup()
        };
        Family::ALL.into_iter().flat_map(of_family).take_while(move |it| page.contains(it))
    }
}
