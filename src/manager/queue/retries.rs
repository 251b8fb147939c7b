//! Writes that the switch has refused, and when they may be tried again.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::net::Prefix;
use crate::switch::{Refusal, RowKey, Write};

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LAST_RETRY: Duration = Duration::from_secs(5);
/// How long a cache that the switch has called full keeps its lowered capacity.
const CACHE_RETRY: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(super) struct Retries {
    /// These prefixes and rows are not tried again before `retry_at`.
    prefixes: BTreeSet<Prefix>,
    rows: BTreeSet<RowKey>,
    retry_at: Option<Duration>,
    delay: Duration,
    table_full_at: Option<Duration>,
    /// Kept until all writes have gone through.
    last_refusal: Option<String>,
}

impl Retries {
    /// Holds a write back, for twice as long as the last time.
    pub fn postpone(&mut self, write: &Write, refusal: &Refusal, now: Duration) {
        match *write {
            Write::Row { key, .. } => self.rows.insert(key),
            Write::Entry { prefix, .. } => self.prefixes.insert(prefix),
        };
        self.last_refusal = Some(format!("cannot {write}: {refusal}"));
        if self.retry_at.is_none() {
            self.delay = (2 * self.delay).clamp(FIRST_RETRY, LAST_RETRY);
            self.retry_at = Some(now + self.delay);
        }
    }

    pub fn note_full_table(&mut self, now: Duration) {
        self.table_full_at.get_or_insert(now);
    }

    pub fn postpones_prefix(&self, prefix: Prefix) -> bool {
        self.prefixes.contains(&prefix)
    }

    pub fn postpones_row(&self, key: RowKey) -> bool {
        self.rows.contains(&key)
    }

    pub fn last_refusal(&self) -> Option<&str> {
        self.last_refusal.as_deref()
    }

    /// Returns whether the refused writes have come due.
    pub fn release(&mut self, now: Duration) -> bool {
        let is_due = self.retry_at.take_if(|at| *at <= now).is_some();
        if is_due {
            self.prefixes.clear();
            self.rows.clear();
        }
        is_due
    }

    pub fn is_time_to_grow_caches(&mut self, now: Duration) -> bool {
        self.table_full_at.take_if(|at| *at + CACHE_RETRY <= now).is_some()
    }

    pub fn reset_backoff(&mut self) {
        if self.retry_at.is_none() {
            (self.delay, self.last_refusal) = (Duration::ZERO, None);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::switch::{Action, Op};

    #[test]
    fn the_delay_doubles_up_to_a_limit_and_starts_again_after_a_success() {
        let write = Write::Row { op: Op::Modify, key: RowKey::Settings, row: Action::Drop.into() };
        let (mut retries, mut now) = (Retries::default(), Duration::ZERO);
        let mut wait = |retries: &mut Retries| {
            let refused_at = now;
            retries.postpone(&write, &Refusal::Full, now);
            while retries.postpones_row(RowKey::Settings) {
                now += Duration::from_millis(10);
                retries.release(now);
            }
            (now - refused_at).as_millis()
        };
        let delays: Vec<_> = (0..9).map(|_| wait(&mut retries)).collect();
        assert_eq!(delays, [50, 100, 200, 400, 800, 1600, 3200, 5000, 5000]);
        retries.reset_backoff();
        assert_eq!((retries.last_refusal().is_none(), wait(&mut retries)), (true, 50));
    }
}
