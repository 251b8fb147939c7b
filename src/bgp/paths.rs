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
    /// Those of the peer's own addresses that it has shown in this session.
    addresses: Vec<IpAddr>,
    /// By family: it has sent a default route in this session.
    has_sent_default: [bool; 2],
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
            has_sent_default: [false; 2],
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

    /// Returns whether the prefix has got its first path from this peer, or lost its last.
    pub fn apply(&mut self, id: PeerId, change: RouteChange) -> bool {
        let paths = &mut self.peers[id.0];
        if let Some(attributes) = &change.attributes {
            paths.learn_address(change.prefix, attributes);
            paths.has_sent_default[change.prefix.family() as usize] |= change.prefix.length() == 0;
        }
        paths.table.apply(change)
    }

    pub fn complete(&mut self, id: PeerId) {
        self.peers[id.0].is_complete = true;
        self.adopt_switch_addresses();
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

    /// The next hops of a peer's best default routes. `None` if it has sent none in this session.
    pub fn default_next_hops(&self, id: PeerId, family: Family) -> Option<Vec<IpAddr>> {
        let paths = &self.peers[id.0];
        let mut defaults = paths.candidates(id, Prefix::root(family)).collect();
        keep_best(&mut defaults);
        let next_hops = defaults.iter().map(|path| path.attributes.next_hop);
        paths.has_sent_default[family as usize].then(|| next_hops.collect())
    }

    pub fn route(&self, prefix: Prefix) -> Option<Route> {
        let (mut of_feeds, mut last_words) = (Candidates::new(), Candidates::new());
        for (index, paths) in self.peers.iter().enumerate().filter(|(_, paths)| paths.is_complete) {
            let Peer { is_switch, is_feed, .. } = paths.peer;
            for path in paths.candidates(PeerId(index), prefix) {
                if is_switch && self.leads_to_switch(&path) {
                    return Some(Route { next_hop: the_switch(), peer: path.peer, is_final: true });
                } else if is_switch && (!is_feed || path.attributes.is_local()) {
                    last_words.push(path);
                } else {
                    of_feeds.push(path);
                }
            }
        }
        let fed = self.choose(&mut of_feeds);
        let Some(last_word) = self.choose(&mut last_words) else { return fed };
        // A feed that agrees is still named as the route's peer.
        let route = fed.filter(|fed| fed.next_hop == last_word.next_hop).unwrap_or(last_word);
        Some(Route { is_final: true, ..route })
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
