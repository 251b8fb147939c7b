//! What the data plane says, and the settings that make it say so.

use super::Manager;
use crate::net::{Family, Prefix};
use crate::switch::{Action, Column, Counters, Digest, Level, Probe, RowKey, Slot};

/// With this many writes waiting, it is worth knowing of every entry that has any traffic.
const LONG_BACKLOG: usize = 500;

impl Manager {
    pub fn report(&mut self, digest: Digest) {
        let hot = match digest {
            Digest::Hot(hot) => hot,
            Digest::Sample(address) => return self.sample(address),
        };
        self.stats.reports += 1;
        let Some((prefix, _)) = self.tables[hot.level].identify(hot.hitter) else { return };
        self.popularity.note(prefix, |hits| hits.max(hot.hitter.count));
        if self.backlog.len() + self.stale.len() > 0 {
            self.popularity.queue(prefix, 1);
        }
        self.planner.report(hot, prefix, &self.tables);
    }

    pub fn receive(&mut self, column: &Column) {
        self.planner.receive(column);
    }

    /// The requests to send in band. Any of them may be lost.
    pub fn take_probes(&mut self) -> Vec<Probe> {
        self.planner.take_probes()
    }

    pub(super) fn update_settings(&mut self, traffic: Counters) {
        let epoch = self.planner.settings().epoch;
        self.constraints.tick(self.now);
        self.planner.tick(self.now, traffic, &self.tables);
        let mut settings = self.planner.settings();
        if settings.epoch != epoch {
            self.popularity.age();
        }
        let is_behind = self.popularity.is_kept() && self.backlog.len() >= LONG_BACKLOG;
        for level in Level::ALL {
            if is_behind || (self.popularity.is_kept() && level == Level::L1) {
                settings.thresholds[level] = 1;
            }
        }
        if is_behind || self.has_gaps_to_cache() {
            let slot = |family| {
                self.tables[Level::Dram]
                    .get(Prefix::root(family))
                    .map_or(Slot::NONE, |entry| entry.slot)
            };
            (settings.sample_every, settings.defaults) =
                (self.gaps.sample_every(), Family::ALL.map(slot));
        }
        self.rows.want(RowKey::Settings, Some(Action::Configure(settings).into()));
    }
}
