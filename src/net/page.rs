//! A part of the table that is small enough to look at between two events.

use std::ops::{Bound, RangeBounds};

use super::{Family, Prefix};

/// A run of prefixes in their sorted order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Page {
    pub start: Prefix,
    /// Where the next page starts, if there is one.
    pub end: Option<Prefix>,
}

impl Page {
    pub fn all() -> Self {
        Self { start: Prefix::root(Family::V4), end: None }
    }

    /// The first and the last address that a prefix of the page can start at, in each family that it reaches.
    pub fn address_ranges(self) -> impl Iterator<Item = (Prefix, Prefix)> {
        Family::ALL.into_iter().map(Prefix::root).filter_map(move |root| {
            let first = root.first().max(self.start.first());
            let last = self.end.map_or(root.last(), |end| end.first().min(root.last()));
            (first <= last).then_some((first, last))
        })
    }
}

impl RangeBounds<Prefix> for Page {
    fn start_bound(&self) -> Bound<&Prefix> {
        Bound::Included(&self.start)
    }

    fn end_bound(&self) -> Bound<&Prefix> {
        self.end.as_ref().map_or(Bound::Unbounded, Bound::Excluded)
    }
}
