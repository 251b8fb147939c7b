//! Cuts a line into fields: comments, quotes, delimiters and odd spaces.
//!
//! `csv-core` does the quoting. A whole CSV reader would not do, since the delimiter is a guess and may be any run of spaces.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::error::{Problem, excerpt};

pub(in crate::formats) type Fields<'a> = SmallVec<[&'a str; 8]>;

/// What a spreadsheet leaves in a cell whose formula has failed.
const CELL_ERRORS: [&str; 9] =
    ["#REF!", "#N/A", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#ERROR!"];

pub(in crate::formats) fn check_cell(text: &str) -> Result<(), Problem> {
    match CELL_ERRORS.contains(&text) {
        true => {
            Err(Problem::bad(format!("{text} is a spreadsheet's error, and its value is lost")))
        }
        false => Ok(()),
    }
}

/// Such a `#` starts no comment.
pub(super) fn starts_with_cell_error(text: &[u8]) -> bool {
    CELL_ERRORS.iter().any(|error| text.starts_with(error.as_bytes()))
}

/// The line without its comment and outer spaces. Inside a word, `#` and `;` start no comment.
pub(in crate::formats) fn content(line: &[u8]) -> Cow<'_, str> {
    let mut quoted = false;
    let mut end = line.len();
    for at in memchr::memchr3_iter(b'#', b';', b'"', line) {
        let before = line[..at].strip_prefix(b"\xef\xbb\xbf").unwrap_or(&line[..at]);
        quoted ^= line[at] == b'"';
        if line[at] != b'"'
            && !quoted
            && before.last().is_none_or(u8::is_ascii_whitespace)
            && !starts_with_cell_error(&line[at..])
        {
            end = at;
            break;
        }
    }
    plain_text(&line[..end])
}

/// Without outer spaces, and with odd spaces made plain.
pub(in crate::formats) fn plain_text(line: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(line) {
        Ok(text) if text.is_ascii() => text.trim_ascii().trim_end_matches('\x1a').into(),
        _ => {
            let text = String::from_utf8_lossy(line).replace(['\u{feff}', '\u{200b}'], "");
            text.replace(['\u{a0}', '\u{202f}'], " ").trim().to_owned().into()
        }
    }
}

/// The delimiter that follows the line's first field, or `None` for spaces and tabs.
pub(in crate::formats) fn delimiter(line: &str) -> Option<u8> {
    let first = match line.strip_prefix('"') {
        Some(rest) => rest.find('"')? + 2,
        None => line.find([',', ';', '|', ' ', '\t'])?,
    };
    line[first..].trim_start_matches(' ').bytes().next().filter(|byte| b",;|".contains(byte))
}

/// Splits a line, and drops empty fields at its end. `unquoted` is room for text that had quotes.
pub(in crate::formats) fn split<'a>(
    line: &'a str,
    delimiter: Option<u8>,
    unquoted: &'a mut Vec<u8>,
) -> Result<Fields<'a>, Problem> {
    let mut fields = split_all(line, delimiter, unquoted)?;
    while fields.last().is_some_and(|field| field.is_empty()) {
        fields.pop();
    }
    Ok(fields)
}

/// Like [`split`], with the empty fields at the end.
#[inline]
pub(super) fn split_all<'a>(
    line: &'a str,
    delimiter: Option<u8>,
    unquoted: &'a mut Vec<u8>,
) -> Result<Fields<'a>, Problem> {
    let parts = |delimiter| line.split(char::from(delimiter)).map(str::trim);
    match delimiter {
        None if !line.contains('"') => Ok(line.split_ascii_whitespace().collect()),
        Some(delimiter) if !line.contains('"') => Ok(parts(delimiter).collect()),
        Some(delimiter) if let Some(fields) = parts(delimiter).map(plainly_quoted).collect() => {
            Ok(fields)
        }
        _ => split_quoted(line, delimiter, unquoted),
    }
}

/// A field without its outer quotes, if it has no others. Most quoted lines are so, and need no CSV parser.
fn plainly_quoted(field: &str) -> Option<&str> {
    let inner = field.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(field);
    (!inner.contains('"')).then(|| inner.trim())
}

fn split_quoted<'a>(
    line: &str,
    delimiter: Option<u8>,
    unquoted: &'a mut Vec<u8>,
) -> Result<Fields<'a>, Problem> {
    let unbalanced = || Problem::bad(format!("a quote is not closed in {}", excerpt(line)));
    if line.matches('"').count() % 2 == 1 {
        return Err(unbalanced());
    }
    let input = match delimiter.map(char::from) {
        Some(mark) => line.replace(&format!("{mark} \""), &format!("{mark}\"")),
        None => line.replace('\t', " "),
    } + "\n";
    let mut ends = vec![0; input.len()];
    unquoted.resize(input.len(), 0);
    let mut reader = csv_core::ReaderBuilder::new().delimiter(delimiter.unwrap_or(b' ')).build();
    let (result, _, _, count) = reader.read_record(input.as_bytes(), unquoted, &mut ends);
    if result != csv_core::ReadRecordResult::Record {
        return Err(unbalanced());
    }
    let starts = std::iter::once(&0).chain(&ends);
    let fields = starts.zip(&ends[..count]).map(|(&start, &end)| &unquoted[start..end]);
    let fields = fields.map(|field| std::str::from_utf8(field).unwrap_or("\u{fffd}").trim());
    Ok(fields.filter(|field| delimiter.is_some() || !field.is_empty()).collect())
}

/// Whether a line is only a spreadsheet's empty row, its note of the delimiter, or a fence of Markdown's.
pub(in crate::formats) fn is_filler(line: &str) -> bool {
    line.starts_with("sep=")
        || line.starts_with("```")
        || line.bytes().all(|byte| b",;|\" \t".contains(&byte))
}

/// Seconds, with or without a fraction, as microseconds.
pub(in crate::formats) fn micros(text: &str) -> Result<u64, Problem> {
    match text.parse::<f64>() {
        Ok(seconds) if (0.0..1e10).contains(&seconds) => Ok((seconds * 1e6).round() as u64),
        _ => Err(Problem::bad(format!("{} is not a time in seconds", excerpt(text)))),
    }
}
