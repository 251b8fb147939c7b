//! Counts each record's sighting, and once a second works out what the sightings say.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use super::alarms::{self, SeenEntry, Suspicions};
use super::interfaces::{InterfaceMap, KnownNextHops, Way};
use super::learning::Evidence;
use super::rules::{ExitRules, Installing};
use super::sighting::{Certainty, Sighting, SightingId, Volume};
use super::window::Window;
use crate::alarm::Alarm;
use crate::formats::Departure;
use crate::hot_set::piece::Reason;
use crate::hot_set::planner::Planner;
use crate::hot_set::tracker::TrackedPiece;
use crate::net::{Family, Prefix};
use crate::text::listed;

/// A change gets so many seconds to reach the switch's hardware, and a sample to reach cfca.
const SETTLING_SECONDS: u32 = 4;
/// With more than this share of the traffic unclear, the rest says too little of the whole.
pub(super) const MAX_UNCLEAR: f64 = 0.02;
/// Until there are so many records, the interfaces may just not have been learnt yet.
const MIN_RECORDS_FOR_WARNING: f64 = 200.0;
/// The records of any further exporter name no exit.
const MAX_EXPORTERS: usize = 32;

/// An exporter, and a family.
pub(super) type Viewpoint = (Option<IpAddr>, Family);

impl Sighting {
    pub(super) fn viewpoint(&self) -> Viewpoint {
        (self.exporter, self.course.family)
    }
}

/// What the last review has found.
#[derive(Default)]
pub(super) struct Review {
    pub seconds: f64,
    pub bytes_per_second: f64,
    /// The recent sightings.
    pub ways: BTreeMap<SightingId, (Sighting, Volume, Way)>,
}

#[derive(Default)]
pub(in crate::hot_set) struct ExitWatch {
    pub(super) rules: ExitRules,
    pub(super) window: Window,
    pub(super) maps: BTreeMap<Viewpoint, InterfaceMap>,
    pub(super) review: Review,
    known: KnownNextHops,
    default_moved_at: Option<u32>,
    suspicions: Suspicions,
}

/// Of the recent traffic.
pub(crate) struct Shares {
    pub predicted: Option<f64>,
    pub verified: Option<f64>,
    /// Why there is no verified share.
    pub warning: Option<String>,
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

    /// A default route has come or moved, so the sightings so far no longer mean what they did.
    pub fn start_afresh(&mut self, second: u32, has_moved: bool) {
        self.window.empty(second);
        self.review = Review::default();
        self.default_moved_at = has_moved.then_some(second).or(self.default_moved_at);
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
        if is_since(tracked.rerouted_at.max(self.default_moved_at)) {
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
        tracked.last_seen =
            sighting.map(|it| exits.window.add(it, Volume::of_record(weight, bytes), second));
    }

    /// Brings the shares, the table of exits and the alarms up to date. Call it at least once a second.
    pub fn review_exits(&mut self, now: Duration) {
        self.exits.window.advance(now);
        let recent = self.exits.window.recent(now);
        let seen_entries = self.entries_seen_since(recent.start.as_secs() as u32);
        self.learn_interfaces(&recent.volumes, &seen_entries);

        let ExitWatch { window, maps, known, .. } = &self.exits;
        let way_of = |sighting: &Sighting| match maps.get(&sighting.viewpoint()) {
            Some(map) => map.way_of(sighting, known, &self.space),
            None => Way::Unnamed,
        };
        let ways = recent
            .volumes
            .iter()
            .map(|&(id, volume)| (id, (window[id].clone(), volume, way_of(&window[id]))));
        self.exits.review = Review {
            seconds: now.saturating_sub(recent.start).as_secs_f64(),
            bytes_per_second: recent.bytes_per_second,
            ways: ways.collect(),
        };
        let suspected = [
            alarms::entries_not_used(&self.exits, seen_entries, self.entries().len()),
            alarms::unexpected_exit(&self.exits),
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
        let mut evidence = BTreeMap::<_, Vec<_>>::new();
        for &(id, Volume { records, .. }) in volumes {
            let sighting = &exits.window[id];
            evidence.entry(sighting.viewpoint()).or_default().push(Evidence {
                sighting,
                records,
                named: exits.known.named_by(&sighting.egress),
                entries: entries.get(&id).copied().unwrap_or(0),
                is_announced: exits.is_announced(sighting),
            });
        }
        // Another router's interfaces say nothing of the switch.
        let addresses = &self.space.rules.switch_addresses;
        let is_switch =
            |(exporter, _): &Viewpoint| exporter.is_some_and(|it| addresses.contains(&it));
        if evidence.keys().any(is_switch) {
            evidence.retain(|viewpoint, _| is_switch(viewpoint));
            maps.retain(|viewpoint, _| is_switch(viewpoint));
        }
        if maps.len() >= MAX_EXPORTERS * Family::ALL.len() {
            maps.retain(|viewpoint, _| evidence.contains_key(viewpoint));
        }
        for (viewpoint @ (_, family), evidence) in evidence {
            if maps.contains_key(&viewpoint) || maps.len() < MAX_EXPORTERS * Family::ALL.len() {
                let map = maps.entry(viewpoint).or_default();
                map.review(family, &evidence, &exits.known, &exits.rules, &self.space);
            }
        }
        self.exits.maps = maps;
    }

    /// As of the last review.
    pub fn shares(&self) -> Shares {
        let [mut all, mut predicted, mut judged, mut best, mut unclear, mut unnamed] =
            [Volume::default(); 6];
        let mut most_unclear: Option<(&Sighting, f64)> = None;
        for (sighting, volume, way) in self.exits.reviewed() {
            all += volume;
            predicted += volume * f64::from(sighting.course.has_entry || sighting.course.is_served);
            match way {
                Way::Unnamed => {
                    unnamed += volume * f64::from(sighting.certainty != Certainty::Rerouted)
                }
                Way::Unclear => {
                    unclear += volume;
                    most_unclear = most_unclear
                        .filter(|it| it.1 >= volume.weight)
                        .or(Some((sighting, volume.weight)));
                }
                Way::Left { is_best, .. } => {
                    judged += volume;
                    best += volume * f64::from(*is_best);
                }
            }
        }
        let is_clear =
            judged.weight > 0.0 && unclear.weight <= MAX_UNCLEAR * (judged.weight + unclear.weight);
        let warning = match most_unclear {
            _ if is_clear => None,
            Some((sighting, _)) => {
                (unclear.records + judged.records >= MIN_RECORDS_FOR_WARNING).then(|| self.why_unclear(sighting))
            }
            None => (unnamed.records >= MIN_RECORDS_FOR_WARNING).then(|| {
                "the flow records name no exit, so cfca cannot verify what the switch does. Have the \
                 exporter give the output interface"
                    .into()
            }),
        };
        Shares {
            predicted: (all.weight > 0.0).then(|| predicted.weight / all.weight),
            verified: is_clear.then(|| best.weight / judged.weight),
            warning,
        }
    }

    fn why_unclear(&self, Sighting { egress, course, .. }: &Sighting) -> String {
        let defaults = self.space.default_exits(course.family);
        let cause = match egress.interface {
            None => "the records have no output interface, and their next hop is the best exit even where cfca has \
                     no entry. Have the exporter give the output interface"
                .into(),
            Some(interface) if course.is_served => {
                format!("it is not known where interface {interface} leads. State the interfaces with --exit-interface")
            }
            Some(interface) => format!(
                "interface {interface} may lead to {} or to {}. If those have different interfaces, state them with \
                 --exit-interface. If they share one, have the exporter give the next hop",
                course.best,
                listed(course.miss_exits(&defaults))
            ),
        };
        format!("the exits cannot be told apart, so there is no verified share: {cause}")
    }

    /// Where the packets of the piece around an address were last seen to leave, and at which second.
    pub fn last_exit(&self, address: Prefix) -> Option<(String, u32)> {
        let tracked = &self.tracker[self.tracker.overlapping(address).next()?];
        let last = self.exits.window.still_has(tracked.last_seen)?;
        let sighting = &self.exits.window[last.sighting];
        let map = self.exits.maps.get(&sighting.viewpoint())?;
        let exit =
            match (map.way_of(sighting, &self.exits.known, &self.space), sighting.egress.interface)
            {
                (Way::Left { by, .. }, _) => map.describe(&by),
                (_, interface) => format!("interface {}", interface?),
            };
        Some((exit, last.second))
    }
}
