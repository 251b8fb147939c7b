//! Made-up exports with known answers. `tests/test_flows.py` has real ones, with tshark and nfdump as the judges.

mod counts;
mod exits;
mod files;
mod limits;
mod rates;
mod sequences;
mod sflow;
mod stored;
mod templates;
mod times;

use std::io::Cursor;

use super::*;
use crate::formats::{InputFile, ReadOptions, Sample};
use crate::proto::admin as api;

const NOW: u32 = 1_700_000_000;
const SECOND: u64 = 1_000_000_000;
/// In a template of [`template`]'s, it marks an element of a biflow's reverse half.
const REVERSE: u16 = 0x8000;

fn words(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn longs(longs: &[u32]) -> Vec<u8> {
    longs.iter().flat_map(|long| long.to_be_bytes()).collect()
}

fn set(id: u16, body: &[u8]) -> Vec<u8> {
    [&words(&[id, 4 + body.len() as u16]), body].concat()
}

fn ipfix_at(second: u32, number: u32, domain: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    let sets = sets.concat();
    [words(&[10, 16 + sets.len() as u16]), longs(&[second, number, domain]), sets].concat()
}

fn ipfix(domain: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    ipfix_at(NOW, 0, domain, sets)
}

fn v9(uptime: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    [words(&[9, 1]), longs(&[uptime, NOW, 0, 7]), sets.concat()].concat()
}

/// One record of one packet for each destination.
fn v5(number: u32, destinations: &[u32]) -> Vec<u8> {
    let records =
        destinations.iter().flat_map(|&to| longs(&[0, to, 0, 0, 1, 100, 0, 0, 0, 0, 0, 0]));
    let header = [words(&[5, destinations.len() as u16]), longs(&[0, NOW, 0, number, 0])];
    header.concat().into_iter().chain(records).collect()
}

/// Elements of four bytes each.
fn fields(elements: &[u16]) -> Vec<u8> {
    let field = |&element: &u16| match element & REVERSE {
        0 => words(&[element, 4]),
        _ => [words(&[element, 4]), longs(&[29_305])].concat(),
    };
    elements.iter().flat_map(field).collect()
}

/// Template 256: the destination, then these elements.
fn template_of(elements: &[u16]) -> Vec<u8> {
    [words(&[256, 1 + elements.len() as u16]), fields(&[12]), fields(elements)].concat()
}

/// Template 256: destination and packets, then these elements.
fn template(more: &[u16]) -> Vec<u8> {
    template_of(&[&[2], more].concat())
}

/// IPFIX's sets for [`template`] and its records.
fn flows(more: &[u16], values: &[u32]) -> Vec<u8> {
    [set(2, &template(more)), set(256, &longs(values))].concat()
}

/// IPFIX's sets for an options template, whose first element is its scope, and its records.
fn options(elements: &[u16], values: &[u32]) -> Vec<u8> {
    let template = [words(&[300, elements.len() as u16, 1]), fields(elements)].concat();
    [set(3, &template), set(300, &longs(values))].concat()
}

/// A record as `DESTINATION WEIGHT`.
fn describe(sample: Sample) -> String {
    format!("{} {}", sample.destination.unwrap().address(), sample.weight)
}

/// A collector, and the time at it.
struct Collector {
    decoder: Decoder,
    now: u64,
}

impl Collector {
    fn with(options: FlowOptions) -> Self {
        Self { decoder: Decoder::new(&options), now: 0 }
    }

    fn new() -> Self {
        Self::with(FlowOptions::default())
    }

    fn try_from(&mut self, from: &str, datagram: &[u8]) -> (Vec<String>, Result<(), &'static str>) {
        let (from, mut seen) = (from.parse().unwrap(), Vec::new());
        let visit = |sample, _| seen.push(describe(sample));
        let result = self.decoder.decode(Some(from), Some(self.now), datagram, visit);
        (seen, result.map_err(|fault| fault.0))
    }

    fn take_from(&mut self, from: &str, datagram: &[u8]) -> Vec<String> {
        let (seen, result) = self.try_from(from, datagram);
        result.map(|()| seen).unwrap()
    }

    fn take(&mut self, datagram: &[u8]) -> Vec<String> {
        self.take_from("192.0.2.1:1", datagram)
    }

    fn only_exporter(&self) -> api::Exporter {
        let [exporter] = self.decoder.report().exporters.try_into().unwrap();
        exporter
    }
}

fn decode_alone(datagram: &[u8]) -> Vec<String> {
    Collector::new().take(datagram)
}

fn weights(records: &[String]) -> Vec<u64> {
    records.iter().map(|record| record.split(' ').nth(1).unwrap().parse().unwrap()).collect()
}

/// What a file gives.
#[derive(Debug)]
struct Read {
    records: Vec<String>,
    /// Each record's time in milliseconds after [`NOW`].
    millis: Vec<i64>,
    notes: String,
    exporters: Vec<api::Exporter>,
}

fn read_with(
    bytes: impl Into<Vec<u8>>,
    options: &ReadOptions,
    flows: &FlowOptions,
) -> Result<Read, String> {
    let (source, mut seen) = (InputFile::new("in", Cursor::new(bytes.into())), Vec::new());
    let (summary, notes) = read_flows(source, options, flows, |sample| seen.push(sample))
        .map_err(|error| error.to_string())?;
    let millis =
        |sample: &Sample| (sample.nanos.unwrap_or(0) / 1_000_000) as i64 - i64::from(NOW) * 1000;
    Ok(Read {
        millis: seen.iter().map(millis).collect(),
        records: seen.into_iter().map(describe).collect(),
        notes: notes.join("\n"),
        exporters: summary.exporters.exporters,
    })
}

fn read(bytes: impl Into<Vec<u8>>) -> Result<Read, String> {
    read_with(bytes, &ReadOptions::default(), &FlowOptions::default())
}

/// The header of a raw-IP capture.
fn pcap() -> Vec<u8> {
    longs(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65_535, 101])
}

/// A record of a capture: a packet from 192.0.2.`host`. `place` is its flags and fragment offset.
fn captured_fragment(second: u32, host: u16, place: u16, payload: &[u8]) -> Vec<u8> {
    let length = 20 + payload.len() as u16;
    let ip = words(&[0x4500, length, 1, place, 0x4011, 0, 0xc000, 0x0200 + host, 0xc000, 0x02fe]);
    [longs(&[second, 0, length.into(), length.into()]), ip, payload.to_vec()].concat()
}

fn udp(to_port: u16, datagram: &[u8]) -> Vec<u8> {
    [&words(&[1, to_port, 8 + datagram.len() as u16, 0]), datagram].concat()
}

fn captured(second: u32, host: u16, datagram: &[u8]) -> Vec<u8> {
    captured_fragment(second, host, 0, &udp(4444, datagram))
}
