//! Timers for the schemes that wait before they aggregate.

use std::collections::VecDeque;
use std::time::Duration;

use crate::net::{Bits, Key};

/// When something began to hold, in microseconds. What held in the first table has always held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct HeldSince(Option<u64>);

/// Every timer runs for the same time, so they expire in the order in which they were started.
/// None is ever cancelled: its owner checks whether it still means something.
pub(super) struct Timers<A: Bits> {
    now: u64,
    period: u64,
    running: VecDeque<(u64, Key<A>)>,
}

fn micros(time: Duration) -> u64 {
    time.as_micros().try_into().unwrap_or(u64::MAX)
}

impl<A: Bits> Timers<A> {
    pub fn new(period: Duration) -> Self {
        Self { now: 0, period: micros(period), running: VecDeque::new() }
    }

    pub fn start(&mut self, key: Key<A>) -> HeldSince {
        self.running.push_back((self.now.saturating_add(self.period), key));
        HeldSince(Some(self.now))
    }

    pub fn has_expired(&self, since: HeldSince) -> bool {
        self.has_run_for(since, 1.0)
    }

    /// Whether `share` of the period has passed.
    pub fn has_run_for(&self, since: HeldSince, share: f64) -> bool {
        since.0.is_none_or(|start| (self.now - start) as f64 >= self.period as f64 * share)
    }

    /// Moves the clock to the next expiry and returns its key, or else to `until`.
    pub fn next_expired(&mut self, until: Duration) -> Option<Key<A>> {
        let until = micros(until);
        let expired = self.running.pop_front_if(|timer| timer.0 <= until);
        self.now = self.now.max(expired.map_or(until, |timer| timer.0));
        expired.map(|timer| timer.1)
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.running.front().map(|timer| Duration::from_micros(timer.0))
    }
}
