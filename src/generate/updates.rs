//! Updates to a table. As in BGP, most are about prefixes that have changed lately.

use std::time::Duration;

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use rustc_hash::FxHashSet;

use super::{any_route, seeded};
use crate::net::{HopId, Prefix, Table, Update};

/// How many prefixes are unstable at a time.
const UNSTABLE: usize = 1000;

/// An endless stream, `rate` a second. It withdraws only what is announced.
pub(crate) fn updates(table: &Table, rate: f64, seed: u64) -> impl Iterator<Item = Update> + '_ {
    // Traffic from the same seed must not favour the same routes.
    let mut random = seeded(!seed);
    let hops: Vec<_> = table.iter().map(|(_, hop)| hop).collect();
    let mut unstable: Vec<Prefix> = (0..UNSTABLE).map(|_| any_route(table, &mut random)).collect();
    let mut absent = FxHashSet::default();
    (0u64..).map(move |number| {
        let prefix = &mut unstable[random.random_range(0..UNSTABLE)];
        let mut is_new = false;
        if random.random_bool(0.3) && !absent.contains(prefix) {
            *prefix = any_route(table, &mut random);
            is_new = random.random_bool(0.1);
            if is_new {
                *prefix =
                    prefix.extended(random.random(), prefix.length() + random.random_range(1..=3));
            }
        }
        let withdraws =
            !absent.remove(prefix) && !is_new && random.random_bool(0.2) && absent.insert(*prefix);
        let hop =
            hops.get(random.random_range(0..hops.len().max(1))).copied().filter(|_| !withdraws);
        Update { prefix: *prefix, hop, micros: (number as f64 * 1e6 / rate) as u64 }
    })
}

/// Every route of `failed` moves to any of the `backups`, or with none is withdrawn. The updates
/// come in shuffled order, evenly spaced.
pub(crate) fn failure(
    table: &Table,
    failed: HopId,
    backups: &[HopId],
    at: Duration,
    within: Duration,
    seed: u64,
) -> Vec<Update> {
    let mut random = seeded(!seed);
    let mut prefixes: Vec<_> =
        table.iter().filter(|route| route.1 == failed).map(|route| route.0).collect();
    prefixes.shuffle(&mut random);
    let time = |index: usize| at + within.mul_f64(index as f64 / prefixes.len() as f64);
    let update = |(index, &prefix)| Update {
        prefix,
        hop: backups.choose(&mut random).copied(),
        micros: time(index).as_micros() as u64,
    };
    prefixes.iter().enumerate().map(update).collect()
}
