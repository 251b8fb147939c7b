//! One cache's eviction candidates, as last read from its LTHD.

use std::time::Duration;

use crate::switch::{Column, Hitter, Level, Probe};

/// A reading is taken as it is after this long, since probes and answers can be lost.
const TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct Victims {
    /// The lightest is last.
    pub pool: Vec<Hitter>,
    /// The probes to send.
    pub probes: Vec<Probe>,
    /// The reading under way, and the columns that it still lacks.
    incoming: Vec<Hitter>,
    awaited: u16,
    asked_at: Option<Duration>,
}

impl Victims {
    /// Starts a reading, unless one is under way or was started at this very tick.
    pub fn read(&mut self, level: Level, columns: u16, clear: bool, now: Duration) {
        if self.awaited == 0 && self.asked_at != Some(now) {
            (self.awaited, self.asked_at) = (columns, Some(now));
            self.probes.extend((0..columns).map(|column| Probe::Read { level, column, clear }));
        }
    }

    pub fn receive(&mut self, column: &Column) {
        if self.awaited > 0 {
            self.incoming.extend(column.stages.into_iter().flatten());
            self.awaited -= 1;
            if self.awaited == 0 {
                self.finish();
            }
        }
    }

    pub fn tick(&mut self, now: Duration) {
        if self.awaited > 0 && self.is_old(now) {
            self.awaited = 0;
            self.finish();
        }
    }

    pub fn is_reading(&self) -> bool {
        self.awaited > 0
    }

    pub fn is_old(&self, now: Duration) -> bool {
        self.asked_at.is_none_or(|asked| now >= asked + TIMEOUT)
    }

    fn finish(&mut self) {
        self.pool = std::mem::take(&mut self.incoming);
        self.pool.sort_unstable_by(|a, b| b.cmp(a));
    }

    pub fn lightest(&self) -> Option<u16> {
        self.pool.last().map(|hitter| hitter.count)
    }
}
