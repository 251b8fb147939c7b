//! Sets of records that have come before their template (RFC 3954, section 9; RFC 7011, section 8).

use std::collections::VecDeque;

use lru::LruCache;

use crate::formats::traffic::flows::clock::{ExportTime, SECOND};
use crate::formats::traffic::flows::protocol::ExporterId;

/// Bytes for all exporters together.
const MAX_SIZE: usize = 16 << 20;
/// By default, routers resend their templates at least this often. Later, the id may mean another template.
const MAX_WAIT: u64 = 1800 * SECOND;
/// A set's memory beyond its own bytes.
const OVERHEAD: usize = 384;

/// An exporter, one of its domains, and a template's id.
pub(super) type TemplateKey = (ExporterId, u32, u16);

pub(super) struct WaitingSet {
    pub bytes: Box<[u8]>,
    pub sent: ExportTime,
    pub arrived: u64,
}

impl WaitingSet {
    fn size(&self) -> usize {
        self.bytes.len() + OVERHEAD
    }
}

pub(super) struct WaitingSets {
    sets: LruCache<TemplateKey, VecDeque<WaitingSet>>,
    size: usize,
}

impl WaitingSets {
    pub fn new() -> Self {
        Self { sets: LruCache::unbounded(), size: 0 }
    }

    /// When there is no room, the templates take turns to lose their oldest set.
    pub fn push(&mut self, key: TemplateKey, set: WaitingSet) {
        self.size += set.size();
        self.sets.get_or_insert_mut(key, VecDeque::new).push_back(set);
        while self.size > MAX_SIZE
            && let Some((key, mut sets)) = self.sets.pop_lru()
        {
            self.size -= sets.pop_front().map_or(0, |oldest| oldest.size());
            if !sets.is_empty() {
                sets.shrink_to(sets.len().next_power_of_two() * 2);
                self.sets.put(key, sets);
            }
        }
    }

    /// The sets for a template that has just come, less those that are too old.
    pub fn take(&mut self, key: TemplateKey, now: u64) -> VecDeque<WaitingSet> {
        let mut sets = self.sets.pop(&key).unwrap_or_default();
        self.size -= sets.iter().map(WaitingSet::size).sum::<usize>();
        sets.retain(|set| now.abs_diff(set.arrived) <= MAX_WAIT);
        sets
    }
}
