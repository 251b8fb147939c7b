//! Replays a file of updates.

use std::time::Duration;

use crate::fib::LOOK_AHEAD;
use crate::manager::TICK;
use crate::net::Update;
use crate::rib::{RibOwner, Source};

/// How many are applied before anything else gets a turn.
const CHUNK: usize = 1000;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Pace {
    /// As fast as they can be taken.
    Full,
    /// This many a second.
    Rate(f64),
    /// By their own times, this many times as fast.
    Speed(f64),
}

pub(crate) struct UpdateReplay {
    updates: Vec<Update>,
    pace: Pace,
    looping: bool,
    position: usize,
    /// When this round began. The first waits until the table is in the switch.
    started: Option<Duration>,
}

impl UpdateReplay {
    pub fn new(updates: Vec<Update>, pace: Pace, looping: bool) -> Self {
        Self { updates, pace, looping, position: 0, started: None }
    }

    pub(super) fn start(&mut self, now: Duration) {
        self.started.get_or_insert(now);
    }

    pub(super) fn is_due(&self, now: Duration) -> bool {
        let (Some(started), Some(update)) = (self.started, self.updates.get(self.position)) else {
            return false;
        };
        let Some(elapsed) = now.checked_sub(started).map(|elapsed| elapsed.as_secs_f64()) else {
            return false;
        };
        match self.pace {
            Pace::Full => true,
            Pace::Rate(rate) => self.position as f64 <= elapsed * rate,
            Pace::Speed(speed) => update.time().as_secs_f64() <= elapsed * speed,
        }
    }

    pub(super) fn is_behind(&self, now: Duration) -> bool {
        self.started.is_none() || self.is_due(now)
    }

    /// Like [`UpdateReplay::is_behind`], but sure to end.
    pub(super) fn is_catching_up(&self, now: Duration) -> bool {
        !self.looping && self.is_behind(now)
    }

    pub(super) fn apply(&mut self, owner: &mut impl RibOwner, now: Duration) {
        for _ in 0..CHUNK {
            if !self.is_due(now) {
                return;
            }
            if self.position.is_multiple_of(LOOK_AHEAD) {
                owner.rib().fib().look_ahead(&self.updates[self.position..]);
            }
            let update = self.updates[self.position];
            if let Err(error) = owner.edit_rib(|rib| rib.update(Source::File, update)) {
                tracing::error!(prefix = %update.prefix, "skipped an update: {error}");
            }
            self.position += 1;
            if self.position == self.updates.len() {
                tracing::info!(updates = self.position, "replayed the updates");
                if self.looping {
                    let pause = match self.pace {
                        Pace::Rate(rate) => Duration::from_secs_f64(rate.recip()).max(TICK),
                        Pace::Full | Pace::Speed(_) => TICK,
                    };
                    (self.position, self.started) = (0, Some(now + pause));
                    return;
                }
                (self.updates, self.position) = (Vec::new(), 0);
            }
        }
    }
}
