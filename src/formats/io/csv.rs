//! Cuts a file of routes, packets or flows into rows of cells.
//!
//! The `csv` crate reads the cells. It is given one line at a time, and asks for another only inside
//! a quoted cell. So each row has its line number and its limit, and a comment opens no quote.

use std::io::{self, Read};

use csv::{ErrorKind, ReaderBuilder, StringRecord, Terminator};

use super::error::{Problem, Result, excerpt};
use super::fields::{self, Fields};
use super::lines::{Lines, MAX_LINE};
use super::source::Text;
use crate::net::parse_address;

/// Of two that fit equally well, the later wins. A tab may only pad a cell, and a comma be part of one.
const DELIMITERS: [u8; 4] = *b"\t,|;";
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
        let last = self.cells.iter().rposition(|cell| !cell.is_empty());
        last.map_or(&[], |last| &self.cells[..=last])
    }

    pub fn is_filler(&self) -> bool {
        fields::is_filler(self.text)
    }

    pub fn has_address(&self) -> bool {
        self.cells.iter().any(|cell| is_address(cell))
    }

    /// Whether a quoted cell holds what looks like other rows, as it does between two stray quotes.
    pub(super) fn may_hold_rows(&self) -> bool {
        let Some(mark) = self.delimiter.map(char::from).filter(|_| self.text.contains('\n')) else {
            return false;
        };
        let quoted = self.text.split('"').skip(1).step_by(2);
        let lines = quoted.flat_map(|cell| cell.lines().skip(1));
        lines.filter(|line| line.contains(mark)).any(|line| line.split(mark).any(is_address))
    }
}

/// Whether a cell is an address, a prefix or a range.
pub(super) fn is_address(cell: &str) -> bool {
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
    pub fn next(&mut self) -> Result<Option<CsvRow<'_>>> {
        let feed = self.parser.get_mut();
        if !feed.start_row()? {
            return Ok(None);
        }
        let (line, delimiter) = (feed.lines.number, feed.delimiter_of_row());
        let is_blank = feed.text.trim().is_empty();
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
            return Err(unclosed_quote(text));
        }
        let text = text.trim();
        let cells = match delimiter {
            Some(mark) if is_blank => comment.split(char::from(mark)).map(str::trim).collect(),
            Some(_) => self.record.iter().flatten().map(str::trim).collect(),
            None => fields::words(text, &mut self.record)?,
        };
        Ok(Some(CsvRow { line, text, comment, cells, delimiter, is_unfinished: *is_unfinished }))
    }

    /// Visits the first rows that are neither empty nor comments, as far as they can be read.
    pub fn sample(mut self, mut visit: impl FnMut(&CsvRow<'_>)) {
        let mut count = 0;
        while count < SAMPLE_ROWS {
            match self.next() {
                Ok(Some(row)) if row.is_filler() => continue,
                Ok(Some(row)) => visit(&row),
                Err(Problem::Bad(_)) => {}
                Ok(None) | Err(_) => return,
            }
            count += 1;
        }
    }
}

/// Every row of data has an address. So the delimiter is the one that most often gives an address a
/// cell of its own, or failing that, the one that divides the most rows.
pub(crate) fn find_delimiter(text: &Text, comments: Comments) -> Option<u8> {
    let score = |delimiter| {
        let (mut with_address, mut divided) = (0, 0);
        CsvReader::new(text.first_lines(), delimiter, comments).sample(|row| {
            // In a list, `;10.0.0.0/8` and `;; old` are comments, and show no delimiter.
            if row.delimiter != Some(b';') || !matches!(row.used_cells(), ["", _] | ["", "", _]) {
                with_address += usize::from(row.has_address());
                divided += usize::from(row.cells.len() > 1 && row.delimiter.is_some());
            }
        });
        (with_address, divided)
    };
    let marks = DELIMITERS.into_iter().filter(|&mark| text.head.contains(char::from(mark)));
    let dividing =
        marks.map(|mark| (score(Some(mark)), Some(mark))).filter(|(score, _)| score.1 > 0);
    dividing.chain([(score(None), None)]).max_by_key(|(score, _)| *score)?.1
}

fn unclosed_quote(row: &str) -> Problem {
    Problem::Other(format!(
        "a quote is not closed in {}. A row may have up to {MAX_ROW_LINES} lines and 1 MiB",
        excerpt(row)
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
    fn start_row(&mut self) -> Result<bool> {
        self.text.clear();
        self.comment.clear();
        self.given = 0;
        self.add_line()
    }

    fn add_line(&mut self) -> Result<bool> {
        let Some(line) = self.lines.next()? else { return Ok(false) };
        self.is_unfinished = line.is_unfinished;
        // The parser takes a quote for one only at the very start of a cell, so the padding before it must go.
        let mark = self.delimiter.map_or('\n', char::from);
        for piece in line.text.split_inclusive('"') {
            let is_padding = |char: char| char.is_whitespace() && char != mark;
            match piece.strip_suffix('"').map(|before| before.trim_end_matches(is_padding)) {
                Some(before)
                    if before.ends_with(mark) || (before.is_empty() && self.text.is_empty()) =>
                {
                    self.text.extend([before, "\""])
                }
                _ => self.text += piece,
            }
        }
        if let Some(start) = self.comment_start() {
            self.comment = self.text.split_off(start);
        }
        self.text.push('\n');
        Ok(true)
    }

    fn comment_start(&self) -> Option<usize> {
        let (text, is_whole_lines) = (&self.text, self.comments == Comments::WholeLines);
        let cells_start = match (self.delimiter, text.as_bytes()) {
            // A column `#` numbers the rows. But before a tab, `#` may as well start a comment.
            (Some(mark), [b'#', next, ..])
                if *next == mark && (mark != b'\t' || is_whole_lines) =>
            {
                1
            }
            (Some(b';'), [b';', b' ', ..] | [b';', b';', b' ', ..])
                if !text.split([';', ' ', '"']).any(is_address) =>
            {
                0
            }
            // The first cells are empty.
            (Some(b';'), _) => text.len() - text.trim_start_matches([';', ' ']).len(),
            _ => 0,
        };
        let start = fields::comment_marks(text).find(|&at| at >= cells_start)?;
        (!is_whole_lines || text[..start].trim().is_empty()).then_some(start)
    }

    fn delimiter_of_row(&self) -> Option<u8> {
        // People add lines with spaces to a table that has tabs.
        let has_cells = || self.text.contains('\t') || self.text.starts_with(['"', '\n']);
        self.delimiter.filter(|&mark| mark != b'\t' || has_cells())
    }

    fn continue_quoted_cell(&mut self) -> Result<()> {
        let lines = self.text.matches('\n').count();
        let has_room = self.text.len() < MAX_LINE && lines < MAX_ROW_LINES;
        if self.is_unfinished && lines == 1 {
            Err(Problem::CutShort)
        } else if has_room && self.add_line()? {
            Ok(())
        } else {
            Err(unclosed_quote(&self.text))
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
