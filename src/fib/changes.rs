//! What an update does to the forwarding entries.

use super::MAX_ENTRIES;
use crate::net::{Bits, HopId, Key, Prefix};

/// An entry that is added, removed, or given another next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// The entry's prefix.
    pub prefix: Prefix,
    /// Its next hop before, or `None` if it is new.
    pub old: Option<HopId>,
    /// Its next hop after, or `None` if it goes.
    pub new: Option<HopId>,
}

impl Change {
    pub(super) fn growth(&self) -> isize {
        isize::from(self.new.is_some()) - isize::from(self.old.is_some())
    }
}

/// Folds each prefix's changes, which are in the order of time, into one, or none if they cancel out.
pub(super) fn net_out(changes: &mut Vec<Change>) {
    changes.sort_by_key(|change| change.prefix);
    changes.dedup_by(|later, first| {
        if later.prefix == first.prefix {
            first.new = later.new;
        }
        later.prefix == first.prefix
    });
    changes.retain(|change| change.old != change.new);
}

#[derive(Default)]
pub(super) struct Changes {
    list: Vec<Change>,
    /// Entries added less entries removed.
    growth: isize,
    /// Only `growth` is kept: for a first aggregation, whose entries are read from the trie.
    counting: bool,
}

impl Changes {
    pub fn counting() -> Self {
        Self { counting: true, ..Self::default() }
    }

    #[inline]
    pub fn record<A: Bits>(&mut self, key: Key<A>, old: Option<HopId>, new: Option<HopId>) {
        if old != new {
            self.growth += isize::from(new.is_some()) - isize::from(old.is_some());
            if !self.counting {
                self.list.push(Change { prefix: key.prefix(), old, new });
            }
        }
    }

    pub fn replace(&mut self, list: Vec<Change>) {
        (self.growth, self.list) = (list.iter().map(Change::growth).sum(), list);
    }

    pub fn count_added(&mut self, entries: usize) {
        self.growth += entries as isize;
    }

    /// More changes than replacing the largest table takes. The list is incomplete from here on.
    pub fn overflowed(&self) -> bool {
        self.list.len() > 2 * MAX_ENTRIES
    }

    pub fn growth(&self) -> isize {
        self.growth
    }

    pub fn list(&self) -> &[Change] {
        &self.list
    }

    #[inline]
    pub fn clear(&mut self) {
        if self.list.len() > 4096 {
            self.list = Vec::new();
        }
        self.list.clear();
        self.growth = 0;
    }

    /// For schemes that may touch an entry twice.
    pub fn cancel_out(&mut self) {
        if self.list.len() > 1 {
            net_out(&mut self.list);
        }
    }
}
