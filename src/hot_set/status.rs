//! What the planner can tell about itself.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;

use super::entries::EntryCounts;
use super::exits::{EXAMPLES, Shares};
use super::history::History;
use super::options::{Capacity, SwitchDefault};
use super::piece::{ClassReason, Piece, TrafficCounts};
use super::planner::Planner;
use super::sighting::{Course, Volume};
use super::space::AddressSpace;
use crate::alarm::{Alarm, AlarmKind};
use crate::net::{Family, Nested, NextHop, Page, Prefix};
use crate::proto::admin as api;
use crate::rib::RibOwner;
use crate::text::{count_of, grouped, listed};

pub(crate) struct EntryUse {
    pub prefix: Prefix,
    pub hits: u64,
    pub is_required: bool,
    pub score: f64,
}

impl Planner {
    pub fn space(&self) -> &AddressSpace {
        &self.space
    }

    /// What the switch is to have, as of the last plan.
    pub fn entries(&self) -> &BTreeMap<Prefix, NextHop> {
        self.selection.entries.all()
    }

    pub fn entry_uses(&self) -> impl Iterator<Item = EntryUse> {
        let with_entry = self.tracker.iter().filter(|(_, tracked)| tracked.has_entry);
        with_entry.map(|(id, tracked)| EntryUse {
            prefix: tracked.piece.prefix,
            hits: tracked.hits,
            is_required: tracked.piece.is_required(),
            score: self.tracker.score(id),
        })
    }

    pub fn history(&self) -> &History {
        &self.selection.entries.history
    }

    /// The second since which the piece around an address has had its entry, and its forecast share of the traffic.
    pub fn entry_time_and_score(&self, address: Prefix) -> Option<(Option<u32>, f64)> {
        let id = self.tracker.overlapping(address).next()?;
        let tracked = &self.tracker[id];
        Some((
            tracked.entry_changed_at.filter(|_| tracked.has_entry),
            self.tracker.forecast.share(self.tracker.score(id)),
        ))
    }

    pub fn entry_counts(&self) -> EntryCounts {
        self.selection.entries.counts
    }

    pub fn capacity(&self) -> Capacity {
        self.selection.entries.capacity
    }

    pub fn places_used(&self) -> usize {
        self.selection.entries.used()
    }

    pub fn required_count(&self) -> usize {
        self.required.len()
    }

    pub fn requires_any(&self, family: Family) -> bool {
        self.required.has_within(Prefix::root(family))
    }

    /// Why the switch cannot be given the entry that a piece could otherwise have.
    pub fn refusal_of(&self, piece: &Piece) -> Option<&str> {
        self.selection.refusal_of(piece).filter(|_| piece.may_have_entry())
    }

    /// It assumes that the switch has installed every entry as soon as it was planned.
    pub fn traffic(&self) -> TrafficCounts {
        self.traffic
    }

    /// As of the last review.
    pub fn shares(&self) -> Shares {
        self.exits.shares(&self.space)
    }

    /// The recent traffic as of the last review, and how many seconds that goes back.
    pub fn recent_exits(&self) -> (Vec<api::Exit>, f64) {
        self.exits.recent_exits(&self.space, &self.selection.entries)
    }

    /// For a simulation, which has counted this traffic in so many seconds, and can measure nothing.
    pub fn exits_of<'a>(
        &self,
        traffic: impl IntoIterator<Item = (&'a Course, &'a Volume)>,
        seconds: f64,
    ) -> Vec<api::Exit> {
        self.exits.exits_of(traffic, seconds, &self.space, &self.selection.entries)
    }

    pub fn last_exit(&self, address: Prefix) -> Option<(String, u32)> {
        let id = self.tracker.overlapping(address).next()?;
        self.exits.last_exit(&self.tracker[id], &self.space)
    }

    /// The old entries that wait for their successors to reach the switch.
    pub fn retiring(&self) -> &BTreeSet<Prefix> {
        &self.selection.retiring
    }

    /// Whether a plan would change nothing before the next sample or route change.
    pub fn is_idle(&self) -> bool {
        self.selection.is_idle() && !self.space.has_changed()
    }

    pub fn is_suspended(&self, family: Family) -> bool {
        self.selection.is_suspended[family]
    }

    pub fn has_lost_default(&self, family: Family) -> bool {
        self.space.switch.defaults[family] == SwitchDefault::Withdrawn
    }

    /// The piece that has an address. A tracked piece stays as it is when a gap in the routes grows around it.
    pub fn piece_at(&self, address: Prefix) -> Piece {
        let tracked = self.tracker.overlapping(address).next().map(|id| &self.tracker[id].piece);
        tracked.cloned().unwrap_or_else(|| self.space.piece_at(address))
    }

    /// Why a piece is in its class, for people.
    pub fn reason_for(&self, piece: &Piece) -> String {
        let (landmarks, prefix) = (&self.space.landmarks, piece.prefix);
        let barring = landmarks.containing(prefix).find(|(_, it)| it.bars().is_some());
        let barring = barring.map_or(prefix, |(outer, _)| outer);
        let defaults = self.space.default_next_hops(prefix.family());
        let miss = match landmarks.resident_around(prefix) {
            Some((route, next_hop)) => format!("the switch's own route {route} to {next_hop}"),
            None if defaults.is_empty() => "the default route".into(),
            None => format!("the default route to {}", listed(defaults)),
        };
        let reason = match piece.reason {
            ClassReason::Unrouted => "it has no route".into(),
            ClassReason::Originated => format!("it is inside {barring}, which the switch originates"),
            ClassReason::Blackhole => format!("it is under the blackhole {barring}"),
            ClassReason::Unreadable => "it is inside a route from BGP that cfca cannot read. `cfca show bgp` says why".into(),
            ClassReason::KeptOut => format!("cfca keeps out of {barring}, as --keep-out asks"),
            ClassReason::Link => format!("cfca keeps out of {barring}, which has a next hop or a BGP peer"),
            ClassReason::BehindRouter => "its exit is behind another router, which might send the traffic back. \
                                     If that router forwards everything, say so with --full-table-at".into(),
            ClassReason::HostRoute => "it is a host route, which has no halves, so only the switch's filter can install it".into(),
            ClassReason::RightExit => format!("a miss follows {miss}, which is right for it"),
            ClassReason::Pinned => "it is pinned".into(),
            ClassReason::InsideResident => format!("a miss would follow {miss}, and not arrive"),
            ClassReason::UpstreamHasNoRoute => format!("a miss would follow {miss}, and so reach an upstream that has no route to it"),
            ClassReason::WrongExit if defaults.is_empty() => "cfca knows of no default route, so all its traffic counts as missed".into(),
            ClassReason::WrongExit => format!("a miss follows {miss}, and so may not leave by a best exit"),
        };
        match piece.is_stranded() {
            true => format!("{reason}. A miss follows {miss}, and does not arrive"),
            false => reason,
        }
    }

    pub fn alarms(&self) -> Vec<Alarm> {
        let mut alarms = self.crowding_alarms();
        alarms.extend(self.stranded_alarm());
        alarms.extend(self.refusal_alarm());
        alarms.extend(self.exits.alarms());
        alarms.extend(Family::ALL.into_iter().filter_map(|family| self.default_alarm(family)));
        alarms
    }

    fn crowding_alarms(&self) -> Vec<Alarm> {
        let (capacity, mut alarms) = (self.capacity(), Vec::new());
        for (table, size) in capacity.tables().into_iter().enumerate() {
            let in_table =
                || self.required.iter().filter(|(prefix, _)| capacity.table_of(**prefix) == table);
            let (mut pinned, mut all) = (0, 0);
            for (&prefix, &reason) in in_table() {
                all += capacity.cost_of(prefix);
                pinned += if reason == ClassReason::Pinned { capacity.cost_of(prefix) } else { 0 };
            }
            let flag = ["--l1", "--l1-ipv6"][table];
            if pinned > size {
                alarms.push(AlarmKind::PinsDoNotFit.raise(format!(
                    "the pinned prefixes do not fit: they need {pinned} entries, and L1 holds {size}. Raise {flag}, or pin less"
                )));
            }
            if all > size && all > pinned {
                let left_out = in_table()
                    .map(|(&prefix, _)| prefix)
                    .filter(|it| !self.entries().contains_key(it));
                alarms.push(AlarmKind::RequiredEntriesDoNotFit.raise(format!(
                    "the required entries do not fit: they need {} places, and {flag} is {}. Until they have an \
                     entry, packets are lost to {}. Raise {flag}, or have the switch install such routes itself",
                    grouped(all),
                    grouped(size),
                    self.routes_of(left_out)
                )));
            }
        }
        alarms
    }

    fn stranded_alarm(&self) -> Option<Alarm> {
        (!self.stranded.is_empty()).then(|| {
            AlarmKind::RoutesStranded.raise(format!(
                "packets do not arrive at {}: the switch does not install that, and cfca may not announce there. \
                 Give each such route the switch's install community (--installed-community). `cfca lookup` says why",
                self.routes_of(self.stranded.keys().copied())
            ))
        })
    }

    /// Names the first few routes that these pieces come from.
    fn routes_of(&self, pieces: impl Iterator<Item = Prefix>) -> String {
        let routes = pieces.filter_map(|piece| self.rib().longest_match(piece.first()));
        let mut routes = routes.map(|route| route.prefix).unique();
        let first = listed(routes.by_ref().take(EXAMPLES));
        if routes.next().is_some() { format!("{first} and others") } else { first }
    }

    fn refusal_alarm(&self) -> Option<Alarm> {
        let mut refused: Vec<_> =
            self.selection.refused.iter().map(|((next_hop, _), cause)| (next_hop, cause)).collect();
        refused.dedup_by_key(|(next_hop, _)| *next_hop);
        let (next_hop, cause) = refused.first()?;
        Some(AlarmKind::NextHopNotExportable.raise(format!(
            "{} cannot be exported, so that traffic follows the default route. One is {:?}: {cause}",
            count_of(refused.len(), "next hop"),
            next_hop.to_string()
        )))
    }

    fn default_alarm(&self, family: Family) -> Option<Alarm> {
        let (fallback, followed) =
            (self.space.rules.fallback_of(family), self.space.default_next_hops(family));
        match self.space.switch.defaults[family] {
            SwitchDefault::Withdrawn => Some(AlarmKind::DefaultRouteWithdrawn.raise(format!(
                "the switch has withdrawn its {family} default route. Without one it drops the \
                 traffic that the hot set does not serve"
            ))),
            SwitchDefault::Via(_) if !fallback.is_empty() && fallback != followed => {
                Some(AlarmKind::FallbackMismatch.raise(format!(
                    "the switch's {family} default route goes to {}, but --fallback is {}. cfca follows \
                     the switch. Correct --fallback, or leave it out",
                    listed(followed),
                    listed(fallback)
                )))
            }
            SwitchDefault::Via(_) | SwitchDefault::Unseen => None,
        }
    }

    /// Checks each of a page's entries against the routes themselves, and that no required piece has been overlooked.
    pub fn audit(&self, page: Page, mut report: impl FnMut(String)) {
        let mut tables = 0..self.capacity().tables().len();
        if page.end.is_none() && tables.any(|table| self.selection.entries.is_overfull(table)) {
            report(format!(
                "the hot set takes {} places, which is more than it may",
                self.places_used()
            ));
        }
        let rib = self.rib();
        let entries = self
            .entries()
            .range(page)
            .filter(|(prefix, _)| !self.selection.retiring.contains(prefix));
        for (&prefix, next_hop) in entries {
            if !rib
                .fib()
                .all_hops(prefix, |hop| hop.is_some_and(|hop| rib.next_hop(hop) == next_hop))
            {
                report(format!(
                    "{prefix}: its entry goes to {next_hop}, but not all its routes do"
                ));
            }
            if self.space.is_real(prefix) {
                report(format!(
                    "{prefix}: it has an entry, but the switch has a real route for it"
                ));
            }
            if let Some(piece) = self.space.pieces(prefix).find(|piece| !piece.may_have_entry()) {
                report(format!("{prefix}: it has an entry, but {}", self.reason_for(&piece)));
            }
        }
        for piece in self.space.watched_pieces(page).filter(Piece::is_required) {
            let mut tracked = self.tracker.overlapping(piece.prefix);
            if !tracked.any(|id| self.tracker[id].piece.is_required()) {
                report(format!("{}: it is required, and has been overlooked", piece.prefix));
            }
        }
    }
}
