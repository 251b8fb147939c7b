//! Tells the protocols apart, and the exporters.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use bytes::Buf;

use super::netflow5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, strum::AsRefStr)]
#[strum(serialize_all = "lowercase")]
pub(super) enum Protocol {
    #[strum(to_string = "sFlow v5")]
    SFlow,
    #[strum(to_string = "NetFlow v5")]
    NetFlow5,
    #[strum(to_string = "NetFlow v9")]
    NetFlow9,
    #[strum(to_string = "IPFIX")]
    Ipfix,
    /// The next three are files that another collector has stored.
    Nfdump,
    #[strum(to_string = "CSV")]
    Csv,
    #[strum(to_string = "JSON")]
    Json,
    Unknown,
}

const V9_HEADER: usize = 20;

fn number_at(bytes: &[u8], at: usize) -> Option<usize> {
    Some(bytes.get(at..)?.try_get_u16().ok()?.into())
}

impl Protocol {
    /// `head` starts a datagram of `length` bytes. Exports come on any port, so the version alone would not tell them
    /// from other UDP.
    pub fn of(head: &[u8], length: usize) -> Option<Self> {
        match head {
            [0, 0, 0, 5, 0, 0, 0, 0..=2, ..] => Some(Self::SFlow),
            [0, 5, ..] if length == netflow5::HEADER + netflow5::RECORD * number_at(head, 2)? => {
                Some(Self::NetFlow5)
            }
            [0, 9, ..] if length == V9_HEADER || has_v9_sets(head, length)? => Some(Self::NetFlow9),
            [0, 10, ..] if length == number_at(head, 2)? && length >= 16 => Some(Self::Ipfix),
            _ => None,
        }
    }
}

/// Whether the sets fit the datagram, as far as the first whose id is not reserved.
fn has_v9_sets(head: &[u8], length: usize) -> Option<bool> {
    let mut at = V9_HEADER;
    while at < length {
        let (id, set_length) = (number_at(head, at)?, number_at(head, at + 2)?);
        at += set_length;
        if !(2..256).contains(&id) {
            return Some(at <= length);
        } else if set_length < 4 {
            return Some(false);
        }
    }
    Some(at == length)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct ExporterId {
    /// For sFlow, the agent's address. A file may name none.
    pub address: Option<IpAddr>,
    /// The source port tells apart the processes at one address, whose templates may differ. Other protocols leave it
    /// out, so that a copy sent to a second collector shows as a repeat.
    pub port: Option<u16>,
    pub protocol: Protocol,
}

impl fmt::Display for ExporterId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.address, self.port) {
            (Some(address), Some(port)) => SocketAddr::new(address, port).fmt(f),
            (Some(address), None) => address.fmt(f),
            (None, _) => f.write_str("unnamed"),
        }
    }
}
