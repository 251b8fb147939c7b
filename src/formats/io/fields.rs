//! What every text format has in its lines: comments, words, and values that were lost on the way.

use csv::{ReaderBuilder, StringRecord};
use smallvec::SmallVec;

use super::error::{Problem, Result, excerpt};

pub(crate) type Fields<'a> = SmallVec<[&'a str; 8]>;

/// What a spreadsheet leaves in a cell whose formula has failed.
const CELL_ERRORS: [&str; 9] =
    ["#REF!", "#N/A", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#ERROR!"];

/// Names the cause if a spreadsheet or another encoding has lost the cell's value.
pub(crate) fn check_cell(text: &str) -> Result<()> {
    if CELL_ERRORS.contains(&text) {
        Err(Problem::bad(format!("{text} is a spreadsheet's error, and its value is lost")))
    } else if text.contains(char::REPLACEMENT_CHARACTER) {
        Err(Problem::bad(format!("{} is not UTF-8: save the file as that", excerpt(text))))
    } else {
        Ok(())
    }
}

/// Where the line's comments could start: at each `#` or `;` that begins a word outside quotes.
pub(super) fn comment_marks(line: &str) -> impl Iterator<Item = usize> {
    let (bytes, mut is_quoted) = (line.as_bytes(), false);
    memchr::memchr3_iter(b'#', b';', b'"', bytes).filter(move |&at| {
        is_quoted ^= bytes[at] == b'"';
        bytes[at] != b'"'
            && !is_quoted
            && bytes[..at].last().is_none_or(u8::is_ascii_whitespace)
            && !CELL_ERRORS.iter().any(|error| line[at..].starts_with(error))
    })
}

/// The line without its comment and outer spaces.
pub(crate) fn content(line: &str) -> &str {
    line[..comment_marks(line).next().unwrap_or(line.len())].trim()
}

/// Splits a line at its spaces and tabs, except inside quotes. `unquoted` is room for a line that has some.
pub(crate) fn words<'a>(
    line: &'a str,
    unquoted: &'a mut Option<StringRecord>,
) -> Result<Fields<'a>> {
    if !line.contains('"') {
        return Ok(line.split_ascii_whitespace().collect());
    }
    let spaced = line.replace('\t', " ");
    let reader =
        ReaderBuilder::new().delimiter(b' ').has_headers(false).from_reader(spaced.as_bytes());
    match reader.into_records().next() {
        Some(Ok(record)) if has_paired_quotes(line) => Ok(unquoted
            .insert(record)
            .iter()
            .map(str::trim)
            .filter(|word| !word.is_empty())
            .collect()),
        _ => Err(Problem::bad(format!("a quote is not closed in {}", excerpt(line)))),
    }
}

pub(super) fn has_paired_quotes(text: &str) -> bool {
    text.matches('"').count().is_multiple_of(2)
}

/// Whether a line is only a spreadsheet's empty row, its note of the delimiter, or a fence of Markdown's.
pub(crate) fn is_filler(line: &str) -> bool {
    line.starts_with("sep=")
        || line.starts_with("```")
        || line.bytes().all(|byte| b",;|\"# \t".contains(&byte))
}

/// Seconds, with or without a fraction, as microseconds.
pub(crate) fn micros(text: &str) -> Result<u64> {
    match text.parse::<f64>() {
        Ok(seconds) if (0.0..1e10).contains(&seconds) => Ok((seconds * 1e6).round() as u64),
        _ => Err(Problem::bad(format!("{} is not a time in seconds", excerpt(text)))),
    }
}
