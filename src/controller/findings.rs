//! What the running audit has found, and what the last one found.

use std::sync::atomic::AtomicU64;

use tokio::sync::Mutex;
use tonic::Status;

use crate::proto::admin::AuditReport;

/// Only one audit runs at a time, since it may need a copy of the table.
#[derive(Default)]
pub(super) struct Audits {
    pub started: AtomicU64,
    /// The number of the last audit, and what it found. The audit that is running holds the lock.
    pub last: Mutex<Option<(u64, Result<AuditReport, Status>)>>,
}

/// The faults that an audit has found so far.
pub(crate) struct Findings {
    count: u64,
    first: Vec<String>,
    kept: usize,
}

impl Findings {
    pub(super) fn keeping(kept: usize) -> Self {
        Self { count: 0, first: Vec::new(), kept }
    }

    pub(super) fn add(&mut self, finding: impl ToString) {
        self.count += 1;
        if self.first.len() < self.kept {
            self.first.push(finding.to_string());
        }
    }

    /// `entries` are by level.
    pub(super) fn into_report(self, routes: usize, entries: [usize; 3]) -> AuditReport {
        let [l1_entries, l2_entries, dram_entries] = entries.map(|count| count as u64);
        AuditReport {
            clean: self.count == 0,
            routes: routes as u64,
            l1_entries,
            l2_entries,
            dram_entries,
            faults: self.count,
            findings: self.first,
            repaired: 0,
        }
    }
}
