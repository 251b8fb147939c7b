//! The switch's small tables: what they should hold, what they do, and the writes in between.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use crate::switch::{Action, NextHopId, Op, Row, RowKey, Write};

#[derive(Default)]
pub(super) struct Rows {
    wanted: BTreeMap<RowKey, Row>,
    installed: BTreeMap<RowKey, Row>,
    /// The keys for which the two differ.
    dirty: BTreeSet<RowKey>,
}

impl Rows {
    pub fn wanted(&self) -> &BTreeMap<RowKey, Row> {
        &self.wanted
    }

    pub fn want(&mut self, key: RowKey, row: Option<Row>) {
        set(&mut self.wanted, key, row);
        self.compare(key);
    }

    /// Sets all the buckets of a next hop.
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

    /// What a row should do, or else what it does.
    pub fn latest(&self, key: RowKey) -> Option<Action> {
        self.wanted.get(&key).or_else(|| self.installed.get(&key)).map(|row| row.action)
    }

    pub fn forget(&mut self, unwanted: impl Fn(RowKey) -> bool) {
        let keys: Vec<_> = self.wanted.keys().copied().filter(|&key| unwanted(key)).collect();
        for key in keys {
            self.want(key, None);
        }
    }

    pub fn record(&mut self, key: RowKey, row: Option<Row>) {
        set(&mut self.installed, key, row);
        self.compare(key);
    }

    pub fn adopt(&mut self, installed: BTreeMap<RowKey, Row>) {
        let keys = self.wanted.keys().chain(installed.keys());
        self.dirty =
            keys.filter(|key| self.wanted.get(key) != installed.get(key)).copied().collect();
        self.installed = installed;
    }

    fn compare(&mut self, key: RowKey) {
        if self.wanted.get(&key) == self.installed.get(&key) {
            self.dirty.remove(&key);
        } else {
            self.dirty.insert(key);
        }
    }

    /// Whether entries may point at a next hop that is wanted.
    pub fn is_usable(&self, id: NextHopId) -> bool {
        !self.dirty.contains(&RowKey::NextHop(id)) && !self.lacks_parts(id)
    }

    fn lacks_parts(&self, id: NextHopId) -> bool {
        let mut parts =
            self.dirty.range(paths(id)).take(1).chain(self.dirty.get(&RowKey::RouteMtu(id)));
        parts.any(|part| self.wanted.contains_key(part))
    }

    /// The writes still to be made, the ever-changing settings aside.
    pub fn backlog(&self) -> usize {
        self.dirty.len() - usize::from(self.dirty.contains(&RowKey::Settings))
    }

    /// Whether entries may be waiting for a row.
    pub fn is_adding(&self) -> bool {
        self.dirty.iter().any(|key| *key != RowKey::Settings && self.wanted.contains_key(key))
    }

    /// The writes that wait for no other. A next hop goes only once `entries_are_settled`, since
    /// until then some entry may point at it.
    pub fn ready(&self, entries_are_settled: bool) -> impl Iterator<Item = (RowKey, Write)> + '_ {
        self.dirty.iter().filter_map(move |&key| {
            let (op, row) = match (self.installed.get(&key), self.wanted.get(&key)) {
                (None, wanted) => (Op::Insert, wanted?),
                (Some(_), Some(wanted)) => (Op::Modify, wanted),
                (Some(installed), None) => (Op::Delete, installed),
            };
            let waits = match (key, op) {
                (RowKey::NextHop(_), Op::Delete) => !entries_are_settled,
                (RowKey::NextHop(id), _) => self.lacks_parts(id),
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

fn set(rows: &mut BTreeMap<RowKey, Row>, key: RowKey, row: Option<Row>) {
    match row {
        Some(row) => rows.insert(key, row),
        None => rows.remove(&key),
    };
}
