//! `show ip bgp` of IOS and FRR. `>` marks the best path, and `m` or `=` those that share its load.
//!
//! ```text
//!    Network          Next Hop            Metric LocPrf Weight Path
//! *  192.0.2.0        10.0.1.2                               0 64500 64502 i
//! *>                  10.0.2.2                 5             0 64502 i
//! *>i2001:DB8:1234:5678::/64
//!                     2001:DB8::7              0    100      0 64510 ?
//! ```

mod row;

use std::net::IpAddr;

use self::row::BgpTableRow;
use super::builder::{
    Dialect, RouteBuilder, first_word, implied_length, skip_unless_route, unreadable,
};
use super::unselected::Rank;
use crate::formats::io::{Problem, Result, excerpt};
use crate::formats::routes::record::{Context, neighbour_name};
use crate::formats::routes::vrfs::DEFAULT;
use crate::net::{Prefix, parse_address};

const HEADER: &str = "Network Next Hop Metric LocPrf Weight Path";
/// The lines above the header that have the router's identifier, which is no route.
const PREAMBLE: [&str; 2] = ["BGP table version is ", "BGP router identifier "];
/// The systems whose tables look alike but whose marks mean other things, each with a line that only it prints.
const FOREIGN: [(&str, &str); 2] = [("NX-OS", "Path type: "), ("EOS", "Router identifier ")];

#[derive(Default)]
pub(super) struct BgpTable {
    /// The network in hand, as it was printed. Route Views repeats it for each path.
    network: String,
    has_best: bool,
    /// The routes in hand are under a route distinguisher, or of a family other than plain unicast.
    is_aside: bool,
}

pub(super) fn recognises(line: &str) -> bool {
    line == HEADER
        || BgpTableRow::split(line).is_some_and(|row| {
            (row.is_best() || row.is_eligible())
                && row.network.is_some()
                && row.origin().is_some()
                && row.has_sound_attributes()
        })
}

/// The network with its length. IOS and Quagga leave out one that its class implies.
fn spell_out(network: &str) -> Result<String> {
    match parse_address(network) {
        Some(IpAddr::V6(_)) => Err(Problem::bad(format!("{network} has no length"))),
        Some(address) => Ok(format!("{network}/{}", implied_length(Prefix::host(address)))),
        None => Ok(network.into()),
    }
}

/// A next hop, such as FRR's `192.0.2.1(up1)@5<`.
enum NextHopCell<'a> {
    /// With the number of its VRF, if that is another one.
    Gateway(IpAddr, Option<&'a str>),
    /// The interface of an unnumbered peer, or a peer's hostname.
    Name(&'a str),
}

impl<'a> NextHopCell<'a> {
    fn parse(word: &'a str) -> Option<Self> {
        let word = word.strip_suffix('<').unwrap_or(word);
        let (word, vrf) =
            word.split_once('@').map_or((word, None), |(word, vrf)| (word, Some(vrf)));
        let without_hostname = word.strip_suffix(')').and_then(|word| word.split_once('('));
        let word = without_hostname.map_or(word, |(word, _)| word);
        let is_name = || {
            word.starts_with(|char: char| char.is_ascii_alphabetic())
                && word.chars().all(|char| char.is_ascii_alphanumeric() || "-_.".contains(char))
        };
        match parse_address(word) {
            Some(address) => Some(Self::Gateway(address, vrf)),
            None => is_name().then_some(Self::Name(word)),
        }
    }

    fn is_at(&self, peer: IpAddr) -> bool {
        matches!(*self, Self::Gateway(address, _) if address == peer)
    }

    fn name(&self) -> String {
        match self {
            Self::Gateway(address, None) => address.to_string(),
            Self::Gateway(address, Some(vrf)) => format!("{address}%{vrf}"),
            Self::Name(name) => (*name).into(),
        }
    }

    /// Says so if the name may stand for several next hops.
    fn note_if_shared(&self, context: &mut Context<'_>) {
        let Self::Gateway(address, _) = *self else { return };
        context.note_if_unspecified(address);
        if matches!(address, IpAddr::V6(address) if address.is_unicast_link_local()) {
            context.note(
                "a link-local next hop has no interface, so the same address on two links is one next hop",
                "",
            );
        }
    }
}

/// The next hop for `--next-hop as`. In a peer's view of the table, the path starts with that peer's own AS.
fn neighbour(row: &BgpTableRow<'_>, line: &str, is_peers_view: bool) -> Result<String> {
    let path: Option<Vec<_>> = row.as_numbers().collect();
    match path.filter(|_| line.contains("  ")).as_deref() {
        Some([]) => Ok("local".into()),
        Some(path @ [first, ..]) if is_peers_view => {
            Ok(neighbour_name(*first, path.iter().copied()))
        }
        Some([first, ..]) => Ok(neighbour_name(*first, std::iter::empty())),
        None => Err(Problem::bad(format!(
            "the AS path of {} cannot be told from its weight. --next-hop as needs the spaces as the router printed them",
            excerpt(line)
        ))),
    }
}

impl BgpTable {
    fn read_path(
        &mut self,
        row: &BgpTableRow<'_>,
        line: &str,
        builder: &mut RouteBuilder,
        context: &mut Context<'_>,
    ) -> Result<()> {
        let is_second_best = self.has_best && row.is_best();
        match row.network {
            Some(network) if network != self.network || is_second_best => {
                builder.close(context)?;
                network.clone_into(&mut self.network);
                self.has_best = false;
                builder.open(&spell_out(network)?, context)?;
            }
            None if is_second_best => {
                return Err(Problem::bad(format!(
                    "{} has a second best path, so the line with this path's own prefix may be missing",
                    self.network
                )));
            }
            _ => {}
        }
        self.has_best |= row.is_best();
        let Some(origin) = row.origin() else {
            return Err(Problem::bad(format!(
                "the path {} does not end in an origin code",
                excerpt(line)
            )));
        };
        let next_hop = NextHopCell::parse(row.next_hop)
            .filter(|_| row.has_sound_attributes())
            .ok_or_else(|| unreadable(line))?;
        let (as_next_hop, peer) = (context.options.as_next_hop, context.options.peer);
        let name = |is_peers_view| match as_next_hop {
            true => neighbour(row, line, is_peers_view),
            false => Ok(next_hop.name()),
        };
        if row.is_best() || row.is_multipath() {
            if !as_next_hop {
                next_hop.note_if_shared(context);
            }
            if row.is_rib_failure() {
                context.note("took a best path that is marked as a RIB failure, though the router uses another route", "");
            }
            builder.path(Some((name(false)?, 1)))
        } else if row.is_eligible() {
            let is_ruled_out = peer.is_some_and(|peer| !next_hop.is_at(peer));
            let rank = Rank { is_ruled_out, as_path_length: row.as_path_length(), origin };
            builder.candidate(rank, || name(peer.is_some()))
        } else {
            builder.path(None)
        }
    }

    /// Reads a line that is no path.
    fn read_heading(
        &mut self,
        line: &str,
        builder: &mut RouteBuilder,
        context: &mut Context<'_>,
    ) -> Result<()> {
        let (table, is_side_table) = if let Some(name) =
            line.strip_prefix("Instance ").and_then(|rest| rest.strip_suffix(':'))
        {
            self.is_aside = false;
            (name, false)
        } else if let Some(rest) = line.strip_prefix("Route Distinguisher: ") {
            self.is_aside = true;
            let vrf = rest.split_once("for vrf ").and_then(|(_, rest)| rest.split_once(')'));
            vrf.map_or((first_word(rest).0, true), |(name, _)| (name, false))
        } else if let Some(family) = line.strip_prefix("For address family: ") {
            let is_unicast = ["IPv4 Unicast", "IPv6 Unicast"].contains(&family);
            match (is_unicast, std::mem::replace(&mut self.is_aside, !is_unicast)) {
                (true, false) => return Ok(()),
                (true, true) => (DEFAULT, false),
                (false, _) => (family, true),
            }
        } else if let Some((system, _)) =
            FOREIGN.iter().find(|(_, legend)| line.starts_with(legend))
        {
            return Err(Problem::Other(format!(
                "this is the BGP table of {system}, which cfca cannot read. Save `show ip route` instead"
            )));
        } else if line.split_ascii_whitespace().eq(HEADER.split(' ')) {
            self.forget_network();
            return builder.close(context);
        } else if PREAMBLE.iter().any(|start| line.starts_with(start)) {
            return Ok(());
        } else {
            return skip_unless_route(line);
        };
        self.forget_network();
        builder.enter(table, is_side_table, context)
    }

    fn forget_network(&mut self) {
        self.network.clear();
        self.has_best = false;
    }
}

impl Dialect for BgpTable {
    fn begins(&self, line: &str) -> bool {
        BgpTableRow::split(line).is_some_and(|row| row.has_marks() || row.network.is_some())
    }

    fn is_whole(&self, line: &str) -> Option<bool> {
        Some(BgpTableRow::split(line).is_none_or(|row| row.origin().is_some()))
    }

    fn has_columns(&self) -> bool {
        true
    }

    fn read(
        &mut self,
        line: &str,
        builder: &mut RouteBuilder,
        context: &mut Context<'_>,
    ) -> Result<()> {
        if context.options.only_installed {
            return Err(Problem::Other(
                "this is BGP's table, which does not show what is installed. Save `show ip route` instead".into(),
            ));
        }
        let Some(row) = BgpTableRow::split(line) else {
            return self.read_heading(line, builder, context);
        };
        let result = self.read_path(&row, line, builder, context);
        if result.is_err() {
            builder.discard(true, context)?;
        }
        result
    }
}
