//! Where a dump of IPv6 routes may have skipped some.
//!
//! Linux fills one datagram at a time. If the table has changed in between, it walks the IPv6 tree again from the top,
//! and silently skips as many nodes as it has listed. Each listed route that was deleted thus hides a later one. So a
//! prefix that is absent between two datagrams may still exist, while one that is absent within a datagram does not.

use std::cmp::Reverse;

use crate::net::{Family, Prefix};

/// Linux lists a prefix after all those inside it.
type DumpPosition = (Prefix, Reverse<u8>);

fn position(prefix: Prefix) -> DumpPosition {
    (prefix.last(), Reverse(prefix.length()))
}

#[derive(Default)]
pub(super) struct DumpBoundaries {
    /// The last route of a datagram, and the first of the next if the table went on.
    boundaries: Vec<(DumpPosition, Option<DumpPosition>)>,
    /// The last route so far, if it was an IPv6 route of the followed table.
    last: Option<DumpPosition>,
    is_at_boundary: bool,
}

impl DumpBoundaries {
    /// Call for each route of the dump, with `None` for a route of another table.
    pub fn see(&mut self, prefix: Option<Prefix>) {
        let position = prefix.filter(|prefix| prefix.family() == Family::V6).map(position);
        if let Some((_, end)) = self.boundaries.last_mut().filter(|_| self.is_at_boundary) {
            *end = position;
        }
        (self.last, self.is_at_boundary) = (position, false);
    }

    pub fn end_datagram(&mut self) {
        if let Some(last) = self.last.take() {
            self.boundaries.push((last, None));
            self.is_at_boundary = true;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.boundaries.is_empty()
    }

    /// Returns a test of whether the dump may have skipped a prefix that it did not list.
    pub fn into_skip_test(mut self) -> impl Fn(Prefix) -> bool {
        let end = position(Prefix::root(Family::V6));
        self.boundaries.sort_unstable();
        let reach = self.boundaries.into_iter().scan(None, |furthest, (from, to)| {
            *furthest = (*furthest).max(Some(to.unwrap_or(end)));
            Some((from, *furthest))
        });
        let reach: Vec<_> = reach.collect();
        move |prefix| {
            let before = &reach[..reach.partition_point(|boundary| boundary.0 <= position(prefix))];
            before.last().is_some_and(|boundary| boundary.1 >= Some(position(prefix)))
        }
    }
}
