//! The parts of a BGP UPDATE that say where a prefix goes (RFC 4271, 4760, 6793 and 7911).

use std::net::{IpAddr, Ipv4Addr};

use bytes::Buf;
use rustc_hash::FxHashMap;

use super::fields::{self, as_number, corrupt};
use crate::formats::io::{Result, SliceBuf};
use crate::formats::routes::record::Context;
use crate::net::{Family, HopId};

const AS_PATH: u8 = 2;
const NEXT_HOP: u8 = 3;
const MP_REACH_NLRI: u8 = 14;
const MP_UNREACH_NLRI: u8 = 15;
const AS4_PATH: u8 = 17;
const EXTENDED_LENGTH: u8 = 0x10;
const UNICAST: u8 = 1;

/// A family, the next hop, and the prefixes that it is for.
type Reachable<'a> = (Family, Option<IpAddr>, &'a [u8]);

#[derive(Default)]
pub(super) struct PathAttributes<'a> {
    pub next_hop: Option<IpAddr>,
    wide_as: bool,
    as_path: &'a [u8],
    as4_path: &'a [u8],
    reach: Option<&'a [u8]>,
    unreach: Option<&'a [u8]>,
}

impl<'a> PathAttributes<'a> {
    pub fn parse(mut bytes: &'a [u8], wide_as: bool) -> Result<Self> {
        let mut attributes = Self { wide_as, ..Self::default() };
        while !bytes.is_empty() {
            let (flags, code) = (bytes.try_get_u8()?, bytes.try_get_u8()?);
            let length = if flags & EXTENDED_LENGTH == 0 {
                bytes.try_get_u8()?.into()
            } else {
                bytes.try_get_u16()?
            };
            let value = bytes.try_get_slice(length.into())?;
            match code {
                AS_PATH => attributes.as_path = value,
                AS4_PATH => attributes.as4_path = value,
                NEXT_HOP => attributes.next_hop = Some(next_hop(value)?),
                MP_REACH_NLRI => attributes.reach = Some(value),
                MP_UNREACH_NLRI => attributes.unreach = Some(value),
                _ => {}
            }
        }
        Ok(attributes)
    }

    pub fn unreachable(&self) -> Result<Option<(Family, &'a [u8])>> {
        self.unreach.map_or(Ok(None), unicast)
    }

    pub fn reachable(&self) -> Result<Option<Reachable<'a>>> {
        let Some((family, mut bytes)) = self.reach.map_or(Ok(None), unicast)? else {
            return Ok(None);
        };
        let length = bytes.try_get_u8()?;
        let address = next_hop(bytes.try_get_slice(length.into())?)?;
        let _reserved = bytes.try_get_u8()?;
        Ok(Some((family, Some(address), bytes)))
    }

    /// A dump should hold only the length and next hop of MP_REACH_NLRI, but many hold all of it.
    pub fn dumped_next_hop(&self) -> Result<Option<IpAddr>> {
        match self.reach {
            Some([length, address @ ..]) if usize::from(*length) == address.len() => {
                next_hop(address).map(Some)
            }
            _ => Ok(self.reachable()?.and_then(|(_, address, _)| address)),
        }
    }

    /// The AS path, with the four-byte numbers that an old speaker could not carry put back.
    fn path(&self) -> Result<Vec<u32>> {
        let mut path = as_numbers(self.as_path, self.wide_as)?;
        let wide = as_numbers(if self.wide_as { &[] } else { self.as4_path }, true)?;
        if let Some(kept) = path.len().checked_sub(wide.len()) {
            path.splice(kept.., wide);
        }
        Ok(path)
    }
}

fn unicast(mut bytes: &[u8]) -> Result<Option<(Family, &[u8])>> {
    let (family, kind) = (fields::family(bytes.try_get_u16()?).ok(), bytes.try_get_u8()?);
    Ok(family.filter(|_| kind == UNICAST).map(|family| (family, bytes)))
}

/// Of a global and a link-local address, the global one counts, unless it is `::`.
pub(super) fn next_hop(mut bytes: &[u8]) -> Result<IpAddr> {
    match bytes.len() {
        4 => Ok(bytes.try_get_address(Family::V4)?),
        32 if bytes[..16] == [0; 16] => Ok((&bytes[16..]).try_get_address(Family::V6)?),
        16 | 32 => Ok(bytes.try_get_address(Family::V6)?),
        length => Err(corrupt(&format!("a next hop is {length} bytes long"))),
    }
}

fn as_numbers(mut bytes: &[u8], wide: bool) -> Result<Vec<u32>> {
    let mut numbers = Vec::new();
    while !bytes.is_empty() {
        let _segment_type = bytes.try_get_u8()?;
        for _ in 0..bytes.try_get_u8()? {
            numbers.push(as_number(&mut bytes, wide)?);
        }
    }
    Ok(numbers)
}

/// The ids of next-hop addresses, so that each is turned into text only once.
#[derive(Default)]
pub(super) struct HopNames(FxHashMap<IpAddr, HopId>);

impl HopNames {
    /// A dumped route with no next hop gets 255.255.255.255, as it does from `bgpdump`.
    pub fn hop(
        &mut self,
        address: Option<IpAddr>,
        attributes: &PathAttributes<'_>,
        peer_as: u32,
        context: &mut Context<'_>,
    ) -> Result<HopId> {
        if context.options.as_next_hop {
            return Ok(context.neighbour_as(peer_as, attributes.path()?.into_iter()));
        }
        let address = address.unwrap_or(Ipv4Addr::BROADCAST.into());
        Ok(*self.0.entry(address).or_insert_with(|| context.hops.intern(&address.to_string())))
    }
}
