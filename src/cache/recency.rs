//! Tells when traffic comes and goes faster than `adaptive` would follow it.
//!
//! In steady traffic a newcomer to a full L1 is barely heavier than its victim, and its next hit is
//! a long way off. One that is hit again *soon* had just woken up, and the misses in which it earned
//! its place were wasted. While such misses are more than a small share of all, the policy favours recency.

use rustc_hash::FxHashMap;

use crate::switch::{Generation, Hitter, Slot};

/// Soon is within one miss for this many entries of L1. An entry at the margin of steady traffic
/// has less than one chance in ten of a hit in that time.
const SOON: u64 = 4;
/// Credit builds up while the wasted misses are more than one in this many.
const WASTE: u64 = 16;
/// It lasts for at most this many misses for each entry of L1.
const MAX_CREDIT: u64 = 8;
/// A newcomer that is hit soon pays for this many that are let in at their first miss.
const TOKENS_EARNED: u8 = 2;
const MAX_TOKENS: u8 = 16;

#[derive(Clone, Copy)]
struct Newcomer {
    generation: Generation,
    /// The hits that it needed to get in.
    misses_to_enter: u16,
    misses_before: u64,
}

#[derive(Default)]
pub(super) struct RecencyMode {
    size: u64,
    misses: u64,
    /// Those that have not been hit yet, and those that were hit since the last tick.
    newcomers: FxHashMap<Slot, Newcomer>,
    woken: Vec<Newcomer>,
    /// In misses. Each one uses it up.
    credit: u64,
    admission_tokens: u8,
}

impl RecencyMode {
    pub fn admit(&mut self, Hitter { count, slot, generation }: Hitter) {
        self.newcomers.insert(
            slot,
            Newcomer { generation, misses_to_enter: count, misses_before: self.misses },
        );
        self.admission_tokens = self.admission_tokens.saturating_sub(1);
    }

    pub fn hit(&mut self, hitter: Hitter) {
        let newcomer = self.newcomers.remove(&hitter.slot);
        self.woken.extend(newcomer.filter(|newcomer| newcomer.generation == hitter.generation));
    }

    /// Misses are known only by the tick, so where they come thick and fast, no hit counts as soon.
    pub fn tick(&mut self, misses: u64, size: usize) {
        (self.size, self.misses) = (size as u64, self.misses + misses);
        self.credit = self.credit.saturating_sub(misses);
        while let Some(Newcomer { misses_to_enter, misses_before, .. }) = self.woken.pop() {
            if self.misses - misses_before <= self.size / SOON {
                self.credit = (self.credit + WASTE * u64::from(misses_to_enter.max(2)))
                    .min(MAX_CREDIT * self.size);
                self.admission_tokens = if self.is_on() {
                    MAX_TOKENS.min(self.admission_tokens + TOKENS_EARNED)
                } else {
                    0
                };
            }
        }
    }

    /// What an early end of an epoch costs.
    fn aging_cost(&self) -> u64 {
        2 * self.size
    }

    pub fn is_on(&self) -> bool {
        self.credit > self.aging_cost()
    }

    pub fn pay_for_epoch(&mut self) {
        self.credit -= self.aging_cost();
    }

    /// Whether one miss is enough to take an idle entry's place.
    pub fn has_admission_token(&self) -> bool {
        self.admission_tokens > 0
    }
}
