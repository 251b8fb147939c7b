//! Cuts address space into pieces, and gives each its class.
//!
//! No table of pieces is kept. One is worked out when it is asked for, from the scheme's entry around an
//! address. That entry is halved until it is clear of every landmark, and equals no real route. An
//! announcement always loses to a real route for its prefix, so it would never be installed.
//!
//! ```text
//! the scheme's entry    what the switch has        pieces
//! 10.0.0.0/22 → A       it has sent 10.0.0.0/22    10.0.0.0/23 → A
//!                       10.0.3.0/24 is kept out    10.0.2.0/24 → A
//!                                                  10.0.3.0/24 → A, barred
//! ```

use std::collections::BTreeMap;
use std::net::IpAddr;

use rustc_hash::FxHashMap;

use super::landmarks::Landmarks;
use super::options::{ClassRules, SwitchView};
use super::piece::{ClassReason, Miss, Piece};
use crate::fib::{Change, TooLarge};
use crate::net::{Family, HopId, Nested, NextHop, Page, Prefix, Standing};
use crate::rib::{Rib, RibChange, RibOwner, Source};

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RouteCounts {
    pub updates: u64,
    /// What those did to the scheme's entries.
    pub entry_changes: u64,
}

pub(crate) struct AddressSpace {
    /// The RIB's scheme is cacheable, and leaves the default routes unextended.
    rib: Rib,
    pub(super) rules: ClassRules,
    pub(super) switch: SwitchView,
    /// By family: the next hops that the default route shares misses among.
    defaults: [Vec<NextHop>; 2],
    pub(super) landmarks: Landmarks,
    pins: BTreeMap<Prefix, ()>,
    /// The routes inside which a miss may not arrive: the resident ones, and those that an upstream lacks.
    risky_routes: BTreeMap<Prefix, ()>,
    /// The links that are landmarks for each next hop's sake.
    links: FxHashMap<HopId, Vec<Prefix>>,
    the_switch: NextHop,
    changed: Vec<Prefix>,
    pub counts: RouteCounts,
}

impl RibOwner for AddressSpace {
    fn rib(&self) -> &Rib {
        &self.rib
    }

    fn edit_rib<T>(&mut self, edit: impl FnOnce(&mut Rib) -> T) -> T {
        let result = edit(&mut self.rib);
        while let Some(change) = self.rib.next_change() {
            self.follow(change);
        }
        result
    }
}

impl AddressSpace {
    pub fn new(rib: Rib, rules: ClassRules) -> Self {
        let mut space = Self {
            rib,
            rules,
            switch: SwitchView::default(),
            defaults: Default::default(),
            landmarks: Landmarks::default(),
            pins: BTreeMap::new(),
            risky_routes: BTreeMap::new(),
            links: FxHashMap::default(),
            the_switch: NextHop::the_switch(),
            changed: Vec::new(),
            counts: RouteCounts::default(),
        };
        space.apply_rules();
        space
    }

    /// After an error the rules are as they were.
    pub(super) fn set_rules(&mut self, rules: ClassRules) -> Result<(), TooLarge> {
        if rules.pins != self.rules.pins {
            self.edit_rib(|rib| rib.set_pins(&rules.pins))?;
        }
        if rules != self.rules {
            self.rules = rules;
            self.apply_rules();
        }
        Ok(())
    }

    fn apply_rules(&mut self) {
        let Self { rules, switch, .. } = self;
        self.defaults = Family::ALL.map(|it| rules.default_next_hops(it, &switch.defaults[it]));
        self.pins = rules.pins.iter().map(|&pin| (pin, ())).collect();
        (self.landmarks, self.links) = Default::default();
        for &prefix in &self.rules.keep_out {
            self.landmarks.edit(prefix, |landmark| landmark.is_kept_out = true);
        }
        let fallback = self.rules.fallback.iter().flat_map(NextHop::gateways);
        let links = self.links_of(fallback.chain(self.switch.session_addresses.iter().copied()));
        self.move_link_users(&[], &links);
        for hop in self.rib.next_hops().iter().map(|(hop, _)| hop).collect::<Vec<_>>() {
            self.follow_next_hop(hop);
        }
        self.follow_all_routes();
    }

    /// The prefixes since the last call whose overlapping pieces may have changed.
    pub fn take_changed(&mut self) -> Vec<Prefix> {
        std::mem::take(&mut self.changed)
    }

    pub(super) fn has_changed(&self) -> bool {
        !self.changed.is_empty()
    }

    pub(super) fn follow_switch(&mut self, view: SwitchView) {
        for family in Family::ALL {
            let next_hops = self.rules.default_next_hops(family, &view.defaults[family]);
            if next_hops != self.defaults[family] {
                self.defaults[family] = next_hops;
                self.changed.push(Prefix::root(family));
            }
        }
        let [before, after] =
            [&self.switch, &view].map(|it| self.links_of(it.session_addresses.iter().copied()));
        self.move_link_users(&before, &after);
        self.switch = view;
    }

    pub fn default_next_hops(&self, family: Family) -> &[NextHop] {
        &self.defaults[family]
    }

    /// Names the switch's link that has a next hop, if cfca knows the switch's route for it.
    pub(super) fn link_of(&self, next_hop: &NextHop) -> Option<String> {
        let address = match next_hop {
            NextHop::Gateway { address, interface: None } => Prefix::host(*address),
            NextHop::Gateway { interface: Some(name), .. } | NextHop::Interface(name) => {
                return Some(name.to_string());
            }
            _ => return None,
        };
        let route = self.rib.longest_match(address).filter(|route| route.prefix.length() > 0)?;
        match self.rib.next_hop(route.hop) {
            NextHop::Interface(name) => Some(name.to_string()),
            other => self.leads_to_switch(other).then(|| route.prefix.to_string()),
        }
    }

    fn follow(&mut self, change: RibChange) {
        match change {
            RibChange::Update { prefix, hop, changes } => {
                self.counts.updates += 1;
                self.counts.entry_changes += changes.len() as u64;
                self.follow_route(prefix, hop);
                self.changed.push(outermost(prefix, &changes));
            }
            RibChange::Aggregation(changes) => {
                self.counts.entry_changes += changes.len() as u64;
                self.changed.extend(changes.iter().map(|change| change.prefix));
            }
            RibChange::Reload { updates, .. } => {
                self.counts.updates += updates;
                self.follow_all_routes();
            }
            RibChange::NextHopAdded(hop) | RibChange::NextHopFreed(hop) => {
                self.follow_next_hop(hop)
            }
            RibChange::NextHopRedefined(hop) => {
                self.follow_next_hop(hop);
                self.follow_all_routes();
            }
        }
    }

    fn follow_next_hop(&mut self, hop: HopId) {
        let (before, after) =
            (self.links.remove(&hop), self.links_of(self.rib.next_hop(hop).gateways()));
        self.move_link_users(&before.unwrap_or_default(), &after);
        self.links.insert(hop, after);
    }

    /// A whole link is barred, and not just one address. Entries cut around one address would be longer
    /// than the switch's route for the link, and would take the link's traffic.
    fn links_of(&self, addresses: impl Iterator<Item = IpAddr>) -> Vec<Prefix> {
        addresses.filter(|_| self.rules.keeps_off_links).map(Prefix::link_of).collect()
    }

    fn move_link_users(&mut self, before: &[Prefix], after: &[Prefix]) {
        if before == after {
            return;
        }
        for &link in after {
            self.landmarks.edit(link, |landmark| landmark.link_users += 1);
        }
        for &link in before {
            self.landmarks.edit(link, |landmark| landmark.link_users -= 1);
        }
        self.changed.extend([before, after].concat());
    }

    fn leads_to_switch(&self, next_hop: &NextHop) -> bool {
        match next_hop {
            NextHop::Gateway { address, .. } => self.rules.switch_addresses.contains(address),
            other => *other == self.the_switch,
        }
    }

    /// A route from a file or the CLI has no standing from BGP, but is the switch's own if it leads there.
    fn standing(&self, hop: HopId) -> Standing {
        let standing = self.rib.next_hops().standing(hop).cloned().unwrap_or_default();
        match self.leads_to_switch(self.rib.next_hop(hop)) {
            true => Standing { is_originated: true, is_resident: true, ..standing },
            false => standing,
        }
    }

    /// Notes what a prefix's best route makes of it. A default route is no landmark.
    fn follow_route(&mut self, prefix: Prefix, hop: Option<HopId>) {
        let hop = hop.filter(|_| prefix.length() > 0);
        let standing = hop.map(|hop| self.standing(hop)).unwrap_or_default();
        let resident =
            hop.filter(|_| standing.is_resident).map(|hop| self.rib.next_hop(hop).clone());
        self.landmarks.edit(prefix, |landmark| {
            landmark.resident = resident;
            landmark.is_originated = standing.is_originated;
            landmark.is_blackhole = standing.is_blackhole;
            landmark.is_unreadable = standing.is_unreadable;
        });
        match standing.is_resident || !standing.upstreams_without_route.is_empty() {
            true => self.risky_routes.insert(prefix, ()),
            false => self.risky_routes.remove(&prefix),
        };
    }

    fn follow_all_routes(&mut self) {
        for prefix in self.landmarks.prefixes() {
            self.follow_route(prefix, None);
        }
        self.risky_routes.clear();

        let mut is_landmark_or_risky = vec![false; self.rib.next_hops().id_limit()];
        for (hop, _) in self.rib.next_hops().iter() {
            let Standing {
                is_resident, is_blackhole, is_unreadable, upstreams_without_route, ..
            } = self.standing(hop);
            is_landmark_or_risky[hop.index()] =
                is_resident || is_blackhole || is_unreadable || !upstreams_without_route.is_empty();
        }
        let mut found = Vec::new();
        self.rib.fib().visit_all_routes(&mut |prefix, hop| {
            found.extend(is_landmark_or_risky[hop.index()].then_some((prefix, hop)))
        });
        self.changed.extend(Family::ALL.map(Prefix::root));
        for (prefix, hop) in found {
            self.follow_route(prefix, Some(hop));
        }
    }

    /// The parts of `span` where a piece matters even if it has no traffic, since it may be required or stranded.
    pub(super) fn watched_within(&self, mut span: Prefix) -> Vec<Prefix> {
        // A piece that has grown around `span` may have taken in a pin.
        if !self.pins.is_empty() {
            span = span.shortened(self.piece_at(span.first()).prefix.length());
        }
        if self.pins.around(span).is_some() || self.risky_routes.around(span).is_some() {
            return vec![span];
        }
        let mut parts: Vec<_> =
            self.pins.within(span).chain(self.risky_routes.within(span)).collect();
        parts.sort();
        parts.dedup_by(|inner, outer| outer.contains(*inner));
        parts
    }

    /// The pieces that overlap a page where a piece matters even if it has no traffic.
    pub(super) fn watched_pieces(&self, page: Page) -> impl Iterator<Item = Piece> {
        let between = move |(first, last): (Prefix, Prefix)| {
            let parts = self.watched_within(first.common(last)).into_iter();
            parts.flat_map(move |part| {
                self.pieces_between(first.max(part.first()), last.min(part.last()))
            })
        };
        page.address_ranges().flat_map(between)
    }

    /// The pieces that overlap `span`, in order.
    pub fn pieces(&self, span: Prefix) -> impl Iterator<Item = Piece> {
        self.pieces_between(span.first(), span.last())
    }

    /// The pieces that have an address from `first` to `last`, in order.
    fn pieces_between(&self, first: Prefix, last: Prefix) -> impl Iterator<Item = Piece> {
        let piece_at = move |address: Prefix| (address <= last).then(|| self.piece_at(address));
        std::iter::successors(piece_at(first), move |piece| piece_at(piece.prefix.successor()?))
    }

    /// Every piece that has a route. This walks the whole table.
    pub fn routed_pieces(&self) -> impl Iterator<Item = Piece> {
        let all = Family::ALL.into_iter().flat_map(|family| self.pieces(Prefix::root(family)));
        all.filter(|piece| piece.next_hop.is_some())
    }

    /// `address` is a host prefix.
    pub fn piece_at(&self, address: Prefix) -> Piece {
        let fib = self.rib.fib();
        let entry = fib.entry_around(address);
        let (mut prefix, hop) = match entry {
            Some((entry, hop)) => (entry, Some(hop)),
            None => (
                fib.routeless_around(address).unwrap_or(address),
                fib.lazy_default(address.family()),
            ),
        };
        while !prefix.is_host() && self.must_halve(prefix) {
            prefix = address.shortened(prefix.length() + 1);
        }
        let Some(hop) = hop else {
            return Piece {
                prefix,
                next_hop: None,
                reason: ClassReason::Unrouted,
                miss: Miss::Detour,
            };
        };
        let (next_hop, standing) = (self.rib.next_hop(hop), self.standing(hop));
        let miss = match entry {
            // The route of these addresses is the very one that their misses follow.
            None if standing.is_sent || standing.is_originated => Miss::BestExit,
            _ => self.miss(prefix, next_hop, &standing),
        };
        let reason = self
            .reason_to_bar(prefix, next_hop, &standing)
            .unwrap_or_else(|| self.reason_unless_barred(prefix, next_hop, miss));
        // The switch has routes there that cfca does not know, so cfca claims nothing for them.
        let is_kept_out = miss == Miss::BestExit
            && self.landmarks.containing(prefix).any(|(_, landmark)| landmark.is_kept_out);
        let miss = if is_kept_out { Miss::Detour } else { miss };
        Piece { prefix, next_hop: Some(next_hop.clone()), reason, miss }
    }

    /// A default route's prefix is the switch's, even if cfca cannot see that route.
    fn must_halve(&self, prefix: Prefix) -> bool {
        prefix.length() == 0 || self.landmarks.any_inside(prefix) || self.is_real(prefix)
    }

    /// Whether an announcement of this prefix would lose to a route.
    pub(super) fn is_real(&self, prefix: Prefix) -> bool {
        let is_sent = |hop| self.rib.next_hops().standing(hop).is_some_and(|it| it.is_sent);
        (self.rules.halves_every_route && self.rib.fib().route(prefix).is_some())
            || self.rib.route_of(Source::Bgp, prefix).is_some_and(is_sent)
    }

    /// A miss follows the longest resident route. It is right only if each of that route's paths is a best exit.
    fn miss(&self, prefix: Prefix, next_hop: &NextHop, standing: &Standing) -> Miss {
        let exits = next_hop.exits();
        let is_best = |path: &NextHop| exits.contains(&path);
        if let Some((_, resident)) = self.landmarks.resident_around(prefix) {
            let is_right = resident.exits().into_iter().all(is_best);
            return if is_right { Miss::OwnRoute } else { Miss::Lost };
        }
        let defaults = self.default_next_hops(prefix.family());
        let is_default = |&upstream: &IpAddr| defaults.contains(&upstream.into());
        if !defaults.is_empty() && defaults.iter().all(is_best) {
            Miss::BestExit
        } else if standing.upstreams_without_route.iter().any(is_default) {
            Miss::Lost
        } else {
            Miss::Detour
        }
    }

    fn reason_to_bar(
        &self,
        prefix: Prefix,
        next_hop: &NextHop,
        standing: &Standing,
    ) -> Option<ClassReason> {
        let forwards_all = |router| self.rules.full_table_at.contains(router);
        if let Some(reason) = self.landmarks.containing(prefix).find_map(|(_, it)| it.bars()) {
            Some(reason)
        } else if standing.is_unreadable {
            // A default route is no landmark.
            Some(ClassReason::Unreadable)
        } else if standing.is_behind_router && !next_hop.exits().into_iter().all(forwards_all) {
            Some(ClassReason::BehindRouter)
        } else {
            (prefix.is_host() && self.is_real(prefix)).then_some(ClassReason::HostRoute)
        }
    }

    /// How much a piece that is not barred needs an entry.
    fn reason_unless_barred(&self, prefix: Prefix, next_hop: &NextHop, miss: Miss) -> ClassReason {
        // An entry cannot repeat a default route whose next hop the switch has hidden behind its own address.
        let is_pinned = self.pins.overlaps(prefix) && !self.leads_to_switch(next_hop);
        match miss {
            Miss::Lost if self.landmarks.resident_around(prefix).is_some() => {
                ClassReason::InsideResident
            }
            Miss::Lost => ClassReason::UpstreamHasNoRoute,
            _ if is_pinned => ClassReason::Pinned,
            Miss::OwnRoute | Miss::BestExit => ClassReason::RightExit,
            Miss::Detour => ClassReason::WrongExit,
        }
    }
}

/// The shortest entry around a prefix that its update has split or made, or else the prefix itself.
fn outermost(prefix: Prefix, changes: &[Change]) -> Prefix {
    let entries = changes.iter().map(|change| change.prefix);
    entries.fold(prefix, |span, entry| if entry.contains(span) { entry } else { span })
}
