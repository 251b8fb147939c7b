//! What every parser produces, and what they all share while they read.

use std::net::IpAddr;
use std::ops::{Deref, DerefMut};

use crate::formats::io::fields::{self, check_cell};
use crate::formats::io::{Place, Problem, Reading, Result, excerpt};
use crate::net::{HopId, NextHops, Prefix, PrefixError, is_null_name, parse_address};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum RouteEvent {
    /// A line of a table, which must not contradict an earlier one.
    Route(Prefix, HopId),
    /// An announcement, or with no next hop a withdrawal.
    Update(Prefix, Option<HopId>),
    /// The peer's session has gone down.
    SessionDown,
    /// A dump begins. For each peer and family that it has routes of, it replaces what came before.
    NewDump,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct RouteRecord {
    pub event: RouteEvent,
    pub peer: Option<IpAddr>,
    pub micros: Option<u64>,
    /// Tells apart several paths to one prefix: an ADD-PATH identifier, or a metric.
    /// The lowest is used.
    pub path: Option<u32>,
}

impl From<RouteEvent> for RouteRecord {
    fn from(event: RouteEvent) -> Self {
        Self { event, peer: None, micros: None, path: None }
    }
}

/// A reading, the next hops that its routes may name, and where its records go.
pub(super) struct Context<'a> {
    pub reading: &'a mut Reading,
    pub hops: &'a mut NextHops,
    pub sink: &'a mut dyn Sink,
    /// The file ends in the line in hand, with no line break.
    pub is_unfinished: bool,
}

impl Deref for Context<'_> {
    type Target = Reading;

    fn deref(&self) -> &Reading {
        self.reading
    }
}

impl DerefMut for Context<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.reading
    }
}

/// Either all routes have a next hop, or none has. `bare` says which, once there has been one.
pub(super) fn check_bare(
    bare: &mut Option<bool>,
    prefix: Prefix,
    hop: Option<HopId>,
) -> Result<()> {
    match hop.map(|hop| (hop == HopId::BARE, *bare.get_or_insert(hop == HopId::BARE))) {
        Some((true, false)) => Err(Problem::bad(format!("{prefix} has no next hop"))),
        Some((false, true)) => Err(Problem::bad(format!(
            "{prefix} has a next hop, but the table is a bare prefix list"
        ))),
        _ => Ok(()),
    }
}

/// Takes the records of a file.
pub(super) trait Sink {
    fn accept(&mut self, record: RouteRecord, reading: &mut Reading) -> Result<()>;

    /// The usual record has a call of its own, which the compiler makes much faster.
    fn accept_route(&mut self, prefix: Prefix, hop: HopId, reading: &mut Reading) -> Result<()> {
        self.accept(RouteEvent::Route(prefix, hop).into(), reading)
    }
}

/// A format that has a line for each route, or a few.
pub(super) trait LineReader {
    /// The part of a line that [`Self::line`] wants, if any.
    fn content<'a>(&self, line: &'a str) -> Option<&'a str> {
        Some(fields::content(line)).filter(|text| !fields::is_filler(text))
    }

    fn line(&mut self, line: &str, context: &mut Context<'_>) -> Result<()>;

    /// `is_cut` says that the file was cut short, and that the user has allowed it.
    fn end(&mut self, _is_cut: bool, _context: &mut Context<'_>) -> Result<()> {
        Ok(())
    }
}

/// A function reads a format that needs no memory from line to line.
impl<F: Fn(&str, &mut Context<'_>) -> Result<()>> LineReader for F {
    fn line(&mut self, line: &str, context: &mut Context<'_>) -> Result<()> {
        self(line, context)
    }
}

pub(super) fn unknown(why: &str) -> Problem {
    Problem::Other(format!(
        "unknown format: {why}. `cfca help aggregate` lists the formats, and --format names one"
    ))
}

/// Whether a word is meant as an address or prefix, and not as a time, a version or a MAC address.
pub(super) fn is_address_like(word: &str) -> bool {
    let address = word.split(['/', '%']).next().unwrap_or(word);
    let count = |mark| address.bytes().filter(|&byte| byte == mark).count();
    let (dots, colons, has_length) = (count(b'.'), count(b':'), word.contains('/'));
    match colons {
        0 => {
            dots + usize::from(has_length) >= 3
                && address.bytes().all(|byte| byte == b'.' || byte.is_ascii_digit())
        }
        _ => {
            (address.contains("::") || colons >= 7)
                && address.bytes().all(|byte| b".:".contains(&byte) || byte.is_ascii_hexdigit())
        }
    }
}

impl Context<'_> {
    pub fn record(&mut self, record: RouteRecord) -> Result<()> {
        self.sink.accept(record, self.reading)
    }

    pub fn route(&mut self, prefix: Prefix, hop: HopId) -> Result<()> {
        self.sink.accept_route(prefix, hop, self.reading)
    }

    /// Finishes with a route that began at an earlier place, where any fault in it is reported.
    pub fn back_at(
        &mut self,
        place: Place,
        finish: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let here = std::mem::replace(&mut self.place, place);
        let result = finish(self);
        self.tolerate(result)?;
        self.place = here;
        Ok(())
    }

    pub fn malformed(&self, line: &str, format: &str) -> Problem {
        match self.is_unfinished {
            true => Problem::CutShort,
            false => Problem::bad(format!("{} is not a whole line of {format}", excerpt(line))),
        }
    }

    /// The next hop of a BGP route in text. `path` is its AS path.
    pub fn bgp_hop(&mut self, next_hop: &str, peer_as: &str, path: &str) -> Option<HopId> {
        if self.options.as_next_hop {
            let numbers = path.split(|char: char| !char.is_ascii_digit()).flat_map(str::parse);
            return Some(self.neighbour_as(peer_as.parse().ok()?, numbers));
        }
        self.note_if_unspecified(parse_address(next_hop)?);
        Some(self.hops.intern(next_hop))
    }

    pub fn note_if_unspecified(&mut self, next_hop: IpAddr) {
        if next_hop.is_unspecified() {
            self.note("a route has no next hop but the unspecified address, which all such routes then share", "");
        }
    }

    #[inline]
    pub fn prefix(&mut self, parsed: Result<Prefix, PrefixError>) -> Result<Prefix> {
        parsed.or_else(|error| match error {
            PrefixError::HostBits { network, .. } if self.options.clear_host_bits => {
                self.note("cleared host bits", "");
                Ok(network)
            }
            PrefixError::HostBits { .. } => Err(Problem::HostBits(error.to_string())),
            PrefixError::Address(text) if text.len() > 60 => {
                Err(Problem::bad(format!("{} is not an address", excerpt(&text))))
            }
            _ => Err(Problem::bad(error.to_string())),
        })
    }

    pub fn hop(&mut self, name: &str) -> Result<HopId> {
        if is_null_name(name) {
            return Ok(HopId::DROP);
        } else if let Some(hop) = self.hops.known(name) {
            return Ok(hop);
        }
        check_cell(name)?;
        if name.contains(char::is_control) {
            return Err(Problem::bad(format!(
                "the next hop {} has a control character",
                excerpt(name)
            )));
        }
        let is_dotted = name.matches('.').count() >= 2
            && name.bytes().all(|byte| byte == b'.' || byte.is_ascii_digit());
        if is_dotted && parse_address(name).is_none() {
            return Err(Problem::bad(format!(
                "the next hop {} is a mistyped or cut-off address",
                excerpt(name)
            )));
        }
        let is_prefix = |(address, length): (&str, &str)| {
            length.parse::<u8>().is_ok() && (address.is_empty() || parse_address(address).is_some())
        };
        if name.split_once('/').is_some_and(is_prefix) {
            return Err(Problem::bad(format!(
                "{name} is a prefix or a length, where a next hop should be"
            )));
        }
        if self.is_unfinished && self.hops.is_start_of_another(name) {
            self.note(
                "the file has no last line break, and may be cut inside this next hop",
                &format!("{name}. --allow-truncated leaves the line out"),
            );
        }
        Ok(self.hops.intern(name))
    }

    /// The next hop for `--next-hop as`: the first AS of the path after the peer's own.
    pub fn neighbour_as(&mut self, peer_as: u32, path: impl Iterator<Item = u32>) -> HopId {
        self.hops.intern(&neighbour_name(peer_as, path))
    }
}

/// The name of the first AS of a path that is not `own_as`, or else of that one.
pub(super) fn neighbour_name(own_as: u32, mut path: impl Iterator<Item = u32>) -> String {
    format!("AS{}", path.find(|&number| number != own_as).unwrap_or(own_as))
}
