//! Turns datagrams into samples: finds each one's exporter, drops repeats, and has its records weighed.

use std::net::{IpAddr, SocketAddr};

use super::account::{Account, FlowTally};
use super::clock::SECOND;
use super::exporters::{Exporter, Exporters};
use super::fault::BadDatagram;
use super::flow::Flow;
use super::ipfix::{self, SetContext};
use super::options::FlowOptions;
use super::protocol::{ExporterId, Protocol};
use super::udp::Export;
use super::{netflow5, report, sflow};
use crate::alarm::Alarm;
use crate::formats::traffic::sample::{Departure, Sample};
use crate::net::Prefix;
use crate::proto::admin as api;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DecoderMode {
    /// Times do not matter, since a record counts when it arrives.
    Live,
    /// The first of two readings of a file. It finds rates that are stated after their records, and bad clocks.
    Survey,
    File,
}

/// Keeps each exporter's templates, rates and counts, in bounded memory.
pub(crate) struct Decoder {
    options: FlowOptions,
    mode: DecoderMode,
    exporters: Exporters,
    shared: ipfix::SharedCaches,
}

impl Decoder {
    /// For a live collector.
    pub fn new(options: &FlowOptions) -> Self {
        Self::in_mode(DecoderMode::Live, options)
    }

    pub(super) fn in_mode(mode: DecoderMode, options: &FlowOptions) -> Self {
        let (exporters, shared) = (Exporters::new(), ipfix::SharedCaches::new());
        Self { options: options.clone(), mode, exporters, shared }
    }

    pub(super) fn after_survey(self) -> Self {
        Self {
            exporters: self.exporters.after_survey(),
            ..Self::in_mode(DecoderMode::File, &self.options)
        }
    }

    pub fn options(&self) -> &FlowOptions {
        &self.options
    }

    pub fn tally(&self) -> FlowTally {
        self.exporters.tally()
    }

    pub fn report(&self) -> api::Exporters {
        report::by_exporter(&self.exporters, &self.options, self.mode != DecoderMode::Live)
    }

    /// Whether `--force-sampling` for `listed` applies to any exporter. An sFlow exporter is known by its agent's
    /// address, but may have matched by its sender's.
    pub(super) fn has_forced_rate_in(&self, listed: Prefix) -> bool {
        self.exporters.iter().any(|(id, exporter)| {
            let is_listed =
                id.address.is_some_and(|address| listed.contains(Prefix::host(address)));
            is_listed || (id.protocol == Protocol::SFlow && exporter.account.forced_rate.is_some())
        })
    }

    pub fn alarms(&self, since: u64) -> Vec<Alarm> {
        report::alarms(&self.exporters, since)
    }

    /// Names the exporters that state another rate than `--sampling`.
    pub fn rate_warnings(&self) -> Vec<String> {
        report::rate_warnings(&self.exporters, &self.options)
    }

    /// For a reload. The exporters' templates stay.
    pub fn set_options(&mut self, options: FlowOptions) {
        for (id, exporter) in self.exporters.iter_mut() {
            exporter.account.forced_rate = options.forced_rate(&[id.address, exporter.sender]);
        }
        self.options = options;
    }

    /// Visits the records that count, even in a bad datagram. An IPFIX file has no `sender` and no `arrived`.
    pub fn decode(
        &mut self,
        sender: Option<SocketAddr>,
        arrived: Option<u64>,
        datagram: &[u8],
        mut visit: impl FnMut(Sample, Departure),
    ) -> Result<(), BadDatagram> {
        let protocol = Protocol::of(datagram, datagram.len()).unwrap_or(Protocol::Unknown);
        let id = identify(protocol, sender, datagram);
        let Self { options, mode, exporters, shared } = self;
        let new =
            || Exporter::new(options.forced_rate(&[id.address, sender.map(|from| from.ip())]));
        exporters.with(id, new, |exporter| {
            exporter.account.datagrams += 1;
            exporter.sender = sender.map(|from| from.ip());
            if *mode == DecoderMode::Survey {
                exporter.account.time_survey.get_or_insert_default();
            }
            exporter.account.now = arrived.unwrap_or(0);
            let mut context =
                SetContext { id, arrived, is_survey: *mode == DecoderMode::Survey, shared };
            // A live collector's time starts at 0, so it cannot correct an exporter's clock.
            let captured = arrived.filter(|_| *mode != DecoderMode::Live);
            let result =
                read(sender, captured, datagram, exporter, &mut context, options, &mut visit);
            result.inspect_err(|&fault| exporter.account.count_fault(fault))
        })
    }

    /// Counts a datagram of which a capture has only the start.
    pub(super) fn count_fault(&mut self, export: &Export<'_>, fault: BadDatagram) {
        let id = identify(export.protocol, Some(export.from), export.datagram);
        let new = || Exporter::new(self.options.forced_rate(&[id.address, Some(export.from.ip())]));
        self.exporters.with(id, new, |exporter| {
            exporter.account.datagrams += 1;
            exporter.account.count_fault(fault);
        });
    }

    pub(super) fn weigh_stored(
        &mut self,
        id: ExporterId,
        mut flow: Flow,
        received: Option<u64>,
    ) -> Option<Sample> {
        let new = || Exporter::new(self.options.forced_rate(&[id.address]));
        self.exporters.with(id, new, |exporter| {
            flow.time = exporter.clock.place_stored(flow.time.nanos, received);
            exporter.account.weigh(flow, &self.options)
        })
    }
}

/// The router that an sFlow datagram is about.
pub(super) fn agent(protocol: Protocol, datagram: &[u8]) -> Option<IpAddr> {
    (protocol == Protocol::SFlow).then(|| sflow::SFlowDatagram::parse(datagram).ok()?.agent)?
}

fn identify(protocol: Protocol, sender: Option<SocketAddr>, datagram: &[u8]) -> ExporterId {
    let address = agent(protocol, datagram).or(sender.map(|sender| sender.ip()));
    let has_templates = matches!(protocol, Protocol::NetFlow9 | Protocol::Ipfix);
    ExporterId {
        address: address.map(|address| address.to_canonical()),
        port: sender.filter(|_| has_templates).map(|sender| sender.port()),
        protocol,
    }
}

fn read(
    sender: Option<SocketAddr>,
    captured: Option<u64>,
    datagram: &[u8],
    exporter: &mut Exporter,
    context: &mut SetContext<'_>,
    options: &FlowOptions,
    visit: &mut impl FnMut(Sample, Departure),
) -> Result<(), BadDatagram> {
    let address = context.id.address;
    let mut count = |account: &mut Account, flow: Flow| {
        if let Some(sample) = account.weigh(flow, options) {
            visit(sample, Departure { exporter: address, egress: flow.egress, age: flow.age });
        }
    };
    match context.id.protocol {
        Protocol::SFlow => {
            let parsed = sflow::SFlowDatagram::parse(datagram)?;
            // A sub-agent has an id, so its port, which may change, is not needed to tell it apart.
            let sender = sender.map(|sender| SocketAddr::new(sender.ip(), 0));
            exporter.unless_repeated(sender, parsed.numbered, datagram, |exporter, contents| {
                parsed.read(captured, |flow| {
                    contents.flows += 1;
                    count(&mut exporter.account, flow);
                })
            })
        }
        Protocol::NetFlow5 => {
            let parsed = netflow5::V5Datagram::parse(datagram)?;
            exporter.unless_repeated(sender, parsed.numbered, datagram, |exporter, contents| {
                parsed.read(&mut exporter.clock, captured, |flow| {
                    contents.flows += 1;
                    count(&mut exporter.account, flow);
                })
            })
        }
        Protocol::NetFlow9 | Protocol::Ipfix => {
            let message = ipfix::IpfixMessage::parse(datagram)?;
            exporter.unless_repeated(sender, message.numbered, datagram, |exporter, contents| {
                let sent = exporter.clock.export(
                    u64::from(message.seconds) * SECOND,
                    message.uptime,
                    captured,
                );
                let Exporter { definitions, account, .. } = exporter;
                let mut sets =
                    ipfix::SetReader { context, definitions, account, count: &mut count };
                sets.read(&message, sent, contents)
            })
        }
        _ => Err(BadDatagram(
            "it is not a complete datagram of sFlow v5, NetFlow v5 or v9, or IPFIX",
        )),
    }
}
