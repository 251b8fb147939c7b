//! Notices an exporter that reports the same traffic as it comes in and again as it goes out.
//!
//! Both directions alone are no fault: a border router may report both on its upstream ports, and
//! then sees each packet once. But one destination in both directions means that its traffic passes
//! two of the exporter's meters. The busy destinations show that soon, so a few are enough to remember.

use std::hash::BuildHasher;
use std::net::IpAddr;

use rustc_hash::FxBuildHasher;

use super::flow::Direction;

const SLOTS: usize = 128;

/// The hashes of recent destinations, by direction.
#[derive(Default)]
pub(super) struct RecentDestinations(Option<Box<[[u64; 2]; SLOTS]>>);

impl RecentDestinations {
    /// Returns whether the destination has been seen in the other direction.
    #[inline]
    pub fn see(&mut self, destination: IpAddr, direction: Direction) -> bool {
        let hash = FxBuildHasher.hash_one(destination);
        let slots = self.0.get_or_insert_with(|| Box::new([[0; 2]; SLOTS]));
        let slot = &mut slots[hash as usize % SLOTS];
        slot[direction as usize] = hash;
        slot[direction.opposite() as usize] == hash
    }

    pub fn size(&self) -> usize {
        self.0.as_deref().map_or(0, size_of_val)
    }
}
