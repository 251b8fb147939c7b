//! What the planner keeps of the exits: the sightings, what they have taught, and what the last review made of them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::interfaces::{ExitVerdict, InterfaceMap, KnownNextHops};
use super::suspicions::Suspicions;
use super::window::SightingWindow;
use crate::alarm::Alarm;
use crate::formats::Egress;
use crate::hot_set::exit_rules::{ExitRules, Installing};
use crate::hot_set::piece::ClassReason;
use crate::hot_set::sighting::{Certainty, Course, Sighting, SightingId, Volume};
use crate::hot_set::space::AddressSpace;
use crate::hot_set::tracker::TrackedPiece;
use crate::net::Family;

/// A change gets so many seconds to reach the switch's hardware, and a sample to reach cfca.
const SETTLING_SECONDS: u32 = 4;

#[derive(Default)]
pub(super) struct ExitReview {
    pub seconds: f64,
    pub bytes_per_second: f64,
    /// Several exporters name exits, and none is known to be the switch.
    pub is_switch_unknown: bool,
    /// The recent sightings.
    pub ways: BTreeMap<SightingId, (Sighting, Volume, ExitVerdict)>,
}

#[derive(Default)]
pub(in crate::hot_set) struct ExitWatch {
    pub rules: ExitRules,
    pub(super) window: SightingWindow,
    /// By family.
    pub(super) maps: [InterfaceMap; 2],
    /// The exporters whose records are taken for the switch's own.
    pub(super) judged: BTreeSet<Option<IpAddr>>,
    pub(super) review: ExitReview,
    pub(super) known: KnownNextHops,
    /// By family.
    default_moved_at: [Option<u32>; 2],
    pub(super) suspicions: Suspicions,
}

impl ExitWatch {
    pub fn new(rules: ExitRules) -> Self {
        Self { rules, ..Self::default() }
    }

    /// The operator may be correcting what has been learnt, so a change has it learnt again.
    pub fn set_rules(&mut self, rules: ExitRules, has_fallback_changed: bool) {
        if has_fallback_changed || rules != self.rules {
            self.forget_interfaces();
        }
        self.rules = rules;
    }

    pub fn forget_interfaces(&mut self) {
        (self.maps, self.review) = Default::default();
    }

    /// A default route has come or moved, so the family's sightings so far no longer mean what they did.
    pub fn start_afresh(&mut self, family: Family, second: u32, has_moved: bool) {
        self.window.forget(family);
        if has_moved {
            self.default_moved_at[family] = Some(second);
        }
    }

    pub(super) fn map_of(&self, sighting: &Sighting) -> &InterfaceMap {
        &self.maps[sighting.course.family]
    }

    /// Another router's interfaces say nothing of the switch. Returns whether the switch can be told from the others.
    pub(super) fn choose_exporters(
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

    pub(super) fn way_of(&self, sighting: &Sighting, space: &AddressSpace) -> ExitVerdict {
        match self.judged.contains(&sighting.exporter) {
            true => self.map_of(sighting).way_of(sighting, &self.known, space),
            false => ExitVerdict::Unnamed,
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

    /// Whether its packets could have used an announced entry, and would have left otherwise without it.
    pub(super) fn tells_of_entry(&self, sighting: &Sighting) -> bool {
        self.is_announced(sighting)
            && sighting.certainty == Certainty::Settled
            && !sighting.course.is_served
    }

    pub(super) fn reviewed(&self) -> impl Iterator<Item = (&Sighting, Volume, &ExitVerdict)> {
        self.review.ways.values().map(|(sighting, volume, way)| (sighting, *volume, way))
    }

    pub fn recent_traffic(&self) -> impl Iterator<Item = (&Course, Volume)> {
        self.reviewed().map(|(sighting, volume, _)| (&sighting.course, volume))
    }

    /// `age` is that of a record that has come at `second`.
    #[inline]
    pub(super) fn certainty(&self, tracked: &TrackedPiece, age: u32, second: u32) -> Certainty {
        let is_since = |change: Option<u32>| {
            change
                .is_some_and(|at| at.saturating_add(age).saturating_add(SETTLING_SECONDS) > second)
        };
        if is_since(tracked.rerouted_at.max(self.default_moved_at[tracked.piece.prefix.family()])) {
            Certainty::Rerouted
        } else if matches!(tracked.piece.reason, ClassReason::KeptOut | ClassReason::Link) {
            Certainty::KeptOut
        } else if is_since(tracked.entry_changed_at) || age > second + 1 {
            // A flow from before the start may have taken an entry of the last controller's.
            Certainty::SameRoute
        } else {
            Certainty::Settled
        }
    }
}
