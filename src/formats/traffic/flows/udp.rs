//! The UDP datagrams in a capture. An export may be larger than a link takes, and come in fragments.

use std::collections::hash_map::Entry;
use std::net::SocketAddr;

use etherparse::defrag::IpDefragPool;
use etherparse::{IpNumber, LaxIpSlice, SlicedPacket, UdpHeaderSlice};
use rustc_hash::FxHashMap;

use super::protocol::Protocol;

/// A datagram is given up if this many other fragments come between two of its own.
const FRAGMENT_WINDOW: u64 = 256;

/// A datagram that starts as an export does.
pub(super) struct Export<'a> {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub protocol: Protocol,
    pub datagram: &'a [u8],
    /// The capture has only the datagram's first bytes.
    pub is_cut_short: bool,
}

impl<'a> Export<'a> {
    /// The key is the same for a whole datagram and for its first fragment.
    fn key(&self) -> (SocketAddr, u32) {
        (self.from, crc32fast::hash(self.datagram.get(..32).unwrap_or(self.datagram)))
    }

    fn in_udp(ip: &LaxIpSlice<'_>, udp: &'a [u8]) -> Option<Self> {
        let header = UdpHeaderSlice::from_slice(udp).ok()?;
        let (length, rest) = (usize::from(header.length()).checked_sub(8)?, &udp[8..]);
        let datagram = rest.get(..length).unwrap_or(rest);
        let protocol = Protocol::of(datagram, length)?;
        let from = SocketAddr::new(ip.source_addr(), header.source_port());
        let to = SocketAddr::new(ip.destination_addr(), header.destination_port());
        Some(Self { from, to, protocol, datagram, is_cut_short: datagram.len() < length })
    }
}

pub(super) enum CapturedPacket<'a> {
    Export(Export<'a>),
    /// A fragment that completes nothing.
    Fragment,
    Other,
}

struct FragmentedExport {
    /// The value of `fragments_seen` at the export's first fragment.
    seen_at: u64,
    is_complete: bool,
}

#[derive(Default)]
pub(super) struct Reassembly {
    fragments: IpDefragPool<u64>,
    fragments_seen: u64,
    /// Recent fragmented exports by [`Export::key`], since a capture may have each fragment twice.
    recent: FxHashMap<(SocketAddr, u32), FragmentedExport>,
    /// Exports whose first fragment has come, but not all the others.
    pub incomplete: u64,
    whole: Vec<u8>,
}

impl Reassembly {
    pub fn find<'a>(&'a mut self, packet: &'a [u8]) -> CapturedPacket<'a> {
        let Ok((ip, _)) = LaxIpSlice::from_slice(packet) else { return CapturedPacket::Other };
        if ip.payload_ip_number() != IpNumber::UDP {
            return CapturedPacket::Other;
        }
        let export = Export::in_udp(&ip, ip.payload().payload);
        if !ip.is_fragmenting_payload() {
            return export.map_or(CapturedPacket::Other, CapturedPacket::Export);
        }
        self.fragments_seen += 1;
        let now = self.fragments_seen;
        if now.is_multiple_of(FRAGMENT_WINDOW) {
            self.fragments.retain(|&seen| seen + FRAGMENT_WINDOW > now);
            self.recent.retain(|_, progress| progress.seen_at + FRAGMENT_WINDOW > now);
        }
        if let Some(Entry::Vacant(new)) = export.map(|start| self.recent.entry(start.key())) {
            new.insert(FragmentedExport { seen_at: now, is_complete: false });
            self.incomplete += 1;
        }
        let whole = SlicedPacket::from_ip(packet)
            .ok()
            .and_then(|sliced| self.fragments.process_sliced_packet(&sliced, now, ()).ok()?);
        let Some(whole) = whole else { return CapturedPacket::Fragment };
        self.whole = whole.payload;
        let export = Export::in_udp(&ip, &self.whole);
        if let Some(progress) =
            export.as_ref().and_then(|export| self.recent.get_mut(&export.key()))
        {
            self.incomplete -= u64::from(!std::mem::replace(&mut progress.is_complete, true));
        }
        export.map_or(CapturedPacket::Other, CapturedPacket::Export)
    }
}

/// Tells whether a capture holds exports and no other traffic.
#[derive(Default)]
pub(in crate::formats::traffic) struct OnlyExports {
    has_exports: bool,
    has_others: bool,
}

impl OnlyExports {
    #[inline]
    pub fn see(&mut self, packet: &[u8]) {
        if self.has_others {
            return;
        }
        let Ok((ip, _)) = LaxIpSlice::from_slice(packet) else { return self.has_others = true };
        match ip.payload_ip_number() {
            IpNumber::UDP if Export::in_udp(&ip, ip.payload().payload).is_some() => {
                self.has_exports = true
            }
            // Later fragments of an export, and the ICMP errors of a host that runs no collector.
            IpNumber::UDP if ip.is_fragmenting_payload() => {}
            IpNumber::ICMP | IpNumber::IPV6_ICMP => {}
            _ => self.has_others = true,
        }
    }

    pub fn is_all_exports(&self) -> bool {
        self.has_exports && !self.has_others
    }
}
