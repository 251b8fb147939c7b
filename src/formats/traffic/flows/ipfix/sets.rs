//! Goes through a message's sets: keeps templates and options, and turns records into flows.

use bytes::Buf;

use super::counts::{BiflowSize, FlowSize, RunningTotals};
use super::definitions::Definitions;
use super::elements::Element;
use super::rates::RateFinder;
use super::record::DataRecord;
use super::template::Template;
use super::times;
use super::waiting::{WaitingSet, WaitingSets};
use crate::formats::io::SliceBuf;
use crate::formats::traffic::flows::account::Account;
use crate::formats::traffic::flows::clock::ExportTime;
use crate::formats::traffic::flows::fault::BadDatagram;
use crate::formats::traffic::flows::flow::{Flow, RecordCounts, says_dropped};
use crate::formats::traffic::flows::protocol::ExporterId;
use crate::formats::traffic::flows::sequence::Numbering;
use crate::formats::traffic::flows::streams::SequenceNumber;

const V9_TEMPLATES: u16 = 0;
const V9_OPTIONS: u16 = 1;
const IPFIX_TEMPLATES: u16 = 2;
const IPFIX_OPTIONS: u16 = 3;
/// Other set ids below this are reserved.
const FIRST_TEMPLATE_ID: u16 = 256;

pub(in crate::formats::traffic::flows) struct IpfixMessage<'a> {
    pub numbered: SequenceNumber,
    is_ipfix: bool,
    pub seconds: u32,
    pub uptime: Option<u32>,
    sets: &'a [u8],
}

impl<'a> IpfixMessage<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, BadDatagram> {
        let (is_ipfix, _count_or_length) = (bytes.try_get_u16()? == 10, bytes.try_get_u16()?);
        let uptime = if is_ipfix { None } else { Some(bytes.try_get_u32()?) };
        let (seconds, number, stream) =
            (bytes.try_get_u32()?, bytes.try_get_u32()?, bytes.try_get_u32()?);
        let numbering = if is_ipfix { Numbering::RecordsBefore } else { Numbering::Datagrams };
        let numbered = SequenceNumber { stream, number, numbering };
        Ok(Self { numbered, is_ipfix, seconds, uptime, sets: bytes })
    }
}

/// Caches that one exporter could fill, so all exporters share them and their limits.
pub(in crate::formats::traffic::flows) struct SharedCaches {
    waiting: WaitingSets,
    totals: RunningTotals,
}

impl SharedCaches {
    pub fn new() -> Self {
        Self { waiting: WaitingSets::new(), totals: RunningTotals::new() }
    }
}

pub(in crate::formats::traffic::flows) struct SetContext<'a> {
    pub id: ExporterId,
    pub arrived: Option<u64>,
    /// A survey keeps only the first rate stated for each scope.
    pub is_survey: bool,
    pub shared: &'a mut SharedCaches,
}

pub(in crate::formats::traffic::flows) struct SetReader<'a, 'b, F> {
    pub context: &'a mut SetContext<'b>,
    pub definitions: &'a mut Definitions,
    pub account: &'a mut Account,
    pub count: F,
}

impl<F: FnMut(&mut Account, Flow)> SetReader<'_, '_, F> {
    /// A bad set is an error, but later sets are still read if their lengths are sound.
    pub fn read(
        &mut self,
        message: &IpfixMessage<'_>,
        sent: ExportTime,
        contents: &mut RecordCounts,
    ) -> Result<(), BadDatagram> {
        let mut released = Vec::new();
        let mut result = self.read_sets(message, sent, contents, &mut released);
        // Flows that have waited are read last, since their rate may follow their template.
        for (id, set) in released {
            result = result.and(self.read_late(message.numbered.stream, id, &set));
        }
        result
    }

    fn read_sets(
        &mut self,
        message: &IpfixMessage<'_>,
        sent: ExportTime,
        contents: &mut RecordCounts,
        released: &mut Vec<(u16, WaitingSet)>,
    ) -> Result<(), BadDatagram> {
        let (mut bytes, mut result) = (message.sets, Ok(()));
        let (domain, arrived) =
            (message.numbered.stream, self.context.arrived.unwrap_or(sent.nanos));
        while !is_padding(bytes) {
            let (id, length) = (bytes.try_get_u16()?, usize::from(bytes.try_get_u16()?));
            let body = length.checked_sub(4).and_then(|length| bytes.try_get_slice(length).ok());
            let body = body.ok_or(BadDatagram("a set does not fit its datagram"))?;
            match (id, message.is_ipfix) {
                (V9_TEMPLATES | V9_OPTIONS, false) | (IPFIX_TEMPLATES | IPFIX_OPTIONS, true) => {
                    result = result.and(self.read_templates(message, id, body, arrived, released));
                }
                (..FIRST_TEMPLATE_ID, _) => self.account.reserved_sets += 1,
                _ if self.definitions.templates.get(domain, id).is_some() => {
                    result = result.and(self.read_records(domain, id, body, sent, contents));
                }
                _ => {
                    contents.is_partial = true;
                    self.account.tally.flow_sets_without_template += 1;
                    let set = WaitingSet { bytes: body.into(), sent, arrived };
                    self.context.shared.waiting.push((self.context.id, domain, id), set);
                }
            }
        }
        result
    }

    fn read_templates(
        &mut self,
        message: &IpfixMessage<'_>,
        set_id: u16,
        mut bytes: &[u8],
        arrived: u64,
        released: &mut Vec<(u16, WaitingSet)>,
    ) -> Result<(), BadDatagram> {
        let mut result = Ok(());
        let (domain, is_options) =
            (message.numbered.stream, matches!(set_id, V9_OPTIONS | IPFIX_OPTIONS));
        // Only an IPFIX file has no port.
        let is_over_udp = self.context.id.port.is_some();
        while !is_padding(bytes) {
            let (id, templates) = (bytes.try_get_u16()?, &mut self.definitions.templates);
            match Template::parse(&mut bytes, message.is_ipfix, is_options) {
                Err(fault) => {
                    // The old template would misread the records meant for the new one.
                    templates.remove(domain, id);
                    return Err(fault);
                }
                // A withdrawal over UDP is ignored (RFC 7011, section 8.4).
                Ok(None) if is_over_udp => {}
                Ok(None) if id == set_id => templates.remove_all(domain, is_options),
                Ok(None) => templates.remove(domain, id),
                Ok(Some(_)) if id < FIRST_TEMPLATE_ID => {
                    result = Err(BadDatagram("a template has a reserved id"))
                }
                Ok(Some(template)) => {
                    templates.insert(domain, id, template);
                    for set in
                        self.context.shared.waiting.take((self.context.id, domain, id), arrived)
                    {
                        match is_options {
                            true => result = result.and(self.read_late(domain, id, &set)),
                            false => released.push((id, set)),
                        }
                    }
                }
            }
        }
        result
    }

    fn read_late(&mut self, domain: u32, id: u16, set: &WaitingSet) -> Result<(), BadDatagram> {
        // The same message may have withdrawn the template again.
        if self.definitions.templates.get(domain, id).is_none() {
            return Ok(());
        }
        let tally = &mut self.account.tally;
        // The count is 0 if the exporter was forgotten while the set waited.
        if tally.flow_sets_without_template > 0 {
            tally.flow_sets_without_template -= 1;
            tally.flow_sets_read_late += 1;
        }
        self.read_records(domain, id, &set.bytes, set.sent, &mut RecordCounts::default())
    }

    fn read_records(
        &mut self,
        domain: u32,
        id: u16,
        body: &[u8],
        sent: ExportTime,
        contents: &mut RecordCounts,
    ) -> Result<(), BadDatagram> {
        let Definitions { templates, rates, surveyed_rates, boot_times } = self.definitions;
        let Some(template) = templates.get(domain, id) else { return Ok(()) };
        if template.is_options {
            return template.read_set(body, |options| {
                contents.options += 1;
                rates.learn(domain, options, self.context.is_survey);
                if let Some(millis) = options.nonzero(Element::BootMillis) {
                    boot_times.put(domain, millis);
                }
            });
        }
        let finder = RateFinder::new([rates, surveyed_rates], domain, id);
        let boot_millis = boot_times.peek(&domain).copied();
        template.read_set(body, |record| {
            contents.flows += 1;
            let (start, end) = times::start_and_end(record, sent, boot_millis);
            let time = sent.place(end);
            // A sampled packet has only one moment.
            let age = sent.age(if record.is_sample { start.or(end) } else { start }, end);
            let origin = (self.context.id, domain);
            let counts = self.context.shared.totals.counts(origin, record, time.nanos);
            let rate = if record.has_address() { finder.rate(record) } else { None };
            let common = Flow { time, age, rate, direction: record.direction(), ..Flow::default() };
            for_each_half(record, counts, common, |flow| (self.count)(self.account, flow));
        })
    }
}

fn is_padding(bytes: &[u8]) -> bool {
    bytes.len() < 4 || bytes.iter().all(|&byte| byte == 0)
}

/// The reverse half of a biflow (RFC 5103) goes to the record's source, by an exit that the record does not name.
#[inline]
fn for_each_half(
    record: &DataRecord,
    counts: BiflowSize,
    common: Flow,
    mut take: impl FnMut(Flow),
) {
    let BiflowSize { forward, reverse } = counts;
    if forward.has_traffic() || !reverse.has_traffic() {
        let in_and_out = record.nonzero(Element::Packets).zip(record.get(Element::OutPackets));
        take(Flow {
            destination: record.destination.or(record.destination_prefix),
            is_aggregate: record.destination.is_none(),
            has_more_out: in_and_out.is_some_and(|(incoming, outgoing)| outgoing > incoming),
            packets: forward.packets.or(record.is_sample.then_some(1)),
            bytes: forward.bytes,
            egress: record.egress(),
            is_dropped: record.get(Element::ForwardingStatus).is_some_and(says_dropped),
            ..common
        });
    }
    if reverse.has_traffic() {
        let FlowSize { packets, bytes } = reverse;
        take(Flow { destination: record.source, is_reverse: true, packets, bytes, ..common });
    }
}
