//! One peer's paths, and whether they count.
//!
//! A part of a table misroutes: a covering route would take the addresses of longer ones that have not come yet.
//! So a family's paths count only once the table is complete. They go on counting through a graceful restart.
//!
//! ```text
//!            complete              close, keeping the family
//! no count ───────────► counts ──────────────────────────► counts, restarting ──► no count
//!    ▲                   │  ▲                                  │        give_up_restart
//!    └────── close ──────┘  └───────── end_restart ────────────┘
//! ```

use std::net::IpAddr;

use super::adj_rib_in::AdjRibIn;
use super::attributes::Attributes;
use super::best_path::PeerPath;
use super::event::{Negotiated, PeerId, RouteChange};
use super::orphans::TableNextHops;
use super::settings::Peer;
use super::upstreams::FullUpstreams;
use crate::net::{Family, Prefix};

/// No IPv6 link is larger.
const LINK_LENGTH: u8 = 64;
/// A switch that seems to have more addresses than this on one session has been misread.
const MAX_LEARNT_ADDRESSES: usize = 8;

/// Arrays are by family.
pub(crate) struct PeerPaths {
    pub(super) id: PeerId,
    pub(super) peer: Peer,
    /// `None` while the session is down.
    pub(super) negotiated: Option<Negotiated>,
    /// The number of the last session that has come up.
    session: u64,
    /// It has sent its whole table in this session.
    pub(super) is_complete: bool,
    counts: [bool; 2],
    is_restarting: [bool; 2],
    pub(super) table: AdjRibIn,
    /// [`PeerPaths::next_hops`] may have changed since this was last cleared.
    pub(super) has_other_next_hops: bool,
    /// Those of the peer's own addresses that it has shown in this session, and in its last complete table.
    pub(super) addresses: Vec<IpAddr>,
    pub(super) adopted_addresses: Vec<IpAddr>,
    /// It has sent a default route in this session.
    pub(super) has_sent_default: [bool; 2],
    pub(super) upstreams: FullUpstreams,
}

impl PeerPaths {
    pub(super) fn new(id: PeerId, peer: Peer) -> Self {
        Self {
            id,
            peer,
            negotiated: None,
            session: 0,
            is_complete: false,
            counts: [false; 2],
            is_restarting: [false; 2],
            table: AdjRibIn::default(),
            has_other_next_hops: false,
            addresses: Vec::new(),
            adopted_addresses: Vec::new(),
            has_sent_default: [false; 2],
            upstreams: FullUpstreams::default(),
        }
    }

    pub fn counts_for(&self, family: Family) -> bool {
        self.counts[family]
    }

    pub fn open(&mut self, negotiated: Negotiated) {
        (self.negotiated, self.session) = (Some(negotiated), negotiated.number);
        // A router id is nearly always an address of its router.
        self.addresses = vec![negotiated.peer_router_id.into()];
        self.has_sent_default = [false; 2];
        self.has_other_next_hops = true;
    }

    /// Returns whether the routes inside the prefix may have another standing now.
    pub fn apply(&mut self, change: RouteChange) -> bool {
        let prefix = change.prefix;
        if let Some(attributes) = &change.attributes {
            self.learn_address(prefix, attributes);
            self.has_sent_default[prefix.family()] |= prefix.length() == 0;
        }
        let before = self.upstreams.without_route(&self.table, prefix);
        let next_hop_changes = self.table.next_hop_changes();
        self.table.apply(change);
        self.has_other_next_hops |=
            self.counts_for(prefix.family()) && self.table.next_hop_changes() != next_hop_changes;
        self.upstreams.without_route(&self.table, prefix) != before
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

    pub(super) fn complete(&mut self) {
        for family in Family::ALL {
            self.end_restart(family);
        }
        self.is_complete = true;
        self.counts = self.negotiated.map(|session| session.families).unwrap_or_default();
        self.has_other_next_hops = true;
        if let Some(session) = self.negotiated.filter(|_| self.peer.is_feed) {
            self.upstreams = FullUpstreams::of(&self.table, session.add_path);
        }
    }

    /// The session has ended. Returns whether a family has ceased to count.
    pub fn close(&mut self, keeps: [bool; 2]) -> bool {
        let counted = self.counts;
        self.counts = Family::ALL.map(|it| self.counts_for(it) && keeps[it]);
        (self.negotiated, self.is_complete, self.is_restarting) = (None, false, self.counts);
        if self.counts == [false; 2] {
            (self.table, self.upstreams) = Default::default();
        }
        self.table.mark_stale();
        for family in Family::among(self.counts.map(|counts| !counts)) {
            self.table.remove_stale(family);
        }
        self.has_other_next_hops = true;
        self.counts != counted
    }

    /// Returns whether the family had stale routes, which the peer has not sent again.
    pub fn end_restart(&mut self, family: Family) -> bool {
        self.is_restarting[family] = false;
        self.has_other_next_hops = true;
        self.table.remove_stale(family)
    }

    /// Ends a family's restart before the peer has sent its table again. What is left is only a part of
    /// one, and does not count. Returns whether the family was restarting.
    pub fn give_up_restart(&mut self, family: Family) -> bool {
        let was_restarting = self.is_restarting[family];
        self.counts[family] &= !was_restarting;
        self.end_restart(family);
        was_restarting
    }

    pub(super) fn candidates(&self, prefix: Prefix) -> impl Iterator<Item = PeerPath<'_>> {
        let (peer, peer_address) = (self.id, self.peer.address.ip());
        self.table.paths(prefix).map(move |attributes| PeerPath { attributes, peer, peer_address })
    }

    pub(super) fn next_hops(&self) -> impl Iterator<Item = TableNextHops> {
        Family::among(self.counts).map(|family| TableNextHops {
            peer: self.id,
            family,
            session: self.session,
            next_hops: self.table.paths_by_next_hop(family).into_keys().collect(),
        })
    }
}
