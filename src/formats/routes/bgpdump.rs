//! The text that `bgpdump -m` prints.

use smallvec::SmallVec;

use super::record::{Context, RouteEvent, RouteRecord};
use crate::formats::io::Result;
use crate::formats::io::fields::micros;
use crate::net::parse_address;

/// The state of a BGP session that is up.
const ESTABLISHED: &str = "6";

pub(super) fn recognises(line: &str) -> bool {
    ["TABLE_DUMP", "BGP4MP", "BGP|"].iter().any(|start| line.starts_with(start))
        && line.contains('|')
}

pub(super) fn parse(line: &str, context: &mut Context<'_>) -> Result<()> {
    let malformed = |context: &Context<'_>| context.malformed(line, "`bgpdump -m`");
    let fields: SmallVec<[_; 12]> = line.splitn(12, '|').collect();
    let (true, &[format, time, kind, peer, peer_as, subject, ref rest @ ..]) =
        (recognises(line), &fields[..])
    else {
        return Err(malformed(context));
    };
    if format.contains("LOCAL") {
        // What the collector sent, not what it learned.
        return Ok(());
    }
    let (path, rest) = match rest {
        [id, rest @ ..] if format.ends_with("_AP") && kind != "STATE" => {
            (Some(id.parse().map_err(|_| malformed(context))?), rest)
        }
        _ => (None, rest),
    };
    let event = match (kind, rest) {
        ("STATE", &[new]) if subject == ESTABLISHED && new != ESTABLISHED => {
            RouteEvent::SessionDown
        }
        ("STATE", [_]) => return Ok(()),
        ("W", [] | [""]) => RouteEvent::Update(context.prefix(subject.parse())?, None),
        ("A" | "B", &[as_path, _origin, next_hop, _, ..]) => {
            let prefix = context.prefix(subject.parse())?;
            let hop =
                context.bgp_hop(next_hop, peer_as, as_path).ok_or_else(|| malformed(context))?;
            if kind == "B" {
                RouteEvent::Route(prefix, hop)
            } else {
                RouteEvent::Update(prefix, Some(hop))
            }
        }
        _ => return Err(malformed(context)),
    };
    let peer = Some(parse_address(peer).ok_or_else(|| malformed(context))?);
    context.record(RouteRecord { event, peer, micros: Some(micros(time)?), path })
}
