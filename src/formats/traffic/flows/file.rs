//! Reads a file of flows in any of its forms, and says what had to be left out.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};

use super::account::FlowTally;
use super::clock::SECOND;
use super::datagrams::{self, SkippedPackets, is_ipfix};
use super::decoder::{self, Decoder, DecoderMode};
use super::fault::BadDatagram;
use super::notes;
use super::options::FlowOptions;
use super::order::TimeSorter;
use super::stored::{self, Stored};
use super::udp::Export;
use crate::formats::io::{
    Bytes, InputFile, NOT_TEXT, Problem, ReadError, ReadOptions, Reading, Result, Text,
};
use crate::formats::traffic::capture::CaptureFormat;
use crate::formats::traffic::sample::Sample;
use crate::proto::admin as api;
use crate::text::listed;

/// The most exporters that the messages name.
const MAX_NAMED: usize = 20;
/// The most routers that are checked for a second collector.
const MAX_ROUTERS: usize = 4096;

#[derive(Clone)]
pub(crate) struct FlowSummary {
    pub tally: FlowTally,
    pub exporters: api::Exporters,
}

fn is_nfcapds(head: &[u8]) -> bool {
    matches!(head, [0x0c, 0xa5, ..] | [0xa5, 0x0c, ..])
}

/// Whether a file that is no capture starts as flows do.
pub(in crate::formats::traffic) fn recognises(head: &[u8]) -> bool {
    is_ipfix(head) || is_nfcapds(head) || stored::recognises(head)
}

/// Visits the records in the order of their times. Also returns the notes for the user.
pub(crate) fn read_flows(
    source: InputFile,
    options: &ReadOptions,
    flows: &FlowOptions,
    visit: impl FnMut(Sample),
) -> Result<(FlowSummary, Vec<String>), ReadError> {
    let name = source.name.clone();
    let (mut reading, mut order) = (Reading::new(&name, options), TimeSorter::new(visit));
    let mut pass = FilePass::new(Decoder::in_mode(DecoderMode::File, flows), |sample, at| {
        order.push(sample, at)
    });
    let result = source.content().and_then(|content| match CaptureFormat::of(&content.head) {
        None if !content.is_binary() => pass.read_stored(content.into_text()?, &mut reading),
        None if is_nfcapds(&content.head) => Err(Problem::Other(format!(
            "it is a binary file of nfcapd's. Convert it: nfdump -r {} -o csv | cfca simulate --flows - …",
            if content.is_file() { &name } else { "FILE" }
        ))),
        None if !is_ipfix(&content.head) => Err(Problem::Other(format!(
            "unknown format: {NOT_TEXT}. Flows are a pcap or pcapng of exports, an IPFIX file, CSV or JSON"
        ))),
        format => {
            let (first, again) = content.twice()?;
            let mut survey = FilePass::new(Decoder::in_mode(DecoderMode::Survey, flows), |_, _| ());
            // The second reading meets the same faults, and reports them.
            let lenient = ReadOptions { skip_bad: true, ..options.clone() };
            _ = survey.read_exports(format, first, &mut Reading::new(&name, &lenient));
            pass.decoder = survey.decoder.after_survey();
            pass.read_exports(format, again()?, &mut reading)
        }
    });
    reading.finish(result)?;
    pass.check().map_err(|cause| reading.error(Problem::Other(cause)))?;
    let summary = pass.sum_up(&mut reading);
    order.finish();
    notes::of_order(&order, &mut reading);
    let mut messages = reading.take_notes();
    let with_warnings = summary.exporters.exporters.iter().filter(|line| !line.warnings.is_empty());
    for api::Exporter { exporter, warnings, .. } in with_warnings.take(MAX_NAMED) {
        messages.extend(
            warnings.iter().map(|warning| format!("{name}: exporter {exporter}: {warning}")),
        );
    }
    Ok((summary, messages))
}

struct FilePass<F> {
    decoder: Decoder,
    /// Takes a sample, and when it was exported.
    visit: F,
    /// Whether `--exporter` has selected any exporter, and the addresses that it has left out.
    has_exporter: bool,
    others: BTreeSet<IpAddr>,
    /// The first collector that each router sends to, and one router that also sends to another.
    collectors: BTreeMap<IpAddr, SocketAddr>,
    second_collector: Option<(IpAddr, [SocketAddr; 2])>,
    skipped: SkippedPackets,
}

fn no_exporters(what: &str) -> Problem {
    Problem::Other(format!("{what} does not name its exporter, so --exporter cannot choose"))
}

impl<F: FnMut(Sample, Option<u64>)> FilePass<F> {
    fn new(decoder: Decoder, visit: F) -> Self {
        let (has_exporter, others, collectors, second_collector, skipped) = Default::default();
        Self { decoder, visit, has_exporter, others, collectors, second_collector, skipped }
    }

    /// Whether `--exporter` selects a router with these addresses.
    fn selects(&mut self, addresses: &[IpAddr]) -> bool {
        let selects = addresses.iter().any(|&address| self.decoder.options().selects(address));
        self.has_exporter |= selects;
        if !selects && self.others.len() < MAX_NAMED {
            self.others.extend(addresses);
        }
        selects
    }

    /// No `format` means an IPFIX file.
    fn read_exports(
        &mut self,
        format: Option<CaptureFormat>,
        bytes: Bytes,
        reading: &mut Reading,
    ) -> Result<()> {
        let Some(format) = format else { return self.read_ipfix_file(bytes, reading) };
        let mut skipped = SkippedPackets::default();
        let result =
            datagrams::in_capture(format, bytes, reading, &mut skipped, |export, at, reading| {
                self.read_captured(export, at, reading)
            });
        self.skipped = skipped;
        result
    }

    fn read_captured(&mut self, export: Export<'_>, captured: Option<u64>, reading: &mut Reading) {
        let Export { from, to, protocol, datagram, is_cut_short } = export;
        let router = decoder::agent(protocol, datagram).unwrap_or(from.ip());
        if !self.selects(&[from.ip(), router]) {
            return;
        }
        self.see_collector(router, to);
        let result = if is_cut_short {
            let fault = BadDatagram(
                "the capture has only its start. Capture whole packets, as `tcpdump -s 0` does",
            );
            self.decoder.count_fault(&export, fault);
            Err(fault)
        } else {
            self.decoder
                .decode(Some(from), captured, datagram, |sample, _| (self.visit)(sample, captured))
        };
        if let Err(fault) = result {
            reading.note("a datagram is bad, and only its sound records count", fault.0);
        }
    }

    fn see_collector(&mut self, router: IpAddr, collector: SocketAddr) {
        match self.collectors.get(&router) {
            Some(&first) if first != collector => {
                self.second_collector = Some((router, [first, collector]))
            }
            None if self.collectors.len() < MAX_ROUTERS => {
                _ = self.collectors.insert(router, collector)
            }
            _ => {}
        }
    }

    fn read_ipfix_file(&mut self, bytes: Bytes, reading: &mut Reading) -> Result<()> {
        if !self.decoder.options().exporters.is_empty() {
            return Err(no_exporters("an IPFIX file"));
        }
        datagrams::in_ipfix_file(bytes, reading, |message, second, reading| {
            let exported = Some(u64::from(second) * SECOND);
            let result = self
                .decoder
                .decode(None, None, message, |sample, _| (self.visit)(sample, exported));
            reading
                .tolerate(result.map_err(|fault| Problem::bad(format!("corrupt message: {fault}"))))
        })
    }

    fn read_stored(&mut self, text: Text, reading: &mut Reading) -> Result<()> {
        stored::read(text, reading, &mut |Stored { exporter, flow, received }| {
            match exporter.address {
                None if !self.decoder.options().exporters.is_empty() => {
                    return Err(no_exporters("the record"));
                }
                Some(address) if !self.selects(&[address]) => return Ok(()),
                _ => {}
            }
            if let Some(sample) = self.decoder.weigh_stored(exporter, flow, received) {
                (self.visit)(sample, received);
            }
            Ok(())
        })
    }

    fn check(&self) -> Result<(), String> {
        match self.has_exporter {
            false if !self.others.is_empty() => Err(format!("--exporter names none of its exporters: {}", listed(&self.others))),
            false if self.skipped.not_exports > 0 => Err("it holds no sFlow v5, NetFlow v5 or v9, or IPFIX over UDP. For a capture of the traffic itself, use --trace".into()),
            _ => Ok(()),
        }
    }

    fn sum_up(self, reading: &mut Reading) -> FlowSummary {
        let mut summary =
            FlowSummary { tally: self.decoder.tally(), exporters: self.decoder.report() };
        summary.tally.bad_datagrams += self.skipped.incomplete;
        notes::of_skipped(&summary.tally, &self.skipped, reading);
        notes::of_missing_rates(&summary.exporters, reading);
        for unused in self.decoder.options().forced_rates.iter().filter_map(|rate| rate.exporters) {
            if !self.decoder.has_forced_rate_in(unused) {
                reading.note("--force-sampling names none of its exporters", &unused.to_string());
            }
        }
        if let Some((router, [first, second])) = self.second_collector {
            let detail = format!(
                "{router} sends to {first} and to {second}. Flows that both get count twice, unless their \
                 datagrams are seen to be repeats. Capture what goes to one of them"
            );
            reading.note("the capture has more than one collector", &detail);
        }
        summary
    }
}
