//! The columns that both the terminal and the page show.

use super::outcome::Outcome;
use crate::hot_set::traffic_cells;
use crate::proto::admin as api;
use crate::text::{TextTable, share};

impl TextTable<&Outcome> {
    pub fn misses_and_installs(self) -> Self {
        self.right("L1 misses", |run| share(run.routed() - run.l1_hits, run.routed()))
            .right("L2 misses", |run| share(run.dram_hits, run.routed()))
            .count("L1 installs", |run| run.l1_installs)
            .count("L2 installs", |run| run.l2_installs)
    }

    pub fn tcam_writes(self) -> Self {
        self.count("TCAM changes", |run| run.tcam_changes)
            .count("With evictions", |run| run.tcam_writes)
            .count("Largest burst", |run| run.tcam_max_burst)
    }
}

impl Outcome {
    pub fn exits_table(&self, max_rows: usize) -> TextTable<&api::Exit> {
        TextTable::of(self.exits.iter().take(max_rows))
            .left("Exit", |exit| &exit.name)
            .count("Entries", |exit| exit.entries)
            .several(["Default alone", "Predicted", "Full table"], |exit| {
                let [default_only, predicted, _, full_table] = traffic_cells(exit);
                [default_only, predicted, full_table]
            })
    }
}
