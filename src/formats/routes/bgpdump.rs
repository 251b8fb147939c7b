//! The text that `bgpdump -m` prints.

use smallvec::SmallVec;

use super::record::{Context, Event, Record};
use crate::formats::io::error::{Problem, excerpt};
use crate::formats::io::fields::micros;
use crate::net::parse_address;

/// The state of a BGP session that is up.
const ESTABLISHED: &str = "6";

pub(super) fn recognises(line: &str) -> bool {
    (line.starts_with("TABLE_DUMP") || line.starts_with("BGP4MP")) && line.contains('|')
}

/// `unfinished` says that the file ends in this line, with no line break.
pub(super) fn parse(
    line: &str,
    unfinished: bool,
    context: &mut Context<'_>,
) -> Result<Option<Record>, Problem> {
    let malformed = || match unfinished {
        true => Problem::CutShort,
        false => Problem::bad(format!("{} is not a whole line of `bgpdump -m`", excerpt(line))),
    };
    let fields: SmallVec<[_; 12]> = line.splitn(12, '|').collect();
    let &[format, time, kind, peer, peer_as, subject, ref rest @ ..] = &fields[..] else {
        return Err(malformed());
    };
    if !recognises(line) {
        return Err(malformed());
    }
    if format.contains("LOCAL") {
        // What the collector sent, not what it learned.
        return Ok(None);
    }
    let (path, rest) = match rest {
        [id, rest @ ..] if format.ends_with("_AP") => {
            (Some(id.parse().map_err(|_| malformed())?), rest)
        }
        _ => (None, rest),
    };
    let event = match (kind, rest) {
        ("STATE", &[new]) if subject == ESTABLISHED && new != ESTABLISHED => Event::SessionDown,
        ("STATE", [_]) => return Ok(None),
        ("W", [] | [""]) => Event::Update(context.prefix(subject.parse())?, None),
        ("A" | "B", &[as_path, _origin, next_hop, _, ..]) => {
            let prefix = context.prefix(subject.parse())?;
            let hop = if context.options.as_next_hop {
                let numbers = as_path.split(|char: char| !char.is_ascii_digit());
                let peer_as = peer_as.parse().map_err(|_| malformed())?;
                context.neighbour_as(peer_as, numbers.filter_map(|number| number.parse().ok()))
            } else {
                parse_address(next_hop).ok_or_else(malformed)?;
                context.hops.intern(next_hop)
            };
            if kind == "B" { Event::Route(prefix, hop) } else { Event::Update(prefix, Some(hop)) }
        }
        _ => return Err(malformed()),
    };
    let peer = Some(parse_address(peer).ok_or_else(malformed)?);
    Ok(Some(Record { event, peer, micros: Some(micros(time)?), path }))
}
