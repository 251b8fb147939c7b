//! Turns the `HOST:PORT` of a flag into an address.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV6, ToSocketAddrs};

use anyhow::{Context, Result, ensure};

use crate::net::parse_address;

/// The first byte of a stand-in. No host has such an address (RFC 1112, section 4).
const RESERVED: u8 = 240;

/// What becomes of a host that is given by name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum HostNames {
    /// It is looked up once.
    LookUp,
    /// For `--check`, which must not open the socket that a lookup needs. Each name gets a
    /// stand-in address, so that the other checks can go on.
    StandIn,
}

impl HostNames {
    /// One address, and IPv4 if the host has both. The text may be a bare host if there is a `default_port`.
    pub fn resolve(self, text: &str, default_port: Option<u16>) -> Result<SocketAddr> {
        let addresses = self.resolve_all(text, default_port)?;
        addresses.into_iter().min_by_key(SocketAddr::is_ipv6).context("the name has no address")
    }

    /// Where to collect flow exports.
    pub fn resolve_collector(self, text: &str) -> Result<SocketAddr> {
        self.resolve(&with_host(text), None).with_context(|| format!("cannot listen on {text}"))
    }

    /// Where a TCP server may listen, in the order in which the host's clients will try.
    pub fn resolve_server(self, text: &str) -> Result<Vec<SocketAddr>> {
        self.resolve_all(&with_host(text), None).with_context(|| format!("cannot listen on {text}"))
    }

    fn resolve_all(self, text: &str, default_port: Option<u16>) -> Result<Vec<SocketAddr>> {
        if let Ok(address) = text.parse() {
            return Ok(vec![address]);
        }
        if let Some((address, port)) = parse_address(text).zip(default_port) {
            return Ok(vec![SocketAddr::new(address, port)]);
        }
        let (host, port) = match text.rsplit_once(':') {
            // In `fe80::2%eth0`, the last colon is the address's own.
            Some((_, rest)) if rest.contains('%') => (text, default_port),
            Some((host, port)) if host.contains('%') => {
                (host.trim_matches(['[', ']']), port.parse().ok())
            }
            Some((host, port)) => (host, port.parse().ok()),
            None => (text, default_port),
        };
        let port = port.context("expected HOST:PORT, with a port up to 65535")?;
        Ok(match parse_address(host) {
            Some(address) => vec![SocketAddr::new(address, port)],
            None if self == Self::StandIn => vec![stand_in(host, port)?],
            None => (host, port).to_socket_addrs()?.collect(),
        })
    }

    /// Whether the address says nothing about the host that it stands for.
    pub fn is_stand_in(self, address: IpAddr) -> bool {
        self == Self::StandIn && matches!(address, IpAddr::V4(it) if it.octets()[0] == RESERVED)
    }
}

/// The interface in `fe80::2%eth0` or `[fe80::2%eth0]:179`.
pub(super) fn zone_of(text: &str) -> Option<&str> {
    text.split_once('%').and_then(|(_, rest)| rest.split([']', ':']).next())
}

/// A bare port, or one with no host, is on loopback.
pub(super) fn with_host(text: &str) -> String {
    match text.trim_start_matches(':').parse::<u16>() {
        Ok(port) => format!("127.0.0.1:{port}"),
        Err(_) => text.into(),
    }
}

fn stand_in(name: &str, port: u16) -> Result<SocketAddr> {
    if name == "localhost" {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    // In `fe80::1%eth0`, only the interface's number is unknown.
    if let Some((address, interface)) = name.split_once('%')
        && let Ok(address) = address.parse()
    {
        let scope = crc32fast::hash(interface.as_bytes());
        return Ok(SocketAddrV6::new(address, port, 0, scope).into());
    }
    // A name's last label is never a number (RFC 1123, section 2.1), so `10.0.0.256` is a mistyped address.
    let last_label = name.trim_end_matches('.').rsplit('.').next().unwrap_or_default();
    let is_name = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
        && !last_label.bytes().all(|byte| byte.is_ascii_digit());
    ensure!(is_name, "{name:?} is neither an IP address nor a host name");
    let [_, b, c, d] = crc32fast::hash(name.as_bytes()).to_be_bytes();
    Ok((Ipv4Addr::new(RESERVED, b, c, d), port).into())
}
