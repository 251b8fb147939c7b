//! Holds back an alarm until its fault has lasted.

use std::time::Duration;

use crate::alarm::Alarm;

/// A fault must show in the recent records for this long. Unless they reach further back, they are then all from
/// after its start.
const PATIENCE: Duration = Duration::from_secs(30);

/// The faults that the last review has found, each with the time since which it has been found.
#[derive(Default)]
pub(super) struct Suspicions {
    found: Vec<(Duration, Alarm)>,
    now: Duration,
}

impl Suspicions {
    pub fn review(&mut self, suspected: impl Iterator<Item = Alarm>, now: Duration) {
        let since = |kind| self.found.iter().find(|it| it.1.kind == kind).map_or(now, |it| it.0);
        let with_time = |alarm: Alarm| (since(alarm.kind), alarm);
        (self.found, self.now) = (suspected.map(with_time).collect(), now);
    }

    pub fn alarms(&self) -> impl Iterator<Item = Alarm> {
        self.found
            .iter()
            .filter(|(since, _)| *since + PATIENCE <= self.now)
            .map(|(_, alarm)| alarm.clone())
    }
}
