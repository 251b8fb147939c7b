//! What the Route Manager has done.

use crate::switch::PerLevel;

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stats {
    pub route_updates: u64,
    /// Changes that those made to the entries, and the most from one update.
    pub changes: u64,
    pub max_burst: u64,
    /// The most entries in L1 that one update changed.
    pub l1_max_burst: u64,
    pub installs: PerLevel<u64>,
    pub evictions: PerLevel<u64>,
    /// Writes that follow from routes. DRAM's others are for a default route's gaps.
    pub route_writes: PerLevel<u64>,
    pub writes: u64,
    pub refused: u64,
    pub reports: u64,
}

impl Stats {
    /// What has been added to the sums. The largest bursts stay as they are.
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
