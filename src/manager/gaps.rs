//! Traffic that has no entry of its own: it follows a default route, or its entry is still waiting.
//! The data plane reports a sample of its addresses.

use std::collections::BTreeSet;

use super::Manager;
use crate::net::{Family, Prefix, round};
use crate::switch::Level;

/// The sampling rate is tuned to give about this many in a tick.
const SAMPLES: u32 = 100;
/// Beside one for each place in the caches: the gaps that may be trying for one.
const SPARE_GAPS: usize = 4096;

#[derive(Default)]
pub(super) struct Gaps {
    /// One packet in this many is sampled, less one.
    skipped: u32,
    samples: u32,
    /// To be opened at the next tick, so that there are quiet moments between their writes.
    wanted: BTreeSet<Prefix>,
    last_closed: Option<Prefix>,
    /// Those whose writes are moves, and change no forwarding.
    pub moving: BTreeSet<Prefix>,
    /// The switch may have the gaps of an earlier controller.
    pub must_adopt: bool,
}

impl Gaps {
    pub fn sample_every(&self) -> u32 {
        self.skipped.saturating_add(1)
    }
}

impl Manager {
    pub(super) fn sample(&mut self, address: Prefix) {
        self.gaps.samples += 1;
        if let Some(prefix) = self.backlog.upsert_around(address) {
            let packets = self.gaps.sample_every().try_into().unwrap_or(u16::MAX);
            self.popularity.note(prefix, |hits| hits.saturating_add(packets));
            self.popularity.queue(prefix, 1);
        } else if self.gaps.wanted.len() < SPARE_GAPS {
            self.gaps.wanted.extend(self.fib.gap_around(address));
        }
    }

    pub(super) fn has_gaps_to_cache(&self) -> bool {
        self.options.caches != [0, 0]
            && Family::ALL.into_iter().any(|family| self.fib.lazy_default(family).is_some())
    }

    /// Gaps get at most half of the room that the routes leave.
    fn max_gaps(&self) -> usize {
        let free = (self.tables[Level::Dram].capacity + self.fib.gaps().len())
            .saturating_sub(self.fib.entry_count());
        (self.options.caches.iter().sum::<usize>() + SPARE_GAPS).min(free / 2)
    }

    pub(super) fn update_gaps(&mut self) {
        let gaps = &mut self.gaps;
        match std::mem::take(&mut gaps.samples) {
            many if many > 2 * SAMPLES => {
                gaps.skipped = gaps.sample_every().saturating_mul(many / SAMPLES) - 1
            }
            few if few < SAMPLES / 2 => gaps.skipped /= 2,
            _ => {}
        }
        let mut wanted = std::mem::take(&mut gaps.wanted);
        if self.holding || self.gaps.must_adopt {
            return;
        }
        wanted.retain(|gap| !self.fib.gaps().contains_key(gap));
        let surplus = (self.fib.gaps().len() + wanted.len()).saturating_sub(self.max_gaps());
        let in_turn = round(self.gaps.last_closed).flat_map(|range| self.fib.gaps().range(range));
        let uncached = in_turn.map(|(&gap, _)| gap).filter(|&gap| !self.is_cached(gap));
        for gap in uncached.take(surplus).collect::<Vec<_>>() {
            self.gaps.last_closed = Some(gap);
            self.set_gap(gap, false);
        }
        for gap in wanted.into_iter().take(self.max_gaps().saturating_sub(self.fib.gaps().len())) {
            self.popularity.note(gap, |hits| hits.max(1));
            self.set_gap(gap, true);
        }
    }

    fn set_gap(&mut self, gap: Prefix, is_open: bool) {
        let is_move = self.is_written(gap);
        for change in self.fib.set_gap(gap, is_open) {
            self.next_hops.count(change.old, change.new);
            self.set_goal((change.prefix, change.new));
            match is_move {
                true => self.gaps.moving.insert(change.prefix),
                false => self.gaps.moving.remove(&change.prefix),
            };
        }
    }

    /// Whether the switch's entry for `prefix` only repeats the default route.
    pub(super) fn holds_gap(&self, prefix: Prefix) -> bool {
        let default = self.fib.lazy_default(prefix.family()).map(|hop| self.next_hops.id(hop));
        let held = Level::ALL.into_iter().find_map(|level| self.tables[level].get(prefix));
        held.is_some_and(|entry| Some(entry.next_hop) == default)
            && self.fib.gap_around(prefix).is_some()
    }

    /// Keeps the gaps that the switch has, the cached ones first.
    pub(super) fn adopt_gaps(&mut self) {
        if std::mem::take(&mut self.gaps.must_adopt) && self.has_gaps_to_cache() {
            let uncached = self.backlog.deletes().filter(|&prefix| !self.is_cached(prefix));
            let found =
                self.stale.in_turn().chain(uncached).filter(|&prefix| self.holds_gap(prefix));
            for gap in found
                .take(self.max_gaps().saturating_sub(self.fib.gaps().len()))
                .collect::<Vec<_>>()
            {
                self.set_gap(gap, true);
            }
        }
    }
}
