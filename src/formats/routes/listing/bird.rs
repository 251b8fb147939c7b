//! BIRD 1 and 2, also with `all`. `*` marks the best route. BIRD 1 has a single path on the route's own line.
//!
//! ```text
//! 10.2.0.0/16          unicast [up1 20:43:43.081] * (100) [AS64500i]
//!     via 192.0.2.1 on eth0 weight 1
//! ```

use super::builder::{
    Dialect, RouteBuilder, first_word, is_prefix_like, note_labels, skip_unless_route, unreadable,
};
use crate::formats::io::Result;
use crate::formats::routes::record::{Context, is_address_like};
use crate::formats::routes::vrfs::{DEFAULT, WeightedName};
use crate::net::{gateway_name, parse_address};

const WAYS: [&str; 8] =
    ["via", "dev", "unicast", "multipath", "blackhole", "unreachable", "prohibited", "prohibit"];

#[derive(Default)]
pub(super) struct Bird {
    is_best: bool,
}

/// For a route's line: its destination, which may be empty, its way, and whether it is the best.
fn entry(line: &str) -> Option<(&str, &str, bool)> {
    let (before, rest) = line.split_once(" [").or_else(|| line.split_once("\t["))?;
    let (first, after) = first_word(before);
    let (destination, way) = if is_address_like(first) { (first, after) } else { ("", before) };
    // `!` is a best route that the kernel has refused.
    let marks = rest.split_once(']')?.1.split_once('(')?.0;
    WAYS.contains(&first_word(way).0)
        .then(|| (destination, way.trim_end(), marks.contains(['*', '!'])))
}

pub(super) fn recognises(line: &str) -> bool {
    entry(line).is_some_and(|(destination, ..)| !destination.is_empty())
        || (line.starts_with("BIRD ") && line.ends_with(" ready."))
}

fn path(way: &str, context: &mut Context<'_>) -> Result<WeightedName> {
    let words: Vec<_> = way.split_ascii_whitespace().collect();
    let name = match words[..] {
        ["via", gateway, "on", interface, ..] => gateway_name(
            Some(parse_address(gateway).ok_or_else(|| unreadable(way))?),
            interface,
            words.contains(&"onlink"),
        ),
        ["dev", interface, ..] => gateway_name(None, interface, false),
        ["blackhole" | "unreachable" | "prohibited" | "prohibit"] => "drop".into(),
        _ => return Err(unreadable(way)),
    };
    if words.contains(&"mpls") {
        note_labels(context);
    }
    let weight =
        words.windows(2).find(|pair| pair[0] == "weight").and_then(|pair| pair[1].parse().ok());
    Ok((name, weight.unwrap_or(1).max(1)))
}

impl Dialect for Bird {
    fn begins(&self, line: &str) -> bool {
        let first = first_word(line).0;
        WAYS.contains(&first) || first.ends_with(':') || first == "Table" || is_prefix_like(first)
    }

    fn read(
        &mut self,
        line: &str,
        builder: &mut RouteBuilder,
        context: &mut Context<'_>,
    ) -> Result<()> {
        let way = match (entry(line), first_word(line)) {
            (Some((destination, way, is_best)), _) => {
                self.is_best = is_best;
                if !destination.is_empty() {
                    builder.open(destination, context)?;
                }
                way
            }
            (_, ("via" | "dev", _)) => line,
            (_, ("Table", name)) => {
                let name = name.trim_end_matches(':');
                return builder.enter(
                    if ["master", "master4", "master6"].contains(&name) { DEFAULT } else { name },
                    false,
                    context,
                );
            }
            // An attribute, or the rest of a long list of communities or clusters.
            (_, (first, _))
                if first.ends_with(':') && !is_address_like(first) || first.starts_with('(') =>
            {
                return Ok(());
            }
            _ if line.split_ascii_whitespace().all(|word| parse_address(word).is_some()) => {
                return Ok(());
            }
            _ => return skip_unless_route(line),
        };
        match way {
            _ if !self.is_best => builder.path(None),
            "unicast" | "multipath" => Ok(()),
            _ => builder.path(Some(path(way, context)?)),
        }
    }
}
