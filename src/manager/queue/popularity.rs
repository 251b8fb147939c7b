//! The reported hits of each prefix, and a queue of the hot prefixes that may need writes.
//!
//! Hit counts are kept for each prefix, not for its entry. They survive a split, a merge and a restart of the
//! switch, so whatever entries come to serve those addresses inherit them.

use std::collections::BTreeSet;

use crate::net::{Prefix, PrefixMap};

/// A rank is this many times the hits for each write.
const RANK_SCALE: u32 = 1 << 12;
/// The most records that are kept beyond two for each place in the caches.
const SPARE_RECORDS: usize = 1 << 16;

#[derive(Clone, Copy)]
struct PrefixHits {
    count: u16,
    epoch: u32,
    /// 0 while the prefix is not queued.
    rank: u32,
}

impl PrefixHits {
    fn hits(self, epoch: u32) -> u16 {
        self.count.unbounded_shr(epoch - self.epoch)
    }
}

#[derive(Default)]
pub(super) struct Popularity {
    /// A trie, since every change to an entry asks which records overlap it.
    records: PrefixMap<PrefixHits>,
    queue: BTreeSet<(u32, Prefix)>,
    /// The hot prefixes that wait for a row, a retry or room.
    parked: BTreeSet<Prefix>,
    epoch: u32,
    /// 0 if no counts are kept.
    limit: usize,
}

impl Popularity {
    pub fn new(cached: usize) -> Self {
        Self { limit: 2 * cached + SPARE_RECORDS, ..Self::default() }
    }

    pub fn is_enabled(&self) -> bool {
        self.limit > 0
    }

    pub fn halve_hits(&mut self) {
        self.epoch += 1;
    }

    pub fn update_hits(&mut self, prefix: Prefix, count: impl FnOnce(u16) -> u16) {
        if !self.is_enabled() || prefix.length() == 0 {
            return;
        }
        if self.records.len() >= self.limit {
            self.forget_lighter_half();
        }
        let epoch = self.epoch;
        match self.records.get_mut(prefix) {
            Some(record) => (record.count, record.epoch) = (count(record.hits(epoch)), epoch),
            None => _ = self.records.insert(prefix, PrefixHits { count: count(0), epoch, rank: 0 }),
        }
    }

    fn forget_lighter_half(&mut self) {
        let mut all: Vec<_> =
            self.records.iter().map(|(prefix, record)| (record.hits(self.epoch), prefix)).collect();
        for &mut (_, prefix) in all.select_nth_unstable(self.records.len() / 2).0 {
            self.records.remove(prefix).map(|record| self.queue.remove(&(record.rank, prefix)));
            self.parked.remove(&prefix);
        }
    }

    /// Only a prefix with a record is queued.
    pub fn queue(&mut self, prefix: Prefix, writes: usize) {
        let Some(record) = self.records.get_mut(prefix) else { return };
        let rank = rank(record.hits(self.epoch), writes);
        if rank != record.rank {
            self.queue.remove(&(std::mem::replace(&mut record.rank, rank), prefix));
            self.queue.insert((rank, prefix));
        }
    }

    pub fn wake(&mut self, prefix: Prefix) {
        if self.records.len() == 0 {
            return;
        }
        for hot in self.records.overlapping(prefix) {
            self.queue(hot, 1);
        }
    }

    pub fn pop(&mut self) -> Option<Prefix> {
        let (_, prefix) = self.queue.pop_last()?;
        self.records.get_mut(prefix)?.rank = 0;
        Some(prefix)
    }

    /// Whether a popped prefix still ranks highest, given the `writes` that it turns out to need.
    pub fn is_still_first(&self, prefix: Prefix, writes: usize) -> bool {
        let hits = self.records.get(prefix).map_or(0, |record| record.hits(self.epoch));
        self.queue.last().is_none_or(|next| rank(hits, writes) >= next.0)
    }

    pub fn park(&mut self, prefix: Prefix) {
        self.parked.insert(prefix);
    }

    pub fn unpark(&mut self) {
        for prefix in std::mem::take(&mut self.parked) {
            self.queue(prefix, 1);
        }
    }
}

fn rank(hits: u16, writes: usize) -> u32 {
    (u32::from(hits.max(1)) * RANK_SCALE / writes.max(1) as u32).max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_wakes_the_prefixes_around_and_within_it_and_the_busiest_comes_first() {
        let counts = [
            ("10.0.0.0/8", 3),
            ("10.0.0.0/15", 1),
            ("10.0.0.0/16", 9),
            ("10.1.0.0/16", 2),
            ("10.1.255.255/32", 4),
            ("10.2.0.0/16", 9),
            ("a01::/16", 9),
        ];
        let mut popularity = Popularity::new(1);
        for (prefix, hits) in counts {
            popularity.update_hits(prefix.parse().unwrap(), |_| hits);
        }
        let mut woken_by = |prefix: &str| {
            popularity.wake(prefix.parse().unwrap());
            std::iter::from_fn(|| popularity.pop()).map(|hot| hot.to_string()).collect::<Vec<_>>()
        };
        assert_eq!(
            woken_by("10.1.0.0/16"),
            ["10.1.255.255/32", "10.0.0.0/8", "10.1.0.0/16", "10.0.0.0/15"]
        );
        assert_eq!(woken_by("::/0"), ["a01::/16"]);
        assert!(woken_by("11.0.0.0/8").is_empty());
    }
}
