//! Decides which gaps of a default route get an entry, so that they can be cached.
//! The data plane reports a sample of the addresses that have no entry of their own.

use std::collections::BTreeSet;

use super::switch_state::SwitchState;
use crate::fib::Fib;
use crate::net::{Family, Prefix, round_robin};

const SAMPLES_PER_TICK: u32 = 100;
/// How many more gaps may have entries than the caches hold. They compete for a place.
const SPARE_GAPS: usize = 4096;

#[derive(Default)]
pub(super) struct Gaps {
    /// Of L1 and L2 together.
    cache_size: usize,
    /// One packet in this many is sampled.
    sample_every: u32,
    samples: u32,
    /// These gaps get entries only at the next tick, so that the queue can run empty in between.
    wanted: BTreeSet<Prefix>,
    last_closed: Option<Prefix>,
    /// The gaps whose writes change no forwarding, and so count as cache moves.
    pub moving: BTreeSet<Prefix>,
    /// The switch may have the gaps of an earlier controller.
    pub must_adopt: bool,
}

/// The gaps that are to lose their entries, and those that are to get one.
#[derive(Default)]
pub(super) struct GapChanges {
    pub close: Vec<Prefix>,
    pub open: Vec<Prefix>,
}

impl Gaps {
    pub fn new(cache_size: usize) -> Self {
        Self { cache_size, sample_every: 1, ..Self::default() }
    }

    pub fn sample_every(&self) -> u32 {
        self.sample_every
    }

    pub fn count_sample(&mut self) {
        self.samples += 1;
    }

    pub fn want(&mut self, address: Prefix, fib: &Fib) {
        if self.wanted.len() < SPARE_GAPS {
            self.wanted.extend(fib.gap_around(address));
        }
    }

    pub fn can_be_cached(&self, fib: &Fib) -> bool {
        self.cache_size > 0
            && Family::ALL.into_iter().any(|family| fib.lazy_default(family).is_some())
    }

    /// Gaps get at most half of the room that the routes leave.
    fn limit(&self, fib: &Fib, switch: &SwitchState) -> usize {
        let free = (switch.dram().capacity + fib.gaps().len()).saturating_sub(fib.entry_count());
        (self.cache_size + SPARE_GAPS).min(free / 2)
    }

    /// How many more gaps may have entries.
    pub fn room(&self, fib: &Fib, switch: &SwitchState) -> usize {
        self.limit(fib, switch).saturating_sub(fib.gaps().len())
    }

    /// Makes room for the gaps that traffic has shown, by closing uncached ones in turn.
    pub fn tick(&mut self, fib: &Fib, switch: &SwitchState, is_holding: bool) -> GapChanges {
        self.tune_sampling();
        let mut wanted = std::mem::take(&mut self.wanted);
        if is_holding || self.must_adopt {
            return GapChanges::default();
        }
        let (gaps, limit) = (fib.gaps(), self.limit(fib, switch));
        wanted.retain(|gap| !gaps.contains_key(gap));
        let surplus = (gaps.len() + wanted.len()).saturating_sub(limit);

        let in_turn = round_robin(self.last_closed).flat_map(|range| gaps.range(range));
        let uncached = in_turn.map(|(&gap, _)| gap).filter(|&gap| !switch.tables.is_cached(gap));
        let close: Vec<_> = uncached.take(surplus).collect();
        self.last_closed = close.last().copied().or(self.last_closed);

        let room = limit.saturating_sub(gaps.len() - close.len());
        GapChanges { close, open: wanted.into_iter().take(room).collect() }
    }

    fn tune_sampling(&mut self) {
        let samples = std::mem::take(&mut self.samples);
        if samples > 2 * SAMPLES_PER_TICK {
            self.sample_every = self.sample_every.saturating_mul(samples / SAMPLES_PER_TICK);
        } else if samples < SAMPLES_PER_TICK / 2 {
            self.sample_every = self.sample_every.div_ceil(2);
        }
    }
}

/// Whether the switch's entry for `prefix` only repeats the default route.
pub(super) fn is_installed_gap(prefix: Prefix, fib: &Fib, switch: &SwitchState) -> bool {
    let default = fib.lazy_default(prefix.family()).map(|hop| switch.next_hops.id(hop));
    let held = switch.tables.find(prefix);
    held.is_some_and(|(_, entry)| Some(entry.next_hop) == default)
        && fib.gap_around(prefix).is_some()
}
