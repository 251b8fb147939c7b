//! Fills a batch, and takes in the switch's answer.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Manager;
use crate::net::Prefix;
use crate::switch::{Level, Op, Refusal, RowKey, Write};

/// An update that comes during a bulk load waits for one such batch: about 20 ms on bmv2.
pub(crate) const MAX_BATCH: usize = 4000;
const FIRST_RETRY: Duration = Duration::from_millis(50);
const LAST_RETRY: Duration = Duration::from_secs(5);
/// How long a cache that was full before its size is left at that.
const CACHE_RETRY: Duration = Duration::from_secs(300);

/// The switch does not hold what it acknowledged, so it must be read again.
#[derive(Debug, thiserror::Error)]
#[error("cannot {0}: {1}; someone else has changed the switch")]
pub(crate) struct OutOfStep(String, Refusal);

/// What has gone wrong lately.
#[derive(Default)]
pub(super) struct Retries {
    /// Refused, and not to be tried again before `retry_at`.
    pub prefixes: BTreeSet<Prefix>,
    rows: BTreeSet<RowKey>,
    /// Stale copies that the switch would not modify.
    pub unchangeable: BTreeSet<Prefix>,
    retry_at: Option<Duration>,
    delay: Duration,
    caches_shrunk_at: Option<Duration>,
    /// The last refusal, until all writes have gone through.
    pub refusal: Option<String>,
    /// Inserts are waiting for room in DRAM.
    pub out_of_room: bool,
    /// No route write was ready, and nothing has happened since.
    pub stalled: bool,
}

impl Manager {
    /// Up to `limit` writes that may be applied in any order, and any of which may fail. Next
    /// hops go first, then route changes, then cache moves.
    pub fn next_batch(&mut self, limit: usize) -> Vec<Write> {
        if !self.attached {
            return Vec::new();
        }
        if std::mem::take(&mut self.fib_is_behind) {
            let changes = self.fib.settle().to_vec();
            self.follow(&changes);
        }
        let rows =
            self.rows.ready(self.backlog.len() + self.stale.len() == 0).filter(|(key, write)| {
                let harmless = write.op() != Op::Delete
                    && !matches!(key, RowKey::NextHop(_) | RowKey::Path(..));
                !self.retries.rows.contains(key) && (harmless || !self.holding)
            });
        let mut batch: Vec<_> = rows.map(|(_, write)| write).take(limit).collect();
        if self.holding {
            return batch;
        }
        self.adopt_gaps();
        if self.backlog.len() == 0 {
            self.retries.out_of_room = false;
        }
        if self.backlog.len() + self.stale.len() > 0 && !self.retries.stalled {
            self.add_route_writes(&mut batch, limit);
        }
        let is_changing = |prefix| {
            self.backlog.overlaps(prefix, &self.fib)
                || self.stale.overlaps(prefix)
                || self.retries.prefixes.contains(&prefix)
        };
        self.planner.plan(&mut self.tables, &mut self.constraints, &mut batch, limit, &is_changing);
        self.backlog.send(self.in_flight.keys().copied());
        batch
    }

    /// Takes the switch's answer to the last batch: the refused writes, by ascending index.
    pub fn acknowledge(
        &mut self,
        batch: &[Write],
        refusals: &[(usize, Refusal)],
    ) -> Result<(), OutOfStep> {
        let mut refused = refusals.iter().peekable();
        for (index, write) in batch.iter().enumerate() {
            if refused.next_if(|refusal| refusal.0 == index).is_none() {
                self.record(write);
            }
        }
        let mut result = Ok(());
        for (write, refusal) in
            refusals.iter().filter_map(|(index, refusal)| Some((batch.get(*index)?, refusal)))
        {
            self.handle_refusal(write, refusal);
            if matches!(refusal, Refusal::Exists | Refusal::Missing) {
                result = Err(OutOfStep(write.to_string(), refusal.clone()));
            }
        }
        for write in batch {
            match *write {
                Write::Entry { level, prefix, .. } => {
                    self.constraints.check(&self.tables, prefix);
                    if level != Level::Dram {
                        self.check_copies(prefix);
                    }
                }
                Write::Row { key: RowKey::Settings, .. } => {}
                Write::Row { .. } => self.resume(),
            }
        }
        for task in std::mem::take(&mut self.in_flight) {
            self.set_goal(task);
        }
        self.release_unused();
        result
    }

    /// Once the switch has caught up, no entry there points at a next hop that is out of use.
    pub(super) fn release_unused(&mut self) {
        if self.is_settled() {
            self.next_hops.release_unused(&mut self.rows);
            if self.retries.retry_at.is_none() {
                self.retries = Retries {
                    caches_shrunk_at: self.retries.caches_shrunk_at,
                    ..Retries::default()
                };
            }
        }
    }

    fn record(&mut self, write: &Write) {
        self.stats.writes += 1;
        match *write {
            Write::Row { op, key, ref row } => {
                self.rows.record(key, (op != Op::Delete).then(|| row.clone()))
            }
            Write::Entry { op, level, prefix, entry } => {
                let is_gap = level == Level::Dram && self.gaps.moving.remove(&prefix);
                let tally = match op {
                    _ if !is_gap && (level == Level::Dram || self.stale.contains(prefix)) => {
                        &mut self.stats.route_writes
                    }
                    Op::Modify => &mut self.stats.route_writes,
                    Op::Delete => &mut self.stats.evictions,
                    Op::Insert => &mut self.stats.installs,
                };
                tally[level] += 1;
                match op {
                    Op::Delete => self.tables[level].remove(prefix, entry.slot),
                    Op::Insert | Op::Modify => self.tables[level].put(prefix, entry),
                }
            }
        }
    }

    fn handle_refusal(&mut self, write: &Write, refusal: &Refusal) {
        self.stats.refused += 1;
        let retries = &mut self.retries;
        match *write {
            Write::Row { key, .. } => _ = retries.rows.insert(key),
            Write::Entry { op, level, prefix, entry } => {
                let table = &mut self.tables[level];
                if op == Op::Insert {
                    table.release(entry.slot);
                }
                if *refusal == Refusal::Full {
                    table.capacity = table.len();
                    retries.caches_shrunk_at.get_or_insert(self.now);
                }
                if level != Level::Dram && op == Op::Modify {
                    retries.unchangeable.insert(prefix);
                    return;
                }
                let is_needed = self.stale.contains(prefix) || self.constraints.is_pinned(prefix);
                if level != Level::Dram && !is_needed {
                    // A move that fails is given up. The entry is reported again if it stays hot.
                    return;
                }
                retries.prefixes.insert(prefix);
                self.backlog.unsend();
            }
        }
        retries.refusal = Some(format!("cannot {write}: {refusal}"));
        if retries.retry_at.is_none() {
            retries.delay = (2 * retries.delay).clamp(FIRST_RETRY, LAST_RETRY);
            retries.retry_at = Some(self.now + retries.delay);
        }
    }

    /// Lets refused writes be tried again once their time has come.
    pub(super) fn retry(&mut self) {
        let retries = &mut self.retries;
        if retries.caches_shrunk_at.take_if(|at| *at + CACHE_RETRY <= self.now).is_some() {
            for cache in self.tables.0[..2].iter_mut() {
                cache.capacity = cache.size();
            }
        }
        if retries.retry_at.take_if(|at| *at <= self.now).is_some() {
            retries.prefixes.clear();
            retries.rows.clear();
            let dram = &mut self.tables[Level::Dram];
            dram.capacity = dram.size();
            self.resume();
        }
    }

    /// Something that writes were waiting for has happened.
    fn resume(&mut self) {
        self.retries.stalled = false;
        self.popularity.unpark();
    }
}
