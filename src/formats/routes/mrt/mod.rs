//! MRT files (RFC 6396, RFC 8050): table dumps and BGP updates.
//!
//! The parser is our own because only unicast prefixes and next hops matter here, and because it
//! must refuse what general parsers repair or guess at, such as an attribute that overruns its
//! message. It borrows from one buffer, and allocates nothing for a record.

mod bgp;
mod fields;
mod nlri;

use std::io::{BufRead, BufReader, Read};
use std::net::IpAddr;

use bytes::Buf;

use self::bgp::PathAttributes;
use self::fields::{as_number, corrupt, counted, expect_end};
use self::nlri::Nlri;
use crate::formats::io::{Bytes, Place, Problem, Result, SliceBuf};
use crate::formats::routes::record::{Context, RouteEvent, RouteRecord};
use crate::net::{Family, HopId, Prefix};

const BGP: u16 = 5;
const BGP4PLUS: u16 = 9;
const BGP4PLUS_01: u16 = 10;
const TABLE_DUMP: u16 = 12;
const TABLE_DUMP_V2: u16 = 13;
const BGP4MP: u16 = 16;
const BGP4MP_ET: u16 = 17;
/// The collector's own events, RIP, IDRP, OSPF and IS-IS.
const OTHER_PROTOCOLS: [u16; 11] = [1, 3, 4, 6, 7, 8, 11, 32, 33, 48, 49];

const ESTABLISHED: u16 = 6;
const BGP_UPDATE: u8 = 2;
const MAX_RECORD: usize = 1 << 24;

pub(super) fn is_mrt(head: &[u8]) -> bool {
    matches!(head, [_, _, _, _, 0, 1 | 5 | 9..=13 | 16 | 17, ..])
}

#[derive(Clone, Copy)]
struct MrtPeer {
    address: IpAddr,
    number: u32,
}

struct MrtReader<'r, 'c> {
    context: &'r mut Context<'c>,
    /// The peer index table of the dump in hand.
    peers: Vec<MrtPeer>,
    micros: u64,
    /// The records of the MRT record in hand, held until all of it has proved sound.
    parsed: Vec<RouteRecord>,
    prefixes: Nlri,
    names: bgp::HopNames,
}

pub(super) fn read(bytes: Bytes, context: &mut Context<'_>) -> Result<()> {
    let mut input = BufReader::with_capacity(1 << 16, bytes);
    let (peers, parsed, prefixes, names) = Default::default();
    let mut reader = MrtReader { context, peers, micros: 0, parsed, prefixes, names };
    let mut body = Vec::new();
    let mut offset = 0;
    for number in 1.. {
        reader.context.place = Place::Record { number, offset: Some(offset) };
        if input.fill_buf()?.is_empty() {
            break;
        }
        let mut header = [0; 12];
        input.read_exact(&mut header)?;
        let mut header = &header[..];
        let (seconds, kind, subtype) =
            (header.try_get_u32()?, header.try_get_u16()?, header.try_get_u16()?);
        let length = header.try_get_u32()? as usize;
        if length > MAX_RECORD {
            return Err(Problem::Other(format!(
                "corrupt record: it claims to be {length} bytes long"
            )));
        }
        body.resize(length, 0);
        input.read_exact(&mut body)?;
        offset += 12 + length as u64;

        reader.micros = u64::from(seconds) * 1_000_000;
        reader.parsed.clear();
        let result = reader.parse(kind, subtype, &body).and_then(|()| {
            reader.parsed.iter().try_for_each(|&record| reader.context.record(record))
        });
        reader.context.tolerate(result)?;
    }
    Ok(())
}

impl MrtReader<'_, '_> {
    fn parse(&mut self, kind: u16, subtype: u16, mut body: &[u8]) -> Result<()> {
        if kind == BGP4MP_ET {
            self.micros += u64::from(body.try_get_u32()?);
        }
        match (kind, subtype) {
            (BGP, _) => self.old_message(Family::V4, subtype, body),
            (BGP4PLUS | BGP4PLUS_01, _) => self.old_message(Family::V6, subtype, body),
            (TABLE_DUMP, _) => self.table_dump(fields::family(subtype)?, body),
            (TABLE_DUMP_V2, 1) => self.peer_index(body),
            (TABLE_DUMP_V2, 2 | 8) => self.rib(Family::V4, subtype == 8, body),
            (TABLE_DUMP_V2, 4 | 10) => self.rib(Family::V6, subtype == 10, body),
            (BGP4MP | BGP4MP_ET, 0 | 5) => {
                self.state_change(session_peer(subtype == 5, &mut body)?, body)
            }
            (BGP4MP | BGP4MP_ET, 2) => self.entry(body),
            (BGP4MP | BGP4MP_ET, 1 | 4 | 8 | 9) => {
                self.message(matches!(subtype, 4 | 9), subtype >= 8, body)
            }
            // Multicast, VPNs, locations, and messages that the collector itself sent.
            (TABLE_DUMP_V2, 3..=12) | (BGP4MP | BGP4MP_ET, 3 | 6 | 7 | 10 | 11) => Ok(()),
            _ if OTHER_PROTOCOLS.contains(&kind) => Ok(()),
            _ => Err(corrupt(&format!("type {kind}, subtype {subtype} is not known"))),
        }
    }

    fn push(&mut self, peer: MrtPeer, path: Option<u32>, event: RouteEvent) {
        self.parsed.push(RouteRecord {
            event,
            peer: Some(peer.address),
            micros: Some(self.micros),
            path,
        });
    }

    fn push_route(
        &mut self,
        peer: MrtPeer,
        path: Option<u32>,
        prefix: Prefix,
        attributes: &PathAttributes<'_>,
    ) -> Result<()> {
        let address = match prefix.family() {
            Family::V4 if attributes.next_hop.is_some() => attributes.next_hop,
            _ => attributes.dumped_next_hop()?.or(attributes.next_hop),
        };
        let hop = self.names.hop(address, attributes, peer.number, self.context)?;
        self.push(peer, path, RouteEvent::Route(prefix, hop));
        Ok(())
    }

    fn table_dump(&mut self, family: Family, mut body: &[u8]) -> Result<()> {
        body.try_skip(4)?;
        let prefix = Prefix::new(body.try_get_address(family)?, body.try_get_u8()?);
        let prefix = self.context.prefix(prefix)?;
        body.try_skip(5)?;
        let peer = MrtPeer {
            address: body.try_get_address(family)?,
            number: as_number(&mut body, false)?,
        };
        let attributes = PathAttributes::parse(counted(&mut body)?, false)?;
        self.push_route(peer, None, prefix, &attributes)?;
        expect_end(body)
    }

    fn peer_index(&mut self, mut body: &[u8]) -> Result<()> {
        self.peers.clear();
        body.try_skip(4)?;
        counted(&mut body)?;
        for _ in 0..body.try_get_u16()? {
            let kind = body.try_get_u8()?;
            body.try_skip(4)?;
            let address =
                body.try_get_address(if kind & 1 == 0 { Family::V4 } else { Family::V6 })?;
            self.peers.push(MrtPeer { address, number: as_number(&mut body, kind & 2 != 0)? });
        }
        self.parsed.push(RouteEvent::NewDump.into());
        expect_end(body)
    }

    fn rib(&mut self, family: Family, add_path: bool, mut body: &[u8]) -> Result<()> {
        body.try_skip(4)?;
        let prefix = fields::prefix(&mut body, family)?;
        for _ in 0..body.try_get_u16()? {
            let peer = self.peers.get(usize::from(body.try_get_u16()?)).copied();
            let peer = peer.ok_or_else(|| corrupt("its peer is not in the peer index table"))?;
            body.try_skip(4)?;
            let path = add_path.then(|| body.try_get_u32()).transpose()?;
            let attributes = PathAttributes::parse(counted(&mut body)?, true)?;
            self.push_route(peer, path, prefix, &attributes)?;
        }
        expect_end(body)
    }

    /// The types from before BGP4MP, whose updates have no BGP header.
    fn old_message(&mut self, family: Family, subtype: u16, mut body: &[u8]) -> Result<()> {
        if !matches!(subtype, 1 | 3) {
            return Ok(());
        }
        let peer = MrtPeer {
            number: as_number(&mut body, false)?,
            address: body.try_get_address(family)?,
        };
        if subtype == 3 {
            return self.state_change(peer, body);
        }
        as_number(&mut body, false)?;
        body.try_get_address(family)?;
        self.update(peer, false, false, body)
    }

    /// BGP4MP_ENTRY, in which OpenBGPD can dump its table.
    fn entry(&mut self, mut body: &[u8]) -> Result<()> {
        let peer = session_peer(false, &mut body)?;
        body.try_skip(8)?;
        let (Ok(family), 1) = (fields::family(body.try_get_u16()?), body.try_get_u8()?) else {
            return Ok(());
        };
        let length = body.try_get_u8()?;
        let (address, prefix) = (
            bgp::next_hop(body.try_get_slice(length.into())?)?,
            fields::prefix(&mut body, family)?,
        );
        let hop = self.names.hop(
            Some(address),
            &PathAttributes::parse(counted(&mut body)?, false)?,
            peer.number,
            self.context,
        )?;
        self.push(peer, None, RouteEvent::Route(prefix, hop));
        expect_end(body)
    }

    fn state_change(&mut self, peer: MrtPeer, mut body: &[u8]) -> Result<()> {
        if (body.try_get_u16()? == ESTABLISHED) & (body.try_get_u16()? != ESTABLISHED) {
            self.push(peer, None, RouteEvent::SessionDown);
        }
        Ok(())
    }

    fn message(&mut self, wide_as: bool, add_path: bool, mut body: &[u8]) -> Result<()> {
        let peer = session_peer(wide_as, &mut body)?;
        let length = body.len();
        if body.try_get_slice(16)? != [0xff; 16] || usize::from(body.try_get_u16()?) != length {
            return Err(corrupt("its BGP header is wrong"));
        }
        if body.try_get_u8()? != BGP_UPDATE {
            return Ok(());
        }
        self.update(peer, wide_as, add_path, body)
    }

    fn update(
        &mut self,
        peer: MrtPeer,
        wide_as: bool,
        add_path: bool,
        mut body: &[u8],
    ) -> Result<()> {
        let withdrawn = counted(&mut body)?;
        let attributes = PathAttributes::parse(counted(&mut body)?, wide_as)?;
        let withdrawals = [Some((Family::V4, withdrawn)), attributes.unreachable()?];
        for (family, list) in withdrawals.into_iter().flatten() {
            self.push_updates(peer, family, list, add_path, None)?;
        }
        let announcements =
            [Some((Family::V4, attributes.next_hop, body)), attributes.reachable()?];
        for (family, address, list) in
            announcements.into_iter().flatten().filter(|(.., list)| !list.is_empty())
        {
            let address = address.ok_or_else(|| corrupt("it announces routes with no next hop"))?;
            let hop = self.names.hop(Some(address), &attributes, peer.number, self.context)?;
            self.push_updates(peer, family, list, add_path, Some(hop))?;
        }
        Ok(())
    }

    fn push_updates(
        &mut self,
        peer: MrtPeer,
        family: Family,
        list: &[u8],
        add_path: bool,
        hop: Option<HopId>,
    ) -> Result<()> {
        nlri::read(list, family, add_path, &mut self.prefixes, self.context)?;
        for index in 0..self.prefixes.len() {
            let (path, prefix) = self.prefixes[index];
            self.push(peer, path, RouteEvent::Update(prefix, hop));
        }
        Ok(())
    }
}

fn session_peer(wide_as: bool, body: &mut &[u8]) -> Result<MrtPeer> {
    let number = as_number(body, wide_as)?;
    as_number(body, wide_as)?;
    body.try_skip(2)?;
    let family = fields::family(body.try_get_u16()?)?;
    let address = body.try_get_address(family)?;
    body.try_get_address(family)?;
    Ok(MrtPeer { address, number })
}
