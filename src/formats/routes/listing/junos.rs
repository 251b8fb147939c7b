//! Junos. `*` marks the active route, and `>` the next hop that it has chosen.
//!
//! ```text
//! 10.1.0.0/16        *[OSPF/10] 00:10:11, metric 2
//!                     >  to 192.0.2.2 via ge-0/0/0.0
//! ```

use super::builder::{
    Dialect, RouteBuilder, first_word, is_prefix_like, note_labels, skip_unless_route, unreadable,
};
use crate::formats::io::Result;
use crate::formats::routes::record::{Context, is_address_like};
use crate::formats::routes::vrfs::DEFAULT;
use crate::net::{gateway_name, parse_address};

const PATHS: [&str; 10] =
    [">", "to", "via", "Local", "Discard", "Reject", "Receive", "MultiRecv", "Indirect", "Service"];

#[derive(Default)]
pub(super) struct Junos {
    /// The table in hand is not of unicast prefixes, as `mpls.0` is not.
    is_foreign: bool,
    is_active: bool,
}

fn table(line: &str) -> Option<&str> {
    line.split_once(": ").filter(|(_, rest)| rest.contains(" destinations, ")).map(|(name, _)| name)
}

/// For a line with `[Protocol/preference]`: its destination, which may be empty, and whether it is active.
fn entry(line: &str) -> Option<(&str, bool)> {
    let (before, rest) = line.split_once('[')?;
    let (protocol, preference) = rest.split_once(']')?.0.split_once('/')?;
    let destination = before.trim_end_matches(['*', '+', '-', '@', '#']);
    let is_entry = protocol.starts_with(char::is_alphabetic)
        && preference.starts_with(|char: char| char.is_ascii_digit());
    is_entry.then(|| (destination.trim(), before[destination.len()..].contains(['*', '+', '#'])))
}

pub(super) fn recognises(line: &str) -> bool {
    table(line).is_some()
        || entry(line).is_some_and(|(destination, is_active)| {
            is_active && (destination.is_empty() || is_address_like(destination))
        })
}

impl Dialect for Junos {
    fn begins(&self, line: &str) -> bool {
        let first = first_word(line).0;
        table(line).is_some()
            || entry(line).is_some()
            || PATHS.contains(&first)
            || is_prefix_like(first)
    }

    fn read(
        &mut self,
        line: &str,
        builder: &mut RouteBuilder,
        context: &mut Context<'_>,
    ) -> Result<()> {
        let (first, rest) = first_word(line);
        if let Some(name) = table(line) {
            let vrf = ["inet.0", "inet6.0"]
                .iter()
                .find_map(|end| name.strip_suffix(end))
                .map(|vrf| vrf.strip_suffix('.').unwrap_or(DEFAULT));
            self.is_foreign = vrf.is_none()
                && !["inet.2", "inet.3", "inet6.2", "inet6.3"]
                    .iter()
                    .any(|end| name.ends_with(end));
            builder.enter(vrf.unwrap_or(name), vrf.is_none() || name.starts_with("__"), context)
        } else if self.is_foreign || line.starts_with("AS path") {
            Ok(())
        } else if let Some((destination, is_active)) = entry(line) {
            self.is_active = is_active;
            if !destination.is_empty() {
                builder.open(destination, context)?;
            }
            if is_active { Ok(()) } else { builder.path(None) }
        } else if rest.is_empty() && self.begins(line) && !PATHS.contains(&first) {
            builder.open(first, context)
        } else if !PATHS.contains(&first) && !line.starts_with('>') {
            skip_unless_route(line)
        } else if self.is_active {
            let name = path(line, context)?;
            builder.path(name.map(|name| (name, 1)))
        } else {
            builder.path(None)
        }
    }
}

fn path(line: &str, context: &mut Context<'_>) -> Result<Option<String>> {
    let words: Vec<_> = line
        .trim_start_matches('>')
        .split([' ', '\t', ','])
        .filter(|word| !word.is_empty())
        .collect();
    if words.iter().any(|word| ["Push", "label-switched-path"].contains(word)) {
        note_labels(context);
    }
    Ok(Some(match words[..] {
        ["to", "table", table, ..] => format!("table:{table}"),
        ["to" | "via", ..] if !line.starts_with('>') => {
            context.note("left out next hops that have no `>`: the listing does not say whether they share the load", "");
            return Ok(None);
        }
        ["to", gateway, "via", interface, ..] => gateway_name(
            Some(parse_address(gateway).ok_or_else(|| unreadable(line))?),
            interface,
            false,
        ),
        ["via", interface, ..]
        | ["Local", "via", interface, ..]
        | ["Service", "to", interface, ..] => gateway_name(None, interface, false),
        ["Discard" | "Reject", ..] => "drop".into(),
        ["Receive" | "MultiRecv" | "Local" | "Indirect"] => words[0].to_lowercase(),
        _ => return Err(unreadable(line)),
    }))
}
