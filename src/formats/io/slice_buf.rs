//! The reads that binary formats need beside those of [`Buf`]. Each is an error on short input.

use std::net::IpAddr;

use bytes::{Buf, TryGetError};

use crate::net::Family;

pub(crate) trait SliceBuf<'a>: Buf {
    /// The next `length` bytes, borrowed and not copied.
    fn try_get_slice(&mut self, length: usize) -> Result<&'a [u8], TryGetError>;

    #[inline]
    fn try_skip(&mut self, length: usize) -> Result<(), TryGetError> {
        self.try_get_slice(length).map(drop)
    }

    #[inline]
    fn try_get_address(&mut self, family: Family) -> Result<IpAddr, TryGetError> {
        Ok(match family {
            Family::V4 => IpAddr::V4(self.try_get_u32()?.into()),
            Family::V6 => IpAddr::V6(self.try_get_u128()?.into()),
        })
    }
}

impl<'a> SliceBuf<'a> for &'a [u8] {
    #[inline]
    fn try_get_slice(&mut self, length: usize) -> Result<&'a [u8], TryGetError> {
        self.split_off(..length).ok_or(TryGetError { requested: length, available: self.len() })
    }
}
