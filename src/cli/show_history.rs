//! `cfca show history`.

use std::io::{self, Write};
use std::time::Duration;

use itertools::Itertools;

use crate::proto::admin as api;
use crate::text::{TextTable, grouped};

/// How long ago a time was, given as such a span or as a moment in UTC.
pub(super) fn since(text: &str) -> Result<Duration, String> {
    let span = text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text));
    let moment =
        || humantime::parse_rfc3339_weak(text).ok().map(|it| it.elapsed().unwrap_or_default());
    span.ok().or_else(moment).ok_or_else(|| {
        "expected a span such as 90s, 10m or 2h, or a time in UTC such as 2026-05-11T14:30:00Z"
            .into()
    })
}

pub(super) fn table(out: &mut impl Write, history: &api::History) -> io::Result<()> {
    if let Some(time) = &history.whole_since {
        writeln!(out, "(some events up to {time} are no longer on record)")?;
    }
    if history.left_out > 0 {
        writeln!(
            out,
            "({} earlier events are left out; --limit 0 shows all)",
            grouped(history.left_out)
        )?;
    }
    TextTable::of(&history.events)
        .left("Time", |event| &event.time)
        .left("Entry", |event| &event.prefix)
        .left("Action", |event| &event.action)
        .left("Next hop", |event| event.old_next_hop.iter().chain(&event.next_hop).join(" -> "))
        .left("Cause", |event| &event.cause)
        .write(out)
}
