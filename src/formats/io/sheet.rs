//! Rows as people save them, for tables, traces and flows: a header that says which column is what,
//! and rows under it. Titles, empty rows and repeated headers may stand around them.

use super::csv::{Comments, CsvReader, CsvRow, find_delimiter};
use super::error::{Place, Problem, excerpt};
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

    /// `None` if the row has an address, and so is data. A comment is a header only if its first cell
    /// has no letters, as when a column `#` numbers the rows.
    pub fn of(row: &CsvRow<'_>) -> Option<Self> {
        if row.has_address() {
            return None;
        }
        let header = Self::new(row.used_cells().iter().copied());
        (!row.is_filler() || header.names.first()?.is_empty()).then_some(header)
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

    fn take_row(&mut self, row: &CsvRow<'_>) -> Result<(), Problem>;

    /// Takes as many of the next lines as it has a faster way to read.
    fn take_usual_lines(&mut self, _lines: &mut Lines) -> Result<(), Problem> {
        Ok(())
    }
}

/// Reads a file row by row. Returns whether it had a header or a row.
pub(crate) fn read<R: RowReader>(text: Text, reader: &mut R) -> Result<bool, Problem> {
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
            Ok(Some(row)) => match take(&row, reader)? {
                RowKind::Filler => continue,
                RowKind::Header => {
                    title.clear();
                    continue;
                }
                RowKind::Data(result) => {
                    has_begun |= result.is_ok() || (reader.header().is_some() && row.has_address());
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

enum RowKind {
    Filler,
    Header,
    Data(Result<(), Problem>),
}

fn take(row: &CsvRow<'_>, reader: &mut impl RowReader) -> Result<RowKind, Problem> {
    if row.is_filler() {
        return Ok(take_comment(row, reader));
    } else if row.is_unfinished && reader.reading().options.allow_truncated {
        return Err(Problem::CutShort);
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
        Err(_) if reader.take_header(row) => Ok(RowKind::Header),
        Err(_) if row.is_unfinished && reader.header().is_some_and(is_narrow) => {
            Err(Problem::CutShort)
        }
        result => Ok(RowKind::Data(result)),
    }
}

/// A line that starts with `#` may still be a header or a row.
fn take_comment(row: &CsvRow<'_>, reader: &mut impl RowReader) -> RowKind {
    if reader.header().is_none() && reader.take_header(row) {
        return RowKind::Header;
    } else if reader.header().is_some() && row.comment.starts_with('#') && row.has_address() {
        reader.reading().note("skipped a row that starts with `#`", &excerpt(row.comment));
    }
    RowKind::Filler
}

fn tolerate_all(faults: &mut Vec<(Place, Problem)>, reading: &mut Reading) -> Result<(), Problem> {
    faults.drain(..).try_for_each(|(place, problem)| {
        let here = std::mem::replace(&mut reading.place, place);
        reading.tolerate(Err(problem)).map(|()| reading.place = here)
    })
}
