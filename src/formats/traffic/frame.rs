//! From a link's frame to the IP packet in it, and that packet's destination.
//!
//! `etherparse` knows few of these link types, and sampled headers are cut anywhere.

use std::net::IpAddr;

use pcap_parser::Linktype;

use crate::formats::io::{Problem, Result};

const PPP: i32 = 9;
const PPP_HDLC: i32 = 50;
const CISCO_HDLC: i32 = 104;

/// `None` if the frame is not IP.
pub(super) fn ip_packet(link: Linktype, frame: &[u8]) -> Result<Option<&[u8]>> {
    Ok(match link {
        Linktype::ETHERNET => in_ethernet(frame),
        Linktype::LINUX_SLL => after_header(frame, 16, 14),
        Linktype::LINUX_SLL2 => after_header(frame, 20, 0),
        Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 | Linktype(12 | 14) => Some(frame),
        Linktype(PPP | PPP_HDLC) => in_ppp_or_hdlc(frame),
        Linktype(CISCO_HDLC) => after_header(frame, 4, 2),
        // An address family in either byte order. IPv6 has a different number on each system.
        Linktype::NULL | Linktype::LOOP => match frame {
            [2 | 10 | 24 | 28 | 30, 0, 0, 0, packet @ ..]
            | [0, 0, 0, 2 | 10 | 24 | 28 | 30, packet @ ..] => Some(packet),
            // Some systems wrote an EtherType there instead.
            _ => after_header(frame, 4, 2),
        },
        Linktype(other) => {
            return Err(Problem::Other(format!(
                "link type {other} is unknown; cfca reads Ethernet, raw IP, PPP, HDLC, loopback and Linux cooked captures"
            )));
        }
    })
}

pub(super) fn in_ethernet(frame: &[u8]) -> Option<&[u8]> {
    after_header(frame, 14, 12)
}

/// The IP packet after a header that has an EtherType, and beneath any VLAN tags, MPLS or PPPoE.
fn after_header(frame: &[u8], length: usize, type_at: usize) -> Option<&[u8]> {
    let (mut ether_type, mut payload) =
        (frame.get(type_at..)?.first_chunk()?, frame.get(length..)?);
    loop {
        match u16::from_be_bytes(*ether_type) {
            0x0800 | 0x86dd => return Some(payload),
            0x8847 | 0x8848 => return in_mpls(payload),
            0x8864 => return in_ppp(payload.get(6..)?),
            0x8100 | 0x88a8 | 0x9100 => {
                (ether_type, payload) = payload.get(2..)?.split_first_chunk()?
            }
            _ => return None,
        }
    }
}

/// A serial link of either kind. Cisco's HDLC shows in its first byte.
pub(super) fn in_ppp_or_hdlc(frame: &[u8]) -> Option<&[u8]> {
    match frame {
        [0x0f, ..] => after_header(frame, 4, 2),
        _ => in_ppp(frame.strip_prefix(&[0xff, 3]).unwrap_or(frame)),
    }
}

fn in_ppp(frame: &[u8]) -> Option<&[u8]> {
    match frame {
        [0, 0x21 | 0x57, packet @ ..] | [0x21 | 0x57, packet @ ..] => Some(packet),
        [2, 0x81, labelled @ ..] => in_mpls(labelled),
        _ => None,
    }
}

/// MPLS does not say what it carries. A pseudowire's Ethernet frame may start as an IP header
/// does, and shows itself by its EtherType.
pub(super) fn in_mpls(stack: &[u8]) -> Option<&[u8]> {
    let bottom = stack.as_chunks::<4>().0.iter().position(|label| label[2] & 1 == 1)?;
    let payload = &stack[4 * (bottom + 1)..];
    let is_ethernet = matches!(
        payload.get(12..),
        Some(
            [8, 0, 0x45, ..]
                | [0x86, 0xdd, 0x60..0x70, ..]
                | [8, 6, 0, 1, ..]
                | [0x81, 0, _, _, 8 | 0x86, 0 | 6 | 0xdd, ..]
        )
    );
    let has_ipv4_sum = || {
        payload.get(..20).is_some_and(|header| {
            header
                .as_chunks()
                .0
                .iter()
                .map(|&word| u32::from(u16::from_be_bytes(word)))
                .sum::<u32>()
                % 0xffff
                == 0
        })
    };
    (matches!(payload.first()?, 0x45..0x50 | 0x60..0x70) && (!is_ethernet || has_ipv4_sum()))
        .then_some(payload)
}

#[inline]
pub(super) fn destination(packet: &[u8]) -> Option<IpAddr> {
    match packet.first()? >> 4 {
        4 => Some(IpAddr::from(*packet.get(16..)?.first_chunk::<4>()?)),
        6 => Some(IpAddr::from(*packet.get(24..)?.first_chunk::<16>()?)),
        _ => None,
    }
}
