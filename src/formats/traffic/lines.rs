//! Text traces: lines of `[SECONDS] ADDRESS`, or CSV with or without a header.

use super::sample::Sample;
use crate::formats::io::error::{Place, Problem, excerpt};
use crate::formats::io::fields::{self, column_name, find_column};
use crate::formats::io::lines::Lines;
use crate::formats::io::reading::Reading;
use crate::formats::io::source::Bytes;
use crate::net::{Prefix, parse_address};

/// As [`column_name`] spells them.
const ADDRESS_NAMES: &str = "destination dst dest dstip destip ipdst ipvdst dstaddr destinationip destinationaddress address ip ipaddress host";
const TIME_NAMES: &str = "time seconds timestamp ts t frametimeepoch frametimerelative times";

#[derive(Default)]
struct Layout {
    /// The delimiter, and the columns of the time and the address.
    header: Option<(Option<u8>, Option<usize>, usize)>,
    /// Once there has been a packet.
    has_times: Option<bool>,
}

pub(super) fn read(
    bytes: Bytes,
    reading: &mut Reading<'_>,
    mut visit: impl FnMut(Sample),
) -> Result<(), Problem> {
    let (mut lines, mut layout) = (Lines::new(bytes), Layout::default());
    loop {
        reading.place = Place::Line(lines.number + 1);
        let Some(line) = lines.next()? else { return Ok(()) };
        let text = fields::content(line.bytes);
        if line.unfinished && reading.options.allow_truncated && !text.is_empty() {
            return Err(Problem::CutShort);
        }
        reading
            .tolerate(layout.line(&text).map(|sample| sample.into_iter().for_each(&mut visit)))?;
    }
}

impl Layout {
    fn line(&mut self, line: &str) -> Result<Option<Sample>, Problem> {
        let sample = match self.parse(line) {
            Err(_) if fields::is_filler(line) || self.take_header(line) => return Ok(None),
            result => result?,
        };
        match *self.has_times.get_or_insert(sample.nanos.is_some()) == sample.nanos.is_some() {
            true => Ok(Some(sample)),
            false => Err(Problem::bad("some lines have a time and some have none")),
        }
    }

    fn take_header(&mut self, line: &str) -> bool {
        let (delimiter, mut scratch) =
            (b";,\t".iter().copied().find(|&mark| line.contains(char::from(mark))), Vec::new());
        let fields = fields::split(line, delimiter, &mut scratch).unwrap_or_default();
        let names: Vec<_> = fields.iter().map(|field| column_name(field)).collect();
        let address = find_column(&names, ADDRESS_NAMES)
            .filter(|_| fields.iter().all(|field| parse_address(field).is_none()));
        // The one other column of two can only be the time.
        let time = find_column(&names, TIME_NAMES)
            .or(address.filter(|_| names.len() == 2 && names[0].contains("time")).map(|_| 0));
        address.inspect(|&address| self.header = Some((delimiter, time, address))).is_some()
    }

    fn parse(&self, line: &str) -> Result<Sample, Problem> {
        let malformed = || Problem::bad(format!("{} is not `[SECONDS] ADDRESS`", excerpt(line)));
        let mut scratch = Vec::new();
        let (time, address) = if let Some((delimiter, time, address)) = self.header {
            let fields = fields::split(line, delimiter, &mut scratch)?;
            let field = |column| fields.get(column).copied().ok_or_else(malformed);
            (time.map(field).transpose()?, field(address)?)
        } else {
            // A comma between digits may be a decimal one, where another mark parts the fields.
            let delimiter = b";\t,".iter().copied().find(|mark| line.as_bytes().contains(mark));
            let fields = fields::split(line, delimiter, &mut scratch)?;
            let mut words = fields
                .into_iter()
                .flat_map(str::split_ascii_whitespace)
                .take_while(|word| !word.starts_with('#'));
            match [words.next(), words.next(), words.next()] {
                [Some(address), None, _] => (None, address),
                [time, Some(address), None] => {
                    (time.map(|time| time.trim_end_matches(',')), address)
                }
                _ => return Err(malformed()),
            }
        };
        let destination = Some(Prefix::host(parse_address(address).ok_or_else(malformed)?));
        let micros = |time: &str| {
            if time.contains(',') {
                fields::micros(&time.replace(',', "."))
            } else {
                fields::micros(time)
            }
        };
        Ok(Sample::packet(
            time.map(micros).transpose()?.map(|micros| micros.saturating_mul(1000)),
            destination,
        ))
    }
}
