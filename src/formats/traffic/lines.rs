//! Text traces: lines of `[SECONDS] ADDRESS`, or CSV with or without a header.

use super::sample::Sample;
use crate::formats::io::csv::{Comments, CsvRow};
use crate::formats::io::fields::Fields;
use crate::formats::io::sheet::{self, Header, RowReader};
use crate::formats::io::{Problem, Reading, Result, Text, TimeReader, excerpt};
use crate::net::{Prefix, parse_address};

/// As [`sheet::column_name`] spells them.
const ADDRESS_NAMES: &str = "destination dst dest dstip destip ipdst ipvdst dstaddr destinationip destinationaddress address ip ipaddress host";
const TIME_NAMES: &str =
    "time seconds timestamp ts t frametimeepoch frametimerelative frametime times";

struct TraceColumns {
    header: Header,
    time: Option<usize>,
    address: usize,
}

struct PacketRows<'r, F> {
    reading: &'r mut Reading,
    columns: Option<TraceColumns>,
    /// Whether the packets have times, once there has been one.
    has_times: Option<bool>,
    times: TimeReader,
    visit: F,
}

pub(super) fn read(text: Text, reading: &mut Reading, visit: impl FnMut(Sample)) -> Result<()> {
    let times = TimeReader::new(reading.options.date_order, false);
    sheet::read(text, &mut PacketRows { reading, columns: None, has_times: None, times, visit })
        .map(drop)
}

impl<F: FnMut(Sample)> RowReader for PacketRows<'_, F> {
    const COMMENTS: Comments = Comments::AlsoAfterRows;

    fn reading(&mut self) -> &mut Reading {
        self.reading
    }

    fn header(&self) -> Option<&Header> {
        self.columns.as_ref().map(|columns| &columns.header)
    }

    fn take_header(&mut self, row: &CsvRow<'_>) -> bool {
        let Some(header) = Header::of(row) else { return false };
        let Some(address) = header.find(ADDRESS_NAMES) else { return false };
        // Among the rows, `host1` is a bad address and no new header.
        let has_begun = self.has_times.is_some() || self.columns.is_some();
        if has_begun && self.header() != Some(&header) && row.text.contains(char::is_numeric) {
            return false;
        }
        if header.find("packets").is_some() {
            self.reading
                .note("each row counts as one packet", "--flows would read its `packets` column");
        }
        // The one other column of two can only be the time.
        let is_first = header.names.len() == 2 && header.names[0].contains("time");
        let time = header.find(TIME_NAMES).or(is_first.then_some(0));
        if time.is_none() && header.names.len() > 1 {
            self.reading.note("no column is named as the time, so --rate spaces the packets", "");
        }
        self.columns = Some(TraceColumns { header, time, address });
        true
    }

    fn take_row(&mut self, row: &CsvRow<'_>) -> Result<()> {
        let malformed =
            || Problem::bad(format!("{} is not `[SECONDS] ADDRESS`", excerpt(row.text)));
        let is_filled = |cell: &&str| !cell.is_empty();
        let (time, address) = match &self.columns {
            Some(TraceColumns { time, address, .. }) => {
                let cell = |column: usize| {
                    row.cells.get(column).copied().filter(is_filled).ok_or_else(malformed)
                };
                (time.map(cell).transpose()?, cell(*address)?)
            }
            None => match row.cells.iter().copied().filter(is_filled).collect::<Fields<'_>>()[..] {
                [address] => (None, address),
                [time, address] => (Some(time), address),
                _ => return Err(malformed()),
            },
        };
        let destination = Prefix::host(parse_address(address).ok_or_else(malformed)?);
        let nanos = time.map(|time| self.times.parse(time, self.reading)).transpose()?;
        if *self.has_times.get_or_insert(nanos.is_some()) != nanos.is_some() {
            return Err(Problem::bad("some lines have a time and some have none"));
        }
        (self.visit)(Sample::packet(nanos, Some(destination)));
        Ok(())
    }
}
