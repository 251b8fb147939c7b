//! Questions about nesting, for a sorted map of prefixes.

use std::collections::BTreeMap;
use std::ops::Bound;

use super::Prefix;

pub(crate) trait Nested {
    /// The longest key that contains `prefix` and is not `prefix` itself.
    fn around(&self, prefix: Prefix) -> Option<Prefix>;

    /// The longest key that contains `prefix`, which may be `prefix` itself.
    fn containing(&self, prefix: Prefix) -> Option<Prefix>;

    /// All the keys that strictly contain `prefix`, the longest first.
    fn all_around(&self, prefix: Prefix) -> impl Iterator<Item = Prefix> {
        std::iter::successors(self.around(prefix), |&outer| self.around(outer))
    }

    /// Whether some key is `prefix` or lies within it.
    fn has_within(&self, prefix: Prefix) -> bool;

    /// The keys that are `prefix` or lie within it, in order.
    fn within(&self, prefix: Prefix) -> impl Iterator<Item = Prefix>;

    fn overlaps(&self, prefix: Prefix) -> bool {
        self.has_within(prefix) || self.around(prefix).is_some()
    }
}

impl<V> Nested for BTreeMap<Prefix, V> {
    fn around(&self, prefix: Prefix) -> Option<Prefix> {
        // A key that contains `prefix` also contains every key that sorts between the two.
        let mut end = Bound::Excluded(prefix);
        loop {
            let (&before, _) =
                self.range((Bound::Included(Prefix::root(prefix.family())), end)).next_back()?;
            if before.contains(prefix) {
                return Some(before);
            }
            end = Bound::Included(before.common(prefix));
        }
    }

    fn containing(&self, prefix: Prefix) -> Option<Prefix> {
        self.contains_key(&prefix).then_some(prefix).or_else(|| self.around(prefix))
    }

    fn has_within(&self, prefix: Prefix) -> bool {
        self.range(prefix..).next().is_some_and(|(&first, _)| prefix.contains(first))
    }

    fn within(&self, prefix: Prefix) -> impl Iterator<Item = Prefix> {
        self.range(prefix..=prefix.last()).map(|(&key, _)| key)
    }
}

/// The two ranges that make one round of a map, starting after `last`.
pub(crate) fn round_robin(
    last: Option<Prefix>,
) -> impl Iterator<Item = (Bound<Prefix>, Bound<Prefix>)> {
    let before = last.map(|last| (Bound::Unbounded, Bound::Included(last)));
    [(last.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded)].into_iter().chain(before)
}
