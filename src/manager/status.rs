//! What the Route Manager can tell about itself.

use super::audit::SwitchAudit;
use super::gaps::is_installed_gap;
use super::next_hops::SwitchNextHops;
use super::{CacheOptions, Manager, WriteStats};
use crate::alarm::{Alarm, AlarmKind};
use crate::cache::ShadowTables;
use crate::net::Prefix;
use crate::switch::{Action, CacheSettings, RowKey};

impl Manager {
    pub fn options(&self) -> CacheOptions {
        self.options
    }

    pub fn tables(&self) -> &ShadowTables {
        &self.switch.tables
    }

    pub fn next_hops(&self) -> &SwitchNextHops {
        &self.switch.next_hops
    }

    pub fn stats(&self) -> WriteStats {
        self.stats
    }

    pub fn settings(&self) -> CacheSettings {
        self.planner.settings()
    }

    /// What a row should do, which the switch may not have yet.
    pub fn action(&self, key: RowKey) -> Option<Action> {
        self.switch.rows.wanted().get(&key).map(|row| row.action)
    }

    pub fn start_audit(&self) -> SwitchAudit {
        SwitchAudit::new(&self.rib, &self.switch)
    }

    /// The writes that route changes still need. Cache moves never end, and do not count.
    pub fn backlog(&self) -> usize {
        let entries = self.queue.len().saturating_sub(self.gaps.moving.len());
        entries
            + self.queue.stale_copy_count()
            + self.switch.rows.backlog()
            + usize::from(self.rib.is_behind())
    }

    /// Whether DRAM has entries that the routes do not ask for.
    pub fn would_remove_entries(&self) -> bool {
        self.queue.deletes().any(|prefix| !is_installed_gap(prefix, self.rib.fib(), &self.switch))
    }

    /// Whether the switch forwards as the routes say.
    pub fn is_settled(&self) -> bool {
        self.is_attached && self.backlog() == 0
    }

    /// Like [`Manager::is_settled`], for the addresses of one prefix.
    pub fn is_written(&self, prefix: Prefix) -> bool {
        self.is_attached
            && !self.rib.is_behind()
            && self.queue.is_written(prefix, self.rib.fib(), &self.switch)
    }

    /// Whether the switch will not catch up by waiting: writes are held, or DRAM is full.
    pub fn is_stuck(&self) -> bool {
        self.is_holding || (self.queue.is_out_of_room() && self.queue.is_stalled())
    }

    /// Whether a refused write is waiting for its retry.
    pub fn is_refused(&self) -> bool {
        self.queue.last_refusal().is_some()
    }

    pub fn alarms(&self) -> Vec<Alarm> {
        let mut alarms = Vec::from_iter(self.write_alarm());
        alarms.extend(self.switch.next_hops.alarms());
        alarms
    }

    /// Why the switch cannot catch up.
    pub(super) fn write_alarm(&self) -> Option<Alarm> {
        if self.queue.is_out_of_room() {
            return Some(AlarmKind::DramFull.raise(format!(
                "DRAM is full: the routes need {} entries, and room to change them, but it holds {}. \
                 Addresses whose change does not fit keep their old next hop",
                self.rib.fib().entry_count(),
                self.switch.dram().capacity
            )));
        }
        if self.is_settled() {
            return None;
        }
        let refusal = self.queue.last_refusal().map(|text| AlarmKind::WriteRefused.raise(text));
        refusal.or_else(|| self.earlier_write_alarm.clone())
    }
}
