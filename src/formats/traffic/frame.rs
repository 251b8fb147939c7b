//! From a link's frame to the IP packet in it, and that packet's destination.

use std::net::IpAddr;

use pcap_parser::Linktype;

use crate::formats::io::error::Problem;
use crate::net::Prefix;

/// `None` if the frame is not IP.
pub(super) fn ip_packet(link: Linktype, frame: &[u8]) -> Result<Option<&[u8]>, Problem> {
    Ok(match link {
        Linktype::ETHERNET => in_ethernet(frame),
        Linktype::LINUX_SLL => after_header(frame, 16, 14),
        Linktype::LINUX_SLL2 => after_header(frame, 20, 0),
        Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 | Linktype(12 | 14) => Some(frame),
        // An address family in either byte order. IPv6 has a different number on each system.
        Linktype::NULL | Linktype::LOOP => match frame {
            [2 | 10 | 24 | 28 | 30, 0, 0, 0, packet @ ..]
            | [0, 0, 0, 2 | 10 | 24 | 28 | 30, packet @ ..] => Some(packet),
            // Some systems wrote an EtherType there instead.
            _ => after_header(frame, 4, 2),
        },
        Linktype(other) => {
            return Err(Problem::Other(format!(
                "link type {other} is unknown; cfca reads Ethernet, raw IP, loopback and Linux cooked captures"
            )));
        }
    })
}

pub(super) fn in_ethernet(frame: &[u8]) -> Option<&[u8]> {
    after_header(frame, 14, 12)
}

/// The IP packet after a header that has an EtherType, and beneath any VLAN tags.
fn after_header(frame: &[u8], length: usize, type_at: usize) -> Option<&[u8]> {
    let (mut ether_type, mut payload) =
        (frame.get(type_at..)?.first_chunk()?, frame.get(length..)?);
    loop {
        match u16::from_be_bytes(*ether_type) {
            0x0800 | 0x86dd => return Some(payload),
            0x8100 | 0x88a8 | 0x9100 => {
                (ether_type, payload) = payload.get(2..)?.split_first_chunk()?
            }
            _ => return None,
        }
    }
}

pub(super) fn destination(packet: &[u8]) -> Option<Prefix> {
    let address = match packet.first()? >> 4 {
        4 => IpAddr::from(*packet.get(16..)?.first_chunk::<4>()?),
        6 => IpAddr::from(*packet.get(24..)?.first_chunk::<16>()?),
        _ => return None,
    };
    Some(Prefix::host(address))
}
