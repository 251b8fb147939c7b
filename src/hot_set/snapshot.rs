//! The traffic counts that outlive a restart. They are kept by address, so they fit whatever routes come next.

use std::cmp::Reverse;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::forecast::{Forecast, SavedForecast, SavedHeat};
use super::history::MoveCause;
use super::planner::Planner;
use crate::net::Prefix;

/// A snapshot has this many pieces for each place in the hot set, and at least the second number.
const PIECES_PER_PLACE: usize = 4;
const MIN_PIECES: usize = 4096;

#[derive(Serialize, Deserialize)]
pub(crate) struct TrafficSnapshot {
    forecast: SavedForecast,
    /// The busiest address of each piece that had an entry.
    entries: Vec<Prefix>,
    /// The busiest address of each busy piece, with that piece's heat.
    counts: Vec<(Prefix, SavedHeat)>,
}

impl TrafficSnapshot {
    pub fn entry_count(&self) -> usize {
        self.entries.len()
    }
}

impl Planner {
    pub fn snapshot(&self) -> TrafficSnapshot {
        let tracker = &self.tracker;
        let rank = |id| Reverse((tracker[id].has_entry, tracker.score(id).max(0.0).to_bits()));
        let mut ranked: Vec<_> = tracker.iter().map(|(id, _)| (rank(id), id)).collect();
        ranked.sort_unstable();
        ranked.truncate(MIN_PIECES.max(PIECES_PER_PLACE * self.capacity().total()));

        let (mut entries, mut counts) = (self.awaited.clone(), Vec::new());
        for (_, id) in ranked {
            let (heat, address) = tracker.heat_of(id);
            entries.extend(tracker[id].has_entry.then_some(address));
            counts.push((address, tracker.forecast.save_heat(heat)));
        }
        TrafficSnapshot { forecast: tracker.forecast.save(), entries, counts }
    }

    /// Takes a snapshot that is `age` old, before any sample or plan.
    pub fn restore(&mut self, snapshot: TrafficSnapshot, age: Duration) {
        self.tracker.forecast = Forecast::restored(&snapshot.forecast, age);
        self.follow_changes();
        for (address, heat) in snapshot.counts {
            self.tracker.make_room();
            let id = self.track_address(address.first());
            self.tracker.add_heat(id, address.first(), heat.after(age));
        }
        self.awaited = snapshot.entries;
    }

    /// The restored entries of a family come back together once its table is whole, whatever `--max-moves` says.
    pub(super) fn bring_back_awaited(&mut self) {
        let is_suspended = self.selection.is_suspended;
        let may_return = |address: &mut Prefix| !is_suspended[address.family()];
        for address in self.awaited.extract_if(.., may_return).collect::<Vec<_>>() {
            let id = self.track_address(address.first());
            self.selection.urgent.push((id, MoveCause::Restart));
        }
    }
}
