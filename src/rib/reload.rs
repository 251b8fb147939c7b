//! Replaces all the routes of the bulk source at once, as when a BGP feed comes or goes. The scheme
//! starts afresh, which is several times as fast as following a million updates.

use itertools::{EitherOrBoth, Itertools};
use rustc_hash::FxHashMap;

use super::{Rib, RibChange};
use crate::fib::TooLarge;
use crate::net::{NextHop, Prefix, Standing, Table};

impl Rib {
    /// After an error the routes are as they were.
    pub fn reload(
        &mut self,
        routes: impl Iterator<Item = (Prefix, NextHop, Standing)>,
    ) -> Result<(), TooLarge> {
        let (mut hops, mut table) = (FxHashMap::default(), Table::default());
        for (prefix, next_hop, standing) in routes {
            let acquire = |(next_hop, standing): &(NextHop, Standing)| {
                self.acquire(&next_hop.clone().into(), standing)
            };
            table.push(prefix, *hops.entry((next_hop, standing)).or_insert_with_key(acquire));
        }
        let result = self.replace_bulk_routes(&table.sorted());
        for hop in hops.into_values() {
            self.next_hops.remove_users(hop, 1);
        }
        result
    }

    /// Aggregates the same routes afresh, with other pins. After an error the pins are as they were.
    pub fn set_pins(&mut self, pins: &[Prefix]) -> Result<(), TooLarge> {
        let mut table = Table::default();
        for (prefix, hop) in self.routes_of(self.bulk) {
            table.push(prefix, hop);
        }
        let former = self.fib.replace_pins(pins.to_vec());
        self.replace_bulk_routes(&table.sorted()).inspect_err(|_| _ = self.fib.replace_pins(former))
    }

    fn replace_bulk_routes(&mut self, new: &Table) -> Result<(), TooLarge> {
        let (old, entries_before) = (self.routes_of(self.bulk), self.fib.entries_by_next_hop());
        let mut contested = self.contested.clone();
        for (&prefix, entry) in &mut contested {
            entry.set(self.bulk, new.get(prefix));
        }
        let entries_after = if contested.is_empty() {
            self.fib.reload(new)?
        } else {
            let mut best = new.clone();
            best.retain(|prefix| !contested.contains_key(&prefix));
            for (&prefix, entry) in &contested {
                if let Some((_, hop)) = entry.best(&self.next_hops) {
                    best.push(prefix, hop);
                }
            }
            self.fib.reload(&best.sorted())?
        };
        self.contested = contested;

        let gained = new.iter().map(|(_, hop)| (hop, 1)).chain(entries_after.iter().copied());
        for (hop, users) in gained {
            self.next_hops.add_users(hop, users);
        }
        for (hop, users) in old.iter().map(|&(_, hop)| (hop, 1)).chain(entries_before.clone()) {
            self.next_hops.remove_users(hop, users);
        }
        let pairs = old.into_iter().merge_join_by(new.iter(), |old, new| old.0.cmp(&new.0));
        let updates =
            pairs.filter(|it| !matches!(it, EitherOrBoth::Both(a, b) if a == b)).count() as u64;
        self.changes.push_back(RibChange::Reload { updates, entries_before, entries_after });
        Ok(())
    }
}
