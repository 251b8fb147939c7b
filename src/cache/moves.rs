//! Turns reports of hot entries into promotions and evictions.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashSet;

use super::policy::Policy;
use super::rules::{Choice, Rules, Tick};
use super::shelf::Shelves;
use super::terms::Terms;
use super::victims::Victims;
use crate::net::Prefix;
use crate::switch::{
    Column, Counters, Entry, Hitter, HotEntry, Level, Op, Probe, Settings, Slot, Write,
};

/// With this many more applicants than a cache has places, the lighter half is turned away. Those
/// are reported again if they stay hot.
const MAX_APPLICANTS: usize = 1 << 16;

/// The heaviest goes first, and then the earliest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Applicant {
    count: u16,
    number: Reverse<u64>,
    prefix: Prefix,
}

/// An insert that room has been made for.
#[derive(Clone, Copy)]
struct Arrival {
    level: Level,
    prefix: Prefix,
    count: u16,
}

pub(crate) struct Mover {
    rules: Box<dyn Rules>,
    settings: Settings,
    now: Duration,
    applicants: [BinaryHeap<Applicant>; 2],
    /// Those that a route change is in the way of. They apply again at the next tick.
    deferred: [Vec<Applicant>; 2],
    reports: u64,
    arrivals: VecDeque<Arrival>,
    victims: [Victims; 2],
    seeds: Vec<Probe>,
    random: Xoshiro256PlusPlus,
    /// The last batch worked on pinned entries.
    pub is_pinning: bool,
}

/// A batch that is being filled.
struct Plan<'a> {
    shelves: &'a mut Shelves,
    terms: &'a mut Terms,
    batch: &'a mut Vec<Write>,
    limit: usize,
    /// Whether a route change is at work on any address of a prefix.
    is_changing: &'a dyn Fn(Prefix) -> bool,
    /// The prefixes that this batch moves.
    moving: FxHashSet<Prefix>,
    /// Free slots that nothing has claimed.
    room: [usize; 2],
}

impl Plan<'_> {
    fn is_busy(&self, prefix: Prefix) -> bool {
        self.moving.contains(&prefix) || (self.is_changing)(prefix)
    }

    fn may_evict(&self, prefix: Prefix) -> bool {
        !self.is_busy(prefix) && !self.terms.is_pinned(prefix)
    }

    fn delete(&mut self, level: Level, prefix: Prefix, entry: Entry) {
        self.moving.insert(prefix);
        self.batch.push(Write::Entry { op: Op::Delete, level, prefix, entry });
    }
}

impl Mover {
    /// `settings` are those that the switch has. `wanted` are put into their caches unasked.
    pub fn new(
        policy: Policy,
        settings: Settings,
        wanted: impl Iterator<Item = (Level, Prefix)>,
    ) -> Self {
        Self {
            rules: policy.start(settings),
            settings,
            now: Duration::ZERO,
            applicants: Default::default(),
            deferred: Default::default(),
            is_pinning: false,
            reports: 0,
            arrivals: wanted.map(|(level, prefix)| Arrival { level, prefix, count: 0 }).collect(),
            victims: Default::default(),
            seeds: Vec::new(),
            random: Xoshiro256PlusPlus::seed_from_u64(1),
        }
    }

    pub fn settings(&self) -> Settings {
        self.settings
    }

    /// The entries that are on their way into a cache.
    pub fn arriving(&self) -> impl Iterator<Item = (Level, Prefix)> + '_ {
        self.arrivals.iter().map(|arrival| (arrival.level, arrival.prefix))
    }

    pub fn tick(&mut self, now: Duration, traffic: Counters, shelves: &Shelves) {
        self.now = now;
        self.victims.iter_mut().for_each(|victims| victims.tick(now));
        let settings = self.rules.tick(Tick { now, traffic, shelves, victims: &mut self.victims });
        for (applicants, deferred) in self.applicants.iter_mut().zip(&mut self.deferred) {
            applicants.extend(deferred.drain(..));
        }
        if settings.epoch != self.settings.epoch {
            self.applicants.iter_mut().for_each(BinaryHeap::clear);
        }
        self.settings = settings;
    }

    /// `prefix` is the reported entry's.
    pub fn report(
        &mut self,
        HotEntry { level, hitter }: HotEntry,
        prefix: Prefix,
        shelves: &Shelves,
    ) {
        if level == Level::L1 {
            return self.rules.hits_l1(hitter);
        }
        self.reports += 1;
        for (cache, applicants) in Level::CACHES.into_iter().zip(&mut self.applicants) {
            let capacity = shelves[cache].capacity;
            if cache < level
                && capacity > 0
                && self.rules.applies(level, cache, hitter.count, shelves)
            {
                applicants.push(Applicant {
                    count: hitter.count,
                    number: Reverse(self.reports),
                    prefix,
                });
                if applicants.len() >= capacity + MAX_APPLICANTS {
                    let mut sorted = std::mem::take(applicants).into_sorted_vec();
                    *applicants = sorted.split_off(sorted.len() / 2).into();
                }
            }
        }
    }

    pub fn receive(&mut self, column: &Column) {
        if let Some(victims) = self.victims.get_mut(column.level as usize) {
            victims.receive(column);
        }
    }

    pub fn take_probes(&mut self) -> Vec<Probe> {
        let mut probes = std::mem::take(&mut self.seeds);
        self.victims.iter_mut().for_each(|victims| probes.append(&mut victims.probes));
        probes
    }

    /// Adds moves to `batch`, up to `limit` writes in all.
    pub fn plan(
        &mut self,
        shelves: &mut Shelves,
        terms: &mut Terms,
        batch: &mut Vec<Write>,
        limit: usize,
        is_changing: &dyn Fn(Prefix) -> bool,
    ) {
        let room = Level::CACHES.map(|cache| shelves[cache].room());
        let mut plan =
            Plan { shelves, terms, batch, limit, is_changing, moving: FxHashSet::default(), room };
        self.place_pins(&mut plan);
        for _ in 0..self.arrivals.len() {
            if plan.batch.len() >= limit {
                return;
            }
            let Some(arrival) = self.arrivals.pop_front() else { break };
            if is_changing(arrival.prefix) {
                self.arrivals.push_back(arrival);
            } else {
                self.insert(&mut plan, arrival);
            }
        }
        for cache in Level::CACHES {
            self.promote(&mut plan, cache);
        }
    }

    /// Pinned entries come before all others, and at any price.
    fn place_pins(&mut self, plan: &mut Plan<'_>) {
        let (before, l1) = (plan.batch.len(), Level::L1);
        let unpinned = plan.shelves[l1].len().saturating_sub(plan.terms.placed());
        let (waiting, room) = (plan.terms.unplaced.len(), plan.room[l1 as usize]);
        let ready = plan.terms.unplaced.iter().copied().filter(|&prefix| !plan.is_busy(prefix));
        for prefix in ready.take(room.min(plan.limit - before)).collect::<Vec<_>>() {
            self.insert(plan, Arrival { level: l1, prefix, count: u16::MAX });
        }
        // Room is kept for those that cannot come yet.
        plan.room[l1 as usize] = room.saturating_sub(waiting);
        let mut lacking =
            waiting.saturating_sub(room).min(unpinned).min(plan.limit - plan.batch.len());
        while lacking > 0 && self.evict(plan, l1, u16::MAX, false) {
            lacking -= 1;
        }
        let any = plan.shelves[l1].iter().filter(|&(prefix, _)| plan.may_evict(prefix));
        for (prefix, entry) in any.take(lacking).collect::<Vec<_>>() {
            plan.delete(l1, prefix, entry);
        }
        self.is_pinning = plan.batch.len() > before;
    }

    fn insert(&mut self, plan: &mut Plan<'_>, Arrival { level, prefix, count }: Arrival) {
        let is_cached =
            Level::CACHES.into_iter().any(|cache| plan.shelves[cache].get(prefix).is_some());
        let Some(original) = plan.shelves[Level::Dram].get(prefix) else { return };
        let is_needless = is_cached || plan.terms.needs_no_copy(prefix, original.next_hop);
        if is_needless || plan.room[level as usize] == 0 || !plan.moving.insert(prefix) {
            return;
        }
        plan.room[level as usize] -= 1;
        let entry = plan.shelves[level].reserve(original.next_hop);
        plan.batch.push(Write::Entry { op: Op::Insert, level, prefix, entry });
        self.seed(level, entry, count);
        if level == Level::L1 && !plan.terms.is_pinned(prefix) {
            self.rules.enters_l1(Hitter { count, slot: entry.slot, generation: entry.generation });
        }
    }

    fn seed(&mut self, level: Level, Entry { slot, generation, .. }: Entry, count: u16) {
        if self.rules.choice() == Choice::Lightest {
            self.seeds.push(Probe::Seed { level, hitter: Hitter { count, slot, generation } });
        }
    }

    fn promote(&mut self, plan: &mut Plan<'_>, level: Level) {
        let index = level as usize;
        while let Some(&Applicant { count, prefix, .. }) = self.applicants[index].peek() {
            let held = Level::ALL
                .into_iter()
                .find_map(|from| Some((from, plan.shelves[from].get(prefix)?)));
            let held = held.filter(|&(from, entry)| {
                let has_no_say = plan.terms.is_pinned(prefix)
                    || plan.terms.needs_no_copy(prefix, entry.next_hop);
                from > level && !plan.moving.contains(&prefix) && !has_no_say
            });
            let Some((from, entry)) = held.filter(|_| !(plan.is_changing)(prefix)) else {
                self.deferred[index]
                    .extend(self.applicants[index].pop().filter(|_| held.is_some()));
                continue;
            };
            let is_swap = plan.room[index] == 0;
            let writes = 1 + usize::from(from == Level::L2 && is_swap);
            let moves = if level == Level::L1 { 1 + u8::from(is_swap) } else { 0 };
            if plan.batch.len() + writes > plan.limit || !plan.terms.allows(moves) {
                return;
            }
            let arrival = Arrival { level, prefix, count };
            if plan.room[index] > 0 && from == Level::Dram {
                self.insert(plan, arrival);
            } else {
                if plan.room[index] > 0 {
                    plan.room[index] -= 1;
                } else if !self.evict(plan, level, count, from == Level::L2) {
                    return;
                }
                if from == Level::L2 {
                    plan.delete(from, prefix, entry);
                }
                plan.moving.insert(prefix);
                self.arrivals.push_back(arrival);
            }
            plan.terms.spend(moves);
            self.applicants[index].pop();
        }
    }

    /// Makes room for an entry with `count` hits, if there is a victim for it. L1's victim goes
    /// to L2, if that has room or the newcomer `leaves_l2`.
    fn evict(&mut self, plan: &mut Plan<'_>, level: Level, count: u16, leaves_l2: bool) -> bool {
        let Some((prefix, entry, count)) = self.victim(plan, level, count) else { return false };
        plan.delete(level, prefix, entry);
        let l2_room = &mut plan.room[Level::L2 as usize];
        if level == Level::L1 && (leaves_l2 || *l2_room > 0) {
            *l2_room -= usize::from(!leaves_l2);
            self.arrivals.push_back(Arrival { level: Level::L2, prefix, count });
        }
        true
    }

    fn victim(
        &mut self,
        plan: &Plan<'_>,
        level: Level,
        count: u16,
    ) -> Option<(Prefix, Entry, u16)> {
        let (shelf, choice) = (&plan.shelves[level], self.rules.choice());
        if choice == Choice::AnyEntry {
            let slots = (0..8).map(|_| Slot(self.random.random_range(0..shelf.slots().max(1))));
            let (prefix, entry) =
                slots.filter_map(|slot| shelf.at(slot)).find(|found| plan.may_evict(found.0))?;
            return Some((prefix, entry, 0));
        }
        loop {
            let victims = &mut self.victims[level as usize];
            if choice == Choice::AnyReported {
                if victims.pool.is_empty() || victims.is_old(self.now) {
                    victims.pool.clear();
                    victims.read(level, self.settings.columns[level as usize], true, self.now);
                    return None;
                }
                let last = victims.pool.len() - 1;
                victims.pool.swap(self.random.random_range(0..=last), last);
            }
            let hitter =
                victims.pool.pop_if(|victim| self.rules.outweighs(level, count, victim.count))?;
            match shelf.at(hitter.slot) {
                // If its seed was lost, an idle entry would go under its forerunner's name for ever.
                Some((_, entry)) if entry.generation != hitter.generation => {
                    self.seed(level, entry, 0)
                }
                // Idle pinned entries would fill LTHD, and hide the real victims.
                Some((prefix, entry)) if plan.terms.is_pinned(prefix) => {
                    self.seed(level, entry, u16::MAX)
                }
                Some((prefix, entry)) if !plan.is_busy(prefix) => {
                    return Some((prefix, entry, hitter.count));
                }
                _ => {}
            }
        }
    }
}
