//! The small numbers that stand for next hops.

use std::num::NonZeroU32;

/// Stands for one next hop of a [`NextHops`](super::NextHops).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HopId(NonZeroU32);

impl HopId {
    /// The null route, named `drop`.
    pub const DROP: Self = Self::at(0);
    /// The one next hop of a bare prefix list. Its name is empty.
    pub(crate) const BARE: Self = Self::at(1);

    pub(crate) const fn at(index: u32) -> Self {
        Self(NonZeroU32::MIN.saturating_add(index))
    }

    pub(crate) fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}
