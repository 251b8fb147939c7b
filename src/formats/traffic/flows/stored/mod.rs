//! Flows as other collectors store them: the CSV and JSON of nfdump, goflow2, pmacct and akvorado.
//! They differ only in what they call their columns.

mod columns;
mod csv;
mod json;
mod row;

use crate::formats::io::{Reading, Result, Text};
pub(super) use row::Stored;
use row::TakeStored;

/// Whether a file starts as only flows do.
pub(super) fn recognises(head: &[u8]) -> bool {
    match head.trim_ascii_start() {
        [b'[', rest @ ..] => rest.trim_ascii_start().starts_with(b"{"),
        text => ["{", "ts,te,", "firstSeen,", "cnt,af,"]
            .iter()
            .any(|start| text.starts_with(start.as_bytes())),
    }
}

pub(super) fn read(text: Text, reading: &mut Reading, take: TakeStored<'_>) -> Result<()> {
    if text.head.lines().any(json::opens) {
        json::read(text.into_lines(), reading, take)
    } else {
        csv::read(text, reading, take)
    }
}
