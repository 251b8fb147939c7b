//! The text that BGPStream's `bgpreader` prints.

use smallvec::SmallVec;

use super::record::{Context, RouteEvent, RouteRecord};
use crate::formats::io::Result;
use crate::formats::io::fields::micros;
use crate::net::parse_address;

pub(super) fn recognises(line: &str) -> bool {
    matches!(line.as_bytes(), [b'R' | b'U', b'|', b'A'..=b'Z', b'|', b'0'..=b'9', ..])
}

pub(super) fn parse(line: &str, context: &mut Context<'_>) -> Result<()> {
    let malformed = |context: &Context<'_>| context.malformed(line, "`bgpreader`");
    let fields: SmallVec<[_; 16]> = line.split('|').collect();
    // Version 2 has two more fields, for the router, before the last nine.
    let (kind, time, rest) = match fields[..] {
        _ if !recognises(line) => return Err(malformed(context)),
        // The beginning, middle or end of a dump.
        [_, "B" | "M" | "E", ..] => return Ok(()),
        [_, kind, time, _, _, ref rest @ ..] if matches!(rest.len(), 9 | 11) => {
            (kind, time, &rest[rest.len() - 9..])
        }
        _ => return Err(malformed(context)),
    };
    let &[peer_as, peer, prefix, next_hop, path, _, _, old, new] = rest else {
        return Err(malformed(context));
    };
    let event = match kind {
        "S" if old == "ESTABLISHED" && new != old => RouteEvent::SessionDown,
        "S" => return Ok(()),
        "W" => RouteEvent::Update(context.prefix(prefix.parse())?, None),
        "R" | "A" => {
            let prefix = context.prefix(prefix.parse())?;
            let hop = context.bgp_hop(next_hop, peer_as, path).ok_or_else(|| malformed(context))?;
            if kind == "R" {
                RouteEvent::Route(prefix, hop)
            } else {
                RouteEvent::Update(prefix, Some(hop))
            }
        }
        _ => return Err(malformed(context)),
    };
    let peer = Some(parse_address(peer).ok_or_else(|| malformed(context))?);
    context.record(RouteRecord { event, peer, micros: Some(micros(time)?), path: None })
}
