//! What `nfdump -o csv` and `-o json` print. nfdump has applied any sampling rate that it knew.

use std::borrow::Cow;
use std::net::IpAddr;
use std::time::UNIX_EPOCH;

use serde::Deserialize;

use super::scale::Flow;
use crate::formats::io::error::{Place, Problem, excerpt};
use crate::formats::io::fields;
use crate::formats::io::lines::{Lines, MAX_LINE};
use crate::formats::io::reading::Reading;
use crate::formats::io::source::Bytes;
use crate::net::{Prefix, parse_address};

/// The columns of `-q -o csv`, which has no header: up to version 1.7.4, and since.
const OLD_HEADER: &str = "ts,te,td,sa,da,sp,dp,pr,flg,fwd,stos,ipkt,ibyt";
const OLD_WIDTH: usize = 48;
const NEW_HEADER: &str =
    "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows";
const NOTHING: &str = "No matching flows";

/// Takes a record, and its exporter if it names one.
pub(super) trait Take: FnMut(Flow, Option<IpAddr>) -> Result<(), Problem> {}

impl<F: FnMut(Flow, Option<IpAddr>) -> Result<(), Problem>> Take for F {}

pub(super) fn recognises(head: &[u8]) -> bool {
    let text = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).trim_ascii_start();
    match text {
        [b'[', rest @ ..] => rest.trim_ascii_start().starts_with(b"{"),
        _ => ["{", "ts,te,", "firstSeen,", "cnt,af,"]
            .iter()
            .any(|start| text.starts_with(start.as_bytes())),
    }
}

pub(super) fn read(
    bytes: Bytes,
    reading: &mut Reading<'_>,
    mut take: impl Take,
) -> Result<(), Problem> {
    let (mut lines, mut format) = (Lines::new(bytes), None);
    loop {
        reading.place = Place::Line(lines.number + 1);
        let Some(line) = lines.next()? else { break };
        let text = String::from_utf8_lossy(line.bytes);
        let text = text.trim_start_matches('\u{feff}').trim();
        if text.is_empty() || text == NOTHING || text.starts_with('#') {
            continue;
        }
        let format = match &mut format {
            Some(format) => format,
            None if text.starts_with(['[', '{']) => format.insert(Format::Json(Json::default())),
            None => format.insert(Format::Csv(Csv::new(text)?)),
        };
        match format {
            Format::Json(json) => json.read(text, reading, &mut take)?,
            Format::Csv(csv) => match csv.read(text, &mut take) {
                Err(Problem::Bad(_)) if line.unfinished => return Err(Problem::CutShort),
                result => reading.tolerate(result)?,
            },
        }
    }
    match format {
        Some(Format::Json(json)) if json.depth > 0 || json.in_list => Err(Problem::CutShort),
        Some(_) => Ok(()),
        None => Err(Problem::Other("it is empty".into())),
    }
}

enum Format {
    Csv(Csv),
    Json(Json),
}

/// nfdump prints local time with no zone, and only differences matter. 1970 is its "unknown".
fn time(text: &str) -> Result<Option<u64>, Problem> {
    let nanos = match humantime::parse_rfc3339_weak(text) {
        Ok(time) => time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64,
        Err(_) if text.starts_with("1969-") || text.starts_with("0000-") => 0,
        Err(_) => fields::micros(text)
            .map_err(|_| {
                Problem::bad(format!("{} is not a time such as 2026-05-11 09:30:00", excerpt(text)))
            })?
            .saturating_mul(1000),
    };
    Ok((nanos > 0 && !text.starts_with("1970-01-01")).then_some(nanos))
}

fn address(text: &str) -> Result<IpAddr, Problem> {
    parse_address(text).ok_or_else(|| Problem::bad(format!("{} is not an address", excerpt(text))))
}

fn count(text: &str) -> Result<u64, Problem> {
    text.parse().map_err(|_| Problem::bad(format!("{} is not a count", excerpt(text))))
}

/// Which column is what.
struct Csv {
    delimiter: u8,
    width: usize,
    destination: usize,
    start: Option<usize>,
    end: Option<usize>,
    duration: Option<usize>,
    received: Option<usize>,
    packets: Option<usize>,
    bytes: Option<usize>,
    exporter: Option<usize>,
    /// The lines are those of the summary that ends an output.
    in_summary: bool,
    scratch: Vec<u8>,
}

impl Csv {
    fn new(first: &str) -> Result<Self, Problem> {
        let delimiter =
            b",;\t".iter().copied().find(|mark| first.as_bytes().contains(mark)).unwrap_or(b',');
        let mut scratch = Vec::new();
        let given = fields::split(first, Some(delimiter), &mut scratch)?;
        let names: Vec<_> = match given.len() {
            _ if given.first().is_none_or(|field| time(field).is_err()) => given.to_vec(),
            OLD_WIDTH => {
                OLD_HEADER.split(',').chain([""; 31]).chain(["ra", "eng", "exid", "tr"]).collect()
            }
            _ => NEW_HEADER.split(',').collect(),
        };
        let find = |known: &[&str]| {
            names.iter().position(|name| known.iter().any(|known| known.eq_ignore_ascii_case(name)))
        };
        let destination = find(&["da", "dstAddr"]).filter(|_| names.len() == given.len()).ok_or_else(|| {
            Problem::Other(format!(
                "unknown format: {} does not start `nfdump -o csv` or `-o json`. --flows also reads IPFIX files and \
                 captures of exports, and --trace reads packet traces",
                excerpt(first)
            ))
        })?;
        Ok(Self {
            delimiter,
            width: names.len(),
            destination,
            start: find(&["ts", "firstSeen"]),
            end: find(&["te", "lastSeen"]),
            duration: find(&["td", "duration"]),
            received: find(&["tr", "received"]),
            packets: find(&["ipkt", "packets", "inPackets"]),
            bytes: find(&["ibyt", "bytes", "inBytes"]),
            exporter: find(&["ra", "routerIP"]),
            in_summary: false,
            scratch: Vec::new(),
        })
    }

    fn read(&mut self, line: &str, take: &mut impl Take) -> Result<(), Problem> {
        let fields = fields::split(line, Some(self.delimiter), &mut self.scratch)?;
        self.in_summary =
            matches!(fields[..], ["Summary"]) || (self.in_summary && fields.len() == 6);
        let is_header =
            |name: &&str| ["da", "dstAddr"].iter().any(|known| known.eq_ignore_ascii_case(name));
        if fields.is_empty()
            || self.in_summary
            || fields.get(self.destination).is_some_and(is_header)
        {
            return Ok(());
        }
        if fields.len() != self.width {
            return Err(Problem::bad(format!(
                "{} fields, where the first line has {}",
                fields.len(),
                self.width
            )));
        }
        let field = |column: Option<usize>| column.map(|column| fields[column]);
        let moment = |column| field(column).map_or(Ok(None), time);
        let nanos = match (moment(self.end)?, moment(self.start)?) {
            (Some(end), _) => Some(end),
            (None, Some(start)) => Some(start.saturating_add(
                field(self.duration).map_or(Ok(0), fields::micros)?.saturating_mul(1000),
            )),
            (None, None) => moment(self.received)?,
        };
        let flow = Flow {
            nanos,
            destination: Some(Prefix::host(address(fields[self.destination])?)),
            packets: field(self.packets).map(count).transpose()?,
            bytes: field(self.bytes).map(count).transpose()?,
            rate: None,
        };
        take(flow, field(self.exporter).map(address).transpose()?)
    }
}

#[derive(Deserialize)]
struct Object<'a> {
    #[serde(default)]
    sampled: u8,
    #[serde(borrow, alias = "t_last")]
    last: Option<Cow<'a, str>>,
    #[serde(borrow, alias = "t_received")]
    received: Option<Cow<'a, str>>,
    in_packets: Option<u64>,
    in_bytes: Option<u64>,
    dst4_addr: Option<IpAddr>,
    dst6_addr: Option<IpAddr>,
    ip4_router: Option<IpAddr>,
    ip6_router: Option<IpAddr>,
}

/// Cuts the text into its objects, so that a list of any length streams and a bad object can be
/// skipped. They may also stand one on a line, with no list.
#[derive(Default)]
struct Json {
    object: Vec<u8>,
    depth: usize,
    in_list: bool,
    in_string: bool,
    is_escaped: bool,
}

impl Json {
    fn read(
        &mut self,
        line: &str,
        reading: &mut Reading<'_>,
        take: &mut impl Take,
    ) -> Result<(), Problem> {
        for byte in line.bytes() {
            match byte {
                _ if std::mem::take(&mut self.is_escaped) => {}
                b'\\' if self.in_string => self.is_escaped = true,
                b'"' if self.depth > 0 => self.in_string ^= true,
                _ if self.in_string => {}
                b'{' => self.depth += 1,
                b'}' if self.depth > 0 => self.depth -= 1,
                _ if self.depth > 0 => {}
                b'[' | b']' | b',' | b' ' | b'\t' => {
                    self.in_list = byte == b'[' || (self.in_list && byte != b']');
                    continue;
                }
                _ => {
                    return reading.tolerate(Err(Problem::bad(format!(
                        "{} is outside any record",
                        excerpt(line)
                    ))));
                }
            }
            self.object.push(byte);
            if self.depth == 0 {
                reading.tolerate(Self::record(&self.object, take))?;
                self.object.clear();
            }
        }
        if self.object.len() > MAX_LINE {
            return Err(Problem::Other(
                "the record is longer than 1 MiB, which is the limit".into(),
            ));
        }
        Ok(())
    }

    fn record(text: &[u8], take: &mut impl Take) -> Result<(), Problem> {
        let object: Object<'_> = serde_json::from_slice(text).map_err(|error| {
            Problem::bad(format!("the record that ends here is not nfdump's: {error}"))
        })?;
        let moment = |text: &Option<Cow<'_, str>>| text.as_deref().map_or(Ok(None), time);
        let flow = Flow {
            nanos: moment(&object.last)?.or(moment(&object.received)?),
            destination: object.dst4_addr.or(object.dst6_addr).map(Prefix::host),
            packets: object.in_packets,
            bytes: object.in_bytes,
            rate: (object.sampled != 0).then_some(1.0),
        };
        take(flow, object.ip4_router.or(object.ip6_router))
    }
}
