//! The parts of a BGP UPDATE that say where a prefix goes (RFC 4271, 4760, 6793 and 7911).

use std::net::{IpAddr, Ipv4Addr};

use rustc_hash::FxHashMap;

use super::cursor::{self, Cursor, corrupt};
use crate::formats::io::error::Problem;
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
type Reachable<'a> = (Family, Option<IpAddr>, Cursor<'a>);

#[derive(Default)]
pub(super) struct Attributes<'a> {
    pub next_hop: Option<IpAddr>,
    wide_as: bool,
    as_path: &'a [u8],
    as4_path: &'a [u8],
    reach: Option<Cursor<'a>>,
    unreach: Option<Cursor<'a>>,
}

impl<'a> Attributes<'a> {
    pub fn parse(mut bytes: Cursor<'a>, wide_as: bool) -> Result<Self, Problem> {
        let mut attributes = Self { wide_as, ..Self::default() };
        while !bytes.0.is_empty() {
            let (flags, code) = (bytes.u8()?, bytes.u8()?);
            let length =
                if flags & EXTENDED_LENGTH == 0 { bytes.u8()?.into() } else { bytes.u16()? };
            let value = bytes.take(length.into())?;
            match code {
                AS_PATH => attributes.as_path = value,
                AS4_PATH => attributes.as4_path = value,
                NEXT_HOP => attributes.next_hop = Some(next_hop(value)?),
                MP_REACH_NLRI => attributes.reach = Some(Cursor(value)),
                MP_UNREACH_NLRI => attributes.unreach = Some(Cursor(value)),
                _ => {}
            }
        }
        Ok(attributes)
    }

    pub fn unreachable(&self) -> Result<Option<(Family, Cursor<'a>)>, Problem> {
        self.unreach.map_or(Ok(None), unicast)
    }

    pub fn reachable(&self) -> Result<Option<Reachable<'a>>, Problem> {
        let Some((family, mut bytes)) = self.reach.map_or(Ok(None), unicast)? else {
            return Ok(None);
        };
        let length = bytes.u8()?;
        let address = next_hop(bytes.take(length.into())?)?;
        bytes.u8()?;
        Ok(Some((family, Some(address), bytes)))
    }

    /// A dump should hold only the length and next hop of MP_REACH_NLRI, but many hold all of it.
    pub fn dumped_next_hop(&self) -> Result<Option<IpAddr>, Problem> {
        match self.reach.map(|bytes| bytes.0) {
            Some([length, address @ ..]) if usize::from(*length) == address.len() => {
                next_hop(address).map(Some)
            }
            _ => Ok(self.reachable()?.and_then(|(_, address, _)| address)),
        }
    }

    /// The AS path, with the four-byte numbers that an old speaker could not carry put back.
    fn path(&self) -> Result<Vec<u32>, Problem> {
        let mut path = as_numbers(self.as_path, self.wide_as)?;
        let wide = as_numbers(if self.wide_as { &[] } else { self.as4_path }, true)?;
        if let Some(kept) = path.len().checked_sub(wide.len()) {
            path.splice(kept.., wide);
        }
        Ok(path)
    }
}

fn unicast(mut bytes: Cursor<'_>) -> Result<Option<(Family, Cursor<'_>)>, Problem> {
    let (family, kind) = (cursor::family(bytes.u16()?).ok(), bytes.u8()?);
    Ok(family.filter(|_| kind == UNICAST).map(|family| (family, bytes)))
}

/// Of a global and a link-local address, the global one, unless that is `::`.
pub(super) fn next_hop(bytes: &[u8]) -> Result<IpAddr, Problem> {
    match bytes.len() {
        4 => Cursor(bytes).address(Family::V4),
        32 if bytes[..16] == [0; 16] => Cursor(&bytes[16..]).address(Family::V6),
        16 | 32 => Cursor(bytes).address(Family::V6),
        length => Err(corrupt(&format!("a next hop is {length} bytes long"))),
    }
}

fn as_numbers(segments: &[u8], wide: bool) -> Result<Vec<u32>, Problem> {
    let (mut bytes, mut numbers) = (Cursor(segments), Vec::new());
    while !bytes.0.is_empty() {
        bytes.u8()?;
        for _ in 0..bytes.u8()? {
            numbers.push(bytes.as_number(wide)?);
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
        attributes: &Attributes<'_>,
        peer_as: u32,
        context: &mut Context<'_>,
    ) -> Result<HopId, Problem> {
        if context.options.as_next_hop {
            return Ok(context.neighbour_as(peer_as, attributes.path()?.into_iter()));
        }
        let address = address.unwrap_or(Ipv4Addr::BROADCAST.into());
        Ok(*self.0.entry(address).or_insert_with(|| context.hops.intern(&address.to_string())))
    }
}
