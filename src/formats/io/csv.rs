//! CSV as people save it, for tables, traces and flows: a header that says which column is what, and
//! rows under it. Titles, empty rows and repeated headers may stand around them.

use std::borrow::Cow;

use super::error::{Place, Problem, excerpt};
use super::fields::{self, Fields};
use super::lines::{Line, Lines};
use super::reading::Reading;
use super::source::Bytes;
use super::terminal::without_marks;

/// How many lines of title may stand above a header.
pub(in crate::formats) const MAX_TITLE: usize = 10;
/// How many lines one quoted cell may have.
const MAX_CELL_LINES: usize = 20;
const DELIMITERS: &[u8] = b"\t|,;";

/// A column's name in lower case, with only its letters, and any `%`: a share is no count.
pub(in crate::formats) fn column_name(field: &str) -> String {
    field
        .chars()
        .filter(|&char| char.is_alphabetic() || char == '%')
        .flat_map(char::to_lowercase)
        .collect()
}

pub(in crate::formats) struct Header {
    /// `None` is spaces.
    pub delimiter: Option<u8>,
    /// As [`column_name`] spells them.
    pub names: Vec<String>,
}

/// The mark that a line has most of outside quotes. The name of a column may have another in it.
pub(in crate::formats) fn likely_delimiter(line: &str) -> Option<u8> {
    let unquoted = || line.split('"').step_by(2).flat_map(str::bytes);
    let count = |mark: &u8| unquoted().filter(|byte| byte == mark).count();
    DELIMITERS.iter().copied().max_by_key(count).filter(|mark| count(mark) > 0)
}

impl Header {
    /// `None` if the line has a cell that `is_data`.
    pub fn parse(line: &str, is_data: impl Fn(&str) -> bool) -> Option<Self> {
        let (delimiter, mut scratch) = (likely_delimiter(line), Vec::new());
        let cells = fields::split(line, delimiter, &mut scratch).ok()?;
        let names = cells.iter().map(|cell| column_name(cell)).collect();
        (!cells.iter().any(|cell| is_data(cell))).then_some(Self { delimiter, names })
    }

    /// The column that has the first of the `known` names that any has.
    pub fn find(&self, known: &str) -> Option<usize> {
        known.split_whitespace().find_map(|known| self.names.iter().position(|name| name == known))
    }

    /// A row's cells, one for each column. With more or fewer, they may be in the wrong ones.
    pub fn cells<'a>(&self, row: &'a str, scratch: &'a mut Vec<u8>) -> Result<Fields<'a>, Problem> {
        let (cells, width) = (fields::split_all(row, self.delimiter, scratch)?, self.names.len());
        match cells.get(width..) {
            Some(beyond) if beyond.iter().all(|cell| cell.is_empty()) => Ok(cells),
            _ => Err(Problem::bad(format!("{} fields, but the header has {width}", cells.len()))),
        }
    }

    fn is_wider_than(&self, row: &str) -> bool {
        let count =
            fields::split_all(row, self.delimiter, &mut Vec::new()).map(|cells| cells.len());
        !count.is_ok_and(|count| count >= self.names.len())
    }
}

/// What makes sense of the rows of one kind of file.
pub(in crate::formats) trait RowReader {
    /// Whether a row may end in a comment.
    const HAS_COMMENTS: bool;

    fn header(&self) -> Option<&Header>;

    /// Takes a line as the header of the rows that follow, if it is one.
    fn take_header(&mut self, line: &str, reading: &mut Reading<'_>) -> bool;

    fn row(&mut self, line: &str, reading: &mut Reading<'_>) -> Result<(), Problem>;
}

/// Reads a file row by row. Returns whether it had a header or a row.
pub(in crate::formats) fn read<R: RowReader>(
    bytes: Bytes,
    reading: &mut Reading<'_>,
    reader: &mut R,
) -> Result<bool, Problem> {
    // Lines at the top that are no rows: a title if a header follows, and otherwise errors.
    let (mut title, mut has_begun) = (Vec::new(), false);
    let (mut lines, mut joined) = (Lines::new(bytes), Vec::new());
    loop {
        reading.place = Place::Line(lines.number + 1);
        // A cell of the title or the header may have a line break too, before the delimiter is known.
        let delimiters = match reader.header() {
            Some(header) => header.delimiter.as_slice(),
            None if has_begun => &[],
            None => DELIMITERS,
        };
        let Some(line) = next_row(&mut lines, delimiters, &mut joined)? else { break };
        let text = plain::<R>(line.bytes);
        if is_comment(&text) {
            if take_comment(&text, reader, reading) {
                title.clear();
                has_begun = true;
            }
            continue;
        } else if fields::is_filler(&text) {
            continue;
        } else if line.unfinished && reading.options.allow_truncated {
            return Err(Problem::CutShort);
        }
        match reader.row(&text, reading) {
            Err(_) if reader.take_header(&text, reading) => title.clear(),
            Err(problem) if !has_begun && title.len() < MAX_TITLE => {
                title.push((reading.place, problem));
                continue;
            }
            Err(_)
                if line.unfinished && reader.header().is_some_and(|it| it.is_wider_than(&text)) =>
            {
                return Err(Problem::CutShort);
            }
            Ok(()) if title.is_empty() => {}
            result => {
                tolerate_all(&mut title, reading)?;
                reading.tolerate(result)?;
            }
        }
        has_begun = true;
    }
    tolerate_all(&mut title, reading).map(|()| has_begun)
}

/// The line as it would look, without its comment.
#[inline]
fn plain<R: RowReader>(line: &[u8]) -> Cow<'_, str> {
    let clean = if R::HAS_COMMENTS { fields::content } else { fields::plain_text };
    // A terminal's marks start with a control character. This test has no branch, and so is fast.
    match line.iter().fold(false, |has_marks, &byte| has_marks | (byte < b' ' && byte != b'\t')) {
        true => clean(&without_marks(line)).into_owned().into(),
        false => clean(line),
    }
}

/// A line that starts with `#` may still be a row, or a header whose first column numbers the rows.
/// Returns whether it was such a header.
fn take_comment(line: &str, reader: &mut impl RowReader, reading: &mut Reading<'_>) -> bool {
    let Some(header) = reader.header() else {
        let first_cell = line.split([',', ';', '|', '\t']).next().unwrap_or(line);
        return column_name(first_cell).is_empty() && reader.take_header(line, reading);
    };
    if header.delimiter.is_some() && !header.is_wider_than(line) {
        reading.note("skipped a row that starts with `#`", &excerpt(line));
    }
    false
}

fn is_comment(line: &str) -> bool {
    line.starts_with('#') && !fields::starts_with_cell_error(line.as_bytes())
}

fn tolerate_all(
    faults: &mut Vec<(Place, Problem)>,
    reading: &mut Reading<'_>,
) -> Result<(), Problem> {
    let here = reading.place;
    for (place, problem) in faults.drain(..) {
        reading.place = place;
        reading.tolerate(Err(problem))?;
    }
    reading.place = here;
    Ok(())
}

/// The next line, and with it those that a quoted cell goes on into.
fn next_row<'a>(
    lines: &mut Lines,
    delimiters: &[u8],
    row: &'a mut Vec<u8>,
) -> Result<Option<Line<'a>>, Problem> {
    let Some(Line { bytes, mut unfinished }) = lines.next()? else { return Ok(None) };
    bytes.clone_into(row);
    for _ in 1..MAX_CELL_LINES {
        let is_open = !delimiters.is_empty() && ends_inside_quotes(row, delimiters);
        let Some(more) = (if is_open { lines.next()? } else { None }) else { break };
        row.push(b' ');
        row.extend(more.bytes);
        unfinished = more.unfinished;
    }
    Ok(Some(Line { bytes: row, unfinished }))
}

/// A quote opens a cell only at its start.
fn ends_inside_quotes(row: &[u8], delimiters: &[u8]) -> bool {
    let mut is_inside = false;
    for at in memchr::memchr_iter(b'"', row) {
        is_inside =
            !is_inside && row[..at].last().is_none_or(|it| delimiters.contains(it) || *it == b'"');
    }
    is_inside && !row.starts_with(b"#")
}
