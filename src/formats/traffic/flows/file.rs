//! Reads a file of flows in any of its forms, and says what had to be left out.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Read};
use std::net::{IpAddr, Ipv4Addr};

use super::decoder::{self, Decoder};
use super::nfdump;
use super::order::InOrder;
use super::scale::{FlowOptions, FlowTally};
use super::udp::{Datagrams, Found};
use crate::formats::io::error::{Place, Problem, ReadError};
use crate::formats::io::options::ReadOptions;
use crate::formats::io::reading::Reading;
use crate::formats::io::source::{Bytes, Content, Source};
use crate::formats::traffic::capture;
use crate::formats::traffic::sample::Sample;

/// The most exporters that a message lists.
const MAX_NAMED: usize = 20;

fn is_ipfix(head: &[u8]) -> bool {
    matches!(head, [0, 10, high, low, ..] if u16::from_be_bytes([*high, *low]) >= 16)
}

/// Whether a file that is no capture starts as flows do.
pub(in crate::formats::traffic) fn recognises(content: &Content) -> bool {
    if content.is_binary() { is_ipfix(&content.head) } else { nfdump::recognises(&content.head) }
}

/// Visits the records in the order of their times. Also returns the notes for the user.
pub(crate) fn read_flows(
    source: Source,
    options: &ReadOptions,
    flows: &FlowOptions,
    visit: impl FnMut(Sample),
) -> Result<(FlowTally, Vec<String>), ReadError> {
    let mut reading = Reading::new(&source.name, options);
    let mut file = File {
        decoder: Decoder::new(flows),
        order: InOrder::new(visit),
        has_exporter: false,
        others: BTreeSet::new(),
        not_exports: 0,
    };
    let result = source.content().and_then(|content| match capture::Format::of(&content.head) {
        Some(format) => file.read_capture(format, content.bytes, &mut reading),
        None if !content.is_binary() => file.read_nfdump(content.into_text(), &mut reading),
        None if is_ipfix(&content.head) => file.read_ipfix(content.bytes, &mut reading),
        None if content.head.starts_with(&[0x0c, 0xa5]) => Err(Problem::Other("it is a file of nfcapd's. Use `nfdump -r FILE -o csv | cfca simulate --flows - …`".into())),
        None => Err(Problem::Other("unknown format: flows are a pcap or pcapng of exports, an IPFIX file, or `nfdump -o csv` or `-o json`".into())),
    });
    reading.finish(result)?;
    file.check().map_err(|cause| reading.error(Problem::Other(cause)))?;
    file.order.finish();
    file.note_totals(&mut reading);
    Ok((file.decoder.tally(), reading.take_notes()))
}

struct File<F> {
    decoder: Decoder,
    order: InOrder<F>,
    /// Some exporter was taken, and these were left out.
    has_exporter: bool,
    others: BTreeSet<IpAddr>,
    not_exports: u64,
}

fn no_exporters(what: &str) -> Problem {
    Problem::Other(format!("{what} does not name its exporter, so --exporter cannot choose"))
}

impl<F: FnMut(Sample)> File<F> {
    /// Whether `--exporter` takes a router that goes by these addresses.
    fn takes(&mut self, addresses: &[IpAddr]) -> bool {
        let takes = addresses.iter().any(|&address| self.decoder.options().takes(address));
        self.has_exporter |= takes;
        if !takes && self.others.len() < MAX_NAMED {
            self.others.extend(addresses);
        }
        takes
    }

    fn read_capture(
        &mut self,
        format: capture::Format,
        bytes: Bytes,
        reading: &mut Reading<'_>,
    ) -> Result<(), Problem> {
        let mut datagrams = Datagrams::default();
        let result = capture::read(
            format,
            bytes,
            reading,
            |captured, packet: Option<&[u8]>, reading: &mut Reading<'_>| {
                let export = match packet.map(|packet| datagrams.find(packet)) {
                    Some(Found::Export(export)) => export,
                    Some(Found::Fragment) => return,
                    Some(Found::Other) | None => return self.not_exports += 1,
                };
                let source = export.from.ip();
                if !self.takes(&[source, decoder::agent(export.datagram).unwrap_or(source)]) {
                    return;
                }
                let result = if export.is_snapped {
                    self.decoder.scale.tally.bad_datagrams += 1;
                    Err("the capture has only its start. Capture whole packets, as `tcpdump -s 0` does".into())
                } else {
                    self.decoder.decode(export.from, export.datagram, |sample| {
                        self.order.push(Sample { nanos: sample.nanos.or(captured), ..sample })
                    })
                };
                result.unwrap_or_else(|cause| reading.note("skipped a bad datagram", &cause));
            },
        );
        if datagrams.incomplete > 0 {
            self.decoder.scale.tally.bad_datagrams += datagrams.incomplete;
            let detail = format!(
                "{} of them. A capture filter on a port lets only the first fragment through",
                datagrams.incomplete
            );
            let place = std::mem::take(&mut reading.place);
            reading.note("skipped datagrams that lack a fragment", &detail);
            reading.place = place;
        }
        result
    }

    /// RFC 5655: one message after another.
    fn read_ipfix(&mut self, bytes: Bytes, reading: &mut Reading<'_>) -> Result<(), Problem> {
        if !self.takes(&[Ipv4Addr::UNSPECIFIED.into()]) {
            return Err(no_exporters("an IPFIX file"));
        }
        let (mut bytes, mut message, mut offset) =
            (BufReader::with_capacity(1 << 16, bytes), Vec::new(), 0);
        for number in 1.. {
            reading.place = Place::Record { number, offset: Some(offset) };
            if bytes.fill_buf()?.is_empty() {
                break;
            }
            message.resize(4, 0);
            bytes.read_exact(&mut message)?;
            if !is_ipfix(&message) {
                return Err(Problem::Other(
                    "the file is corrupt: no IPFIX message starts here".into(),
                ));
            }
            message.resize(u16::from_be_bytes([message[2], message[3]]).into(), 0);
            bytes.read_exact(&mut message[4..])?;
            offset += message.len() as u64;
            let result =
                self.decoder.decode((Ipv4Addr::UNSPECIFIED, 0).into(), &message, |sample| {
                    self.order.push(sample)
                });
            reading.tolerate(
                result.map_err(|cause| Problem::bad(format!("corrupt message: {cause}"))),
            )?;
        }
        Ok(())
    }

    fn read_nfdump(&mut self, bytes: Bytes, reading: &mut Reading<'_>) -> Result<(), Problem> {
        nfdump::read(bytes, reading, |flow, exporter: Option<IpAddr>| {
            if exporter.is_none() && !self.decoder.options().exporters.is_empty() {
                return Err(no_exporters("the record"));
            }
            if self.takes(&[exporter.unwrap_or(Ipv4Addr::UNSPECIFIED.into())]) {
                self.decoder.scale.weigh(flow).inspect(|&sample| self.order.push(sample));
            }
            Ok(())
        })
    }

    fn check(&self) -> Result<(), String> {
        let others: Vec<_> = self.others.iter().map(IpAddr::to_string).collect();
        match self.has_exporter {
            false if !others.is_empty() => Err(format!("--exporter names none of its exporters: {}", others.join(", "))),
            false if self.not_exports > 0 => Err("it holds no sFlow v5, NetFlow v5 or v9, or IPFIX over UDP. For a capture of the traffic itself, use --trace".into()),
            _ => Ok(()),
        }
    }

    fn note_totals(&self, reading: &mut Reading<'_>) {
        let (tally, options) = (self.decoder.tally(), self.decoder.options());
        let no_rate = if options.sampling.is_none() { tally.flow_records_without_rate } else { 0 };
        for (count, what, advice) in [
            (self.not_exports, "skipped packets that are no whole exports", ""),
            (
                tally.flow_sets_without_template,
                "skipped sets of records that have no template",
                ". They came before it, or it never came",
            ),
            (
                tally.flow_records_without_destination,
                "skipped records that have no IP destination",
                "",
            ),
            (
                no_rate,
                "records that state no sampling rate",
                ". They count as they stand, unless --sampling gives one",
            ),
            (tally.flow_records_without_size, "records that state no size", ". Each counts as 1"),
            (
                self.order.late,
                "records that are too far out of order",
                ". They count as coming with the latest before them",
            ),
        ] {
            if count > 0 {
                reading.note(what, &format!("{count}{advice}"));
            }
        }
        if self.order.has_gap {
            reading.note(
                "a day or more goes by with no record",
                "is an exporter's clock wrong? --exporter picks one",
            );
        }
    }
}
