//! The choice among paths (RFC 4271, section 9.1.2.2).

use std::cmp::Reverse;
use std::net::IpAddr;

use smallvec::SmallVec;

use super::attributes::Attributes;
use super::event::PeerId;

#[derive(Clone, Copy)]
pub(super) struct PeerPath<'a> {
    pub attributes: &'a Attributes,
    pub peer: PeerId,
    pub peer_address: IpAddr,
}

pub(super) type RivalPaths<'a> = SmallVec<[PeerPath<'a>; 4]>;

fn keep_least<K: Ord>(candidates: &mut RivalPaths<'_>, key: impl Fn(&PeerPath<'_>) -> K) {
    if let Some(least) = candidates.iter().map(&key).min() {
        candidates.retain(|candidate| key(candidate) == least);
    }
}

/// Leaves the paths that are equally good, with the best first.
///
/// cfca cannot know the cost to a next hop, or which of a peer's paths that peer prefers. Those end
/// in a tie, which the lowest next hop wins, so that the choice is the same after a restart.
pub(super) fn keep_best(candidates: &mut RivalPaths<'_>) {
    if candidates.len() < 2 {
        return;
    }
    keep_least(candidates, |PeerPath { attributes, .. }| {
        (Reverse(attributes.local_pref), attributes.as_path_length, attributes.origin)
    });
    // A MED counts only against those from the same neighbouring AS.
    let rivals = candidates.clone();
    candidates.retain(|PeerPath { attributes: own, .. }| {
        let mut rivals = rivals.iter().map(|rival| rival.attributes);
        !rivals.any(|rival| rival.neighbour_as == own.neighbour_as && rival.med < own.med)
    });
    // "eBGP before iBGP" holds twice: for how the peer has learnt the path, and for how cfca has.
    keep_least(candidates, |it| (it.attributes.is_from_another_router, it.attributes.is_internal));
    candidates.sort_by_key(|&PeerPath { attributes, peer_address, .. }| {
        (attributes.router_id, attributes.cluster_list_length, peer_address, attributes.next_hop)
    });
}
