//! Text traces: lines of `[SECONDS] ADDRESS`, or CSV with or without a header.

use super::sample::Sample;
use crate::formats::io::csv::{self, Header, RowReader};
use crate::formats::io::dates::Times;
use crate::formats::io::error::{Problem, excerpt};
use crate::formats::io::fields;
use crate::formats::io::reading::Reading;
use crate::formats::io::source::Bytes;
use crate::net::{Prefix, parse_address};

/// As [`csv::column_name`] spells them.
const ADDRESS_NAMES: &str = "destination dst dest dstip destip ipdst ipvdst dstaddr destinationip destinationaddress address ip ipaddress host";
const TIME_NAMES: &str = "time seconds timestamp ts t frametimeepoch frametimerelative times";

struct Columns {
    header: Header,
    time: Option<usize>,
    address: usize,
}

struct Packets<F> {
    columns: Option<Columns>,
    /// Once there has been a packet.
    has_times: Option<bool>,
    times: Times,
    visit: F,
}

pub(super) fn read(
    bytes: Bytes,
    reading: &mut Reading<'_>,
    visit: impl FnMut(Sample),
) -> Result<(), Problem> {
    let times = Times::of_seconds(reading.options.date_order);
    csv::read(bytes, reading, &mut Packets { columns: None, has_times: None, times, visit })
        .map(drop)
}

impl<F: FnMut(Sample)> RowReader for Packets<F> {
    const HAS_COMMENTS: bool = true;

    fn header(&self) -> Option<&Header> {
        self.columns.as_ref().map(|columns| &columns.header)
    }

    fn take_header(&mut self, line: &str, reading: &mut Reading<'_>) -> bool {
        let Some(header) = Header::parse(line, |cell| parse_address(cell).is_some()) else {
            return false;
        };
        let Some(address) = header.find(ADDRESS_NAMES) else { return false };
        if header.find("packets").is_some() {
            reading
                .note("each row counts as one packet", "--flows would read its `packets` column");
        }
        // The one other column of two can only be the time.
        let is_first = header.names.len() == 2 && header.names[0].contains("time");
        let time = header.find(TIME_NAMES).or(is_first.then_some(0));
        self.columns = Some(Columns { header, time, address });
        true
    }

    fn row(&mut self, line: &str, reading: &mut Reading<'_>) -> Result<(), Problem> {
        let malformed = || Problem::bad(format!("{} is not `[SECONDS] ADDRESS`", excerpt(line)));
        let mut scratch = Vec::new();
        let (time, address) = match &self.columns {
            Some(Columns { header, time, address }) => {
                let fields = fields::split(line, header.delimiter, &mut scratch)?;
                let field = |column| fields.get(column).copied().ok_or_else(malformed);
                (time.map(field).transpose()?, field(*address)?)
            }
            None => without_header(line, &mut scratch)?.ok_or_else(malformed)?,
        };
        let destination = Prefix::host(parse_address(address).ok_or_else(malformed)?);
        let nanos = time.map(|time| self.times.parse(time, reading)).transpose()?;
        if *self.has_times.get_or_insert(nanos.is_some()) != nanos.is_some() {
            return Err(Problem::bad("some lines have a time and some have none"));
        }
        (self.visit)(Sample::packet(nanos, Some(destination)));
        Ok(())
    }
}

/// The time, if there is one, and the address.
fn without_header<'a>(
    line: &'a str,
    scratch: &'a mut Vec<u8>,
) -> Result<Option<(Option<&'a str>, &'a str)>, Problem> {
    // A comma between digits may be a decimal one, where another mark parts the fields.
    let delimiter = b";\t,".iter().copied().find(|mark| line.as_bytes().contains(mark));
    let mut words = fields::split(line, delimiter, scratch)?
        .into_iter()
        .flat_map(str::split_ascii_whitespace)
        .take_while(|word| !word.starts_with('#'));
    Ok(match [words.next(), words.next(), words.next()] {
        [Some(address), None, _] => Some((None, address)),
        [time, Some(address), None] => Some((time.map(|time| time.trim_end_matches(',')), address)),
        _ => None,
    })
}
