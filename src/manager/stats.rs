//! The Route Manager's totals since its start.

use crate::cache::ShadowTable;
use crate::fib::Change;
use crate::switch::{Op, PerLevel, Write};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct WriteStats {
    pub route_updates: u64,
    /// The changes that the updates made to the entries, and the most from one update.
    pub changes: u64,
    pub max_burst: u64,
    /// The most entries in L1 that one update changed.
    pub l1_max_burst: u64,
    pub installs: PerLevel<u64>,
    pub evictions: PerLevel<u64>,
    /// Writes that route changes caused. The gaps of a default route count as installs and evictions.
    pub route_writes: PerLevel<u64>,
    pub writes: u64,
    pub refused: u64,
    pub reports: u64,
}

impl WriteStats {
    pub(super) fn count_burst(&mut self, changes: &[Change], l1: &ShadowTable) {
        let in_l1 =
            changes.iter().filter(|change| change.old.is_some() && l1.get(change.prefix).is_some());
        self.l1_max_burst = self.l1_max_burst.max(in_l1.count() as u64);
        self.max_burst = self.max_burst.max(changes.len() as u64);
        self.changes += changes.len() as u64;
    }

    pub(super) fn count_write(&mut self, write: &Write, is_for_route: bool) {
        self.writes += 1;
        let Write::Entry { op, level, .. } = *write else { return };
        let counts = match op {
            Op::Insert if !is_for_route => &mut self.installs,
            Op::Delete if !is_for_route => &mut self.evictions,
            _ => &mut self.route_writes,
        };
        counts[level] += 1;
    }

    /// The largest bursts are not sums, so they stay as they are.
    pub fn since(self, earlier: &Self) -> Self {
        let less = |now: PerLevel<u64>, then: PerLevel<u64>| {
            PerLevel::from_fn(|level| now[level] - then[level])
        };
        Self {
            route_updates: self.route_updates - earlier.route_updates,
            changes: self.changes - earlier.changes,
            installs: less(self.installs, earlier.installs),
            evictions: less(self.evictions, earlier.evictions),
            route_writes: less(self.route_writes, earlier.route_writes),
            writes: self.writes - earlier.writes,
            refused: self.refused - earlier.refused,
            reports: self.reports - earlier.reports,
            ..self
        }
    }
}
