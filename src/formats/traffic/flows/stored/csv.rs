//! A CSV of flows. Its header says which column is what, or else it is one of nfdump's layouts.

use super::columns::{Cells, Column, is_nfdumps};
use super::row::{RecordReader, TakeStored};
use crate::formats::io::csv::{Comments, CsvRow};
use crate::formats::io::sheet::{self, Header, RowReader, column_name};
use crate::formats::io::{Problem, Reading, Result, Text, excerpt};
use crate::formats::traffic::flows::protocol::Protocol;
use crate::net::parse_address;

/// What `nfdump -q` leaves out: of `-o csv` up to version 1.7.4, of `-o csv` since, and of `-o csv-fast`.
const NFDUMP_HEADERS: [&str; 3] = [
    "ts,te,td,sa,da,sp,dp,pr,flg,fwd,stos,ipkt,ibyt,opkt,obyt,,,,,,,,dir,,,,,,,,,,,,,,,,,,,,,,ra,eng,exid,tr",
    "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows",
    "cnt,af,firstSeen,lastSeen,proto,srcAddr,srcPort,dstAddr,dstPort,srcAS,dstAS,input,output,flags,srcTos,packets,bytes",
];
/// nfdump's, in place of its records.
const NOTHING: &str = "No matching flows";
const SUMMARY_WIDTH: usize = 6;
/// pmacct's, around its records.
const BATCH_MARKERS: [&str; 2] = ["--START (", "--END ("];

struct FlowLayout {
    header: Header,
    /// Where each [`Column`] is.
    places: [Option<usize>; Column::COUNT],
    protocol: Protocol,
}

impl FlowLayout {
    fn new(header: Header) -> Option<Self> {
        let places = Column::all_names().map(|names| header.find(names));
        let is_nfdump = header.names.iter().any(|name| is_nfdumps(name));
        let protocol = if is_nfdump { Protocol::Nfdump } else { Protocol::Csv };
        places[Column::Destination as usize]
            .or(places[Column::DestinationPrefix as usize])
            .map(|_| Self { header, places, protocol })
    }

    /// The layout of nfdump's that this row fits.
    fn implied_by(cells: &[&str]) -> Option<Self> {
        let mut headers = NFDUMP_HEADERS.into_iter().map(|line| Header::new(line.split(',')));
        let layout = Self::new(headers.find(|header| header.names.len() == cells.len())?)?;
        let has_address =
            parse_address(cells[layout.places[Column::Destination as usize]?]).is_some();
        (has_address && cells[0].starts_with(|char: char| char.is_ascii_digit())).then_some(layout)
    }
}

struct FlowRows<'r> {
    reading: &'r mut Reading,
    layout: Option<FlowLayout>,
    rows: RecordReader<'r>,
    is_under_header: bool,
    /// The lines are those of the summary that ends an output of nfdump's.
    in_summary: bool,
}

pub(super) fn read(text: Text, reading: &mut Reading, take: TakeStored<'_>) -> Result<()> {
    let rows = RecordReader::new(&reading.options, take);
    let mut reader =
        FlowRows { reading, layout: None, rows, is_under_header: false, in_summary: false };
    match sheet::read(text, &mut reader)? {
        true => Ok(()),
        false => Err(Problem::Other("it is empty".into())),
    }
}

impl FlowRows<'_> {
    fn read_record(&mut self, row: &CsvRow<'_>) -> Result<()> {
        if self.layout.is_none() {
            self.layout = FlowLayout::implied_by(row.used_cells());
        }
        let FlowLayout { header, places, protocol } =
            self.layout.as_ref().ok_or_else(|| unknown(row.text))?;
        if !(row.used_cells().len()..=row.cells.len()).contains(&header.names.len()) {
            return Err(header.misfit(&row.cells));
        }
        let cells = Cells(places.map(|place| place.map_or("", |place| row.cells[place])));
        if cells.get(Column::Destination).is_none()
            && (is_total(&row.cells) || !has_digits(row.text))
        {
            return Err(Problem::bad(format!("{} is not a record", excerpt(row.text))));
        }
        self.rows.delimiter = row.delimiter;
        self.rows.read(&cells, *protocol, self.reading)
    }

    /// Whether a row that is no record is one that a collector or a spreadsheet puts around the records.
    fn is_trimming(&mut self, row: &CsvRow<'_>) -> bool {
        let cells = row.used_cells();
        self.in_summary = cells == ["Summary"] || (self.in_summary && cells.len() == SUMMARY_WIDTH);
        let is_header = cells.iter().any(|cell| is_destination(cell));
        if cells.join(" ") == NOTHING {
            return true;
        } else if self.is_under_header && !has_digits(row.text) && cells.len() > 1 && !is_header {
            self.reading.note(
                "skipped a row under the header. Any units in it are not applied",
                &excerpt(row.text),
            );
            return true;
        }
        self.in_summary
            || BATCH_MARKERS.iter().any(|marker| row.text.starts_with(marker))
            || (self.layout.is_some() && is_total(cells) && !is_header && !row.has_address())
    }
}

impl RowReader for FlowRows<'_> {
    const COMMENTS: Comments = Comments::WholeLines;

    fn reading(&mut self) -> &mut Reading {
        self.reading
    }

    fn header(&self) -> Option<&Header> {
        self.layout.as_ref().map(|layout| &layout.header)
    }

    fn take_header(&mut self, row: &CsvRow<'_>) -> bool {
        let header = Header::of(row).filter(|_| !row.text.starts_with('{'));
        let Some(layout) = header.and_then(FlowLayout::new) else { return false };
        (self.layout, self.is_under_header) = (Some(layout), true);
        true
    }

    fn take_row(&mut self, row: &CsvRow<'_>) -> Result<()> {
        let result = match self.read_record(row) {
            Err(_) if self.is_trimming(row) => return Ok(()),
            result => result,
        };
        (self.is_under_header, self.in_summary) = (false, false);
        result
    }
}

fn has_digits(line: &str) -> bool {
    line.contains(|char: char| char.is_ascii_digit())
}

fn is_destination(name: &str) -> bool {
    Column::named(&column_name(name)).is_some_and(|(column, _)| column.is_destination())
}

fn is_total(cells: &[&str]) -> bool {
    let first = cells.iter().find(|cell| !cell.is_empty()).map(|cell| column_name(cell));
    first.is_some_and(|word| word.contains("total") || ["sum", "summe", "gesamt"].contains(&&*word))
}

fn unknown(line: &str) -> Problem {
    Problem::Other(format!(
        "unknown format: {} is not a header that names a destination, such as `da`, `dstAddr` or `DST_IP`. \
         --flows also reads JSON, IPFIX files and captures of exports, and --trace reads packet traces",
        excerpt(line)
    ))
}
