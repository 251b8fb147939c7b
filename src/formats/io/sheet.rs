//! Rows as people save them, for tables, traces and flows: a header that says which column is what,
//! and rows under it. Titles, empty rows and repeated headers may stand around them.

use super::csv::{Comments, CsvReader, CsvRow, find_delimiter, is_address};
use super::error::{Place, Problem, Result, excerpt};
use super::lines::Lines;
use super::reading::Reading;
use super::source::Text;

/// How many lines of title may stand above a header.
pub(crate) const MAX_TITLE: usize = 10;

/// A column's name in lower case, with only its letters, and any `%`: a share is no count.
pub(crate) fn column_name(field: &str) -> String {
    field
        .chars()
        .filter(|&char| char.is_alphabetic() || char == '%')
        .flat_map(char::to_lowercase)
        .collect()
}

/// The columns' names, as [`column_name`] spells them.
#[derive(PartialEq)]
pub(crate) struct Header {
    pub names: Vec<String>,
}

impl Header {
    pub fn new<'a>(cells: impl IntoIterator<Item = &'a str>) -> Self {
        Self { names: cells.into_iter().map(column_name).collect() }
    }

    /// `None` if the row has an address, and so is data.
    pub fn of(row: &CsvRow<'_>) -> Option<Self> {
        (!row.has_address()).then(|| Self::new(row.used_cells().iter().copied()))
    }

    /// The column that has the first of the `known` names that any has.
    pub fn find(&self, known: &str) -> Option<usize> {
        known.split_whitespace().find_map(|known| self.names.iter().position(|name| name == known))
    }

    /// The error for a row with too many cells or too few, which may be in the wrong columns.
    pub fn misfit(&self, cells: &[&str]) -> Problem {
        Problem::bad(format!("{} fields, but the header has {}", cells.len(), self.names.len()))
    }
}

/// What makes sense of the rows of one kind of file.
pub(crate) trait RowReader {
    const COMMENTS: Comments;

    fn reading(&mut self) -> &mut Reading;

    fn header(&self) -> Option<&Header>;

    /// Takes a row as the header of the rows that follow, if it is one.
    fn take_header(&mut self, row: &CsvRow<'_>) -> bool;

    fn take_row(&mut self, row: &CsvRow<'_>) -> Result<()>;

    /// Takes as many of the next lines as it has a faster way to read.
    fn take_usual_lines(&mut self, _lines: &mut Lines) -> Result<()> {
        Ok(())
    }
}

/// Reads a file row by row. Returns whether it had a header or a row.
pub(crate) fn read<R: RowReader>(text: Text, reader: &mut R) -> Result<bool> {
    let delimiter = find_delimiter(&text, R::COMMENTS);
    let mut rows = CsvReader::new(text.into_lines(), delimiter, R::COMMENTS);
    // The faults of the lines at the top. Those lines are a title if a header follows them.
    let (mut title, mut has_begun) = (Vec::new(), false);
    loop {
        reader.take_usual_lines(rows.lines())?;
        let place = Place::Line(rows.lines().number + 1);
        reader.reading().place = place;
        let result = match rows.next() {
            Ok(None) => break,
            Ok(Some(row)) if row.is_filler() => {
                if row.comment.starts_with('#') && row.has_address() && reader.header().is_some() {
                    reader
                        .reading()
                        .note("skipped a row that starts with `#`", &excerpt(row.comment));
                }
                continue;
            }
            Ok(Some(row)) => match take_row(&row, reader) {
                Err(Problem::CutShort) => return Err(Problem::CutShort),
                Err(_) if reader.take_header(&row) => {
                    title.clear();
                    // A title of one word, such as `Prefixes`, may pass for a header.
                    has_begun |= row.used_cells().len() > 1;
                    continue;
                }
                result => {
                    has_begun |=
                        result.is_ok() || row.cells.first().is_some_and(|cell| is_address(cell));
                    result
                }
            },
            Err(problem @ Problem::Bad(_)) => Err(problem),
            Err(problem) => return Err(problem),
        };
        match result {
            Err(problem) if !has_begun && title.len() < MAX_TITLE => title.push((place, problem)),
            result => {
                has_begun = true;
                tolerate_all(&mut title, reader.reading())?;
                reader.reading().tolerate(result)?;
            }
        }
    }
    tolerate_all(&mut title, reader.reading())?;
    Ok(has_begun || reader.header().is_some())
}

fn take_row(row: &CsvRow<'_>, reader: &mut impl RowReader) -> Result<()> {
    if row.is_unfinished && reader.reading().options.allow_truncated {
        return Err(Problem::CutShort);
    } else if row.may_hold_rows() {
        reader.reading().note("a quoted cell has lines that look like rows", &excerpt(row.text));
    }
    // Such as the `#2` of `ISP #2`.
    if row.delimiter.is_some()
        && row.comment.get(1..).is_some_and(|rest| rest.starts_with(char::is_alphanumeric))
    {
        reader.reading().note(
            "took the end of a row for a comment. Quotes would keep it",
            &excerpt(row.comment),
        );
    }
    let is_narrow = |header: &Header| row.cells.len() < header.names.len();
    match reader.take_row(row) {
        Err(_) if row.is_unfinished && reader.header().is_some_and(is_narrow) => {
            Err(Problem::CutShort)
        }
        result => result,
    }
}

fn tolerate_all(faults: &mut Vec<(Place, Problem)>, reading: &mut Reading) -> Result<()> {
    let here = reading.place;
    for (place, problem) in faults.drain(..) {
        reading.place = place;
        reading.tolerate(Err(problem))?;
    }
    reading.place = here;
    Ok(())
}
