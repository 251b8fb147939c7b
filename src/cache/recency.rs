//! Tells when traffic comes and goes faster than `adaptive` would follow it.
//!
//! In steady traffic a newcomer to a full L1 is barely heavier than its victim, and its next hit is
//! a long way off. A newcomer that is hit again *soon* had just become busy, so the misses that earned
//! its place were wasted. While more than a small share of misses are wasted, the policy favours recency.

use rustc_hash::FxHashMap;

use crate::switch::{Generation, Hitter, Slot};

/// *Soon* is within as many misses as L1's size divided by this. In steady traffic, an entry that barely
/// earned its place has less than one chance in ten of a hit in that time.
const SOON_DIVISOR: u64 = 4;
/// Credit builds up while the wasted misses are more than one in this many.
const CREDIT_PER_WASTED_MISS: u64 = 16;
/// Credit lasts for at most this many misses for each entry of L1.
const MAX_CREDIT: u64 = 8;
/// Each newcomer that is hit soon lets this many more entries into L1 at their first miss.
const TOKENS_EARNED: u8 = 2;
const MAX_TOKENS: u8 = 16;

#[derive(Clone, Copy)]
struct Newcomer {
    generation: Generation,
    misses_to_enter: u16,
    misses_before: u64,
}

#[derive(Default)]
pub(super) struct RecencyMode {
    size: u64,
    misses: u64,
    /// The newcomers that have not been hit in L1 yet.
    newcomers: FxHashMap<Slot, Newcomer>,
    hit_since_tick: Vec<Newcomer>,
    /// Each miss uses up one unit of credit.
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
        self.hit_since_tick
            .extend(newcomer.filter(|newcomer| newcomer.generation == hitter.generation));
    }

    /// Misses are counted once a tick, so after a tick with very many misses no hit counts as soon.
    pub fn tick(&mut self, misses: u64, size: usize) {
        (self.size, self.misses) = (size as u64, self.misses + misses);
        self.credit = self.credit.saturating_sub(misses);
        while let Some(Newcomer { misses_to_enter, misses_before, .. }) = self.hit_since_tick.pop()
        {
            if self.misses - misses_before <= self.size / SOON_DIVISOR {
                self.credit = (self.credit
                    + CREDIT_PER_WASTED_MISS * u64::from(misses_to_enter.max(2)))
                .min(MAX_CREDIT * self.size);
                self.admission_tokens = if self.is_on() {
                    MAX_TOKENS.min(self.admission_tokens + TOKENS_EARNED)
                } else {
                    0
                };
            }
        }
    }

    /// The credit that ending an epoch early costs.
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
