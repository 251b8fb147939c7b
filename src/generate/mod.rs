//! Seeded synthetic tables, updates and traffic.

mod spells;
mod table;
mod traffic;
mod updates;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
pub(crate) use table::{TableSpec, table};
pub(crate) use traffic::{Traffic, TrafficSpec};
pub(crate) use updates::{failure, updates};

use crate::net::{Family, Prefix, Table};

/// Its output is fixed by its definition, whatever the version of `rand`.
type Random = Xoshiro256PlusPlus;

fn seeded(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

/// Any route, each as likely as another.
fn any_route(table: &Table, random: &mut Random) -> Prefix {
    table.at(random.random_range(0..table.len().max(1))).unwrap_or(Prefix::root(Family::V4))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::fib::{Fib, Scheme, SchemeOptions};
    use crate::net::{Nested, NextHops};

    fn sample(seed: u64) -> Table {
        table(
            &TableSpec { routes: 20_000, ipv6: 0.2, next_hops: 8, default_route: false },
            seed,
            &mut NextHops::default(),
        )
    }

    #[test]
    fn a_table_has_the_lengths_and_nesting_of_a_real_one() {
        let table = sample(1);
        assert_eq!((table.v4.len(), table.v6.len()), (16_000, 4_000));
        assert!(table == sample(1) && table != sample(2));
        let routes: BTreeMap<_, _> = table.iter().collect();
        let share = |test: &dyn Fn(Prefix) -> bool| {
            routes.keys().filter(|prefix| test(**prefix)).count() as f64 / 20_000.0
        };
        assert!((0.4..0.6).contains(&share(&|prefix| prefix.length() == 24)));
        assert!((0.35..0.65).contains(&share(&|prefix| routes.around(prefix).is_some())));
        let smallest =
            Fib::new(&table, Scheme::Ortc, &SchemeOptions::default()).unwrap().entry_count();
        assert!((5_000..12_000).contains(&smallest), "{smallest}");
    }

    #[test]
    fn traffic_is_skewed_and_a_shift_changes_who_is_popular() {
        let table = sample(1);
        let spec = TrafficSpec {
            packets: Some(40_000),
            rate: 1000.0,
            hosts: 1000,
            shift_at: Some(20.0),
            ..TrafficSpec::default()
        };
        let packets: Vec<_> = Traffic::new(&table, &spec, 1).collect();
        let [before, after] = [&packets[..20_000], &packets[20_000..]].map(|half| {
            let mut counts = BTreeMap::new();
            for packet in half.iter() {
                *counts.entry(packet.1).or_insert(0) += 1;
            }
            counts.into_iter().max_by_key(|host| host.1).unwrap()
        });
        let expected = 20_000.0 / (1..=1000).map(|rank| f64::from(rank).powf(-1.3)).sum::<f64>();
        assert!((f64::from(before.1) / expected - 1.0).abs() < 0.05);
        assert_ne!(before.0, after.0);
        assert_eq!(packets[39_999].0, 39_999_000_000);
    }
}
