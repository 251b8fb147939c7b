//! What the operator asks of L1, whatever the policy.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::shadow::ShadowTables;
use crate::net::{Nested, Prefix};
use crate::switch::{Level, NextHopId};

/// Moves that are not made can be saved up for this long.
const BURST_SECONDS: f64 = 0.1;

#[derive(Default)]
pub(crate) struct Constraints {
    /// Every entry that overlaps one of these belongs in L1.
    pins: BTreeMap<Prefix, ()>,
    /// DRAM's pinned entries: those that L1 has, and the others.
    placed: BTreeSet<Prefix>,
    pub(super) unplaced: BTreeSet<Prefix>,
    /// The next hops of the switch's default routes. Their entries need no copy.
    pub fallback: Vec<NextHopId>,
    /// The next hops that are the switch itself. Their entries get no copy, even if they are pinned.
    pub own: Vec<NextHopId>,
    /// Nor do the entries within these prefixes, or those of a family that is suspended.
    barred: BTreeMap<Prefix, ()>,
    pub suspended: [bool; 2],
    moves_per_second: Option<f64>,
    allowance: f64,
    refilled: Duration,
}

impl Constraints {
    pub fn new(pins: &[Prefix], moves_per_second: Option<f64>) -> Self {
        Self {
            pins: pins.iter().map(|&pin| (pin, ())).collect(),
            moves_per_second,
            ..Self::default()
        }
    }

    /// Returns the cached prefixes that this concerns.
    pub fn set_barred(
        &mut self,
        tables: &ShadowTables,
        prefix: Prefix,
        is_barred: bool,
    ) -> Vec<Prefix> {
        let has_changed = match is_barred {
            true => self.barred.insert(prefix, ()).is_none(),
            false => self.barred.remove(&prefix).is_some(),
        };
        if has_changed && self.overlaps_pin(prefix) {
            for entry in tables[Level::Dram].within(prefix) {
                self.check(tables, entry);
            }
        }
        let caches = Level::CACHES.into_iter().filter(|_| has_changed);
        caches.flat_map(|cache| tables[cache].within(prefix)).collect()
    }

    pub fn is_barred(&self, prefix: Prefix) -> bool {
        self.suspended[prefix.family() as usize]
            || (!self.barred.is_empty() && self.barred.containing(prefix).is_some())
    }

    fn overlaps_pin(&self, prefix: Prefix) -> bool {
        !self.pins.is_empty() && self.pins.overlaps(prefix)
    }

    pub fn is_pinned(&self, prefix: Prefix) -> bool {
        self.overlaps_pin(prefix) && !self.is_barred(prefix)
    }

    /// A default route's entry would hide all the others.
    pub fn needs_no_copy(&self, prefix: Prefix, next_hop: NextHopId) -> bool {
        let is_default = prefix.length() == 0 || self.fallback.contains(&next_hop);
        (is_default && !self.is_pinned(prefix))
            || self.own.contains(&next_hop)
            || self.is_barred(prefix)
    }

    /// Call after any change to what a level holds for `prefix`.
    pub fn check(&mut self, tables: &ShadowTables, prefix: Prefix) {
        if self.overlaps_pin(prefix) {
            self.placed.remove(&prefix);
            self.unplaced.remove(&prefix);
            let original = tables[Level::Dram].get(prefix);
            if original.is_some_and(|entry| !self.needs_no_copy(prefix, entry.next_hop)) {
                match tables[Level::L1].get(prefix) {
                    Some(_) => self.placed.insert(prefix),
                    None => self.unplaced.insert(prefix),
                };
            }
        }
    }

    pub fn check_all(&mut self, tables: &ShadowTables) {
        (self.placed, self.unplaced) = Default::default();
        if !self.pins.is_empty() {
            for (prefix, _) in tables[Level::Dram].iter() {
                self.check(tables, prefix);
            }
        }
    }

    pub fn pins(&self) -> impl Iterator<Item = Prefix> + '_ {
        self.pins.keys().copied()
    }

    pub fn pinned(&self) -> usize {
        self.placed.len() + self.unplaced.len()
    }

    pub(super) fn placed(&self) -> usize {
        self.placed.len()
    }

    pub fn tick(&mut self, now: Duration) {
        if let Some(rate) = self.moves_per_second {
            let elapsed = now.saturating_sub(std::mem::replace(&mut self.refilled, now));
            // A swap is two moves at once.
            self.allowance = (self.allowance + rate * elapsed.as_secs_f64())
                .min((rate * BURST_SECONDS).max(2.0));
        }
    }

    pub(super) fn allows(&self, moves: u8) -> bool {
        self.moves_per_second.is_none() || self.allowance >= moves.into()
    }

    pub(super) fn spend(&mut self, moves: u8) {
        self.allowance -= f64::from(moves);
    }
}
