//! The method of Spotify's SIR and sFlow-RT's Active Route Manager: after each interval, install
//! the busiest plain routes of that interval.
//!
//! A route hides the longer ones inside it, so those come with it. This is generous to the method:
//! routes are ranked by their packets for each entry that they need, a route that repeats the next hop
//! of the one around it is left out, a route that does not fit is passed over, and writes take no time.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use prefix_trie::PrefixMap;
use rustc_hash::FxHashMap;

use super::check::key;
use crate::manager::WriteStats;
use crate::net::{HopId, Nested, Prefix, Table, Update};
use crate::switch::Level;

type Routes = BTreeMap<Prefix, HopId>;

pub(super) struct TopN {
    routes: Routes,
    /// The same by family, for a quick longest match.
    lengths: [PrefixMap<(u128, u8), ()>; 2],
    size: usize,
    interval: u64,
    interval_ends: u64,
    weights: FxHashMap<Prefix, u64>,
    held: Routes,
    pub stats: WriteStats,
}

fn covers(routes: &Routes, prefix: Prefix) -> bool {
    routes.contains_key(&prefix) || routes.around(prefix).is_some()
}

impl TopN {
    /// `interval` is in nanoseconds.
    pub fn new(table: &Table, size: usize, interval: u64) -> Self {
        let mut lengths = [PrefixMap::new(), PrefixMap::new()];
        for (prefix, _) in table.iter() {
            lengths[prefix.family() as usize].insert(key(prefix), ());
        }
        let (weights, held, stats) = Default::default();
        Self {
            routes: table.iter().collect(),
            lengths,
            size,
            interval,
            interval_ends: interval,
            weights,
            held,
            stats,
        }
    }

    pub fn len(&self) -> usize {
        self.held.len()
    }

    /// Returns the level that served the packet.
    pub fn hit(&mut self, nanos: u64, address: Prefix, weight: u64) -> Level {
        if nanos >= self.interval_ends {
            self.choose();
            self.interval_ends = (nanos / self.interval + 1).saturating_mul(self.interval);
        }
        let Some(((_, length), ())) =
            self.lengths[address.family() as usize].get_lpm(&key(address))
        else {
            return Level::Dram;
        };
        let route = address.shortened(length);
        let sum = self.weights.entry(route).or_default();
        *sum = sum.saturating_add(weight);
        if covers(&self.held, route) { Level::L1 } else { Level::Dram }
    }

    fn choose(&mut self) {
        let before = std::mem::take(&mut self.held);
        let mut ranking = Vec::new();
        for (route, weight) in std::mem::take(&mut self.weights) {
            if let Some(needed) = self.needed_by(route) {
                let per_entry = (u128::from(weight) << 32) / needed.len().max(1) as u128;
                ranking.push((Reverse(per_entry), route));
            }
        }
        ranking.sort_unstable();
        for (_, route) in ranking {
            if self.held.len() < self.size && !covers(&self.held, route) {
                self.install(route);
            }
        }
        let only_in =
            |a: &Routes, b: &Routes| a.keys().filter(|route| !b.contains_key(route)).count() as u64;
        self.stats.installs[Level::L1] += only_in(&self.held, &before);
        self.stats.evictions[Level::L1] += only_in(&before, &self.held);
    }

    fn install(&mut self, route: Prefix) {
        let needed = self.needed_by(route);
        self.held.extend(needed.into_iter().flatten());
    }

    /// The routes within `root` that it needs and that are not installed yet, if all of them fit.
    fn needed_by(&self, root: Prefix) -> Option<Vec<(Prefix, HopId)>> {
        let (mut around, mut needed) = (Vec::<(Prefix, HopId)>::new(), Vec::new());
        for (&prefix, &hop) in self.routes.range(root..=root.last()) {
            while around.pop_if(|outer| !outer.0.contains(prefix)).is_some() {}
            if around.last().is_none_or(|outer| outer.1 != hop) && !self.held.contains_key(&prefix)
            {
                needed.push((prefix, hop));
            }
            if self.held.len() + needed.len() > self.size {
                return None;
            }
            around.push((prefix, hop));
        }
        Some(needed)
    }

    /// An installed route that a change makes too large is given up until the next interval.
    pub fn update(&mut self, Update { prefix, hop, .. }: Update) {
        let lengths = &mut self.lengths[prefix.family() as usize];
        match hop {
            Some(hop) => _ = (self.routes.insert(prefix, hop), lengths.insert(key(prefix), ())),
            None => _ = (self.routes.remove(&prefix), lengths.remove(&key(prefix))),
        }
        let mut outermost = (0..=prefix.length()).map(|length| prefix.shortened(length));
        let Some(root) = outermost.find(|outer| self.held.contains_key(outer)) else { return };
        let before: Routes = self.held.extract_if(root..=root.last(), |_, _| true).collect();
        self.install(root);
        let after = self.held.range(root..=root.last());
        let changed = after.filter(|(route, hop)| before.get(route) != Some(hop)).count();
        let burst =
            (changed + before.keys().filter(|route| !self.held.contains_key(route)).count()) as u64;
        self.stats.route_writes[Level::L1] += burst;
        self.stats.l1_max_burst = self.stats.l1_max_burst.max(burst);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{any_prefix, any_table, any_update, config, edges, longest_match};

    proptest! {
        #![proptest_config(config(50))]

        #[test]
        fn what_is_installed_fits_and_is_right_for_all_its_addresses(
            table in any_table(),
            steps in prop::collection::vec((any_prefix(), any_update()), 1..40),
        ) {
            let mut top = TopN::new(&table, 6, 5);
            for (nanos, (busy, update)) in (0..).zip(steps) {
                top.hit(nanos, busy.last(), 1);
                top.update(update);
                prop_assert!(top.held.len() <= 6);
                for address in edges(top.routes.keys().copied()) {
                    let given = longest_match(&top.held, address);
                    prop_assert!(given.is_none() || given == longest_match(&top.routes, address));
                }
            }
        }
    }

    #[test]
    fn routes_are_ranked_by_their_packets_for_each_entry() {
        let routes = [("10.0.0.0/8", 2), ("10.1.0.0/16", 3), ("11.0.0.0/8", 2), ("12.0.0.0/8", 2)];
        let table = routes
            .map(|(prefix, hop)| (prefix.parse().unwrap(), HopId::at(hop)))
            .into_iter()
            .collect();
        let hosts = ["10.0.0.1", "11.0.0.1", "12.0.0.1"].map(|address| address.parse().unwrap());
        let mut top = TopN::new(&table, 2, 10);
        for (host, packets) in hosts.into_iter().zip([9, 5, 5]) {
            top.hit(0, host, packets);
        }
        assert_eq!(hosts.map(|host| top.hit(10, host, 1)), [Level::Dram, Level::L1, Level::L1]);
    }

    #[test]
    fn a_busy_route_drags_along_the_cold_ones_inside_it() {
        let routes = [("10.0.0.0/8", 2), ("10.1.0.0/16", 3), ("10.2.0.0/16", 2), ("11.0.0.0/8", 2)];
        let table = routes
            .map(|(prefix, hop)| (prefix.parse().unwrap(), HopId::at(hop)))
            .into_iter()
            .collect();
        let [busy, quiet] = ["10.0.0.1", "11.0.0.1"].map(|address| address.parse().unwrap());
        for (size, served) in [(1, [false, true]), (2, [true, false]), (3, [true, true])] {
            let mut top = TopN::new(&table, size, 10);
            assert_eq!([top.hit(0, busy, 9), top.hit(9, quiet, 1)], [Level::Dram; 2]);
            assert_eq!([busy, quiet].map(|address| top.hit(10, address, 1) == Level::L1), served);
        }
    }
}
