//! Turns reports of hot entries into promotions and evictions.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashSet;

use super::copies::may_be_cached;
use super::policy::Policy;
use super::replacement::{PolicyInput, ReplacementPolicy, VictimChoice};
use super::shadow::ShadowTables;
use super::thesis::Parameters;
use super::victims::{LthdCell, Victims};
use crate::net::Prefix;
use crate::switch::{
    CacheSettings, Counters, Entry, Hitter, HotEntry, Level, LthdColumn, Op, Probe, Slot, Write,
};

/// With this many more candidates than a cache has places, the half with fewer hits is dropped.
/// A dropped entry is reported again if it stays hot.
const MAX_CANDIDATES: usize = 1 << 16;

/// An entry that asks for a place in a cache. The most hits go first, and then the earliest report.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Promotion {
    count: u16,
    number: Reverse<u64>,
    prefix: Prefix,
}

/// An insert that room has been made for.
#[derive(Clone, Copy)]
struct PendingInsert {
    level: Level,
    prefix: Prefix,
    count: u16,
}

pub(crate) struct CachePlanner {
    policy: Box<dyn ReplacementPolicy>,
    settings: CacheSettings,
    now: Duration,
    candidates: [BinaryHeap<Promotion>; 2],
    /// The candidates that a route change overlaps. They are tried again at the next tick.
    deferred: [Vec<Promotion>; 2],
    reports: u64,
    pending_inserts: VecDeque<PendingInsert>,
    victims: [Victims; 2],
    seeds: Vec<Probe>,
    random: Xoshiro256PlusPlus,
}

struct MoveBatch<'a> {
    tables: &'a mut ShadowTables,
    batch: &'a mut Vec<Write>,
    limit: usize,
    /// Whether a route change affects any address of a prefix.
    is_changing: &'a dyn Fn(Prefix) -> bool,
    moving: FxHashSet<Prefix>,
    /// Free slots that nothing has claimed.
    room: [usize; 2],
    /// How many more entries may leave L2.
    l2_departures: usize,
}

impl MoveBatch<'_> {
    fn is_busy(&self, prefix: Prefix) -> bool {
        self.moving.contains(&prefix) || (self.is_changing)(prefix)
    }

    fn delete(&mut self, level: Level, prefix: Prefix, entry: Entry) {
        self.moving.insert(prefix);
        self.l2_departures -= usize::from(level == Level::L2);
        self.batch.push(Write::Entry { op: Op::Delete, level, prefix, entry });
    }
}

impl CachePlanner {
    /// `settings` are the switch's. The `wanted` entries go into their caches without a report.
    pub fn new(
        policy: Policy,
        parameters: Parameters,
        settings: CacheSettings,
        wanted: impl Iterator<Item = (Level, Prefix)>,
    ) -> Self {
        Self {
            policy: policy.start(parameters, settings),
            settings,
            now: Duration::ZERO,
            candidates: Default::default(),
            deferred: Default::default(),
            reports: 0,
            pending_inserts: wanted
                .map(|(level, prefix)| PendingInsert { level, prefix, count: 0 })
                .collect(),
            victims: Default::default(),
            seeds: Vec::new(),
            random: Xoshiro256PlusPlus::seed_from_u64(1),
        }
    }

    pub fn settings(&self) -> CacheSettings {
        self.settings
    }

    pub fn arriving(&self) -> impl Iterator<Item = (Level, Prefix)> + '_ {
        self.pending_inserts.iter().map(|pending| (pending.level, pending.prefix))
    }

    pub fn tick(&mut self, now: Duration, traffic: Counters, tables: &ShadowTables) {
        self.now = now;
        for victims in &mut self.victims {
            victims.tick(now);
        }
        let is_full = Level::CACHES.map(|cache| {
            let arriving = self.arriving().filter(|&(level, _)| level == cache).count();
            tables[cache].slots_in_use() + arriving >= tables[cache].capacity
        });
        let victims = &mut self.victims;
        let settings = self.policy.tick(PolicyInput { now, traffic, tables, is_full, victims });
        for (candidates, deferred) in self.candidates.iter_mut().zip(&mut self.deferred) {
            candidates.extend(deferred.drain(..));
        }
        if settings.epoch != self.settings.epoch {
            self.candidates.iter_mut().for_each(BinaryHeap::clear);
        }
        self.settings = settings;
    }

    pub fn report(
        &mut self,
        HotEntry { level, hitter }: HotEntry,
        prefix: Prefix,
        tables: &ShadowTables,
    ) {
        if level == Level::L1 {
            return self.policy.note_l1_hit(hitter);
        }
        self.reports += 1;
        for (cache, candidates) in Level::CACHES.into_iter().zip(&mut self.candidates) {
            let capacity = tables[cache].capacity;
            if cache < level
                && capacity > 0
                && self.policy.is_candidate(level, cache, hitter.count, tables)
            {
                candidates.push(Promotion {
                    count: hitter.count,
                    number: Reverse(self.reports),
                    prefix,
                });
                if candidates.len() >= capacity + MAX_CANDIDATES {
                    let mut sorted = std::mem::take(candidates).into_sorted_vec();
                    *candidates = sorted.split_off(sorted.len() / 2).into();
                }
            }
        }
    }

    pub fn receive(&mut self, column: &LthdColumn) {
        if let Some(victims) = self.victims.get_mut(column.level as usize) {
            victims.receive(column);
        }
    }

    pub fn take_probes(&mut self) -> Vec<Probe> {
        let mut probes = std::mem::take(&mut self.seeds);
        for victims in &mut self.victims {
            probes.append(&mut victims.probes);
        }
        probes
    }

    /// Adds moves to `batch`, up to `limit` writes in all.
    pub fn plan(
        &mut self,
        tables: &mut ShadowTables,
        batch: &mut Vec<Write>,
        limit: usize,
        is_changing: &dyn Fn(Prefix) -> bool,
    ) {
        let room = Level::CACHES.map(|cache| tables[cache].room());
        let l2_departures = self.policy.max_l2_departures(tables[Level::L2].capacity);
        let mut plan = MoveBatch {
            tables,
            batch,
            limit,
            is_changing,
            moving: FxHashSet::default(),
            room,
            l2_departures,
        };
        for _ in 0..self.pending_inserts.len() {
            if plan.batch.len() >= limit {
                return;
            }
            let Some(pending) = self.pending_inserts.pop_front() else { break };
            if is_changing(pending.prefix) {
                self.pending_inserts.push_back(pending);
            } else {
                self.insert(&mut plan, pending);
            }
        }
        for cache in Level::CACHES {
            self.promote(&mut plan, cache);
        }
    }

    fn insert(
        &mut self,
        plan: &mut MoveBatch<'_>,
        PendingInsert { level, prefix, count }: PendingInsert,
    ) {
        let Some(original) = plan.tables[Level::Dram].get(prefix) else { return };
        let is_needless = plan.tables.is_cached(prefix) || !may_be_cached(prefix);
        if is_needless || plan.room[level as usize] == 0 || !plan.moving.insert(prefix) {
            return;
        }
        plan.room[level as usize] -= 1;
        let entry = plan.tables[level].reserve(original.next_hop);
        plan.batch.push(Write::Entry { op: Op::Insert, level, prefix, entry });
        self.seed(level, entry, count);
        if level == Level::L1 {
            self.policy.note_l1_install(Hitter::of(entry, count));
        }
    }

    fn seed(&mut self, level: Level, entry: Entry, count: u16) {
        if self.policy.victim_choice() == VictimChoice::Lightest {
            self.seeds.push(Probe::Seed { level, hitter: Hitter::of(entry, count) });
        }
    }

    fn promote(&mut self, plan: &mut MoveBatch<'_>, level: Level) {
        let index = level as usize;
        while let Some(&Promotion { count, prefix, .. }) = self.candidates[index].peek() {
            let may_move = |&(from, _): &(Level, Entry)| {
                from > level && !plan.moving.contains(&prefix) && may_be_cached(prefix)
            };
            let Some((from, entry)) = plan.tables.find(prefix).filter(may_move) else {
                self.candidates[index].pop();
                continue;
            };
            if (plan.is_changing)(prefix) {
                self.deferred[index].extend(self.candidates[index].pop());
                continue;
            }
            let is_swap = plan.room[index] == 0;
            let writes = 1 + usize::from(from == Level::L2 && is_swap);
            let takes_from_l2 = from == Level::L2 || (level == Level::L2 && is_swap);
            if plan.batch.len() + writes > plan.limit || (takes_from_l2 && plan.l2_departures == 0)
            {
                return;
            }
            let pending = PendingInsert { level, prefix, count };
            if plan.room[index] > 0 && from == Level::Dram {
                self.insert(plan, pending);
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
                self.pending_inserts.push_back(pending);
            }
            self.candidates[index].pop();
        }
    }

    /// Makes room for an entry with `count` hits, if there is a victim for it. L1's victim goes
    /// to L2, if that has room or the newcomer `leaves_l2`.
    fn evict(
        &mut self,
        plan: &mut MoveBatch<'_>,
        level: Level,
        count: u16,
        leaves_l2: bool,
    ) -> bool {
        let Some((prefix, entry, count)) = self.victim(plan, level, count) else { return false };
        plan.delete(level, prefix, entry);
        let l2_room = &mut plan.room[Level::L2 as usize];
        if level == Level::L1 && (leaves_l2 || *l2_room > 0) {
            *l2_room -= usize::from(!leaves_l2);
            self.pending_inserts.push_back(PendingInsert { level: Level::L2, prefix, count });
        }
        true
    }

    /// The entry that a newcomer with `count` hits is to replace, and that entry's count.
    fn victim(
        &mut self,
        plan: &MoveBatch<'_>,
        level: Level,
        count: u16,
    ) -> Option<(Prefix, Entry, u16)> {
        if !self.policy.outweighs(level, count, 0) {
            return None;
        }
        let (table, choice) = (&plan.tables[level], self.policy.victim_choice());
        if choice == VictimChoice::AnyEntry {
            let slots =
                (0..8).map(|_| Slot(self.random.random_range(0..table.slot_limit().max(1))));
            let (prefix, entry) =
                slots.filter_map(|slot| table.at(slot)).find(|found| !plan.is_busy(found.0))?;
            return Some((prefix, entry, 0));
        }
        loop {
            let hitter = self.take_light_hitter(level, count)?;
            match table.at(hitter.slot) {
                // The entry's seed may be lost. If it is idle, LTHD would then show the slot's old generation for ever.
                Some((_, entry)) if entry.generation != hitter.generation => {
                    self.seed(level, entry, 0)
                }
                Some((prefix, entry)) if !plan.is_busy(prefix) => {
                    return Some((prefix, entry, hitter.count));
                }
                _ => {}
            }
        }
    }

    /// The next eviction candidate from LTHD, which may have left the cache since it was offered.
    fn take_light_hitter(&mut self, level: Level, newcomer: u16) -> Option<Hitter> {
        let (victims, choice) = (&mut self.victims[level as usize], self.policy.victim_choice());
        if choice == VictimChoice::Lightest {
            let is_lighter =
                |cell: &mut LthdCell| self.policy.outweighs(level, newcomer, cell.hitter.count);
            return victims.cells.pop_if(is_lighter).map(|cell| cell.hitter);
        }
        if victims.cells.is_empty() || victims.has_timed_out(self.now) {
            victims.cells.clear();
            victims.read(level, self.settings.columns[level as usize], self.now);
            return None;
        }
        let last = victims.cells.len() - 1;
        let index = match choice {
            VictimChoice::AnyReported => self.random.random_range(0..=last),
            _ => last,
        };
        let LthdCell { hitter, column, stage } = victims.cells.swap_remove(index);
        victims.probes.push(Probe::Erase { level, column, stage });
        Some(hitter)
    }
}
