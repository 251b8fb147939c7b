//! Gathers routes that come in any order into a sorted list.

use rayon::slice::ParallelSliceMut;

use crate::net::{Bits, HopId, Key, Prefix, Route};

/// A row that did not sort after all those before it.
struct UnsortedRow<A: Bits> {
    key: Key<A>,
    hop: Option<HopId>,
    /// For a row that must not contradict an earlier one: its line or record.
    strict: Option<u32>,
}

pub(super) struct Conflict {
    pub prefix: Prefix,
    pub hops: [HopId; 2],
    pub at: u32,
}

/// Prefix lists, and files that are sorted, cost no more memory than the result.
pub(super) struct SortedRoutes<A: Bits> {
    sorted: Vec<Route<A>>,
    unsorted: Vec<UnsortedRow<A>>,
    /// So far this is a bare prefix list. Its rows cannot contradict each other, so they all go
    /// into `sorted`, which is put in order later.
    is_list: bool,
}

impl<A: Bits> Default for SortedRoutes<A> {
    fn default() -> Self {
        Self { sorted: Vec::new(), unsorted: Vec::new(), is_list: true }
    }
}

impl<A: Bits> SortedRoutes<A> {
    #[inline(always)]
    pub fn push(&mut self, key: Key<A>, hop: Option<HopId>, strict: Option<u32>) {
        if self.is_list {
            if hop == Some(HopId::BARE) {
                return self.sorted.push((key, HopId::BARE));
            }
            self.settle(&mut Vec::new());
            self.is_list = false;
        }
        match (hop, self.sorted.last()) {
            (Some(hop), last) if last.is_none_or(|last| last.0 < key) => {
                self.sorted.push((key, hop))
            }
            (None, last) if last.is_none_or(|last| last.0 < key) => {}
            _ => self.unsorted.push(UnsortedRow { key, hop, strict }),
        }
    }

    /// Rows held, of which some may be for one prefix.
    pub fn len(&self) -> usize {
        self.sorted.len() + self.unsorted.len()
    }

    /// Merges the strays in: the last row for a prefix counts. A sorted row came before any
    /// stray with its key, or the stray would have been the sorted one.
    pub fn settle(&mut self, conflicts: &mut Vec<Conflict>) {
        if self.is_list && !self.sorted.is_sorted_by(|a, b| a.0 < b.0) {
            self.sorted.par_sort_unstable_by_key(|route| route.0.rank());
            self.sorted.dedup();
        }
        if self.unsorted.is_empty() {
            return;
        }
        self.unsorted.sort_by_key(|unsorted_row| unsorted_row.key.rank());
        let mut merged = Vec::with_capacity(self.len());
        let mut sorted = std::mem::take(&mut self.sorted).into_iter().peekable();
        for same in std::mem::take(&mut self.unsorted).chunk_by(|a, b| a.key == b.key) {
            let key = same[0].key;
            merged.extend(std::iter::from_fn(|| sorted.next_if(|route| route.0 < key)));
            let mut hop = sorted.next_if(|route| route.0 == key).map(|route| route.1);
            for unsorted_row in same {
                if let (Some(first), Some(second), Some(at)) =
                    (hop, unsorted_row.hop, unsorted_row.strict)
                    && first != second
                {
                    conflicts.push(Conflict { prefix: key.prefix(), hops: [first, second], at });
                }
                hop = unsorted_row.hop;
            }
            merged.extend(hop.map(|hop| (key, hop)));
        }
        merged.extend(sorted);
        self.sorted = merged;
    }

    /// The routes as of the last [`SortedRoutes::settle`].
    pub fn into_routes(self) -> Vec<Route<A>> {
        self.sorted
    }
}
