//! Tells when a peer has sent its whole table: by End-of-RIB in each family, or else by a quiet spell.
//!
//! A full feed is never silent, so *quiet* means that hardly any routes come: under one for each
//! thousand that have come before.

use std::time::Duration;

use crate::net::Family;

const QUIET_SPELL: Duration = Duration::from_secs(5);
/// For a peer that has promised End-of-RIB. It may be waiting for its own peers' tables.
const LONG_QUIET_SPELL: Duration = Duration::from_secs(60);

pub(super) struct TableLoad {
    /// By family.
    awaits_end_of_rib: [bool; 2],
    /// How long a quiet spell must last.
    pub spell: Duration,
    /// A silent peer counts as one with an empty table.
    may_be_empty: bool,
    routes: u64,
    /// When the present spell began, and how many routes had come by then.
    quiet_since: (Duration, u64),
}

impl TableLoad {
    pub fn new(
        families: [bool; 2],
        sends_end_of_rib: bool,
        may_be_empty: bool,
        now: Duration,
    ) -> Self {
        let spell = if sends_end_of_rib { LONG_QUIET_SPELL } else { QUIET_SPELL };
        Self { awaits_end_of_rib: families, spell, may_be_empty, routes: 0, quiet_since: (now, 0) }
    }

    pub fn count_routes(&mut self, routes: u64, now: Duration) {
        self.routes += routes;
        if self.routes - self.quiet_since.1 > self.routes / 1000 {
            self.restart_spell(now);
        }
    }

    pub fn restart_spell(&mut self, now: Duration) {
        self.quiet_since = (now, self.routes);
    }

    pub fn end_of_rib(&mut self, family: Family) {
        self.awaits_end_of_rib[family] = false;
    }

    pub fn is_complete(&self, now: Duration) -> bool {
        let is_quiet = now >= self.quiet_since.0 + self.spell;
        self.awaits_end_of_rib == [false; 2] || (is_quiet && (self.routes > 0 || self.may_be_empty))
    }
}
