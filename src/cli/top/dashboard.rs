//! The controller's latest state, and a little history.

use std::collections::VecDeque;

use anyhow::Result;

use crate::proto::admin as api;
use crate::text::grouped;

pub(super) const HISTORY: usize = 120;

#[derive(Clone, Default)]
pub(super) struct PolledState {
    pub summary: api::Summary,
    pub hottest: Vec<api::CachedEntry>,
    pub hitters: Vec<api::Hitter>,
}

#[derive(Default)]
pub(super) struct Dashboard {
    pub latest: PolledState,
    previous: api::Summary,
    /// For each interval that had packets: the percentage that hit L1, and L1 or L2.
    pub ratios: VecDeque<Option<[f64; 2]>>,
    /// Why there is no new sample.
    pub trouble: Option<String>,
}

impl Dashboard {
    pub fn take(&mut self, sample: Result<PolledState>) {
        self.trouble = sample.as_ref().err().map(ToString::to_string);
        let Ok(sample) = sample else { return };
        self.previous = std::mem::replace(&mut self.latest, sample).summary;
        if self.previous.state.is_empty() {
            self.previous = self.latest.summary.clone();
        }
        let [l1, l2, dram] =
            [self.rate(|s| s.l1_hits), self.rate(|s| s.l2_hits), self.rate(|s| s.dram_hits)];
        let routed = l1 + l2 + dram;
        self.ratios
            .push_front((routed > 0.0).then(|| [100.0 * l1 / routed, 100.0 * (l1 + l2) / routed]));
        self.ratios.truncate(HISTORY);
    }

    pub fn rate_text(&self, counter: fn(&api::Summary) -> u64) -> String {
        grouped(self.rate(counter).round() as u64)
    }

    /// The counter's growth a second, over the last interval.
    fn rate(&self, counter: fn(&api::Summary) -> u64) -> f64 {
        let (now, before) = (&self.latest.summary, &self.previous);
        let seconds = now.uptime_seconds - before.uptime_seconds;
        if seconds > 0.0 {
            counter(now).saturating_sub(counter(before)) as f64 / seconds
        } else {
            0.0
        }
    }
}
