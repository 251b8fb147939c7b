//! One cache's eviction candidates, as last read from its LTHD.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::switch::{Hitter, Level, LthdColumn, Probe};

/// Probes and answers can be lost, so a reading ends after this long even if columns are missing.
const TIMEOUT: Duration = Duration::from_millis(500);

/// A light hitter, and where in LTHD it was found. The first stage is 1.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct LthdCell {
    pub hitter: Hitter,
    pub column: u16,
    pub stage: u16,
}

#[derive(Default)]
pub(super) struct Victims {
    /// The lightest is last.
    pub cells: Vec<LthdCell>,
    pub probes: Vec<Probe>,
    /// The reading under way, and the columns that it still lacks.
    incoming: Vec<LthdCell>,
    awaited: BTreeSet<u16>,
    asked_at: Option<Duration>,
}

impl Victims {
    /// Starts a reading, unless one is under way or was started at this very tick.
    pub fn read(&mut self, level: Level, columns: u16, now: Duration) {
        if !self.is_reading() && self.asked_at != Some(now) {
            (self.awaited, self.asked_at) = ((0..columns).collect(), Some(now));
            self.probes.extend((0..columns).map(|column| Probe::Read {
                level,
                column,
                clear: false,
            }));
        }
    }

    /// `show hitters` and the keepalive ask for columns too, so an answer may be one that nobody awaits.
    pub fn receive(&mut self, &LthdColumn { column, stages, .. }: &LthdColumn) {
        if self.awaited.remove(&column) {
            for (stage, hitter) in (1..).zip(stages) {
                self.incoming.extend(hitter.map(|hitter| LthdCell { hitter, column, stage }));
            }
            if self.awaited.is_empty() {
                self.finish_reading();
            }
        }
    }

    pub fn tick(&mut self, now: Duration) {
        if self.is_reading() && self.has_timed_out(now) {
            self.awaited.clear();
            self.finish_reading();
        }
    }

    pub fn is_reading(&self) -> bool {
        !self.awaited.is_empty()
    }

    pub fn has_timed_out(&self, now: Duration) -> bool {
        self.asked_at.is_none_or(|asked| now >= asked + TIMEOUT)
    }

    fn finish_reading(&mut self) {
        self.cells = std::mem::take(&mut self.incoming);
        self.cells.sort_unstable_by(|a, b| b.cmp(a));
    }

    pub fn lightest(&self) -> Option<u16> {
        self.cells.last().map(|cell| cell.hitter.count)
    }
}
