//! The policy `hot-set`: the daemon's own planner, and a switch that gets its entries after a delay.

use std::collections::VecDeque;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::model::{Model, ServedBy};
use super::sample_size::SampleSize;
use super::setup::{Scenario, Setup};
use super::trace::Amount;
use crate::fib::TooLarge;
use crate::hot_set::{
    CHOICE_INTERVAL, Capacity, Course, EntryChange, Planner, PlannerOptions, Volume,
};
use crate::manager::WriteStats;
use crate::net::{HopId, NextHop, Prefix, PrefixMap, Update};
use crate::proto::admin as api;
use crate::rib::{RibOwner, Source};
use crate::switch::{Level, PerLevel, Slot};

const TICK: u64 = CHOICE_INTERVAL.as_nanos() as u64;

pub(super) struct HotSet {
    planner: Planner,
    installed: PrefixMap<NextHop>,
    /// The changes that are on their way to the switch, in order, with their times of arrival.
    wire: VecDeque<(u64, EntryChange)>,
    delay: u64,
    nanos_per_write: u64,
    now: u64,
    next_tick: u64,
    last_address: Option<Prefix>,
    /// The numbers by which [`SampleSize`] knows the pieces.
    slots: FxHashMap<Prefix, Slot>,
    max_burst: u64,
    /// Since the warm-up.
    traffic: FxHashMap<Course, Volume>,
}

fn is_on_the_wire(wire: &VecDeque<(u64, EntryChange)>, prefix: Prefix) -> bool {
    wire.iter().any(|(_, change)| change.prefix.contains(prefix) || prefix.contains(change.prefix))
}

impl HotSet {
    /// The switch starts with the required entries.
    pub fn new(scenario: &Scenario, setup: Setup) -> Result<Self, TooLarge> {
        let (given, budget) = (&scenario.hot_set, scenario.writes_per_second);
        let options = PlannerOptions {
            capacity: Capacity { l1: setup.caches[0], ..given.capacity },
            moves_per_second: Some(given.moves_per_second.map_or(budget, |rate| rate.min(budget))),
            ..given.clone()
        };
        let mut model = Self {
            planner: Planner::new(scenario.hot_set_rib(setup.scheme)?, options),
            installed: PrefixMap::default(),
            wire: VecDeque::new(),
            delay: scenario.delay.as_nanos() as u64,
            nanos_per_write: (1e9 / budget) as u64,
            now: 0,
            next_tick: TICK,
            last_address: None,
            slots: FxHashMap::default(),
            max_burst: 0,
            traffic: FxHashMap::default(),
        };
        for change in model.planner.plan(Duration::ZERO, |_| true) {
            model.install(change);
        }
        Ok(model)
    }

    fn install(&mut self, EntryChange { prefix, new, .. }: EntryChange) {
        match new {
            Some(next_hop) => self.installed.insert(prefix, next_hop),
            None => self.installed.remove(prefix),
        };
    }

    fn plan(&mut self, delay: u64) {
        let now = Duration::from_nanos(self.now);
        for change in self.planner.plan(now, |prefix| !is_on_the_wire(&self.wire, prefix)) {
            let after_last =
                self.wire.back().map_or(0, |last| last.0.saturating_add(self.nanos_per_write));
            self.wire.push_back((after_last.max(self.now.saturating_add(delay)), change));
        }
    }
}

impl Model for HotSet {
    fn next_event(&self) -> u64 {
        self.wire.front().map_or(self.next_tick, |change| change.0.min(self.next_tick))
    }

    fn advance(&mut self, until: u64) {
        while self.next_event() <= until && self.next_event() < u64::MAX {
            self.now = self.next_event();
            if let Some((_, change)) = self.wire.pop_front_if(|change| change.0 == self.now) {
                self.install(change);
                continue;
            }
            // The samples take the delay to come, and the writes to go.
            self.plan(self.delay.saturating_mul(2));
            let next = self.now.saturating_add(TICK);
            self.next_tick =
                if self.planner.is_idle() { next.max(until - until % TICK) } else { next };
        }
        self.now = until;
    }

    fn apply(&mut self, update: Update) -> Result<(), TooLarge> {
        let before = self.planner.entry_counts().route_writes;
        self.planner.edit_rib(|rib| rib.update(Source::File, update))?;
        self.plan(self.delay);
        self.max_burst = self.max_burst.max(self.planner.entry_counts().route_writes - before);
        Ok(())
    }

    #[inline]
    fn serve(
        &mut self,
        _: u64,
        address: Prefix,
        Amount { weight, bytes }: Amount,
        sample_size: &mut SampleSize,
    ) -> ServedBy {
        self.last_address = Some(address);
        let is_for_l1 = self.planner.capacity().takes_from_l1(address);
        let piece = self.planner.count(address, weight).clone();
        if piece.is_candidate() && is_for_l1 {
            let next_slot = Slot(self.slots.len() as u32);
            sample_size.count_dram_slot(|| *self.slots.entry(piece.prefix).or_insert(next_slot));
        }
        let has_entry = piece.may_have_entry() && self.installed.longest_match(address).is_some();
        if let Some(course) = self.planner.space().course_of(&piece, has_entry) {
            *self.traffic.entry(course).or_default() += Volume::of_record(weight, bytes);
        }
        piece.delivery(has_entry).into()
    }

    fn end_warm_up(&mut self) {
        self.traffic.clear();
    }

    fn exits(&self, seconds: f64) -> (Vec<api::Exit>, Vec<api::DefaultChoice>) {
        (
            self.planner.exits_of(&self.traffic, seconds),
            self.planner.default_choices(
                self.traffic.iter().map(|(course, &volume)| (course, volume)),
                &Default::default(),
            ),
        )
    }

    /// Only an entry can be wrong. A miss goes where the switch would have sent it without cfca.
    fn has_forwarded_to(&self, wanted: Option<HopId>) -> bool {
        let entry = self.last_address.and_then(|address| self.installed.longest_match(address));
        entry.is_none() || entry == wanted.map(|hop| self.planner.rib().next_hop(hop))
    }

    fn is_written(&self, prefix: Prefix) -> bool {
        self.planner.retiring().is_empty() && !is_on_the_wire(&self.wire, prefix)
    }

    fn entry_count(&self) -> usize {
        self.planner.space().routed_pieces().count()
    }

    fn stats(&self) -> WriteStats {
        let (entries, routes) = (self.planner.entry_counts(), self.planner.space().counts);
        let of_l1 = |count| PerLevel::from_fn(|level| if level == Level::L1 { count } else { 0 });
        WriteStats {
            route_updates: routes.updates,
            installs: of_l1(entries.installs),
            evictions: of_l1(entries.evictions),
            route_writes: PerLevel([entries.route_writes, 0, routes.entry_changes]),
            l1_max_burst: self.max_burst,
            ..WriteStats::default()
        }
    }

    fn occupancy(&self) -> PerLevel<usize> {
        PerLevel([self.installed.len(), 0, self.planner.rib().fib().entry_count()])
    }

    fn notes(&self) -> Vec<String> {
        self.planner.alarms().into_iter().map(|alarm| alarm.text).collect()
    }
}
