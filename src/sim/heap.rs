//! The thesis's yardstick for LTHD (section 4.6.3): the victim is the entry that was hit longest ago.
//!
//! No switch could keep that order, so this stands in for LTHD. It answers the Route Manager's readings
//! with the oldest entries, and gives each its rank as its count. All else is as under `lthd`.

use lru::LruCache;
use rustc_hash::FxBuildHasher;

use crate::switch::{
    Entry, Generation, Hitter, LTHD_STAGES, Level, LthdColumn, Op, Probe, Slot, Write,
};

pub(super) struct Heap {
    /// The entries of L1 and of L2, in the order of their last hits. An install counts as a hit.
    caches: [LruCache<Slot, Generation, FxBuildHasher>; 2],
}

impl Heap {
    pub fn new() -> Self {
        Self { caches: [(); 2].map(|()| LruCache::unbounded_with_hasher(FxBuildHasher)) }
    }

    /// Follows a write that the switch has applied.
    pub fn watch(&mut self, write: &Write) {
        let Write::Entry { op, level, entry, .. } = *write else { return };
        let Some(cache) = self.caches.get_mut(level as usize) else { return };
        match op {
            Op::Insert => _ = cache.put(entry.slot, entry.generation),
            Op::Delete => _ = cache.pop(&entry.slot),
            Op::Modify => {}
        }
    }

    pub fn hit(&mut self, level: Level, entry: Entry) {
        if let Some(cache) = self.caches.get_mut(level as usize) {
            cache.promote(&entry.slot);
        }
    }

    pub fn probe(&self, probe: Probe) -> Option<LthdColumn> {
        let Probe::Read { level, column, .. } = probe else { return None };
        let oldest_first = (0..).zip(self.caches.get(level as usize)?.iter().rev());
        let mut hitters = oldest_first
            .skip(usize::from(column) * LTHD_STAGES)
            .map(|(count, (&slot, &generation))| Hitter { count, slot, generation });
        Some(LthdColumn { level, column, stages: std::array::from_fn(|_| hitters.next()) })
    }
}
