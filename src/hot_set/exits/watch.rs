//! Counts each record's sighting, and once a second works out what the sightings say.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use super::alarms::{self, SeenEntry, Suspicions};
use super::interfaces::{InterfaceMap, KnownNextHops, Way};
use super::learning::Evidence;
use super::rules::{ExitRules, Installing};
use super::sighting::{Certainty, Sighting, SightingId, Volume};
use super::window::Window;
use crate::alarm::Alarm;
use crate::formats::{Departure, Egress};
use crate::hot_set::piece::Reason;
use crate::hot_set::planner::Planner;
use crate::hot_set::space::AddressSpace;
use crate::hot_set::tracker::TrackedPiece;
use crate::net::{Family, Prefix};

/// A change gets so many seconds to reach the switch's hardware, and a sample to reach cfca.
const SETTLING_SECONDS: u32 = 4;

/// What the last review has found.
#[derive(Default)]
pub(super) struct Review {
    pub seconds: f64,
    pub bytes_per_second: f64,
    /// Several exporters name exits, and none is known to be the switch.
    pub is_switch_unknown: bool,
    /// The recent sightings.
    pub ways: BTreeMap<SightingId, (Sighting, Volume, Way)>,
}

#[derive(Default)]
pub(in crate::hot_set) struct ExitWatch {
    pub(super) rules: ExitRules,
    pub(super) window: Window,
    /// By family.
    pub(super) maps: [InterfaceMap; 2],
    /// The exporters whose records are taken for the switch's own.
    judged: BTreeSet<Option<IpAddr>>,
    pub(super) review: Review,
    known: KnownNextHops,
    /// By family.
    default_moved_at: [Option<u32>; 2],
    suspicions: Suspicions,
}

impl ExitWatch {
    pub fn new(rules: ExitRules) -> Self {
        Self { rules, ..Self::default() }
    }

    /// The operator may be correcting what has been learnt, so that is learnt again.
    pub fn set_rules(&mut self, rules: ExitRules) {
        self.rules = rules;
        self.forget_interfaces();
    }

    pub fn forget_interfaces(&mut self) {
        (self.maps, self.review) = Default::default();
    }

    /// A default route has come or moved, so the family's sightings so far no longer mean what they did.
    pub fn start_afresh(&mut self, family: Family, second: u32, has_moved: bool) {
        self.window.forget(family);
        if has_moved {
            self.default_moved_at[family as usize] = Some(second);
        }
    }

    pub(super) fn map_of(&self, sighting: &Sighting) -> &InterfaceMap {
        &self.maps[sighting.course.family as usize]
    }

    /// Another router's interfaces say nothing of the switch. Returns whether the switch can be told from the others.
    fn choose_exporters(
        &mut self,
        recent: &[(SightingId, Volume)],
        switch_addresses: &[IpAddr],
    ) -> bool {
        let naming = recent
            .iter()
            .map(|&(id, _)| &self.window[id])
            .filter(|it| it.egress != Egress::default());
        let mut exporters: BTreeSet<_> = naming.map(|sighting| sighting.exporter).collect();
        let is_switch =
            |exporter: &Option<IpAddr>| exporter.is_some_and(|it| switch_addresses.contains(&it));
        if exporters.iter().any(is_switch) {
            exporters.retain(is_switch);
        } else if exporters.len() > 1 {
            self.judged.clear();
            return false;
        }
        if !exporters.is_empty() {
            if exporters.is_disjoint(&self.judged) {
                self.maps = Default::default();
            }
            self.judged = exporters;
        }
        true
    }

    fn way_of(&self, sighting: &Sighting, space: &AddressSpace) -> Way {
        match self.judged.contains(&sighting.exporter) {
            true => self.map_of(sighting).way_of(sighting, &self.known, space),
            false => Way::Unnamed,
        }
    }

    /// Whether an exporter is known not to be the switch.
    pub(super) fn is_foreign(&self, exporter: Option<IpAddr>) -> bool {
        !self.judged.is_empty() && !self.judged.contains(&exporter)
    }

    pub fn alarms(&self) -> impl Iterator<Item = Alarm> {
        self.suspicions.alarms()
    }

    pub(super) fn is_announced(&self, sighting: &Sighting) -> bool {
        sighting.course.has_entry && self.rules.installing != Installing::Nothing
    }

    /// The recent sightings of the last review.
    pub(super) fn reviewed(&self) -> impl Iterator<Item = (&Sighting, Volume, &Way)> {
        self.review.ways.values().map(|(sighting, volume, way)| (sighting, *volume, way))
    }

    /// `age` is that of a record that has come at `second`.
    #[inline]
    fn certainty(&self, tracked: &TrackedPiece, age: u32, second: u32) -> Certainty {
        let is_since = |change: Option<u32>| {
            change
                .is_some_and(|at| at.saturating_add(age).saturating_add(SETTLING_SECONDS) > second)
        };
        if is_since(
            tracked.rerouted_at.max(self.default_moved_at[tracked.piece.prefix.family() as usize]),
        ) {
            Certainty::Rerouted
        } else if matches!(tracked.piece.reason, Reason::KeptOut | Reason::Link) {
            Certainty::KeptOut
        } else if is_since(tracked.entry_changed_at) || age > second + 1 {
            // A flow from before the start may have taken an entry of the last controller's.
            Certainty::SameRoute
        } else {
            Certainty::Settled
        }
    }
}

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
            sighting.map(|it| exits.window.add(it, Volume::of_record(weight, bytes), second));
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
        self.exits.known = KnownNextHops::of(&self.space);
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
