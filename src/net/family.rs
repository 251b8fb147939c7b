//! IPv4 or IPv6.

use std::ops::{Index, IndexMut};

/// An address family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, strum::Display)]
pub enum Family {
    /// IPv4.
    #[strum(to_string = "IPv4")]
    V4,
    /// IPv6.
    #[strum(to_string = "IPv6")]
    V6,
}

impl Family {
    pub(crate) const ALL: [Self; 2] = [Self::V4, Self::V6];

    /// The families whose flags are set, in an array that is by family.
    pub(crate) fn among(flags: [bool; 2]) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(move |&family| flags[family])
    }

    /// The number of bits in an address.
    pub const fn width(self) -> u8 {
        match self {
            Self::V4 => 32,
            Self::V6 => 128,
        }
    }
}

/// An array of two holds a value for each family.
impl<T> Index<Family> for [T; 2] {
    type Output = T;

    fn index(&self, family: Family) -> &T {
        &self[family as usize]
    }
}

impl<T> IndexMut<Family> for [T; 2] {
    fn index_mut(&mut self, family: Family) -> &mut T {
        &mut self[family as usize]
    }
}
