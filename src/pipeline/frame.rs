//! `p4/parser.p4` and `p4/checksum.p4`: reads a frame's headers, and rewrites them.
//!
//! It does not use `etherparse`, because it must accept and refuse exactly what the P4 parser does.

use std::net::IpAddr;

use crate::net::{Family, Mac, Prefix};

const ETHERNET: usize = 14;
const TCP: u8 = 6;
const UDP: u8 = 17;
const ICMPV6: u8 = 58;
const LOOSE_SOURCE_ROUTE: u8 = 131;
const STRICT_SOURCE_ROUTE: u8 = 137;

pub(crate) struct Headers {
    pub(super) destination: Mac,
    pub(super) ether_type: u16,
    pub flow: Option<IpFields>,
}

/// What is read from an IP header of either family. The addresses are host prefixes.
#[derive(Clone, Copy)]
pub(crate) struct IpFields {
    pub(super) source: Prefix,
    pub destination: Prefix,
    pub(super) protocol: u8,
    pub(super) ttl: u8,
    /// Of the IP packet.
    pub(super) length: usize,
    pub(super) has_source_route: bool,
    pub(super) ports: [u8; 4],
    pub(super) icmpv6_type: u8,
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

/// The checksum of an IPv4 header, whatever its checksum field holds.
fn checksum(header: &[u8]) -> [u8; 2] {
    let words = header.as_chunks().0.iter().enumerate().filter(|&(index, _)| index != 5);
    let sum: u32 = words.map(|(_, &word)| u32::from(u16::from_be_bytes(word))).sum();
    let sum = (sum & 0xffff) + (sum >> 16);
    (!((sum + (sum >> 16)) as u16)).to_be_bytes()
}

/// `None` if the options are malformed.
fn has_source_route(mut options: &[u8]) -> Option<bool> {
    let mut found = false;
    loop {
        options = match *options {
            [] | [0, ..] => return Some(found),
            [1, ref rest @ ..] => rest,
            [kind, length @ 2..=u8::MAX, ..] => {
                found |= matches!(kind, LOOSE_SOURCE_ROUTE | STRICT_SOURCE_ROUTE);
                options.get(usize::from(length)..)?
            }
            _ => return None,
        };
    }
}

/// The first bytes of a payload, if it has four.
fn start(payload: &[u8], is_wanted: bool) -> [u8; 4] {
    field(payload, 0).filter(|_| is_wanted).unwrap_or_default()
}

impl Headers {
    /// `None` for a frame that is cut short or has a bad IP header.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let ether_type = u16::from_be_bytes(field(frame, 12)?);
        let flow = match ether_type {
            0x0800 => Some(IpFields::ipv4(&frame[ETHERNET..])?),
            0x86dd => Some(IpFields::ipv6(&frame[ETHERNET..])?),
            _ => None,
        };
        Some(Self { destination: Mac(field(frame, 0)?), ether_type, flow })
    }
}

impl IpFields {
    fn ipv4(packet: &[u8]) -> Option<Self> {
        let first = packet.first().filter(|first| (0x45..=0x4f).contains(*first))?;
        let packet = packet.get(..u16::from_be_bytes(field(packet, 2)?).into())?;
        let (header, payload) = packet.split_at_checked(usize::from(first & 15) * 4)?;
        if header[10..12] != checksum(header) {
            return None;
        }
        let whole = u16::from_be_bytes(field(header, 6)?) & 0x3fff == 0;
        let address = |at| field::<4>(header, at).map(|bytes| Prefix::host(IpAddr::from(bytes)));
        Some(Self {
            source: address(12)?,
            destination: address(16)?,
            protocol: header[9],
            ttl: header[8],
            length: packet.len(),
            has_source_route: has_source_route(&header[20..])?,
            ports: start(payload, whole && matches!(header[9], TCP | UDP)),
            icmpv6_type: 0,
        })
    }

    fn ipv6(packet: &[u8]) -> Option<Self> {
        let packet = packet.get(..40 + usize::from(u16::from_be_bytes(field(packet, 4)?)))?;
        let (header, payload) = packet.split_at(40);
        // An empty payload after next header 0 is a jumbogram, or lacks its hop-by-hop header.
        if header[0] >> 4 != 6 || (payload.is_empty() && header[6] == 0) {
            return None;
        }
        let address = |at| field::<16>(header, at).map(|bytes| Prefix::host(IpAddr::from(bytes)));
        Some(Self {
            source: address(8)?,
            destination: address(24)?,
            protocol: header[6],
            ttl: header[7],
            length: packet.len(),
            has_source_route: false,
            ports: start(payload, matches!(header[6], TCP | UDP)),
            icmpv6_type: start(payload, header[6] == ICMPV6)[0],
        })
    }

    /// Readies the frame that this flow was read from for its next hop, and returns its new length.
    pub(super) fn rewrite(&self, frame: &mut [u8], source: Mac, destination: Mac) -> usize {
        frame[..6].copy_from_slice(&destination.0);
        frame[6..12].copy_from_slice(&source.0);
        let packet = &mut frame[ETHERNET..];
        match self.destination.family() {
            Family::V4 => {
                packet[8] = self.ttl - 1;
                let sum = checksum(&packet[..usize::from(packet[0] & 15) * 4]);
                packet[10..12].copy_from_slice(&sum);
            }
            Family::V6 => packet[7] = self.ttl - 1,
        }
        ETHERNET + self.length
    }
}
