//! `cfca run --asn`: the flags of the BGP sessions.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::{ValueHint, value_parser};

use super::addresses::{HostNames, zone_of};
use super::flag_error::{FlagError, ensure_flag};
use crate::bgp::{BGP_PORT, BgpSettings, Community, FillerPath, MAX_PASSWORD, Peer};
use crate::limits;
use crate::net::{Family, is_link_local};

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
    pub routes_from: Vec<String>,
    /// Announce the hot set to this switch, over iBGP. It may also be one of --routes-from. For a session for each family, give it twice, with the IPv4 and the IPv6 address
    #[arg(
        long,
        value_name = "HOST[:PORT]",
        group = "sessions",
        requires = "collect",
        conflicts_with = "export_table"
    )]
    pub announce_to: Vec<String>,
    /// Do everything that --announce-to does, but send the switch no route. This is the way to measure
    #[arg(long, requires = "announce_to")]
    pub dry_run: bool,
    /// The switch installs the routes with this community by itself; may be repeated
    #[arg(
        long,
        value_name = "COMMUNITY",
        requires = "announce_to",
        conflicts_with = "export_table",
        value_delimiter = ',',
        default_value = "65000:1"
    )]
    installed_community: Vec<Community>,
    /// The router with this next hop forwards everything, so routes that the switch has learnt from it may be announced; may be repeated
    #[arg(
        long,
        value_name = "HOP",
        requires = "announce_to",
        conflicts_with = "export_table",
        value_delimiter = ','
    )]
    pub full_table_at: Vec<IpAddr>,
    /// The length of the announcements' AS path, from 10 to 128. A longer one also loses to drained routes with longer paths, but some routers refuse it
    #[arg(long, value_name = "N", requires = "announce_to", default_value_t = FillerPath::USUAL_LENGTH, value_parser = value_parser!(u8).range(i64::from(FillerPath::MIN_LENGTH)..=i64::from(FillerPath::MAX_LENGTH)))]
    as_path_length: u8,
    /// The AS that this path repeats. No real route should have it [default: 64496, which is for documentation]
    #[arg(long, value_name = "N", requires = "announce_to", value_parser = value_parser!(u32).range(1..))]
    as_path_asn: Option<u32>,
    /// Use all of the equally good paths of a route
    #[arg(long, requires = "routes_from")]
    multipath: bool,
    /// cfca's BGP identifier [default: its own address in each session, which must then be IPv4]
    #[arg(long, value_name = "IP", requires = "asn")]
    router_id: Option<Ipv4Addr>,
    /// Connect from this address. Give it once for IPv4 and once for IPv6
    #[arg(long, value_name = "IP", requires = "asn")]
    local_address: Vec<IpAddr>,
    /// An address that the switch uses as a next hop, other than its router id and that of --announce-to. Nothing is announced for such routes; may be repeated
    #[arg(long, value_name = "IP", requires = "announce_to")]
    switch_address: Vec<IpAddr>,
    /// Read the TCP MD5 password from this file. With HOST=, it is for that peer alone; may be repeated
    #[arg(long, value_name = "[HOST=]FILE", requires = "asn", value_hint = ValueHint::AnyPath, value_parser = PathBufValueParser::new().map(PasswordFile::from))]
    pub password_file: Vec<PasswordFile>,
    /// The BGP hold time. If cfca freezes, the switch drops its routes after this long
    #[arg(long, value_name = "SECONDS", requires = "asn", default_value_t = 9, value_parser = value_parser!(u16).range(3..))]
    hold_time: u16,
    /// End the session of a peer that sends more routes than this. With ADD-PATH, each path counts
    #[arg(long, value_name = "N", requires = "asn", default_value_t = 10_000_000, value_parser = value_parser!(u32).range(1..))]
    max_prefixes: u32,
}

fn resolve(text: &str, names: HostNames) -> Result<SocketAddr> {
    let mut address = names.resolve(text, Some(BGP_PORT))?;
    address.set_ip(address.ip().to_canonical());
    ensure!(
        address.port() != 0 && !address.ip().is_unspecified() && !address.ip().is_multicast(),
        "{address} cannot be a peer's address"
    );
    Ok(address)
}

fn peer_at(text: &str, names: HostNames) -> Result<Peer> {
    let (address, zone) = (resolve(text, names)?, zone_of(text).map(String::from));
    ensure!(
        zone.is_some() || !is_link_local(address.ip()),
        "a link-local address needs its interface, as in {}%eth0",
        address.ip()
    );
    Ok(Peer { zone, ..Peer::at(address) })
}

fn read_password(path: &Path) -> Result<Vec<u8>> {
    let contents = limits::PASSWORD_FILE.read_text(path)?;
    let line = contents.strip_suffix(b"\n").unwrap_or(&contents);
    let password = line.strip_suffix(b"\r").unwrap_or(line);
    ensure!(
        (1..=MAX_PASSWORD).contains(&password.len()) && !password.contains(&b'\n'),
        "the file must hold one line, with a password of 1 to {MAX_PASSWORD} bytes"
    );
    Ok(password.into())
}

/// `[HOST=]FILE`. With no host, it is for all peers.
#[derive(Clone)]
pub(super) struct PasswordFile {
    pub host: Option<String>,
    pub path: PathBuf,
}

/// A bare path has a slash before any `=`, or no `=` at all.
impl From<PathBuf> for PasswordFile {
    fn from(argument: PathBuf) -> Self {
        match argument.to_str().and_then(|text| text.split_once('=')) {
            Some((host, path)) if !host.contains('/') => {
                Self { host: Some(host.into()), path: path.into() }
            }
            _ => Self { host: None, path: argument },
        }
    }
}

impl fmt::Display for PasswordFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host {
            Some(host) => write!(f, "{host}={}", self.path.display()),
            None => self.path.display().fmt(f),
        }
    }
}

impl BgpArgs {
    pub fn has_feeds(&self) -> bool {
        !self.routes_from.is_empty()
    }

    pub fn has_switch(&self) -> bool {
        !self.announce_to.is_empty()
    }

    fn as_path(&self, own_asn: u32) -> Result<FillerPath> {
        let usual = FillerPath::USUAL_ASNS[usize::from(own_asn == FillerPath::USUAL_ASNS[0])];
        let asn = self.as_path_asn.unwrap_or(usual);
        ensure_flag!(
            asn != own_asn,
            "--as-path-asn",
            "{asn}: the switch would take its own AS for a loop"
        );
        ensure_flag!(
            asn != AS_TRANS,
            "--as-path-asn",
            "{asn}: real routes can have AS_TRANS in their paths"
        );
        Ok(FillerPath { asn, length: self.as_path_length })
    }

    /// `None` if there is no session. It reads the passwords, and connects to no peer.
    pub fn settings(&self, names: HostNames) -> Result<Option<BgpSettings>> {
        let Some(asn) = self.asn else { return Ok(None) };
        ensure_flag!(
            asn != AS_TRANS,
            "--asn",
            "{asn} is AS_TRANS, which no network has. Give the real number"
        );
        let mut peers = self.peers(names)?;
        self.give_passwords(&mut peers, names)?;
        match (self.router_id, peers.iter().find(|peer| peer.address.is_ipv6())) {
            (Some(Ipv4Addr::UNSPECIFIED), _) => {
                bail!(FlagError::new("--router-id", "cannot be 0.0.0.0"))
            }
            (None, Some(peer)) => {
                bail!("the session with {peer} is over IPv6, so it needs --router-id")
            }
            _ => {}
        }
        let ipv4 = self.local_address.iter().filter(|address| address.is_ipv4()).count();
        ensure_flag!(
            ipv4 <= 1 && self.local_address.len() - ipv4 <= 1,
            "--local-address",
            "can be given once for each family"
        );
        let switch = peers.iter().filter(|peer| peer.is_switch).map(|peer| peer.address.ip());
        Ok(Some(BgpSettings {
            asn,
            router_id: self.router_id,
            hold_time: self.hold_time,
            max_prefixes: self.max_prefixes as usize,
            multipath: self.multipath,
            local_addresses: self.local_address.clone(),
            switch_addresses: switch.chain(self.switch_address.iter().copied()).collect(),
            installed_communities: self.installed_community.clone(),
            as_path: self.as_path(asn)?,
            peers,
        }))
    }

    fn peers(&self, names: HostNames) -> Result<Vec<Peer>> {
        let mut peers: Vec<Peer> = Vec::new();
        for text in &self.routes_from {
            let feed =
                peer_at(text, names).with_context(|| FlagError::new("--routes-from", text))?;
            ensure_flag!(
                peers.iter().all(|peer| peer.address != feed.address),
                "--routes-from",
                "{text}: this peer is listed twice"
            );
            peers.push(Peer { is_feed: true, ..feed });
        }
        for text in &self.announce_to {
            let mut switch =
                peer_at(text, names).with_context(|| FlagError::new("--announce-to", text))?;
            let is_ipv4 = switch.address.is_ipv4();
            // `--check` does not know the family of a host's name.
            let is_rival = |other: &Peer| {
                let is_unknown =
                    [other, &switch].iter().any(|it| names.is_stand_in(it.address.ip()));
                other.is_switch && other.address.is_ipv4() == is_ipv4 && !is_unknown
            };
            ensure_flag!(
                self.announce_to.len() <= 2 && !peers.iter().any(is_rival),
                "--announce-to",
                "{text}: give one switch, with at most one IPv4 and one IPv6 address. \
                 For two switches, run cfca twice"
            );
            switch.is_switch = true;
            if self.announce_to.len() == 2 {
                switch.families = [is_ipv4, !is_ipv4];
            }
            match peers.iter_mut().find(|peer| peer.address == switch.address) {
                Some(feed) => *feed = Peer { is_feed: true, ..switch },
                None => peers.push(switch),
            }
        }
        let has_stand_in = peers.iter().any(|peer| names.is_stand_in(peer.address.ip()));
        for family in Family::ALL {
            let may_carry = |peer: &Peer| peer.is_feed && peer.families[family as usize];
            ensure_flag!(
                !self.has_feeds() || peers.iter().any(may_carry) || has_stand_in,
                "--routes-from",
                "is incomplete: no feed is left for {family}, since each session with the switch carries one family. \
                 Give --routes-from the switch's {family} address too"
            );
        }
        Ok(peers)
    }

    fn give_passwords(&self, peers: &mut [Peer], names: HostNames) -> Result<()> {
        let mut common = None;
        for file in &self.password_file {
            let mut take = || {
                let password = read_password(&file.path)?;
                let Some(host) = &file.host else {
                    let earlier = common.replace(password);
                    ensure!(
                        earlier.is_none(),
                        "only one file can be for all peers. Write HOST=FILE"
                    );
                    return Ok(());
                };
                let address = resolve(host, names)?.ip();
                // Two links may have the same link-local address. With no interface, it stands for both.
                let is_named = |peer: &Peer| {
                    peer.address.ip() == address
                        && zone_of(host).is_none_or(|it| peer.zone.as_deref() == Some(it))
                };
                let may_be = |peer: &Peer| {
                    is_named(peer)
                        || names.is_stand_in(peer.address.ip())
                        || names.is_stand_in(address)
                };
                ensure!(peers.iter().any(may_be), "{host} is not one of the peers");
                for peer in peers.iter_mut().filter(|peer| is_named(peer)) {
                    peer.password = Some(password.clone());
                }
                Ok(())
            };
            take().with_context(|| FlagError::new("--password-file", file))?;
        }
        for peer in peers.iter_mut().filter(|peer| peer.password.is_none()) {
            peer.password.clone_from(&common);
        }
        Ok(())
    }
}
