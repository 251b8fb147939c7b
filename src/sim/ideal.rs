//! Caches that no switch could run: they see every packet, and move entries at once and for free.
//!
//! They stand over a router whose own caches are off, and know its entries by their DRAM slots.
//! LRU and LFU differ only in an entry's score: the time of its last hit, or its number of hits.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use crate::manager::WriteStats;
use crate::net::Prefix;
use crate::switch::{Level, Op, Slot, Write};

pub(crate) enum IdealPolicy {
    Lru,
    Lfu,
    Fixed(FxHashMap<Prefix, Level>),
}

#[derive(Clone, Copy)]
struct RankedEntry {
    prefix: Prefix,
    level: Level,
    score: u64,
    /// Tells its place in a heap from those that it has left.
    ticket: u64,
}

pub(super) struct IdealCaches {
    rule: IdealPolicy,
    sizes: [usize; 2],
    pub lens: [usize; 2],
    has_filled: [bool; 2],
    records: Vec<RankedEntry>,
    /// Score, slot and ticket. Scores only rise, so one is brought up to date when it comes to the top.
    heaps: [BinaryHeap<Reverse<(u64, Slot, u64)>>; 2],
    clock: u64,
    /// The hits of entries that have gone.
    departed: FxHashMap<Prefix, u64>,
    pub stats: WriteStats,
}

impl IdealCaches {
    pub fn new(rule: IdealPolicy, sizes: [usize; 2]) -> Self {
        let (lens, records, heaps, clock, departed, stats) = Default::default();
        Self { rule, sizes, lens, has_filled: [false; 2], records, heaps, clock, departed, stats }
    }

    pub fn holds_in_l1(&self, slot: Slot) -> bool {
        self.records[slot.index()].level == Level::L1
    }

    /// `None` where it has no victims to choose.
    pub fn has_filled(&self, cache: Level) -> Option<bool> {
        let evicts = self.sizes[cache as usize] > 0 && !matches!(self.rule, IdealPolicy::Fixed(_));
        evicts.then_some(self.has_filled[cache as usize])
    }

    /// Follows a write to DRAM.
    pub fn watch(&mut self, write: &Write) {
        let Write::Entry { op, prefix, entry, .. } = *write else { return };
        let fresh = RankedEntry { prefix, level: Level::Dram, score: 0, ticket: 0 };
        self.records.resize(self.records.len().max(entry.slot.index() + 1), fresh);
        let RankedEntry { level, score, .. } = self.records[entry.slot.index()];
        if op != Op::Insert && level != Level::Dram {
            self.stats.route_writes[level] += 1;
        }
        match (op, &self.rule) {
            (Op::Insert, IdealPolicy::Fixed(levels)) => {
                self.records[entry.slot.index()] = fresh;
                if let Some(&level) = levels.get(&prefix) {
                    self.enter(entry.slot, level);
                }
            }
            (Op::Insert, _) => self.records[entry.slot.index()] = fresh,
            (Op::Delete, rule) => {
                if matches!(rule, IdealPolicy::Fixed(_)) && score > 0 {
                    self.depart(prefix, score);
                }
                self.leave(entry.slot);
                self.records[entry.slot.index()].score = 0;
            }
            (Op::Modify, _) => {}
        }
    }

    /// Returns the level that served the packet.
    pub fn hit(&mut self, slot: Slot, weight: u64) -> Level {
        self.clock += 1;
        let record = &mut self.records[slot.index()];
        record.score = if matches!(self.rule, IdealPolicy::Lru) {
            self.clock
        } else {
            record.score.saturating_add(weight)
        };
        let level = record.level;
        if level != Level::L1
            && !matches!(self.rule, IdealPolicy::Fixed(_))
            && !self.offer(slot, Level::L1)
            && level == Level::Dram
        {
            self.offer(slot, Level::L2);
        }
        level
    }

    /// Returns whether the cache took the entry.
    fn offer(&mut self, slot: Slot, cache: Level) -> bool {
        let mut victim = None;
        if self.lens[cache as usize] >= self.sizes[cache as usize] {
            let Some(lowest) = self.take_lower(cache, self.records[slot.index()].score) else {
                return false;
            };
            self.evict(lowest);
            victim = Some(lowest);
        }
        self.evict(slot);
        self.enter(slot, cache);
        if let Some(victim) = victim.filter(|_| cache == Level::L1) {
            self.offer(victim, Level::L2);
        }
        true
    }

    /// The cache's lowest entry, if that scores less than `score`.
    fn take_lower(&mut self, cache: Level, score: u64) -> Option<Slot> {
        let heap = &mut self.heaps[cache as usize];
        while heap.peek()?.0.0 < score {
            let Reverse((listed, slot, ticket)) = heap.pop()?;
            match self.records[slot.index()] {
                record if record.ticket != ticket => {}
                record if record.score == listed => return Some(slot),
                record => heap.push(Reverse((record.score, slot, ticket))),
            }
        }
        None
    }

    fn enter(&mut self, slot: Slot, cache: Level) {
        self.stats.installs[cache] += 1;
        self.lens[cache as usize] += 1;
        self.has_filled[cache as usize] |= self.lens[cache as usize] >= self.sizes[cache as usize];
        self.clock += 1;
        let record = &mut self.records[slot.index()];
        (record.level, record.ticket) = (cache, self.clock);
        let heap = &mut self.heaps[cache as usize];
        heap.push(Reverse((record.score, slot, record.ticket)));
        if heap.len() > 2 * self.lens[cache as usize] + 64 {
            heap.retain(|&Reverse((_, slot, ticket))| self.records[slot.index()].ticket == ticket);
        }
    }

    fn evict(&mut self, slot: Slot) {
        self.stats.evictions[self.records[slot.index()].level] += 1;
        self.leave(slot);
    }

    fn leave(&mut self, slot: Slot) {
        let record = &mut self.records[slot.index()];
        if let Some(len) = self.lens.get_mut(record.level as usize) {
            *len -= 1;
        }
        (record.level, record.ticket) = (Level::Dram, 0);
    }

    fn depart(&mut self, prefix: Prefix, score: u64) {
        let sum = self.departed.entry(prefix).or_default();
        *sum = sum.saturating_add(score);
    }

    /// Hindsight is about the traffic that counts.
    pub fn end_warm_up(&mut self) {
        if matches!(self.rule, IdealPolicy::Fixed(_)) {
            for record in &mut self.records {
                record.score = 0;
            }
            self.departed.clear();
        }
    }

    /// After a run with a fixed rule: where the entries with the most hits should have been.
    pub fn hindsight(mut self) -> IdealPolicy {
        for record in std::mem::take(&mut self.records).iter().filter(|record| record.score > 0) {
            self.depart(record.prefix, record.score);
        }
        let mut ranking: Vec<_> =
            self.departed.into_iter().map(|(prefix, hits)| (Reverse(hits), prefix)).collect();
        ranking.sort_unstable();
        let places = Level::CACHES
            .into_iter()
            .zip(self.sizes)
            .flat_map(|(level, size)| std::iter::repeat_n(level, size));
        IdealPolicy::Fixed(ranking.into_iter().map(|(_, prefix)| prefix).zip(places).collect())
    }
}
