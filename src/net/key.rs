//! The bits of a prefix, generic over the address width: what the tries are written against.

use std::fmt::Debug;
use std::hash::Hash;
use std::ops::{BitAnd, BitOr, BitXor, Not, Shl, Shr};

use super::Family;

/// An address as an integer: `u32` for IPv4 and `u128` for IPv6.
pub(crate) trait Bits:
    Copy
    + Ord
    + Hash
    + Debug
    + Send
    + Sync
    + 'static
    + Not<Output = Self>
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + BitXor<Output = Self>
    + Shl<u8, Output = Self>
    + Shr<u8, Output = Self>
{
    const FAMILY: Family;
    const WIDTH: u8 = Self::FAMILY.width();
    const ZERO: Self;
    /// Only the first, most significant bit.
    const FIRST: Self;

    /// See [`Key::rank`].
    type Rank: Ord + Send;

    fn rank(self, len: u8) -> Self::Rank;
    fn leading_zeros(self) -> u8;
    /// The first `len` bits set.
    fn mask(len: u8) -> Self;
    /// These bits at the top of 128.
    fn widen(self) -> u128;
    /// The inverse of [`Bits::widen`].
    fn narrow(wide: u128) -> Self;
}

macro_rules! impl_bits {
    ($int:ty, $family:expr, $rank:ty, $make_rank:expr) => {
        impl Bits for $int {
            const FAMILY: Family = $family;
            const ZERO: Self = 0;
            const FIRST: Self = 1 << (<$int>::BITS - 1);

            type Rank = $rank;

            fn rank(self, len: u8) -> $rank {
                $make_rank(self, len)
            }
            fn leading_zeros(self) -> u8 {
                <$int>::leading_zeros(self) as u8
            }
            fn mask(len: u8) -> Self {
                !<$int>::MAX.unbounded_shr(u32::from(len))
            }
            fn widen(self) -> u128 {
                u128::from(self) << (128 - <$int>::BITS)
            }
            fn narrow(wide: u128) -> Self {
                (wide >> (128 - <$int>::BITS)) as $int
            }
        }
    };
}

impl_bits!(u32, Family::V4, u64, |bits, len| u64::from(bits) << 8 | u64::from(len));
impl_bits!(u128, Family::V6, (u128, u8), |bits, len| (bits, len));

/// A prefix of one family, with no host bits. Keys sort as a trie is walked: a prefix, its
/// lower half, then its upper half. Packed, because tables hold millions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(C, packed)]
pub(crate) struct Key<A: Bits> {
    pub(super) bits: A,
    pub(super) len: u8,
}

impl<A: Bits> Key<A> {
    pub const ROOT: Self = Self { bits: A::ZERO, len: 0 };

    /// The first `len` bits of `bits`.
    pub fn new(bits: A, len: u8) -> Self {
        debug_assert!(len <= A::WIDTH);
        Self { bits: bits & A::mask(len), len }
    }

    pub fn bits(self) -> A {
        self.bits
    }

    pub fn len(self) -> u8 {
        self.len
    }

    /// Sorts as the key does, and is quicker to compare.
    pub fn rank(self) -> A::Rank {
        self.bits().rank(self.len)
    }

    pub fn contains(self, other: Self) -> bool {
        self.len <= other.len && (self.bits() ^ other.bits()).leading_zeros() >= self.len
    }

    /// Which half of this prefix, 0 or 1, holds the longer prefix `inner`.
    pub fn side_of(self, inner: Self) -> usize {
        usize::from((inner.bits() << self.len) & A::FIRST != A::ZERO)
    }

    /// The lower (0) or upper (1) half. A host prefix has none.
    pub fn half(self, side: usize) -> Self {
        let bit = if side == 0 { A::ZERO } else { A::FIRST >> self.len };
        Self { bits: self.bits() | bit, len: self.len + 1 }
    }

    /// The longest prefix that contains both.
    pub fn common(self, other: Self) -> Self {
        let shared = (self.bits() ^ other.bits()).leading_zeros();
        Self::new(self.bits, shared.min(self.len).min(other.len))
    }
}
