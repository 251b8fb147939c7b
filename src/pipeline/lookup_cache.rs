//! Remembers the entries of recent addresses, which spares most of the simulator's packets three
//! longest-prefix matches. It changes no result: a write voids all that it could affect.

use crate::net::{Family, Prefix};
use crate::os;
use crate::switch::{Entry, Generation, Level, NextHopId, Slot};

const INDEX_BITS: u32 = 18;
const REGION_BITS: u8 = 16;

/// Spelt out field by field, so that it takes half a cache line.
#[derive(Clone, Copy)]
struct CachedLookup {
    bits: u128,
    family: Family,
    /// Its region's version when it was made.
    version: u32,
    level: Option<Level>,
    next_hop: NextHopId,
    slot: Slot,
    generation: Generation,
}

impl CachedLookup {
    fn new(address: Prefix, version: u32, found: Option<(Level, Entry)>) -> Self {
        let (level, entry) = found.unzip();
        let Entry { next_hop, slot, generation } = entry.unwrap_or_default();
        Self {
            bits: address.bits(),
            family: address.family(),
            version,
            level,
            next_hop,
            slot,
            generation,
        }
    }
}

pub(super) struct LookupCache {
    /// Both are made at the first lookup.
    lookups: Vec<CachedLookup>,
    /// Counts the writes to each region of the address space.
    versions: Vec<u32>,
}

/// The regions that a prefix touches. IPv6 routes hardly differ in their first 12 bits, so the 16
/// after those choose the region.
#[inline]
fn regions(prefix: Prefix) -> std::ops::Range<usize> {
    let skipped = if prefix.family() == Family::V4 { 0 } else { 12 };
    let first = (prefix.bits() >> (128 - REGION_BITS - skipped)) as u16 as usize;
    first..first + (1 << REGION_BITS.saturating_sub(prefix.length().saturating_sub(skipped)))
}

#[inline(always)]
fn index(address: Prefix) -> usize {
    let folded = (address.bits() >> 64) as u64 ^ address.bits() as u64;
    ((folded ^ folded >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - INDEX_BITS)) as usize
}

impl LookupCache {
    pub const EMPTY: Self = Self { lookups: Vec::new(), versions: Vec::new() };

    #[inline(always)]
    pub fn prefetch(&self, address: Prefix) {
        self.lookups.get(index(address)).into_iter().for_each(os::prefetch);
        self.versions.get(regions(address).start).into_iter().for_each(os::prefetch);
    }

    pub fn invalidate(&mut self, prefix: Prefix) {
        let versions = self.versions.get_mut(regions(prefix)).unwrap_or_default();
        for version in versions.iter_mut() {
            *version += 1;
        }
        if versions.contains(&u32::MAX) {
            *self = Self::EMPTY;
        }
    }

    #[inline(always)]
    pub fn recall(
        &mut self,
        address: Prefix,
        find: impl FnOnce() -> Option<(Level, Entry)>,
    ) -> Option<(Level, Entry)> {
        if self.lookups.is_empty() {
            self.lookups = os::on_huge_pages(1 << INDEX_BITS);
            self.lookups.resize(1 << INDEX_BITS, CachedLookup::new(address, 0, None));
            self.versions = vec![1; 1 << REGION_BITS];
        }
        let (cached, version) =
            (&mut self.lookups[index(address)], self.versions[regions(address).start]);
        if (cached.bits, cached.family, cached.version)
            != (address.bits(), address.family(), version)
        {
            *cached = CachedLookup::new(address, version, find());
        }
        let CachedLookup { level, next_hop, slot, generation, .. } = *cached;
        Some((level?, Entry { next_hop, slot, generation }))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::pipeline::Pipeline;
    use crate::switch::{Entry, Level, NextHopId, Op, Write};
    use crate::testing::{any_prefix, config};

    proptest! {
        #![proptest_config(config(20))]

        #[test]
        fn a_lookup_is_the_same_with_it_as_without(steps in prop::collection::vec((any_prefix(), 0..3usize, 0..3usize), 1..150)) {
            let mut pipeline = Pipeline::default();
            for (number, &(prefix, level, op)) in (0..).zip(&steps) {
                let (op, entry) = ([Op::Insert, Op::Modify, Op::Delete][op], Entry { next_hop: NextHopId(number), ..Entry::default() });
                _ = pipeline.write(&Write::Entry { op, level: Level::ALL[level], prefix, entry });
                for address in steps.iter().map(|step| step.0.last()) {
                    prop_assert_eq!(pipeline.lookup(address), pipeline.peek(address));
                }
            }
        }
    }
}
