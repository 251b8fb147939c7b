//! Flows as other collectors store them: the CSV and JSON of nfdump, goflow2, pmacct and akvorado.
//! They differ only in what they call their columns.

mod columns;
mod csv;
mod json;
mod row;

use crate::formats::io::error::Problem;
use crate::formats::io::reading::Reading;
use crate::formats::io::source::{Bytes, look_ahead};
pub(super) use row::{Stored, Take};

fn without_bom(head: &[u8]) -> &[u8] {
    head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).trim_ascii_start()
}

/// Whether a file starts as only flows do.
pub(super) fn recognises(head: &[u8]) -> bool {
    match without_bom(head) {
        [b'[', rest @ ..] => rest.trim_ascii_start().starts_with(b"{"),
        text => ["{", "ts,te,", "firstSeen,", "cnt,af,"]
            .iter()
            .any(|start| text.starts_with(start.as_bytes())),
    }
}

pub(super) fn read(
    bytes: Bytes,
    reading: &mut Reading<'_>,
    take: impl Take,
) -> Result<(), Problem> {
    let (head, bytes) = look_ahead(bytes, 1 << 14);
    let mut lines = without_bom(&head).split(|&byte| byte == b'\n');
    if lines.any(json::opens) {
        json::read(bytes, reading, take)
    } else {
        csv::read(bytes, reading, take)
    }
}
