//! `p4/parser.p4` and `p4/checksum.p4`: reads a frame's headers, and rewrites them.

use std::net::IpAddr;

use crate::net::{Family, Mac, Prefix};

const ETHERNET: usize = 14;
const TCP: u8 = 6;
const UDP: u8 = 17;
const ICMPV6: u8 = 58;

pub(crate) struct Headers {
    pub(super) destination: Mac,
    pub(super) is_arp: bool,
    pub flow: Option<Flow>,
}

/// What is read from an IP header of either family. The addresses are host prefixes.
#[derive(Clone, Copy)]
pub(crate) struct Flow {
    pub(super) source: Prefix,
    pub destination: Prefix,
    pub(super) protocol: u8,
    pub(super) ttl: u8,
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

impl Headers {
    /// `None` for a frame that is cut short or has a bad IP header.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let ether_type = u16::from_be_bytes(field(frame, 12)?);
        let flow = match ether_type {
            0x0800 => Some(Flow::ipv4(&frame[ETHERNET..])?),
            0x86dd => Some(Flow::ipv6(&frame[ETHERNET..])?),
            _ => None,
        };
        Some(Self { destination: Mac(field(frame, 0)?), is_arp: ether_type == 0x0806, flow })
    }
}

impl Flow {
    fn ipv4(packet: &[u8]) -> Option<Self> {
        let first = packet.first().filter(|first| (0x45..=0x4f).contains(*first))?;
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
            ports: if whole && matches!(header[9], TCP | UDP) {
                field(payload, 0)?
            } else {
                [0; 4]
            },
            icmpv6_type: 0,
        })
    }

    fn ipv6(packet: &[u8]) -> Option<Self> {
        let (header, payload) = packet.split_at_checked(40).filter(|_| packet[0] >> 4 == 6)?;
        let address = |at| field::<16>(header, at).map(|bytes| Prefix::host(IpAddr::from(bytes)));
        Some(Self {
            source: address(8)?,
            destination: address(24)?,
            protocol: header[6],
            ttl: header[7],
            ports: if matches!(header[6], TCP | UDP) { field(payload, 0)? } else { [0; 4] },
            icmpv6_type: if header[6] == ICMPV6 { *payload.first()? } else { 0 },
        })
    }

    /// Readies the frame that this flow was read from for its next hop.
    pub(super) fn rewrite(&self, frame: &mut [u8], source: Mac, destination: Mac) {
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
    }
}
