//! The upstreams whose whole table cfca can see, and the prefixes that they have no route to.
//!
//! Without ADD-PATH a peer hides every path but its best, so a missing path says nothing. Nor does it
//! from an upstream that sends only a default route and its customers. An upstream is known by its next hop.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::adj_rib_in::AdjRibIn;
use crate::net::{Family, Prefix};

/// A full upstream has paths for this share of a family's prefixes. Three real full feeds each had
/// 95% of the prefixes that they had together.
const NEARLY_ALL: f64 = 0.9;
/// An upstream that has gained or lost more than this share of the prefixes since the last review is
/// still sending its table. Its missing routes are yet to come.
const STEADY: f64 = 0.001;

/// Arrays are by family.
#[derive(Default)]
pub(super) struct FullUpstreams {
    has_all_paths: [bool; 2],
    full: [Vec<IpAddr>; 2],
    paths_at_last_review: [BTreeMap<IpAddr, usize>; 2],
}

impl FullUpstreams {
    /// For a table that has just become complete.
    pub fn of(table: &AdjRibIn, has_all_paths: [bool; 2]) -> Self {
        let paths_at_last_review = Family::ALL.map(|family| table.paths_by_next_hop(family));
        let mut upstreams = Self { has_all_paths, full: Default::default(), paths_at_last_review };
        upstreams.review(table);
        upstreams
    }

    /// The next hops in a table that have a default route, or paths for nearly all of so many prefixes.
    pub fn possible_defaults(table: &AdjRibIn, family: Family, prefixes: usize) -> Vec<IpAddr> {
        let counts = table.paths_by_next_hop(family).into_iter();
        let full = counts.filter(|&(_, paths)| paths as f64 > NEARLY_ALL * prefixes as f64);
        let with_default = table
            .paths(Prefix::root(family))
            .filter(|path| !path.is_unreadable)
            .map(|path| path.next_hop);
        full.map(|(next_hop, _)| next_hop).chain(with_default).collect()
    }

    /// Returns whether the full upstreams are others now.
    pub fn review(&mut self, table: &AdjRibIn) -> bool {
        let before = self.full.clone();
        for family in Family::among(self.has_all_paths) {
            let prefixes = table.prefix_count(family) as f64;
            let counts = table.paths_by_next_hop(family);
            let is_full = |&(next_hop, &paths): &(&IpAddr, &usize)| {
                let earlier = self.paths_at_last_review[family].get(next_hop).copied().unwrap_or(0);
                let is_steady = paths.abs_diff(earlier) as f64 <= STEADY * prefixes;
                paths as f64 > NEARLY_ALL * prefixes
                    && (is_steady || before[family].contains(next_hop))
            };
            self.full[family] =
                counts.iter().filter(is_full).map(|(&next_hop, _)| next_hop).collect();
            self.paths_at_last_review[family] = counts;
        }
        self.full != before
    }

    /// The full upstreams that have no route for a prefix or around it. Their default routes do not
    /// count: an upstream originates one whatever it can reach.
    pub fn without_route(&self, table: &AdjRibIn, prefix: Prefix) -> Vec<IpAddr> {
        let has_route = |upstream: IpAddr| {
            let around = (1..=prefix.length()).rev().map(|length| prefix.shortened(length));
            around.flat_map(|outer| table.paths(outer)).any(|path| path.next_hop == upstream)
        };
        let full = self.full[prefix.family()].iter().copied();
        full.filter(|&upstream| prefix.length() > 0 && !has_route(upstream)).collect()
    }
}
