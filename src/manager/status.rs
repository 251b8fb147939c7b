//! What the Route Manager can tell about itself.

use super::audit::Expected;
use super::gaps::is_installed_gap;
use super::next_hops::SwitchNextHops;
use super::{Manager, Options, Stats};
use crate::alarm::{Alarm, AlarmKind};
use crate::cache::ShadowTables;
use crate::net::{Family, NextHop, Prefix};
use crate::rib::Rib;
use crate::switch::{Action, Level, NextHopId, RowKey, Settings};

impl Manager {
    pub fn options(&self) -> Options {
        self.options
    }

    pub fn rib(&self) -> &Rib {
        &self.rib
    }

    pub fn tables(&self) -> &ShadowTables {
        &self.switch.tables
    }

    pub fn next_hops(&self) -> &SwitchNextHops {
        &self.switch.next_hops
    }

    pub fn stats(&self) -> Stats {
        self.stats
    }

    pub fn settings(&self) -> Settings {
        self.planner.settings()
    }

    /// What a row should do.
    pub fn action(&self, key: RowKey) -> Option<Action> {
        self.switch.rows.wanted().get(&key).map(|row| row.action)
    }

    /// What the switch should do now, for an audit.
    pub fn expected(&self) -> Expected {
        Expected::new(&self.rib, &self.switch)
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

    /// Whether pinned entries are on their way into L1.
    pub fn is_pinning(&self) -> bool {
        self.planner.is_pinning
    }

    pub fn is_suspended(&self, family: Family) -> bool {
        self.switch.constraints.suspended[family as usize]
    }

    /// Whether an entry must stay out of the caches, whatever its next hop.
    pub fn is_barred(&self, entry: Prefix) -> bool {
        self.switch.constraints.is_barred(entry)
    }

    /// The next hops that the switch serves with no copy: its default routes', and its own.
    pub fn fallback(&self) -> Vec<NextHop> {
        self.switch.fallback().iter().map(|&hop| self.rib.next_hop(hop).clone()).collect()
    }

    /// The next hops of `--fallback`.
    pub fn default_next_hops(&self) -> impl Iterator<Item = &NextHop> {
        self.switch.defaults().map(|hop| self.rib.next_hop(hop))
    }

    /// Whether an entry is served by the switch's default route.
    pub fn falls_back(&self, next_hop: NextHopId) -> bool {
        self.switch.constraints.fallback.contains(&next_hop)
    }

    /// Whether a next hop is the switch itself.
    pub fn is_own(&self, next_hop: NextHopId) -> bool {
        self.switch.constraints.own.contains(&next_hop)
    }

    /// Whether waiting will not settle it.
    pub fn is_stuck(&self) -> bool {
        self.is_holding || (self.queue.is_out_of_room() && self.queue.is_stalled())
    }

    /// Whether a write that the switch has refused is waiting to be tried again.
    pub fn is_refused(&self) -> bool {
        self.queue.last_refusal().is_some()
    }

    /// What is wrong and needs the operator.
    pub fn alarms(&self) -> Vec<Alarm> {
        let mut alarms = Vec::from_iter(self.write_alarm());
        let (pinned, room) = (self.settled_pinned_entries, self.switch.tables[Level::L1].capacity);
        if pinned > room {
            alarms.push(AlarmKind::PinsDoNotFit.raise(format!(
                "the pinned prefixes do not fit: they need {pinned} entries, and L1 holds {room}. Raise --l1, or pin less"
            )));
        }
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
