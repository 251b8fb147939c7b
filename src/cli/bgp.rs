//! `cfca run --asn`: the flags of the BGP sessions.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::value_parser;

use crate::bgp::{BGP_PORT, MAX_PASSWORD, Peer, Settings};
use crate::net::parse_address;

/// It stands in for a four-byte AS number (RFC 6793), and is nobody's own.
const AS_TRANS: u32 = 23_456;

#[derive(clap::Args)]
#[command(next_help_heading = "BGP")]
#[command(group = clap::ArgGroup::new("sessions").multiple(true).requires("asn"))]
pub(super) struct BgpArgs {
    /// cfca's AS number. To announce, it must be the switch's
    #[arg(long, value_name = "N", requires = "sessions", value_parser = value_parser!(u32).range(1..))]
    asn: Option<u32>,
    /// Take routes from this BGP peer; may be repeated
    #[arg(long, value_name = "HOST[:PORT]", groups = ["sessions", "takes_grace"])]
    routes_from: Vec<String>,
    /// Announce the hot set to this switch, over iBGP. It may also be one of --routes-from
    #[arg(
        long,
        value_name = "HOST[:PORT]",
        group = "sessions",
        requires = "collect",
        conflicts_with = "export_table"
    )]
    announce_to: Option<String>,
    /// Let paths that are equally good share the traffic
    #[arg(long, requires = "routes_from")]
    multipath: bool,
    /// cfca's BGP identifier [default: its own address in each session, which must then be IPv4]
    #[arg(long, value_name = "IP", requires = "asn")]
    router_id: Option<Ipv4Addr>,
    /// Connect from this address; once for each family
    #[arg(long, value_name = "IP", requires = "asn")]
    local_address: Vec<IpAddr>,
    /// Another address of the switch, beside that of --announce-to and its router id. Routes with it as their next hop are left to the switch
    #[arg(long, value_name = "IP", requires = "announce_to")]
    switch_address: Vec<IpAddr>,
    /// A file with the password for TCP MD5: of one peer, or else of all the others; may be repeated
    #[arg(long, value_name = "[HOST=]FILE", requires = "asn")]
    password_file: Vec<PathBuf>,
    /// How long after cfca's last word the switch drops its routes
    #[arg(long, value_name = "SECONDS", requires = "asn", default_value_t = 9, value_parser = value_parser!(u16).range(3..))]
    hold_time: u16,
    /// End the session of a peer that sends more routes than this. Each path of ADD-PATH is one
    #[arg(long, value_name = "N", requires = "asn", default_value_t = 10_000_000, value_parser = value_parser!(u32).range(1..))]
    max_prefixes: u32,
}

/// A name is looked up once, and IPv4 is preferred.
fn resolve(text: &str) -> Result<SocketAddr> {
    let found = match parse_address(text) {
        Some(address) => Some(SocketAddr::new(address, BGP_PORT)),
        None if text.contains(':') => text.to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6),
        None => (text, BGP_PORT).to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6),
    };
    let mut address = found.context("the name has no address")?;
    address.set_ip(address.ip().to_canonical());
    ensure!(
        address.port() != 0 && !address.ip().is_unspecified() && !address.ip().is_multicast(),
        "no peer can be at {address}"
    );
    Ok(address)
}

fn read_password(path: &Path) -> Result<Vec<u8>> {
    let contents = std::fs::read(path)?;
    let line = contents.strip_suffix(b"\n").unwrap_or(&contents);
    let password = line.strip_suffix(b"\r").unwrap_or(line);
    ensure!(
        (1..=MAX_PASSWORD).contains(&password.len()) && !password.contains(&b'\n'),
        "the file must hold one line, with a password of 1 to {MAX_PASSWORD} bytes"
    );
    Ok(password.into())
}

/// The peer and the file of `HOST=FILE`. A path has a slash before any `=`, or no `=` at all.
pub(super) fn split_password_file(text: &str) -> Option<(&str, &str)> {
    text.split_once('=').filter(|(host, _)| !host.contains('/'))
}

impl BgpArgs {
    pub fn has_feeds(&self) -> bool {
        !self.routes_from.is_empty()
    }

    /// `None` if there is no session. It reads the passwords, and opens no socket.
    pub fn settings(&self) -> Result<Option<Settings>> {
        let Some(asn) = self.asn else { return Ok(None) };
        ensure!(
            asn != AS_TRANS,
            "--asn {asn} is AS_TRANS, which no network has. Give the real number"
        );
        let mut peers = self.peers()?;
        self.give_passwords(&mut peers)?;
        match (self.router_id, peers.iter().find(|peer| peer.address.is_ipv6())) {
            (Some(Ipv4Addr::UNSPECIFIED), _) => bail!("--router-id cannot be 0.0.0.0"),
            (None, Some(peer)) => {
                bail!("the session with {peer} is over IPv6, so it needs --router-id")
            }
            _ => {}
        }
        let ipv4 = self.local_address.iter().filter(|address| address.is_ipv4()).count();
        ensure!(
            ipv4 <= 1 && self.local_address.len() - ipv4 <= 1,
            "--local-address can be given once for each family"
        );
        let switch = peers.iter().filter(|peer| peer.is_switch).map(|peer| peer.address.ip());
        Ok(Some(Settings {
            asn,
            router_id: self.router_id,
            hold_time: self.hold_time,
            max_prefixes: self.max_prefixes as usize,
            multipath: self.multipath,
            local_addresses: self.local_address.clone(),
            switch_addresses: switch.chain(self.switch_address.iter().copied()).collect(),
            peers,
        }))
    }

    fn peers(&self) -> Result<Vec<Peer>> {
        let mut peers: Vec<Peer> = Vec::new();
        for text in &self.routes_from {
            let address = resolve(text).with_context(|| format!("--routes-from {text}"))?;
            ensure!(
                peers.iter().all(|peer| peer.address != address),
                "--routes-from {text}: this peer is listed twice"
            );
            peers.push(Peer { address, is_feed: true, is_switch: false, password: None });
        }
        if let Some(text) = &self.announce_to {
            let address = resolve(text).with_context(|| format!("--announce-to {text}"))?;
            match peers.iter_mut().find(|peer| peer.address == address) {
                Some(feed) => feed.is_switch = true,
                None => {
                    peers.push(Peer { address, is_feed: false, is_switch: true, password: None })
                }
            }
        }
        Ok(peers)
    }

    fn give_passwords(&self, peers: &mut [Peer]) -> Result<()> {
        let mut common = None;
        for argument in &self.password_file {
            let mut take = || {
                let Some((host, path)) = argument.to_str().and_then(split_password_file) else {
                    let earlier = common.replace(read_password(argument)?);
                    ensure!(
                        earlier.is_none(),
                        "only one file can be for all peers. Write HOST=FILE"
                    );
                    return Ok(());
                };
                let (address, password) = (resolve(host)?.ip(), read_password(Path::new(path))?);
                ensure!(peers.iter().any(|peer| peer.address.ip() == address), "{host} is no peer");
                for peer in peers.iter_mut().filter(|peer| peer.address.ip() == address) {
                    peer.password = Some(password.clone());
                }
                Ok(())
            };
            take().with_context(|| format!("--password-file {}", argument.display()))?;
        }
        for peer in peers.iter_mut().filter(|peer| peer.password.is_none()) {
            peer.password.clone_from(&common);
        }
        Ok(())
    }
}
