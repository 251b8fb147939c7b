//! Every peer's paths, and the route that they make for a prefix. It does no I/O.
//!
//! A part of a table misroutes: a covering route would take the addresses of longer ones that have
//! not come yet. So a peer's paths count only once its table is complete.
//!
//! A switch that is no feed still has a say: its own routes keep cfca out of their addresses.

use std::net::IpAddr;

use super::adj_rib_in::AdjRibIn;
use super::attributes::{Attributes, Candidate, Candidates, keep_best};
use super::event::{Negotiated, PeerId, RouteChange};
use super::settings::{Peer, Settings};
use crate::net::{Family, NextHop, Prefix};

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
}

impl PeerPaths {
    fn is_complete_for(&self, family: Family) -> bool {
        self.is_complete && self.negotiated.is_some_and(|negotiated| negotiated.has(family))
    }
}

pub(crate) struct Route {
    pub next_hop: NextHop,
    /// Whose path is the best.
    pub peer: PeerId,
}

pub(crate) struct Paths {
    peers: Vec<PeerPaths>,
    multipath: bool,
    switch_addresses: Vec<IpAddr>,
    /// As of its last session. It is nearly always an address of the switch too.
    switch_router_id: Option<IpAddr>,
}

impl Paths {
    pub fn new(settings: &Settings) -> Self {
        let down = |peer: &Peer| PeerPaths {
            peer: peer.clone(),
            negotiated: None,
            is_complete: false,
            table: AdjRibIn::default(),
        };
        Self {
            peers: settings.peers.iter().map(down).collect(),
            multipath: settings.multipath,
            switch_addresses: settings.switch_addresses.clone(),
            switch_router_id: None,
        }
    }

    /// A session has come up. Returns whether that may have changed the other peers' routes.
    pub fn open(&mut self, id: PeerId, negotiated: Negotiated) -> bool {
        let (paths, router_id) = (&mut self.peers[id.0], negotiated.peer_router_id.into());
        paths.negotiated = Some(negotiated);
        paths.peer.is_switch && self.switch_router_id.replace(router_id) != Some(router_id)
    }

    /// Returns whether the prefix has got its first path from this peer, or lost its last.
    pub fn apply(&mut self, id: PeerId, change: RouteChange) -> bool {
        self.peers[id.0].table.apply(change)
    }

    pub fn complete(&mut self, id: PeerId) {
        self.peers[id.0].is_complete = true;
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

    fn is_via_switch(&self, sender: &Peer, attributes: &Attributes) -> bool {
        let next_hop = attributes.next_hop.to_canonical();
        (sender.is_switch && attributes.is_via_peer)
            || self.switch_addresses.contains(&next_hop)
            || self.switch_router_id == Some(next_hop)
    }

    pub fn route(&self, prefix: Prefix) -> Option<Route> {
        let mut candidates = Candidates::new();
        for (index, paths) in self.peers.iter().enumerate().filter(|(_, paths)| paths.is_complete) {
            let (peer, peer_address) = (PeerId(index), paths.peer.address.ip());
            let is_internal = paths.negotiated.is_some_and(|negotiated| negotiated.is_internal());
            for attributes in paths.table.paths(prefix) {
                if paths.peer.is_switch && self.is_via_switch(&paths.peer, attributes) {
                    return Some(Route { next_hop: the_switch(), peer });
                }
                if paths.peer.is_feed {
                    candidates.push(Candidate { attributes, peer, peer_address, is_internal });
                }
            }
        }
        keep_best(&mut candidates);
        if !self.multipath {
            candidates.truncate(1);
        }
        Some(Route { peer: candidates.first()?.peer, next_hop: self.next_hop_of(&candidates)? })
    }

    fn next_hop_of(&self, best: &[Candidate<'_>]) -> Option<NextHop> {
        let leads_to_switch = |path: &Candidate<'_>| {
            self.is_via_switch(&self.peers[path.peer.0].peer, path.attributes)
        };
        match best {
            _ if best.iter().any(leads_to_switch) => Some(the_switch()),
            [only] => Some(only.attributes.next_hop.into()),
            _ => {
                let mut members: Vec<_> =
                    best.iter().map(|path| (NextHop::from(path.attributes.next_hop), 1)).collect();
                members.sort();
                members.dedup();
                NextHop::of_paths(members)
            }
        }
    }

    /// Every prefix that may have a route, once.
    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        let tables =
            || self.peers.iter().filter(|paths| paths.is_complete).map(|paths| &paths.table);
        tables().enumerate().flat_map(move |(index, table)| {
            let is_new = move |&prefix: &Prefix| !tables().take(index).any(|t| t.contains(prefix));
            table.prefixes().filter(is_new)
        })
    }

    pub fn routes(&self) -> impl Iterator<Item = (Prefix, NextHop)> {
        self.prefixes().filter_map(|prefix| Some((prefix, self.route(prefix)?.next_hop)))
    }
}
