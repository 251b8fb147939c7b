//! Predicts each piece's share of the coming traffic, from its past.
//!
//! A piece's traffic is summed in several *memories*, each with its half-life. Its score is a blend of its
//! shares of those sums. Steady traffic is predicted best by a long memory, and traffic that comes and goes
//! by a short one. Where a heavy burst says little about the next, it is best to count only
//! how often a piece is busy, or how lately.
//!
//! So the blend is learnt from the traffic itself: each memory is credited with its part in predicting
//! the samples as they come (expectation maximisation for a mixture). It is learnt only from the *marginal*
//! pieces, whose entries are in doubt. The busiest pieces have most of the samples, and win under any blend.
//!
//! Old sums are never made smaller. New samples are made larger instead, which gives the same shares.

use std::array::from_fn;
use std::num::NonZeroU64;
use std::ops::{AddAssign, Mul};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What a memory sums.
#[derive(Clone, Copy)]
enum Measure {
    Volume,
    /// A sample adds less, the busier its piece has just been.
    Occasions,
    /// A sample only tops the sum up to its own weight. That ranks the pieces as LRU does.
    Recency,
}

/// Each with its half-life in seconds. The first tells how busy a piece has just been.
const MEMORIES: [(Measure, f64); 7] = [
    (Measure::Volume, 6.0),
    (Measure::Volume, 60.0),
    (Measure::Volume, 600.0),
    (Measure::Volume, 6000.0),
    (Measure::Occasions, 600.0),
    (Measure::Occasions, 6000.0),
    (Measure::Recency, 60.0),
];
/// After this long, the sums are scaled back, well before they could overflow.
const RESCALE_INTERVAL: Duration = Duration::from_secs(1800);
/// A record that is more than this many times the mean is only one observation, and may never recur.
/// Beyond that, its weight counts by the square root.
const HEAVY: f64 = 8.0;
/// How many records the mean weight looks back on.
const RECORDS_IN_MEAN: f64 = 65_536.0;
/// The blend is changed once this many samples have been predicted.
const SAMPLES_PER_BLEND: f64 = 200.0;
/// No memory has less weight than this, so that each can come back when the traffic changes.
const LEAST_WEIGHT: f64 = 0.0002;
/// This keeps a memory that has run empty from dividing by zero.
const EPSILON: f64 = 1e-9;

/// Traffic, summed once for each memory. The weights and factors that apply to such sums have this type too.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Heat([f64; MEMORIES.len()]);

impl AddAssign for Heat {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.0 = from_fn(|memory| self.0[memory] + other.0[memory]);
    }
}

impl Mul for Heat {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self(from_fn(|memory| self.0[memory] * other.0[memory]))
    }
}

impl Mul<f64> for Heat {
    type Output = Self;

    #[inline]
    fn mul(self, factor: f64) -> Self {
        Self(self.0.map(|value| value * factor))
    }
}

impl Heat {
    const ONES: Self = Self([1.0; MEMORIES.len()]);

    /// The traffic of about the last ten minutes. It is fit only for comparing with another heat's.
    pub fn volume(self) -> f64 {
        self.0[2].max(0.0)
    }

    #[inline]
    fn sum(self) -> f64 {
        self.0.iter().sum()
    }

    #[inline]
    fn inverse(self) -> Self {
        Self(self.0.map(|value| (value.max(0.0) + EPSILON).recip()))
    }

    fn as_shares(self) -> Self {
        self * self.sum().recip()
    }
}

/// A heat as of one moment, fit to be saved.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(try_from = "[f32; MEMORIES.len()]")]
pub(super) struct SavedHeat([f32; MEMORIES.len()]);

impl TryFrom<[f32; MEMORIES.len()]> for SavedHeat {
    type Error = &'static str;

    fn try_from(sums: [f32; MEMORIES.len()]) -> Result<Self, Self::Error> {
        let is_sound = sums.iter().all(|sum| (0.0..=f32::MAX).contains(sum));
        is_sound.then_some(Self(sums)).ok_or("a count is negative, or too large")
    }
}

impl SavedHeat {
    fn of(heat: Heat) -> Self {
        Self(heat.0.map(|sum| (sum as f32).clamp(0.0, f32::MAX)))
    }

    pub fn after(self, age: Duration) -> Heat {
        let decay = MEMORIES.map(|(_, half_life)| (-age.as_secs_f64() / half_life).exp2());
        Heat(self.0.map(f64::from)) * Heat(decay)
    }
}

/// What a forecast has learnt, beside the heat of each piece.
#[derive(Serialize, Deserialize)]
pub(super) struct SavedForecast {
    unit: Option<NonZeroU64>,
    records: u32,
    mean_weight: f64,
    blend: SavedHeat,
    total: SavedHeat,
}

pub(super) struct Forecast {
    last_rescaled: Duration,
    /// What a sample of one unit adds now.
    growth: Heat,
    total: Heat,
    /// The part of the total that the marginal pieces have.
    pub marginal: Heat,
    /// The weight of the first record. With it as the unit, no result depends on the sampling rate.
    unit: Option<f64>,
    records: f64,
    mean_weight: f64,
    /// The weight of each memory. They add up to 1.
    blend: Heat,
    /// Since the blend last changed: the marginal samples that each memory has accounted for, and those
    /// that it would have predicted alone.
    credit: Heat,
    predicted: Heat,
    /// What turns a piece's heat into its score. It stays as it is between two reviews, so scores only rise.
    scoring: Heat,
}

impl Default for Forecast {
    fn default() -> Self {
        Self {
            last_rescaled: Duration::ZERO,
            growth: Heat::ONES,
            total: Heat::default(),
            marginal: Heat::default(),
            unit: None,
            records: 0.0,
            mean_weight: 1.0,
            blend: Heat::ONES.as_shares(),
            credit: Heat::default(),
            predicted: Heat::default(),
            scoring: Heat::ONES,
        }
    }
}

impl Forecast {
    pub fn save(&self) -> SavedForecast {
        SavedForecast {
            unit: self.unit.and_then(|unit| NonZeroU64::new(unit as u64)),
            records: self.records as u32,
            mean_weight: self.mean_weight,
            blend: SavedHeat::of(self.blend),
            total: self.save_heat(self.total),
        }
    }

    pub fn save_heat(&self, heat: Heat) -> SavedHeat {
        SavedHeat::of(heat * Heat(self.growth.0.map(f64::recip)))
    }

    /// A forecast for the time 0, from one that was saved `age` before.
    pub fn restored(saved: &SavedForecast, age: Duration) -> Self {
        let blend = saved.blend.after(Duration::ZERO).0.map(|weight| weight.max(LEAST_WEIGHT));
        let mut forecast = Self {
            unit: saved.unit.map(|unit| unit.get() as f64),
            records: saved.records.into(),
            mean_weight: saved.mean_weight.clamp(EPSILON.powi(2), EPSILON.powi(-2)),
            blend: Heat(blend).as_shares(),
            total: saved.total.after(age),
            ..Self::default()
        };
        forecast.review();
        forecast
    }

    /// Tells the time. If it returns factors, every heat must be multiplied by them, and a review must follow.
    pub fn advance(&mut self, now: Duration) -> Option<Heat> {
        let age = now.saturating_sub(self.last_rescaled);
        let doublings = MEMORIES.map(|(_, half_life)| age.as_secs_f64() / half_life);
        if age < RESCALE_INTERVAL {
            self.growth = Heat(doublings.map(f64::exp2));
            return None;
        }
        let factors = Heat(doublings.map(|doublings| (-doublings).exp2()));
        (self.last_rescaled, self.growth) = (now, Heat::ONES);
        (self.total, self.marginal) = (self.total * factors, self.marginal * factors);
        Some(factors)
    }

    /// Takes a sample of a piece that had this heat before. Returns the heat that the sample adds.
    #[inline]
    pub fn observe(&mut self, before: Heat, is_marginal: bool, weight: u64) -> Heat {
        let weight = self.damp(weight as f64);
        self.learn(is_marginal.then_some(before), weight / self.mean_weight);

        let recent_records = before.0[0] / (self.growth.0[0] * self.mean_weight);
        let added = Heat(from_fn(|memory| {
            let whole = weight * self.growth.0[memory];
            match MEMORIES[memory].0 {
                Measure::Volume => whole,
                Measure::Occasions => whole / (1.0 + recent_records),
                Measure::Recency => (whole - before.0[memory]).max(0.0),
            }
        }));
        self.total += added;
        added
    }

    #[inline]
    fn damp(&mut self, weight: f64) -> f64 {
        let (weight, heavy) = (weight / *self.unit.get_or_insert(weight), HEAVY * self.mean_weight);
        let damped = if weight > heavy { (weight * heavy).sqrt() } else { weight };
        self.records = RECORDS_IN_MEAN.min(self.records + 1.0);
        self.mean_weight += (damped - self.mean_weight) / self.records;
        damped
    }

    /// `marginal_heat` is that of the sample's piece, if the piece is marginal.
    #[inline]
    fn learn(&mut self, marginal_heat: Option<Heat>, samples: f64) {
        let per_total = self.total.inverse();
        self.predicted += self.marginal * per_total * samples;
        let predictions = marginal_heat.map(|heat| heat * per_total * self.blend);
        if let Some(predictions) = predictions.filter(|it| it.sum() > f64::MIN_POSITIVE) {
            self.credit += predictions.as_shares() * samples;
        }
    }

    /// Brings the blend and the scores up to date. Earlier scores cannot be compared with later ones.
    pub fn review(&mut self) {
        if self.credit.sum() >= SAMPLES_PER_BLEND {
            let learnt = (self.credit * self.predicted.inverse()).as_shares();
            self.blend = Heat(learnt.0.map(|weight| weight.max(LEAST_WEIGHT))).as_shares();
            (self.credit, self.predicted) = Default::default();
        }
        self.scoring = self.blend * self.total.inverse();
    }

    #[inline]
    pub fn score(&self, heat: Heat) -> f64 {
        (heat * self.scoring).sum()
    }

    /// A score as a share of all traffic. Scores add up to 1 only just after a review.
    pub fn share(&self, score: f64) -> f64 {
        (score / self.score(self.total).max(EPSILON)).clamp(0.0, 1.0)
    }
}
