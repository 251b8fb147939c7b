//! `p4/fib.p4` and `p4/cache.p4`: finds a packet's entry, counts the hit, and feeds LTHD.

use super::counts::HitCounts;
use super::level::{EntryIndex, LevelTable};
use super::lookup_cache::LookupCache;
use super::lthd::Lthd;
use crate::net::Prefix;
use crate::switch::{
    CAPACITY, CacheSettings, Counters, Digest, Entry, Hitter, HotEntry, Level, LthdColumn, Op,
    PerLevel, Probe, Refusal,
};

pub(super) struct FibLevels {
    pub levels: PerLevel<LevelTable>,
    counts: PerLevel<HitCounts>,
    lthd: [Lthd; 2],
    pub lookup_cache: LookupCache,
    pub settings: CacheSettings,
    pub counters: Counters,
    pub digests: Vec<Digest>,
    /// The register of `p4/sample.p4`.
    passed: u32,
}

impl FibLevels {
    pub fn new(capacity: PerLevel<usize>) -> Self {
        Self {
            levels: PerLevel::from_fn(|level| LevelTable::new(capacity[level])),
            counts: PerLevel::from_fn(|level| HitCounts::new(capacity[level].max(CAPACITY[level]))),
            lthd: Default::default(),
            lookup_cache: LookupCache::EMPTY,
            settings: CacheSettings::default(),
            counters: Counters::default(),
            digests: Vec::new(),
            passed: 0,
        }
    }

    pub fn write(
        &mut self,
        op: Op,
        level: Level,
        prefix: Prefix,
        entry: Entry,
    ) -> Result<(), Refusal> {
        self.lookup_cache.invalidate(prefix);
        self.levels[level].write(op, prefix, entry)
    }

    pub fn route(&mut self, address: Prefix) -> Option<(Level, Entry)> {
        let found = find(&self.levels, address).map(|(level, handle)| {
            *self.levels[level].packets_mut(handle) += 1;
            (level, self.levels[level].entry(handle))
        });
        self.count(address, found, 1);
        found
    }

    #[inline(always)]
    pub fn recall(&mut self, address: Prefix) -> Option<(Level, Entry)> {
        self.lookup_cache.recall(address, || peek(&self.levels, address))
    }

    /// Counts one lookup, and `hits` for its entry.
    #[inline(always)]
    pub fn count(&mut self, address: Prefix, found: Option<(Level, Entry)>, hits: u16) {
        let Some((level, entry)) = found else {
            self.counters.unrouted += 1;
            return self.sample(address);
        };
        self.counters.hits[level] += 1;
        let mut hitter = Hitter::of(entry, hits);
        let CacheSettings { sample_every, ref defaults, ref reports_at, .. } = self.settings;
        if level == Level::Dram && sample_every != 0 && entry.slot == defaults[address.family()] {
            self.sample(address);
        } else {
            let is_hot;
            (hitter, is_hot) = self.counts[level].add(hitter, &self.settings, reports_at[level]);
            if is_hot {
                self.digests.push(Digest::Hot(HotEntry { level, hitter }));
            }
        }
        let settings = &self.settings;
        for (cache, lthd) in Level::CACHES.into_iter().zip(&mut self.lthd) {
            match (settings.columns[cache as usize], settings.sweep[cache as usize]) {
                (columns @ 1.., 0) if level == cache => {
                    lthd.offer(hitter, settings.stages, columns)
                }
                (columns @ 1.., slots @ 1..)
                    if level != Level::L1 || (cache == level && settings.hits_sweep) =>
                {
                    let slot = lthd.advance_hand(slots);
                    lthd.offer(self.counts[cache].look(slot, settings), settings.stages, columns);
                }
                _ => {}
            }
        }
    }

    fn sample(&mut self, address: Prefix) {
        if self.settings.sample_every != 0 {
            self.passed += 1;
            if self.passed >= self.settings.sample_every {
                self.passed = 0;
                self.digests.push(Digest::Sample(address));
            }
        }
    }

    pub fn probe(&mut self, probe: Probe) -> Option<LthdColumn> {
        match probe {
            Probe::Read { level, column, clear } => {
                let stages =
                    self.lthd.get_mut(level as usize)?.read(self.settings.stages, column, clear)?;
                Some(LthdColumn { level, column, stages })
            }
            Probe::Erase { level, column, stage } => {
                self.lthd.get_mut(level as usize)?.erase(self.settings.stages, column, stage);
                None
            }
            Probe::Seed { level: Level::Dram, .. } => None,
            Probe::Seed { level, hitter } => {
                self.counts[level].add(hitter, &self.settings, 0);
                None
            }
        }
    }
}

fn find(levels: &PerLevel<LevelTable>, address: Prefix) -> Option<(Level, EntryIndex)> {
    Level::ALL.into_iter().find_map(|level| Some((level, levels[level].longest_match(address)?)))
}

/// Inlined into the loop over packets, these matches slow down even the lookups that the cache answers.
#[inline(never)]
pub(super) fn peek(levels: &PerLevel<LevelTable>, address: Prefix) -> Option<(Level, Entry)> {
    find(levels, address).map(|(level, handle)| (level, levels[level].entry(handle)))
}
