//! ORTC's sets of candidate next hops. Nearly all have one to four members, which need no heap.

use smallvec::SmallVec;

use crate::net::HopId;

/// Sorted. Empty only before a node has been merged.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct HopSet(SmallVec<[HopId; 4]>);

impl HopSet {
    pub fn single(hop: HopId) -> Self {
        Self(SmallVec::from_buf_and_len([hop; 4], 1))
    }

    /// The intersection if there is one, and otherwise the union.
    pub fn merge(low: &[HopId], high: &[HopId]) -> Self {
        if let (&[a], &[b]) = (low, high) {
            let (first, last) = (a.min(b), a.max(b));
            return Self(SmallVec::from_buf_and_len(
                [first, last, last, last],
                1 + usize::from(a != b),
            ));
        }
        let (small, large) = if low.len() < high.len() { (low, high) } else { (high, low) };
        let mut hops: SmallVec<_> =
            small.iter().copied().filter(|hop| large.binary_search(hop).is_ok()).collect();
        if hops.is_empty() {
            hops.extend_from_slice(large);
            hops.extend_from_slice(small);
            hops.sort_unstable();
        }
        Self(hops)
    }

    pub fn hops(&self) -> &[HopId] {
        &self.0
    }

    pub fn contains(&self, hop: HopId) -> bool {
        self.0.binary_search(&hop).is_ok()
    }
}
