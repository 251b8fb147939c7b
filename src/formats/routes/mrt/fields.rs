//! The fields that several kinds of MRT record have.

use bytes::{Buf, TryGetError};

use crate::formats::io::{Problem, Result, SliceBuf};
use crate::net::{Family, Prefix};

#[cold]
pub(super) fn corrupt(cause: &str) -> Problem {
    Problem::Bad(format!("corrupt record: {cause}"))
}

impl From<TryGetError> for Problem {
    fn from(_: TryGetError) -> Self {
        corrupt("a field runs past its end")
    }
}

/// The family of an IANA address family number.
pub(super) fn family(number: u16) -> Result<Family> {
    match number {
        1 => Ok(Family::V4),
        2 => Ok(Family::V6),
        _ => Err(corrupt(&format!("{number} is not an address family"))),
    }
}

pub(super) fn as_number(bytes: &mut &[u8], is_wide: bool) -> Result<u32, TryGetError> {
    if is_wide { bytes.try_get_u32() } else { bytes.try_get_u16().map(u32::from) }
}

/// A two-byte length, and that many bytes.
pub(super) fn counted<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8], TryGetError> {
    let length = bytes.try_get_u16()?;
    bytes.try_get_slice(length.into())
}

/// A length in bits, and the bytes that hold them. BGP says to ignore any further bits.
pub(super) fn prefix(bytes: &mut &[u8], family: Family) -> Result<Prefix> {
    let length = bytes.try_get_u8()?;
    if length > family.width() {
        return Err(corrupt(&format!("an {family} prefix is {length} bits long")));
    }
    let given = bytes.try_get_slice(length.div_ceil(8).into())?;
    let mut address = [0; 16];
    address[..given.len()].copy_from_slice(given);
    Ok(Prefix::from_bits(family, u128::from_be_bytes(address), length))
}

pub(super) fn expect_end(rest: &[u8]) -> Result<()> {
    if rest.is_empty() { Ok(()) } else { Err(corrupt("bytes are left over at its end")) }
}
