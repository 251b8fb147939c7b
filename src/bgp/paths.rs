//! Every peer's paths, and the route that they make for a prefix. It does no I/O.
//!
//! A part of a table misroutes: a covering route would take the addresses of longer ones that have
//! not come yet. So a peer's paths count only once its table is complete.
//!
//! The switch has the last word on its own routes, and if it is no feed, on all that it sends.
//! An announcement with another next hop would take their traffic.

use std::net::IpAddr;

use super::adj_rib_in::AdjRibIn;
use super::attributes::{Attributes, Candidate, Candidates, keep_best};
use super::event::{Negotiated, PeerId, RouteChange};
use super::settings::{Peer, Settings};
use crate::net::{Family, NextHop, Prefix};

/// No IPv6 link is larger.
const LINK_LENGTH: u8 = 64;
/// A switch that seems to have more addresses than this on one session has been misread.
const MAX_LEARNT_ADDRESSES: usize = 8;

/// The next hop of the routes that lead to the switch itself.
pub(crate) fn the_switch() -> NextHop {
    NextHop::Label("switch".into())
}

struct PeerPaths {
    peer: Peer,
    /// `None` while the session is down.
    negotiated: Option<Negotiated>,
    is_complete: bool,
    table: AdjRibIn,
    /// Those of the peer's own addresses that it has shown while its table was loading.
    addresses: Vec<IpAddr>,
}

impl PeerPaths {
    fn is_complete_for(&self, family: Family) -> bool {
        self.is_complete && self.negotiated.is_some_and(|negotiated| negotiated.has(family))
    }

    /// A session over IPv4 does not tell the peer's IPv6 address. The route for its link does: that
    /// has the peer as its next hop, and so contains its own next hop.
    fn learn_address(&mut self, prefix: Prefix, attributes: &Attributes) {
        let is_link = attributes.as_path_length == 0
            && attributes.cluster_list_length == 0
            && prefix.length() >= LINK_LENGTH
            && prefix.contains(Prefix::host(attributes.next_hop));
        if is_link && self.addresses.len() < MAX_LEARNT_ADDRESSES {
            self.addresses.push(attributes.next_hop);
        }
    }
}

#[derive(Debug)]
pub(crate) struct Route {
    pub next_hop: NextHop,
    /// Whose path it is.
    pub peer: PeerId,
    /// It is the switch's last word, which no source of routes may override.
    pub is_final: bool,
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
        // A router id is nearly always an address of its router.
        (paths.negotiated, paths.addresses) =
            (Some(negotiated), vec![negotiated.peer_router_id.into()]);
    }

    /// Returns whether the prefix has got its first path from this peer, or lost its last.
    pub fn apply(&mut self, id: PeerId, mut change: RouteChange) -> bool {
        let paths = &mut self.peers[id.0];
        if let Some(attributes) = change.attributes.as_mut().filter(|_| paths.peer.is_switch) {
            attributes.is_via_peer |= self.given_addresses.contains(&attributes.next_hop);
            if !paths.is_complete {
                paths.learn_address(change.prefix, attributes);
            }
        }
        paths.table.apply(change)
    }

    /// If this is the switch, the other peers' routes may change too, by what it has shown of its addresses.
    pub fn complete(&mut self, id: PeerId) {
        let paths = &mut self.peers[id.0];
        paths.is_complete = true;
        if paths.peer.is_switch {
            self.learnt_addresses = std::mem::take(&mut paths.addresses);
        }
    }

    /// A session has ended. Returns what it had sent.
    pub fn close(&mut self, id: PeerId) -> AdjRibIn {
        let paths = &mut self.peers[id.0];
        (paths.negotiated, paths.is_complete) = (None, false);
        std::mem::take(&mut paths.table)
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

    pub fn is_switch_address(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.given_addresses.contains(&address) || self.learnt_addresses.contains(&address)
    }

    fn leads_to_switch(&self, path: &Candidate<'_>) -> bool {
        (self.switch == Some(path.peer) && path.attributes.is_via_peer)
            || self.is_switch_address(path.attributes.next_hop)
    }

    pub fn route(&self, prefix: Prefix) -> Option<Route> {
        let (mut of_feeds, mut of_switch_alone) = (Candidates::new(), Candidates::new());
        for (index, paths) in self.peers.iter().enumerate().filter(|(_, paths)| paths.is_complete) {
            let (peer, peer_address) = (PeerId(index), paths.peer.address.ip());
            let is_internal = paths.negotiated.is_some_and(|negotiated| negotiated.is_internal());
            for attributes in paths.table.paths(prefix) {
                let path = Candidate { attributes, peer, peer_address, is_internal };
                if paths.peer.is_switch && self.leads_to_switch(&path) {
                    return Some(Route { next_hop: the_switch(), peer, is_final: true });
                }
                if paths.peer.is_feed { of_feeds.push(path) } else { of_switch_alone.push(path) }
            }
        }
        match (self.choose(&mut of_feeds), self.choose(&mut of_switch_alone)) {
            (Some(fed), Some(sent)) if fed.next_hop == sent.next_hop => Some(fed),
            (_, Some(sent)) => Some(Route { is_final: true, ..sent }),
            (fed, None) => fed,
        }
    }

    fn choose(&self, paths: &mut Candidates<'_>) -> Option<Route> {
        keep_best(paths);
        let peer = paths.first()?.peer;
        let next_hop = match if self.multipath { &paths[..] } else { &paths[..1] } {
            best if best.iter().any(|path| self.leads_to_switch(path)) => the_switch(),
            [only] => only.attributes.next_hop.into(),
            tied => {
                let mut members: Vec<_> =
                    tied.iter().map(|path| (NextHop::from(path.attributes.next_hop), 1)).collect();
                members.sort();
                members.dedup();
                NextHop::of_paths(members)?
            }
        };
        Some(Route { next_hop, peer, is_final: false })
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

    pub fn routes(&self) -> impl Iterator<Item = (Prefix, Route)> {
        self.prefixes().filter_map(|prefix| Some((prefix, self.route(prefix)?)))
    }
}
