//! `[SECONDS] A PREFIX NEXT-HOP` and `[SECONDS] W PREFIX`.

use super::cells::{route_from, starts_with_address};
use super::record::{Context, RouteEvent, RouteRecord};
use crate::formats::io::fields::{self, micros};
use crate::formats::io::{Problem, Result, excerpt};

pub(super) fn recognises(line: &str) -> bool {
    let words: Vec<_> = line.split_ascii_whitespace().take(3).collect();
    match words[..] {
        ["A" | "W" | "a" | "w", prefix, ..] => starts_with_address(prefix),
        [time, "A" | "W" | "a" | "w", _] => time.parse::<f64>().is_ok(),
        _ => false,
    }
}

pub(super) fn parse(line: &str, context: &mut Context<'_>) -> Result<()> {
    let mut unquoted = None;
    let fields = fields::words(line, &mut unquoted)?;
    let (micros, fields) = match &fields[..] {
        [time, rest @ ..] if matches!(rest, ["A" | "W" | "a" | "w", ..]) => {
            (Some(micros(time)?), rest)
        }
        fields => (None, fields),
    };
    let malformed = || {
        let line = excerpt(line);
        Problem::bad(format!("{line} is not `[SECONDS] A PREFIX NEXT-HOP` or `[SECONDS] W PREFIX`"))
    };
    let (&kind, rest) = fields
        .split_first()
        .filter(|(kind, _)| matches!(**kind, "A" | "W" | "a" | "w"))
        .ok_or_else(malformed)?;
    let event = match (kind, route_from(rest, context)?) {
        ("A" | "a", (prefix, hop)) => RouteEvent::Update(prefix, Some(context.hop(hop)?)),
        (_, (prefix, "")) => RouteEvent::Update(prefix, None),
        _ => return Err(malformed()),
    };
    context.record(RouteRecord { micros, ..event.into() })
}
