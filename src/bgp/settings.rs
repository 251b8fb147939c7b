//! What the operator has chosen.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::community::Community;
use super::encode::FillerPath;

pub(crate) const BGP_PORT: u16 = 179;
/// The longest key that Linux takes for TCP MD5, in bytes.
pub(crate) const MAX_PASSWORD: usize = 80;

#[derive(Clone)]
pub(crate) struct BgpSettings {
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
    pub as_path: FillerPath,
    /// By [`PeerId`](super::PeerId).
    pub peers: Vec<Peer>,
}

#[derive(Clone)]
pub(crate) struct Peer {
    pub address: SocketAddr,
    /// The interface of a link-local address, as the operator has named it.
    pub zone: Option<String>,
    /// Its routes count: `--routes-from`.
    pub is_feed: bool,
    /// The hot set goes to it: `--announce-to`.
    pub is_switch: bool,
    /// By family: the session is to carry it. Only a switch with a session for each family has just one.
    pub families: [bool; 2],
    pub password: Option<Vec<u8>>,
}

impl Peer {
    /// It has no role yet.
    pub fn at(address: SocketAddr) -> Self {
        let (zone, is_feed, is_switch, password) = Default::default();
        Self { address, zone, is_feed, is_switch, families: [true; 2], password }
    }
}

/// As the operator would write it.
impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let zone = self.zone.as_ref().map(|name| format!("%{name}")).unwrap_or_default();
        match (self.address.ip(), self.address.port()) {
            (address, BGP_PORT) => write!(f, "{address}{zone}"),
            (IpAddr::V4(address), port) => write!(f, "{address}:{port}"),
            (IpAddr::V6(address), port) => write!(f, "[{address}{zone}]:{port}"),
        }
    }
}

#[cfg(any(test, feature = "fuzz"))]
impl BgpSettings {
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
            as_path: FillerPath::default(),
            peers,
        }
    }
}
