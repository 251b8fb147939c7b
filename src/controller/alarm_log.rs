//! Logs an alarm when it is raised and when it clears, and not at every tick in between.

use std::collections::{BTreeMap, BTreeSet};

use crate::alarm::{Alarm, AlarmKind};

/// A warning is logged only once, until there have been so many others.
const MAX_WARNINGS: usize = 1000;

/// It goes by kinds, since an alarm's text may hold a count that keeps changing.
#[derive(Default)]
pub(super) struct AlarmLog {
    /// How many alarms of each kind there were at the last review.
    raised: BTreeMap<AlarmKind, usize>,
    warnings: BTreeSet<String>,
}

impl AlarmLog {
    pub fn review_warnings(&mut self, warnings: Vec<String>) {
        if self.warnings.len() > MAX_WARNINGS {
            self.warnings.clear();
        }
        for warning in warnings {
            if self.warnings.insert(warning.clone()) {
                tracing::warn!("{warning}");
            }
        }
    }

    pub fn review(&mut self, alarms: &[Alarm]) {
        let mut raised = BTreeMap::new();
        for alarm in alarms {
            *raised.entry(alarm.kind).or_default() += 1;
        }
        for alarm in alarms.iter().filter(|it| raised.get(&it.kind) > self.raised.get(&it.kind)) {
            tracing::warn!(alarm = alarm.kind.name(), "{alarm}");
        }
        for kind in self.raised.keys().filter(|kind| !raised.contains_key(kind)) {
            tracing::info!(alarm = kind.name(), "the alarm has cleared");
        }
        if raised.is_empty() && !self.raised.is_empty() {
            tracing::info!("all alarms have cleared");
        }
        self.raised = raised;
    }
}
