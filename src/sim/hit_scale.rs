//! Fits flow records to a P4 switch's 16-bit hit counts. The P4 program has no such part: it sees packets.
//!
//! A record may stand for millions of packets or bytes, but is only one observation. So a typical
//! record makes one hit, and a heavier one makes more in proportion. The policy then acts alike at
//! any sampling rate, and on records of one size exactly as on packets.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

/// How many records the averages look back on.
const MEMORY: f64 = 65_536.0;
/// The mean record makes at most this many hits, so that a few huge records among many small ones do not
/// all saturate their counts.
const MAX_MEAN_HITS: f64 = 32.0;
/// How many weights have their logarithms remembered. Most records have one of a few weights.
const LOGS: usize = 32;
/// Below this, `1 + x + x²/2` is `exp(x)` to eleven digits.
const SMALL_STEP: f64 = 1.0 / 4096.0;

#[derive(Default)]
pub(crate) struct HitScale {
    records: f64,
    mean: f64,
    mean_log: f64,
    /// A recent `mean_log`, and its exponential.
    anchor: Option<(f64, f64)>,
    logs: [(u64, f64); LOGS],
    /// The weight of one hit: the geometric mean, which huge records hardly move.
    unit: u64,
}

impl HitScale {
    /// `weight` is not 0.
    #[inline(always)]
    pub fn hits(&mut self, weight: u64) -> u16 {
        self.records += 1.0;
        if weight == self.unit { 1 } else { self.learn(weight) }
    }

    fn learn(&mut self, weight: u64) -> u16 {
        let (log, weight) = (self.log(weight), weight as f64);
        let share = self.records.min(MEMORY).recip();
        self.mean += (weight - self.mean) * share;
        self.mean_log += (log - self.mean_log) * share;
        let unit = self.geometric_mean().max(self.mean / MAX_MEAN_HITS);
        self.unit = (unit + 0.5) as u64;
        ((weight / unit + 0.5) as u16).max(1)
    }

    fn log(&mut self, weight: u64) -> f64 {
        let known = &mut self.logs[FxBuildHasher.hash_one(weight) as usize % LOGS];
        if known.0 != weight {
            *known = (weight, (weight as f64).ln());
        }
        known.1
    }

    /// It moves so slowly that `exp` is seldom needed.
    fn geometric_mean(&mut self) -> f64 {
        match self.anchor.map(|(log, mean)| (self.mean_log - log, mean)) {
            Some((step, mean)) if step.abs() < SMALL_STEP => {
                mean * (1.0 + step + step * step / 2.0)
            }
            _ => self.anchor.insert((self.mean_log, self.mean_log.exp())).1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hits_follow_the_weights_and_not_their_scale() {
        for scale in [1, 3000, 1 << 40] {
            let mut hit_scale = HitScale::default();
            assert!((0..10_000).all(|_| hit_scale.hits(scale) == 1));
            assert_eq!(
                [
                    hit_scale.hits(50 * scale),
                    hit_scale.hits(scale),
                    hit_scale.hits(100_000 * scale)
                ],
                [50, 1, u16::MAX]
            );
        }
    }
}
