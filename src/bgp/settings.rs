//! What the operator has chosen.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::community::Community;

pub(crate) const BGP_PORT: u16 = 179;
/// The longest key that Linux takes for TCP MD5, in bytes.
pub(crate) const MAX_PASSWORD: usize = 80;

#[derive(Clone)]
pub(crate) struct Settings {
    pub asn: u32,
    /// Without one, each session takes its own IPv4 address.
    pub router_id: Option<Ipv4Addr>,
    /// In seconds.
    pub hold_time: u16,
    /// The most paths that one peer may send.
    pub max_prefixes: usize,
    /// Paths that are tied form a group.
    pub multipath: bool,
    /// Where sessions come from: at most one for each family.
    pub local_addresses: Vec<IpAddr>,
    /// All that are known to be the switch's own.
    pub switch_addresses: Vec<IpAddr>,
    /// The switch installs a route that has one of these, whatever its traffic.
    pub installed_communities: Vec<Community>,
    /// By [`PeerId`](super::PeerId).
    pub peers: Vec<Peer>,
}

#[derive(Clone)]
pub(crate) struct Peer {
    pub address: SocketAddr,
    /// Its routes count: `--routes-from`.
    pub is_feed: bool,
    /// The hot set goes to it: `--announce-to`.
    pub is_switch: bool,
    pub password: Option<Vec<u8>>,
}

/// As the operator would write it.
impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.address.port() {
            BGP_PORT => self.address.ip().fmt(f),
            _ => self.address.fmt(f),
        }
    }
}

#[cfg(any(test, feature = "fuzz"))]
impl Settings {
    /// In AS 65000.
    pub fn with(peers: Vec<Peer>) -> Self {
        Self {
            asn: 65_000,
            router_id: None,
            hold_time: 9,
            max_prefixes: usize::MAX,
            multipath: false,
            local_addresses: Vec::new(),
            switch_addresses: Vec::new(),
            installed_communities: vec![Community::Standard(65_000, 1)],
            peers,
        }
    }
}
