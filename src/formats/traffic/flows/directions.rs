//! Notices an exporter that reports the same traffic as it comes in and again as it goes out.
//!
//! Both directions alone are no fault: a border router may report both on its upstream ports, and then sees each packet
//! once. But one destination in both directions means that its traffic passes two of the exporter's meters. Busy
//! destinations show that soon, so remembering a few is enough.

use std::hash::BuildHasher;
use std::net::IpAddr;

use rustc_hash::FxBuildHasher;

use super::flow::Direction;

const SLOTS: usize = 128;
/// Fewer than one match in this many records is not worth a warning.
const RARE: u32 = 1000;
/// The counts are halved at this many records, so that they follow a change.
const MEMORY: u32 = 1 << 20;

#[derive(Default)]
pub(super) struct RecentDestinations {
    /// The hash of each slot's last destination, by direction.
    slots: Option<Box<[[u64; 2]; SLOTS]>>,
    records: u32,
    matches: u32,
}

/// A link's own traffic, such as OSPF's, has the same destinations both ways.
fn is_routed(destination: IpAddr) -> bool {
    match destination {
        IpAddr::V4(v4) => !v4.is_multicast() && !v4.is_broadcast() && !v4.is_link_local(),
        IpAddr::V6(v6) => !v6.is_multicast() && !v6.is_unicast_link_local(),
    }
}

impl RecentDestinations {
    /// Returns whether the destination has been seen in the other direction, and that is not rare.
    #[inline]
    pub fn see(&mut self, destination: IpAddr, direction: Direction) -> bool {
        let hash = FxBuildHasher.hash_one(destination);
        let slots = self.slots.get_or_insert_with(|| Box::new([[0; 2]; SLOTS]));
        let slot = &mut slots[hash as usize % SLOTS];
        slot[direction as usize] = hash;
        let is_match = slot[direction.opposite() as usize] == hash && is_routed(destination);
        self.records += 1;
        self.matches += u32::from(is_match);
        if self.records == MEMORY {
            (self.records, self.matches) = (self.records / 2, self.matches / 2);
        }
        is_match && self.matches > self.records / RARE
    }

    pub fn size(&self) -> usize {
        self.slots.as_deref().map_or(0, size_of_val)
    }
}
