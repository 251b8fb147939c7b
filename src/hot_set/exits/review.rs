//! Counts each record's sighting, and once a second works out what the sightings say.

use std::collections::BTreeMap;
use std::time::Duration;

use super::alarms::{self, SeenEntry};
use super::interfaces::{ExitVerdict, KnownNextHops};
use super::learning::Evidence;
use super::watch::{ExitReview, ExitWatch};
use crate::formats::Departure;
use crate::hot_set::sighting::{Sighting, SightingId, Volume};
use crate::hot_set::space::AddressSpace;
use crate::hot_set::tracker::{TrackedPiece, Tracker};
use crate::net::Family;

impl ExitWatch {
    /// Notes where a record for the piece `tracked` says that its packets left.
    #[inline]
    pub fn count(
        &mut self,
        tracked: &mut TrackedPiece,
        volume: Volume,
        &Departure { exporter, egress, age }: &Departure,
        second: u32,
        space: &AddressSpace,
    ) {
        let certainty = self.certainty(tracked, age, second);
        // Most records are like their piece's last.
        let last = self.window.still_has(tracked.last_seen).map(|seen| seen.sighting);
        let same = last.filter(|&last| {
            let last = &self.window[last];
            (last.certainty, last.course.has_entry) == (certainty, tracked.has_entry)
                && last.egress == egress
                && last.exporter == exporter
        });
        let sighting = same.or_else(|| {
            let course = space.course_of(&tracked.piece, tracked.has_entry)?;
            Some(self.window.id_of(Sighting { exporter, egress, course, certainty }, second))
        });
        let seen = sighting.map(|it| self.window.add(it, volume, age, second));
        if !self.is_foreign(exporter) {
            tracked.last_seen = seen;
        }
    }

    /// `entries` is the size of the hot set.
    pub fn review(
        &mut self,
        now: Duration,
        tracker: &Tracker,
        space: &AddressSpace,
        entries: usize,
    ) {
        self.window.advance(now);
        let recent = self.window.recent(now);
        let seen_entries = self.entries_seen_since(recent.start.as_secs() as u32, tracker);
        let is_switch_known = self.choose_exporters(&recent.volumes, &space.rules.switch_addresses);
        self.learn_interfaces(&recent.volumes, &seen_entries, space);

        let (window, way_of) = (&self.window, |sighting| self.way_of(sighting, space));
        let ways = recent
            .volumes
            .iter()
            .map(|&(id, volume)| (id, (window[id].clone(), volume, way_of(&window[id]))));
        self.review = ExitReview {
            seconds: now.saturating_sub(recent.start).as_secs_f64(),
            bytes_per_second: recent.bytes_per_second,
            is_switch_unknown: !is_switch_known,
            ways: ways.collect(),
        };
        let suspected = [
            alarms::entries_not_used(self, seen_entries, entries),
            alarms::unexpected_exit(self, space),
        ];
        self.suspicions.review(suspected.into_iter().flatten(), now);
    }

    /// The announced entries whose latest record tells whether the switch uses them.
    fn entries_seen_since(&self, start: u32, tracker: &Tracker) -> Vec<SeenEntry> {
        let with_entry = tracker.iter().filter(|(_, tracked)| tracked.has_entry);
        let seen = with_entry.filter_map(|(_, tracked)| {
            let last = self.window.still_has(tracked.last_seen)?;
            let tells = self.tells_of_entry(&self.window[last.sighting])
                && last.second >= start.max(tracked.entry_changed_at.unwrap_or(0));
            tells.then_some(SeenEntry { prefix: tracked.piece.prefix, hits: tracked.hits, last })
        });
        seen.collect()
    }

    fn learn_interfaces(
        &mut self,
        volumes: &[(SightingId, Volume)],
        seen_entries: &[SeenEntry],
        space: &AddressSpace,
    ) {
        let mut entries = BTreeMap::<_, u32>::new();
        for entry in seen_entries {
            *entries.entry(entry.last.sighting).or_default() += 1;
        }
        let mut maps = std::mem::take(&mut self.maps);
        self.known = KnownNextHops::of(space, volumes.iter().map(|&(id, _)| &self.window[id]));
        let mut evidence: [Vec<_>; 2] = Default::default();
        for &(id, Volume { records, .. }) in volumes {
            let sighting = &self.window[id];
            if self.judged.contains(&sighting.exporter) {
                evidence[sighting.course.family].push(Evidence {
                    sighting,
                    records,
                    named: self.known.named_by(sighting, space),
                    entries: entries.get(&id).copied().unwrap_or(0),
                    is_announced: self.is_announced(sighting),
                });
            }
        }
        for family in Family::ALL {
            let (map, evidence) = (&mut maps[family], &evidence[family]);
            map.review(family, evidence, &self.known, &self.rules, space);
        }
        self.maps = maps;
    }

    /// Where the packets of a piece were last seen to leave, and at which second.
    pub fn last_exit(&self, tracked: &TrackedPiece, space: &AddressSpace) -> Option<(String, u32)> {
        let last = self.window.still_has(tracked.last_seen)?;
        let sighting = &self.window[last.sighting];
        let exit = match self.way_of(sighting, space) {
            ExitVerdict::Left { by, .. } => self.map_of(sighting).describe(&by),
            ExitVerdict::Unnamed | ExitVerdict::Unclear => {
                format!("interface {}", sighting.egress.interface?)
            }
        };
        Some((exit, last.second))
    }
}
