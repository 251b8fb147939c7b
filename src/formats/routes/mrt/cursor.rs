//! Checked reads from the bytes of one MRT record.

use std::net::IpAddr;

use crate::formats::io::error::Problem;
use crate::net::{Family, Prefix};

#[cold]
pub(super) fn corrupt(cause: &str) -> Problem {
    Problem::Bad(format!("corrupt record: {cause}"))
}

/// The family of an IANA address family number.
pub(super) fn family(number: u16) -> Result<Family, Problem> {
    match number {
        1 => Ok(Family::V4),
        2 => Ok(Family::V6),
        _ => Err(corrupt(&format!("{number} is not an address family"))),
    }
}

#[derive(Clone, Copy)]
pub(super) struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    pub fn take(&mut self, count: usize) -> Result<&'a [u8], Problem> {
        self.0.split_off(..count).ok_or_else(|| corrupt("a field runs past its end"))
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Problem> {
        let mut bytes = [0; N];
        bytes.copy_from_slice(self.take(N)?);
        Ok(bytes)
    }

    pub fn u8(&mut self) -> Result<u8, Problem> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Result<u16, Problem> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, Problem> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn as_number(&mut self, wide: bool) -> Result<u32, Problem> {
        if wide { self.u32() } else { self.u16().map(u32::from) }
    }

    /// A two-byte length, and that many bytes.
    pub fn counted(&mut self) -> Result<Self, Problem> {
        let length = self.u16()?;
        self.take(length.into()).map(Self)
    }

    pub fn address(&mut self, family: Family) -> Result<IpAddr, Problem> {
        match family {
            Family::V4 => self.array::<4>().map(IpAddr::from),
            Family::V6 => self.array::<16>().map(IpAddr::from),
        }
    }

    /// A length in bits, and the bytes that hold them. BGP says to ignore any further bits.
    pub fn prefix(&mut self, family: Family) -> Result<Prefix, Problem> {
        let length = self.u8()?;
        if length > family.width() {
            return Err(corrupt(&format!("an {family} prefix is {length} bits long")));
        }
        let given = self.take(length.div_ceil(8).into())?;
        let mut bytes = [0; 16];
        bytes[..given.len()].copy_from_slice(given);
        Ok(Prefix::from_bits(family, u128::from_be_bytes(bytes), length))
    }

    pub fn end(self) -> Result<(), Problem> {
        if self.0.is_empty() { Ok(()) } else { Err(corrupt("bytes are left over at its end")) }
    }
}
