//! Counts each record's sighting, and once a second works out what the sightings say.

use std::collections::BTreeMap;
use std::time::Duration;

use super::alarms::{self, SeenEntry};
use super::interfaces::{KnownNextHops, Way};
use super::learning::Evidence;
use super::sighting::{Certainty, Sighting, SightingId, Volume};
use super::watch::Review;
use crate::formats::Departure;
use crate::hot_set::planner::Planner;
use crate::net::{Family, Prefix};

impl Planner {
    /// Like [`Planner::count`], and notes where the record says that its packets left.
    #[inline]
    pub fn count_record(
        &mut self,
        address: Prefix,
        weight: u64,
        bytes: u64,
        departure: &Departure,
    ) {
        let id = self.count_for_piece(address, weight);
        let (second, exits) = (self.tracker.second, &mut self.exits);
        let (tracked, &Departure { exporter, egress, age }) = (&mut self.tracker[id], departure);
        let certainty = exits.certainty(tracked, age, second);
        // Most records are like their piece's last.
        let last = exits.window.still_has(tracked.last_seen).map(|seen| seen.sighting);
        let same = last.filter(|&last| {
            let last = &exits.window[last];
            (last.certainty, last.course.has_entry) == (certainty, tracked.has_entry)
                && last.egress == egress
                && last.exporter == exporter
        });
        let sighting = same.or_else(|| {
            let course = self.space.course_of(&tracked.piece, tracked.has_entry)?;
            Some(exits.window.id_of(Sighting { exporter, egress, course, certainty }, second))
        });
        let seen =
            sighting.map(|it| exits.window.add(it, Volume::of_record(weight, bytes), age, second));
        if !exits.is_foreign(exporter) {
            tracked.last_seen = seen;
        }
    }

    /// Brings the shares, the table of exits and the alarms up to date. Call it at least once a second.
    pub fn review_exits(&mut self, now: Duration) {
        self.exits.window.advance(now);
        let recent = self.exits.window.recent(now);
        let seen_entries = self.entries_seen_since(recent.start.as_secs() as u32);
        let is_switch_known =
            self.exits.choose_exporters(&recent.volumes, &self.space.rules.switch_addresses);
        self.learn_interfaces(&recent.volumes, &seen_entries);

        let (window, way_of) =
            (&self.exits.window, |sighting| self.exits.way_of(sighting, &self.space));
        let ways = recent
            .volumes
            .iter()
            .map(|&(id, volume)| (id, (window[id].clone(), volume, way_of(&window[id]))));
        self.exits.review = Review {
            seconds: now.saturating_sub(recent.start).as_secs_f64(),
            bytes_per_second: recent.bytes_per_second,
            is_switch_unknown: !is_switch_known,
            ways: ways.collect(),
        };
        let suspected = [
            alarms::entries_not_used(&self.exits, seen_entries, self.entries().len()),
            alarms::unexpected_exit(&self.exits, &self.space),
        ];
        self.exits.suspicions.review(suspected.into_iter().flatten(), now);
    }

    /// The announced entries whose latest record could have used them, and would have left otherwise without them.
    fn entries_seen_since(&self, start: u32) -> Vec<SeenEntry> {
        let with_entry = self.tracker.iter().filter(|(_, tracked)| tracked.has_entry);
        let seen = with_entry.filter_map(|(_, tracked)| {
            let last = self.exits.window.still_has(tracked.last_seen)?;
            let sighting = &self.exits.window[last.sighting];
            let tells = self.exits.is_announced(sighting)
                && sighting.certainty == Certainty::Settled
                && !sighting.course.is_served
                && last.second >= start.max(tracked.entry_changed_at.unwrap_or(0));
            tells.then_some(SeenEntry { prefix: tracked.piece.prefix, hits: tracked.hits, last })
        });
        seen.collect()
    }

    fn learn_interfaces(&mut self, volumes: &[(SightingId, Volume)], seen_entries: &[SeenEntry]) {
        let mut entries = BTreeMap::<_, u32>::new();
        for entry in seen_entries {
            *entries.entry(entry.last.sighting).or_default() += 1;
        }
        let mut maps = std::mem::take(&mut self.exits.maps);
        self.exits.known =
            KnownNextHops::of(&self.space, volumes.iter().map(|&(id, _)| &self.exits.window[id]));
        let exits = &self.exits;
        let mut evidence: [Vec<_>; 2] = Default::default();
        for &(id, Volume { records, .. }) in volumes {
            let sighting = &exits.window[id];
            if exits.judged.contains(&sighting.exporter) {
                evidence[sighting.course.family as usize].push(Evidence {
                    sighting,
                    records,
                    named: exits.known.named_by(sighting, &self.space),
                    entries: entries.get(&id).copied().unwrap_or(0),
                    is_announced: exits.is_announced(sighting),
                });
            }
        }
        for family in Family::ALL {
            let (map, evidence) = (&mut maps[family as usize], &evidence[family as usize]);
            map.review(family, evidence, &exits.known, &exits.rules, &self.space);
        }
        self.exits.maps = maps;
    }

    /// Where the packets of the piece around an address were last seen to leave, and at which second.
    pub fn last_exit(&self, address: Prefix) -> Option<(String, u32)> {
        let tracked = &self.tracker[self.tracker.overlapping(address).next()?];
        let last = self.exits.window.still_has(tracked.last_seen)?;
        let sighting = &self.exits.window[last.sighting];
        let exit = match self.exits.way_of(sighting, &self.space) {
            Way::Left { by, .. } => self.exits.map_of(sighting).describe(&by),
            Way::Unnamed | Way::Unclear => format!("interface {}", sighting.egress.interface?),
        };
        Some((exit, last.second))
    }
}
