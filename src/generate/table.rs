//! A table with about the Internet's mix of lengths, nesting and runs of neighbours.

use clap::Args;
use rand::RngExt;
use rustc_hash::FxHashSet;

use super::{Random, seeded};
use crate::net::{Family, HopId, MAX_ROUTES, NextHops, Prefix, Table};
use crate::text::parse;

/// Lengths, and how many routes in a thousand have each.
const V4_LENGTHS: [(u8, u32); 13] = [
    (24, 615),
    (23, 105),
    (22, 115),
    (21, 52),
    (20, 46),
    (19, 26),
    (18, 14),
    (17, 8),
    (16, 13),
    (15, 2),
    (14, 2),
    (13, 1),
    (12, 1),
];
const V6_LENGTHS: [(u8, u32); 11] = [
    (48, 460),
    (47, 35),
    (46, 30),
    (44, 110),
    (42, 20),
    (40, 105),
    (36, 50),
    (34, 25),
    (33, 25),
    (32, 115),
    (29, 25),
];

/// Space that the Internet does not route, and that labs therefore use.
const RESERVED: [([u8; 2], u8); 9] = [
    ([0, 0], 8),
    ([10, 0], 8),
    ([100, 64], 10),
    ([127, 0], 8),
    ([169, 254], 16),
    ([172, 16], 12),
    ([192, 168], 16),
    ([198, 18], 15),
    ([224, 0], 3),
];

#[derive(Args, Clone, Debug)]
pub(crate) struct TableSpec {
    /// How many routes
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(2..=MAX_ROUTES as i64 / 2))]
    pub routes: u32,
    /// The share of them that is IPv6
    #[arg(long, value_name = "SHARE", default_value_t = 0.2, value_parser = parse::share)]
    pub ipv6: f64,
    /// How many next hops, named hop1, hop2 and so on
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u16).range(1..))]
    pub next_hops: u16,
    /// Include a default route for each family
    #[arg(long)]
    pub default_route: bool,
}

pub(crate) fn table(spec: &TableSpec, seed: u64, names: &mut NextHops) -> Table {
    let hops: Vec<_> =
        (1..=spec.next_hops).map(|number| names.intern(&format!("hop{number}"))).collect();
    let v6 = (f64::from(spec.routes) * spec.ipv6).round() as usize;
    let (mut random, mut table) = (seeded(seed), Table::default());
    for (family, count) in [(Family::V4, spec.routes as usize - v6), (Family::V6, v6)] {
        let default = (spec.default_route && count > 0).then(|| (Prefix::root(family), hops[0]));
        let mut routes = routes(family, count - usize::from(default.is_some()), &hops, &mut random);
        routes.extend(default);
        routes.sort_unstable();
        for (prefix, hop) in routes {
            table.push(prefix, hop);
        }
    }
    table
}

fn routes(
    family: Family,
    count: usize,
    hops: &[HopId],
    random: &mut Random,
) -> Vec<(Prefix, HopId)> {
    let (mut routes, mut seen): (Vec<(Prefix, HopId)>, _) =
        (Vec::with_capacity(count + 1), FxHashSet::default());
    let space = match family {
        Family::V4 => Prefix::root(family),
        Family::V6 => Prefix::from_bits(family, 0x2000 << 112, 3),
    };
    // A few next hops have most of the routes.
    let any_hop =
        |random: &mut Random| hops[(random.random::<f64>().powi(2) * hops.len() as f64) as usize];
    while routes.len() < count {
        let length = any_length(family, random);
        let tries = if routes.is_empty() || random.random_bool(0.3) { 0 } else { 6 };
        let fits =
            |outer: &(Prefix, HopId)| (1..=12).contains(&length.saturating_sub(outer.0.length()));
        let outer = (0..tries).map(|_| routes[random.random_range(0..routes.len())]).find(fits);
        let mut prefix = outer.map_or(space, |outer| outer.0).extended(random.random(), length);
        let mut hop = outer
            .filter(|_| random.random_bool(0.6))
            .map_or_else(|| any_hop(random), |outer| outer.1);
        while routes.len() < count && is_routable(prefix) && seen.insert(prefix) {
            routes.push((prefix, hop));
            if random.random_bool(0.35) {
                break;
            }
            prefix =
                Prefix::from_bits(family, prefix.bits().wrapping_add(1 << (128 - length)), length);
            if random.random_bool(0.1) {
                hop = any_hop(random);
            }
        }
    }
    routes
}

fn any_length(family: Family, random: &mut Random) -> u8 {
    let lengths = if family == Family::V4 { &V4_LENGTHS[..] } else { &V6_LENGTHS };
    let mut left = random.random_range(0..1000);
    for &(length, weight) in lengths {
        if left < weight {
            return length;
        }
        left -= weight;
    }
    lengths[0].0
}

fn is_routable(prefix: Prefix) -> bool {
    RESERVED.into_iter().all(|(start, length)| {
        let reserved =
            Prefix::from_bits(Family::V4, u128::from(u16::from_be_bytes(start)) << 112, length);
        !reserved.contains(prefix) && !prefix.contains(reserved)
    })
}
