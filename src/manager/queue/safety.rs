//! Which writes are safe now, given all that is waiting (rules 1 and 2).
//!
//! The backlog orders DRAM's entries, and this module adds the next hops and the caches. A copy hides
//! DRAM, so it may take a new next hop before DRAM does. A copy may be evicted only when DRAM is no
//! older than the copy, or some address would go back to its old next hop.

use super::backlog::{Backlog, DramTask};
use super::just_written::JustWritten;
use super::retries::Retries;
use crate::cache::{CopyAction, StaleCopies, may_be_cached, repair};
use crate::fib::Fib;
use crate::manager::switch_state::SwitchState;
use crate::net::Prefix;
use crate::switch::{Level, NextHopId, Op, Write};

#[derive(Clone, Copy)]
pub(super) struct Safety<'a> {
    pub fib: &'a Fib,
    pub switch: &'a SwitchState,
    pub backlog: &'a Backlog,
    pub stale: &'a StaleCopies,
    pub retries: &'a Retries,
    pub just_written: &'a JustWritten,
    /// Whether a copy may be changed before DRAM is.
    pub copies_go_first: bool,
}

impl Safety<'_> {
    /// Whether the switch forwards all the addresses of `prefix` as the routes say.
    pub fn is_written(&self, prefix: Prefix) -> bool {
        !self.backlog.overlaps(prefix, self.fib)
            && !self.backlog.is_writing(prefix)
            && !self.stale.overlaps(prefix)
            && self.has_current_rows(prefix)
    }

    /// Whether the rows of all the next hops of `prefix` lead where they should.
    pub fn has_current_rows(&self, prefix: Prefix) -> bool {
        self.all_next_hops(prefix, |id| self.switch.rows.is_usable(id))
    }

    /// `is_good` must hold for every usable next hop, so that most calls need not look at the routes.
    fn all_next_hops(&self, prefix: Prefix, is_good: impl Fn(NextHopId) -> bool) -> bool {
        let SwitchState { rows, next_hops, .. } = self.switch;
        rows.next_hops_are_written()
            || self.fib.all_hops(prefix, |hop| hop.is_none_or(|hop| is_good(next_hops.id(hop))))
    }

    /// Whether a row leads where the addresses of `prefix` go now, or went at the last batch.
    fn may_point_at(&self, id: NextHopId, prefix: Prefix) -> bool {
        self.switch.rows.is_usable(id) || self.just_written.is_right_for(id, prefix)
    }

    /// The next hop that DRAM has for those addresses of `prefix` that no entry inside it hides.
    pub fn dram_next_hop(&self, prefix: Prefix) -> Option<NextHopId> {
        self.switch.dram().longest_match(prefix).map(|(_, entry)| entry.next_hop)
    }

    pub fn is_on_usable_row(&self, prefix: Prefix) -> bool {
        self.dram_next_hop(prefix).is_none_or(|id| self.switch.rows.is_usable(id))
    }

    /// The next hop of DRAM's entry around `prefix`.
    fn covering_next_hop(&self, prefix: Prefix) -> Option<NextHopId> {
        self.dram_next_hop(prefix.shortened(prefix.length().checked_sub(1)?))
    }

    /// Where a task sends the addresses that it affects.
    pub fn next_hop_after(&self, (prefix, hop): DramTask) -> Option<NextHopId> {
        match hop {
            Some(hop) => Some(self.switch.next_hops.id(hop)),
            None => self.covering_next_hop(prefix),
        }
    }

    /// Whether a task waits for neither a row nor a retry.
    pub fn may_write(&self, task @ (prefix, _): DramTask) -> bool {
        if self.retries.postpones_prefix(prefix) {
            return false;
        }
        if self.switch.rows.next_hops_are_written() {
            return true;
        }
        // A split or a merge that leaves addresses on their row changes nothing, whatever that row does.
        self.next_hop_after(task).is_none_or(|id| {
            self.may_point_at(id, prefix) || self.dram_next_hop(prefix) == Some(id)
        })
    }

    /// The next hop of the entry for exactly `prefix`, once DRAM has caught up.
    fn goal(&self, prefix: Prefix) -> Option<NextHopId> {
        match self.backlog.goal(prefix) {
            Some(hop) => hop.map(|hop| self.switch.next_hops.id(hop)),
            None => self.switch.dram().get(prefix).map(|entry| entry.next_hop),
        }
    }

    /// `None` if the copy cannot take that next hop, and must be evicted instead.
    fn repoint(&self, prefix: Prefix, next_hop: Option<NextHopId>) -> Option<CopyAction> {
        let next_hop = next_hop.filter(|&id| id != NextHopId::NONE)?;
        let is_misplaced = |cache: Level| {
            let table = &self.switch.tables[cache];
            table.get(prefix).is_some_and(|copy| copy.slot.index() >= table.size())
        };
        let can_stay = !self.stale.is_unmodifiable(prefix)
            && !Level::CACHES.into_iter().any(is_misplaced)
            && may_be_cached(prefix);
        can_stay.then_some(CopyAction::Repoint(next_hop))
    }

    /// The write that the copies of `prefix` need once DRAM has caught up, if they need one.
    pub fn final_repair(&self, prefix: Prefix) -> Option<Write> {
        repair(&self.switch.tables, prefix, || self.final_action(prefix))
    }

    fn final_action(&self, prefix: Prefix) -> CopyAction {
        self.repoint(prefix, self.goal(prefix)).unwrap_or(CopyAction::Evict)
    }

    /// The write that a stale copy can have without waiting for DRAM.
    pub fn next_repair(&self, prefix: Prefix) -> Option<Write> {
        repair(&self.switch.tables, prefix, || self.next_action(prefix))
    }

    pub fn next_action(&self, prefix: Prefix) -> CopyAction {
        if !self.backlog.overlaps(prefix, self.fib) {
            return self.final_action(prefix);
        }
        if !self.copies_go_first {
            return CopyAction::Wait;
        }
        // The addresses of an entry that has merged into another still share one next hop.
        let sole = self
            .goal(prefix)
            .or_else(|| Some(self.switch.next_hops.id(self.fib.sole_hop(prefix)?)));
        match self.repoint(prefix, sole) {
            Some(repoint) => repoint,
            None if self.only_hides_pieces(prefix) => CopyAction::Evict,
            None => CopyAction::Wait,
        }
    }

    /// Whether the entry is splitting, and DRAM has nothing for it but the copy's own next hop and new pieces.
    fn only_hides_pieces(&self, prefix: Prefix) -> bool {
        let dram = self.switch.dram();
        let Some(original) = dram.get(prefix).filter(|_| self.goal(prefix).is_none()) else {
            return false;
        };
        let mut pieces = self.backlog.within(prefix).filter(|&(piece, _)| piece != prefix);
        self.switch.tables.copies(prefix).all(|copy| copy.next_hop == original.next_hop)
            && pieces.all(|(piece, _)| dram.get(piece).is_none())
    }

    /// Whether a repair waits for neither a row nor a retry.
    pub fn may_repair(&self, repair: &Write) -> bool {
        match *repair {
            Write::Entry { op: Op::Modify, prefix, entry, .. } => {
                self.may_point_at(entry.next_hop, prefix)
            }
            Write::Entry { prefix, entry, .. } => {
                !self.retries.postpones_prefix(prefix)
                    && self.all_next_hops(prefix, |id| {
                        id == entry.next_hop || self.may_point_at(id, prefix)
                    })
            }
            Write::Row { .. } => false,
        }
    }
}
