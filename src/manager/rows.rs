//! The switch's small tables: their wanted rows, their installed rows, and the writes in between.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use crate::switch::{Action, NextHopId, Op, Row, RowKey, Write};

#[derive(Default)]
pub(super) struct ShadowRows {
    wanted: BTreeMap<RowKey, Row>,
    installed: BTreeMap<RowKey, Row>,
    in_flight: BTreeSet<RowKey>,
    /// The keys in flight, and the keys whose wanted and installed rows differ.
    dirty: BTreeSet<RowKey>,
}

impl ShadowRows {
    pub fn wanted(&self) -> &BTreeMap<RowKey, Row> {
        &self.wanted
    }

    pub fn want(&mut self, key: RowKey, row: Option<Row>) {
        set(&mut self.wanted, key, row);
        self.update_dirty(key);
    }

    pub fn want_paths(&mut self, id: NextHopId, buckets: &[Action]) {
        let surplus: Vec<_> =
            self.wanted.range(paths(id)).skip(buckets.len()).map(|(&key, _)| key).collect();
        for key in surplus {
            self.want(key, None);
        }
        for (bucket, &action) in (0..).zip(buckets) {
            self.want(RowKey::Path(id, bucket), Some(action.into()));
        }
    }

    pub fn remove_next_hop(&mut self, id: NextHopId) {
        for key in keys_of(&self.wanted, id) {
            self.want(key, None);
        }
    }

    /// Wants a next hop's rows to stay as the switch has them.
    pub fn keep_installed(&mut self, id: NextHopId) {
        self.remove_next_hop(id);
        for key in keys_of(&self.installed, id) {
            self.want(key, self.installed.get(&key).cloned());
        }
    }

    pub fn has_installed(&self, id: NextHopId) -> bool {
        !keys_of(&self.installed, id).is_empty()
    }

    pub fn wanted_or_installed(&self, key: RowKey) -> Option<Action> {
        self.wanted.get(&key).or_else(|| self.installed.get(&key)).map(|row| row.action)
    }

    /// A row in flight may be old or new, so it stays dirty even if its change is undone meanwhile.
    pub fn send(&mut self, batch: &[Write]) {
        for write in batch {
            if let Write::Row { key, .. } = *write {
                self.in_flight.insert(key);
            }
        }
    }

    pub fn finish_batch(&mut self) {
        for key in std::mem::take(&mut self.in_flight) {
            self.update_dirty(key);
        }
    }

    pub fn record(&mut self, key: RowKey, row: Option<Row>) {
        set(&mut self.installed, key, row);
        self.update_dirty(key);
    }

    /// Takes over a switch's rows. The next hops' rows are kept, since entries may point at them.
    pub fn adopt(&mut self, installed: BTreeMap<RowKey, Row>) {
        self.wanted.retain(|key, _| key.next_hop().is_none());
        for (&key, row) in installed.iter().filter(|(key, _)| key.next_hop().is_some()) {
            self.wanted.insert(key, row.clone());
        }
        let keys = self.wanted.keys().chain(installed.keys());
        self.dirty =
            keys.filter(|key| self.wanted.get(key) != installed.get(key)).copied().collect();
        self.installed = installed;
        self.in_flight.clear();
    }

    fn update_dirty(&mut self, key: RowKey) {
        if self.wanted.get(&key) == self.installed.get(&key) && !self.in_flight.contains(&key) {
            self.dirty.remove(&key);
        } else {
            self.dirty.insert(key);
        }
    }

    /// Whether a next hop leads where it should, so that entries may point at it.
    pub fn is_usable(&self, id: NextHopId) -> bool {
        !self.dirty.contains(&RowKey::NextHop(id)) && !self.lacks_buckets_or_mtu(id)
    }

    /// Whether the batch in flight has every row that a next hop lacks.
    pub fn is_sent_in_full(&self, id: NextHopId) -> bool {
        let is_sent = |key: &RowKey| !self.dirty.contains(key) || self.in_flight.contains(key);
        self.wanted.contains_key(&RowKey::NextHop(id))
            && keys_of(&self.wanted, id).iter().all(is_sent)
    }

    /// A quick way to tell that every next hop [is usable](ShadowRows::is_usable).
    pub fn next_hops_are_written(&self) -> bool {
        // Only the few keys of ports' MTUs sort among the next hops' keys.
        let mut last = self.dirty.range(RowKey::Path(NextHopId::NONE, 0)..);
        last.all(|key| key.next_hop().is_none())
    }

    fn lacks_buckets_or_mtu(&self, id: NextHopId) -> bool {
        // The wanted buckets are the lowest, so if any of them is dirty, the first dirty one is wanted.
        let first_bucket = self.dirty.range(paths(id)).next();
        let mut parts = first_bucket.into_iter().chain(self.dirty.get(&RowKey::RouteMtu(id)));
        parts.any(|part| self.wanted.contains_key(part))
    }

    /// The settings change all the time, so they do not count.
    pub fn backlog(&self) -> usize {
        self.dirty.len() - usize::from(self.dirty.contains(&RowKey::Settings))
    }

    /// Whether entries may be waiting for a row.
    pub fn has_missing_rows(&self) -> bool {
        self.dirty.iter().any(|key| *key != RowKey::Settings && self.wanted.contains_key(key))
    }

    /// The writes that wait for no other row.
    pub fn ready(&self) -> impl Iterator<Item = (RowKey, Write)> + '_ {
        self.dirty.iter().filter_map(move |&key| {
            let (op, row) = match (self.installed.get(&key), self.wanted.get(&key)) {
                (None, wanted) => (Op::Insert, wanted?),
                (Some(_), Some(wanted)) => (Op::Modify, wanted),
                (Some(installed), None) => (Op::Delete, installed),
            };
            let waits = match (key, op) {
                (RowKey::NextHop(id), _) => self.lacks_buckets_or_mtu(id),
                (RowKey::Path(id, _) | RowKey::RouteMtu(id), Op::Delete) => !self.is_usable(id),
                _ => false,
            };
            (!waits).then(|| (key, Write::Row { op, key, row: row.clone() }))
        })
    }
}

fn paths(id: NextHopId) -> RangeInclusive<RowKey> {
    RowKey::Path(id, 0)..=RowKey::Path(id, u16::MAX)
}

fn keys_of(rows: &BTreeMap<RowKey, Row>, id: NextHopId) -> Vec<RowKey> {
    let mut keys: Vec<_> = rows.range(paths(id)).map(|(&key, _)| key).collect();
    keys.extend(
        [RowKey::NextHop(id), RowKey::RouteMtu(id)].iter().filter(|key| rows.contains_key(key)),
    );
    keys
}

fn set(rows: &mut BTreeMap<RowKey, Row>, key: RowKey, row: Option<Row>) {
    match row {
        Some(row) => rows.insert(key, row),
        None => rows.remove(&key),
    };
}
