//! Cuts a file of routes, packets or flows into rows of cells.
//!
//! The `csv` crate reads the cells. It is given one line at a time, and asks for another only inside
//! a quoted cell. So each row has its line number and its limit, and a comment opens no quote.

use std::io::{self, Read};

use csv::{ErrorKind, ReaderBuilder, StringRecord, Terminator};

use super::error::Problem;
use super::fields::{self, Fields};
use super::lines::{Lines, MAX_LINE};
use super::source::Text;
use crate::net::parse_address;

/// The likeliest is last. A comma is the least likely, since sentences and numbers have commas too.
const DELIMITERS: [u8; 4] = *b",|;\t";
/// How many of a file's first rows decide its delimiter and its format.
pub(crate) const SAMPLE_ROWS: usize = 500;
const MAX_ROW_LINES: usize = 1000;
/// Between the ends of a range.
pub(crate) const DASHES: [char; 3] = ['-', '\u{2013}', '\u{2014}'];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Comments {
    WholeLines,
    AlsoAfterRows,
}

pub(crate) struct CsvRow<'a> {
    pub line: u64,
    /// Without its comment and outer spaces.
    pub text: &'a str,
    pub comment: &'a str,
    pub cells: Fields<'a>,
    /// `None` is spaces.
    pub delimiter: Option<u8>,
    /// The file ends here with no line break.
    pub is_unfinished: bool,
}

impl<'a> CsvRow<'a> {
    /// The cells without the empty ones at the end, which a spreadsheet adds to fill its rectangle.
    pub fn used_cells(&self) -> &[&'a str] {
        &self.cells
            [..self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)]
    }

    /// Where no header gives each cell its column, tabs may only be there to line the cells up.
    pub fn cells_without_header(&self) -> Fields<'a> {
        let is_padding = |cell: &str| cell.is_empty() && self.delimiter == Some(b'\t');
        self.used_cells().iter().copied().filter(|cell| !is_padding(cell)).collect()
    }

    pub fn is_filler(&self) -> bool {
        fields::is_filler(self.text)
    }

    pub fn has_address(&self) -> bool {
        self.cells.iter().any(|cell| is_address(cell))
    }
}

/// Whether a cell is an address, a prefix or a range.
fn is_address(cell: &str) -> bool {
    let first = cell.split(DASHES).next().unwrap_or(cell).trim_end();
    let (address, length) = first.split_once('/').unwrap_or((first, ""));
    parse_address(address).is_some()
        && length.bytes().all(|byte| byte == b'.' || byte.is_ascii_digit())
}

pub(crate) struct CsvReader {
    parser: csv::Reader<RowFeed>,
    record: Option<StringRecord>,
}

impl CsvReader {
    pub fn new(lines: Lines, delimiter: Option<u8>, comments: Comments) -> Self {
        let (text, comment, is_unfinished, given) = Default::default();
        let feed = RowFeed { lines, delimiter, comments, text, comment, is_unfinished, given };
        let parser = ReaderBuilder::new()
            .delimiter(delimiter.unwrap_or(b' '))
            .terminator(Terminator::Any(b'\n'))
            .has_headers(false)
            .flexible(true)
            .from_reader(feed);
        Self { parser, record: None }
    }

    /// The lines after the last row.
    pub fn lines(&mut self) -> &mut Lines {
        &mut self.parser.get_mut().lines
    }

    /// A line that is all comment has no text, and its cells are those of the comment. Reading can
    /// go on after a [`Problem::Bad`].
    pub fn next(&mut self) -> Result<Option<CsvRow<'_>>, Problem> {
        let feed = self.parser.get_mut();
        if !feed.start_row()? {
            return Ok(None);
        }
        let (line, delimiter) = (feed.lines.number, feed.delimiter_of_row());
        let is_blank = feed.text == "\n";
        if delimiter.is_some() && !is_blank {
            let result = self.parser.read_record(self.record.get_or_insert_default());
            result.map_err(|error| match error.into_kind() {
                ErrorKind::Io(error) => error.into(),
                other => Problem::Other(format!("{other:?}")),
            })?;
        }
        let RowFeed { text, comment, lines, is_unfinished, .. } = self.parser.get_ref();
        // A stray quote would otherwise swallow the rows up to the next quote.
        if lines.number > line && !fields::has_paired_quotes(text) {
            return Err(unclosed_quote());
        }
        let text = text.trim();
        let cells = match delimiter {
            Some(mark) if is_blank => comment.split(char::from(mark)).map(str::trim).collect(),
            Some(_) => self.record.iter().flatten().map(str::trim).collect(),
            None => fields::words(text, &mut self.record)?,
        };
        Ok(Some(CsvRow { line, text, comment, cells, delimiter, is_unfinished: *is_unfinished }))
    }

    /// Visits the first rows, as far as they can be read.
    pub fn sample(mut self, mut visit: impl FnMut(&CsvRow<'_>)) {
        let mut count = 0;
        while count < SAMPLE_ROWS {
            match self.next() {
                Ok(Some(row)) => {
                    count += usize::from(!row.is_filler());
                    visit(&row);
                }
                Err(Problem::Bad(_)) => count += 1,
                Ok(None) | Err(_) => return,
            }
        }
    }
}

/// Every row of data has an address. So the delimiter is the one that most often gives an address a
/// cell of its own beside another, or failing that, the one that divides the most rows.
pub(crate) fn find_delimiter(text: &Text, comments: Comments) -> Option<u8> {
    let score = |delimiter| {
        let (mut with_address, mut divided) = (0, 0);
        CsvReader::new(text.first_lines(), delimiter, comments).sample(|row| {
            if row.is_filler() {
                return;
            }
            let filled = row.cells.iter().filter(|cell| !cell.is_empty()).count();
            with_address +=
                usize::from((filled > 1 || row.delimiter.is_none()) && row.has_address());
            divided += usize::from(row.cells.len() > 1 && row.delimiter.is_some());
        });
        (with_address, divided)
    };
    let marks = DELIMITERS.into_iter().filter(|&mark| text.head.contains(char::from(mark)));
    let dividing =
        marks.map(|mark| (score(Some(mark)), Some(mark))).filter(|(score, _)| score.1 > 0);
    dividing.chain([(score(None), None)]).max_by_key(|(score, _)| *score)?.1
}

fn unclosed_quote() -> Problem {
    Problem::Other(format!(
        "a quote is not closed. A row may have up to {MAX_ROW_LINES} lines and 1 MiB"
    ))
}

/// Gives the parser the text of one row.
struct RowFeed {
    lines: Lines,
    delimiter: Option<u8>,
    comments: Comments,
    /// The row's lines so far, each with a line feed.
    text: String,
    comment: String,
    is_unfinished: bool,
    /// How much of `text` the parser has had.
    given: usize,
}

impl RowFeed {
    /// Returns whether the file has another line.
    fn start_row(&mut self) -> Result<bool, Problem> {
        self.text.clear();
        self.comment.clear();
        self.given = 0;
        self.add_line()
    }

    fn add_line(&mut self) -> Result<bool, Problem> {
        let Some(line) = self.lines.next()? else { return Ok(false) };
        self.is_unfinished = line.is_unfinished;
        self.text += line.text.trim_start_matches(' ');
        // The parser takes a quote for one only at the very start of a cell.
        if let Some(mark) = self.delimiter.map(char::from).filter(|_| line.text.contains(" \"")) {
            self.text = self.text.replace(&format!("{mark} \""), &format!("{mark}\""));
        }
        if let Some(start) = self.comment_start() {
            self.comment = self.text.split_off(start);
        }
        self.text.push('\n');
        Ok(true)
    }

    fn comment_start(&self) -> Option<usize> {
        let text = &self.text;
        // Where `;` is the delimiter, a line that starts with one has an empty first cell, unless it is prose.
        let is_prose = || text.starts_with("; ") && !text.split([';', ' ', '"']).any(is_address);
        let empty_cells = match self.delimiter {
            Some(b';') if !is_prose() => text.len() - text.trim_start_matches([';', ' ']).len(),
            _ => 0,
        };
        let start = fields::comment_marks(text).find(|&at| at >= empty_cells)?;
        (start == 0 || self.comments == Comments::AlsoAfterRows).then_some(start)
    }

    fn delimiter_of_row(&self) -> Option<u8> {
        // People add lines with spaces to a table that has tabs.
        let has_tabs = || self.text.contains('\t') || self.comment.starts_with("#\t");
        self.delimiter.filter(|&mark| mark != b'\t' || has_tabs() || self.text.starts_with('"'))
    }

    fn continue_quoted_cell(&mut self) -> Result<(), Problem> {
        let has_room =
            self.text.len() < MAX_LINE && self.text.matches('\n').count() < MAX_ROW_LINES;
        if self.is_unfinished {
            Err(Problem::CutShort)
        } else if has_room && self.add_line()? {
            Ok(())
        } else {
            Err(unclosed_quote())
        }
    }
}

impl Read for RowFeed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.given == self.text.len() {
            self.continue_quoted_cell().map_err(io::Error::other)?;
        }
        let count = self.text.as_bytes().get(self.given..).unwrap_or_default().read(buffer)?;
        self.given += count;
        Ok(count)
    }
}
