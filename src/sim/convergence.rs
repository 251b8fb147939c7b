//! How soon the traffic that the updates affect goes the way that the last of them leaves it.
//!
//! The share that is mended only rises, but each moment's packets are few. So the curve is the rising
//! one that fits the packets best: neighbouring stretches are pooled until each is better than the last.

use serde::Serialize;

/// A stretch of time, by its first packet.
struct Interval {
    nanos: u64,
    packets: u64,
    mended: u64,
}

impl Interval {
    fn share(&self) -> f64 {
        self.mended as f64 / self.packets as f64
    }
}

#[derive(Default)]
pub(super) struct ConvergenceCurve {
    start: Option<u64>,
    intervals: Vec<Interval>,
}

/// Times are from the first update. `None` is not before the traffic ends.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Convergence {
    /// The packets since then whose next hop the updates change.
    pub affected: u64,
    pub mended_50_seconds: Option<f64>,
    pub mended_99_seconds: Option<f64>,
    pub mended_all_seconds: Option<f64>,
    /// Of those packets, the ones that did not go the new way. Unlike the late ones, they count from the
    /// first update and not from their own: after a failure, these are the packets that users lose.
    pub lost_since_failure: u64,
    /// From when on which share is not yet mended.
    #[serde(skip)]
    pub steps: Vec<(f64, f64)>,
}

impl ConvergenceCurve {
    pub fn start(&mut self, nanos: u64) {
        self.start.get_or_insert(nanos);
    }

    pub fn packet(&mut self, nanos: u64, is_mended: bool) {
        let Some(start) = self.start else { return };
        let mut interval =
            Interval { nanos: nanos.saturating_sub(start), packets: 1, mended: is_mended.into() };
        while let Some(last) = self.intervals.pop_if(|last| last.share() >= interval.share()) {
            interval = Interval {
                packets: last.packets + interval.packets,
                mended: last.mended + interval.mended,
                ..last
            };
        }
        self.intervals.push(interval);
    }

    /// `None` if there was no update.
    pub fn finish(&self) -> Option<Convergence> {
        let seconds = |interval: &Interval| interval.nanos as f64 * 1e-9;
        let until =
            |share| self.intervals.iter().find(|interval| interval.share() >= share).map(seconds);
        self.start.map(|_| Convergence {
            affected: self.intervals.iter().map(|interval| interval.packets).sum(),
            mended_50_seconds: until(0.5),
            mended_99_seconds: until(0.99),
            mended_all_seconds: until(1.0),
            lost_since_failure: self
                .intervals
                .iter()
                .map(|interval| interval.packets - interval.mended)
                .sum(),
            steps: self
                .intervals
                .iter()
                .map(|interval| (seconds(interval), 1.0 - interval.share()))
                .collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_times_are_those_of_a_known_curve() {
        let mut convergence = ConvergenceCurve::default();
        convergence.start(1_000_000_000);
        // A second each with all, a quarter, one in 200 and none of the packets going the old way.
        for (second, every) in (1..).zip([1, 4, 200, u64::MAX]) {
            for milli in 1..=1000 {
                convergence.packet((second * 1000 + milli - 1) * 1_000_000, milli % every != 0);
            }
        }
        let found = convergence.finish().unwrap();
        let times = [found.mended_50_seconds, found.mended_99_seconds, found.mended_all_seconds];
        assert_eq!((found.affected, times), (4000, [Some(1.0), Some(2.0), Some(3.0)]));
        assert_eq!(found.lost_since_failure, 1000 + 250 + 5);
    }
}
