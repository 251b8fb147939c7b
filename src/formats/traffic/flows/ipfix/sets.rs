//! Goes through a message's sets: keeps templates and options, and turns records into flows.

use super::counts::{Counts, RunningTotals};
use super::definitions::Definitions;
use super::elements::Value;
use super::rates::Finder;
use super::record::Record;
use super::template::Template;
use super::times;
use super::waiting::{Waiting, WaitingSet};
use crate::formats::traffic::flows::account::Account;
use crate::formats::traffic::flows::clock::{Clock, ExportTime, SECOND};
use crate::formats::traffic::flows::cursor::{Cursor, Fault};
use crate::formats::traffic::flows::flow::{Contents, Direction, Flow};
use crate::formats::traffic::flows::protocol::ExporterId;
use crate::formats::traffic::flows::sequence::{Numbered, Numbering};

/// Lower ids are those of the sets of templates, or are reserved.
const FIRST_TEMPLATE_ID: u16 = 256;

pub(in crate::formats::traffic::flows) struct Message<'a> {
    /// Its stream is the observation domain.
    pub numbered: Numbered,
    is_ipfix: bool,
    seconds: u32,
    uptime: Option<u32>,
    sets: &'a [u8],
}

impl<'a> Message<'a> {
    pub fn parse(datagram: &'a [u8]) -> Result<Self, Fault> {
        let mut bytes = Cursor(datagram);
        let (is_ipfix, _count_or_length) = (bytes.u16()? == 10, bytes.u16()?);
        let uptime = if is_ipfix { None } else { Some(bytes.u32()?) };
        let (seconds, number, stream) = (bytes.u32()?, bytes.u32()?, bytes.u32()?);
        let numbering = if is_ipfix { Numbering::RecordsBefore } else { Numbering::Datagrams };
        let numbered = Numbered { stream, number, numbering };
        Ok(Self { numbered, is_ipfix, seconds, uptime, sets: bytes.0 })
    }

    pub fn export_time(&self, clock: &mut Clock, arrived: Option<u64>) -> ExportTime {
        clock.export(u64::from(self.seconds) * SECOND, self.uptime, arrived)
    }
}

/// What can grow large for one exporter, and so has one limit for them all.
pub(in crate::formats::traffic::flows) struct Shared {
    waiting: Waiting,
    totals: RunningTotals,
}

impl Shared {
    pub fn new() -> Self {
        Self { waiting: Waiting::new(), totals: RunningTotals::new() }
    }
}

pub(in crate::formats::traffic::flows) struct Context<'a> {
    pub id: ExporterId,
    pub arrived: Option<u64>,
    /// Only the first statement of each rate is wanted.
    pub is_survey: bool,
    pub shared: &'a mut Shared,
}

/// The reader of one message's sets.
pub(in crate::formats::traffic::flows) struct Sets<'a, 'b, F> {
    pub context: &'a mut Context<'b>,
    pub definitions: &'a mut Definitions,
    pub account: &'a mut Account,
    pub count: F,
}

impl<F: FnMut(&mut Account, Flow)> Sets<'_, '_, F> {
    /// A bad set is an error, but the others are read as long as their lengths are sound.
    pub fn read(
        &mut self,
        message: &Message<'_>,
        sent: ExportTime,
        contents: &mut Contents,
    ) -> Result<(), Fault> {
        let (mut bytes, mut result) = (Cursor(message.sets), Ok(()));
        let (domain, arrived) =
            (message.numbered.stream, self.context.arrived.unwrap_or(sent.nanos));
        while !bytes.is_done() {
            let (id, length) = (bytes.u16()?, usize::from(bytes.u16()?));
            let body = length.checked_sub(4).and_then(|length| bytes.take(length).ok());
            let body = body.ok_or("a set does not fit its datagram")?;
            match (id, message.is_ipfix) {
                (0 | 1, false) | (2 | 3, true) => {
                    result = result.and(self.read_templates(message, id, body, arrived));
                }
                (..FIRST_TEMPLATE_ID, _) => self.account.reserved_sets += 1,
                _ if self.definitions.templates.get(domain, id).is_some() => {
                    result = result.and(self.read_records(domain, id, body, sent, contents));
                }
                _ => {
                    contents.has_more = true;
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
        message: &Message<'_>,
        set_id: u16,
        body: &[u8],
        arrived: u64,
    ) -> Result<(), Fault> {
        let (mut bytes, mut result) = (Cursor(body), Ok(()));
        let (domain, is_options) = (message.numbered.stream, set_id % 2 == 1);
        let is_over_udp = self.context.id.port.is_some();
        while !bytes.is_done() {
            let (id, templates) = (bytes.u16()?, &mut self.definitions.templates);
            match Template::parse(&mut bytes, message.is_ipfix, is_options) {
                Err(fault) => {
                    // The old one would misread the records that were meant for this one.
                    templates.remove(domain, id);
                    return Err(fault);
                }
                // RFC 7011, section 8.4.
                Ok(None) if is_over_udp => {}
                Ok(None) if id == set_id => templates.remove_all(domain, is_options),
                Ok(None) => templates.remove(domain, id),
                Ok(Some(_)) if id < FIRST_TEMPLATE_ID => {
                    result = Err("a template has a reserved id")
                }
                Ok(Some(template)) => {
                    templates.insert(domain, id, template);
                    result = result.and(self.read_waiting(domain, id, arrived));
                }
            }
        }
        result
    }

    fn read_waiting(&mut self, domain: u32, id: u16, now: u64) -> Result<(), Fault> {
        let mut result = Ok(());
        for set in self.context.shared.waiting.take((self.context.id, domain, id), now) {
            let tally = &mut self.account.tally;
            // An exporter that was forgotten meanwhile has left its count of the set behind.
            if tally.flow_sets_without_template > 0 {
                tally.flow_sets_without_template -= 1;
                tally.flow_sets_read_late += 1;
            }
            let contents = &mut Contents::default();
            result = result.and(self.read_records(domain, id, &set.bytes, set.sent, contents));
        }
        result
    }

    fn read_records(
        &mut self,
        domain: u32,
        id: u16,
        body: &[u8],
        sent: ExportTime,
        contents: &mut Contents,
    ) -> Result<(), Fault> {
        let Definitions { templates, rates, foreseen_rates, boot_times } = self.definitions;
        let Some(template) = templates.get(domain, id) else { return Ok(()) };
        if template.is_options {
            return template.read_set(body, |options| {
                contents.options += 1;
                rates.learn(domain, options, self.context.is_survey);
                if let Some(millis) = options.nonzero(Value::BootMillis) {
                    boot_times.put(domain, millis);
                }
            });
        }
        rates.settle();
        let finder = Finder::new([rates, foreseen_rates], domain, id);
        let boot_millis = boot_times.peek(&domain).copied();
        template.read_set(body, |record| {
            contents.flows += 1;
            let counts = self.context.shared.totals.counts((self.context.id, domain), record);
            let time = sent.place(times::end(record, sent, boot_millis));
            let common = Flow { time, rate: finder.rate(record), ..Flow::default() };
            for_each_half(record, counts, common, |flow| (self.count)(self.account, flow));
        })
    }
}

/// The reverse half of a biflow (RFC 5103) is traffic to the record's source.
#[inline]
fn for_each_half(record: &Record, counts: Counts, common: Flow, mut take: impl FnMut(Flow)) {
    let [packets, bytes, reverse_packets, reverse_bytes] = counts;
    let has_reverse = reverse_packets.or(reverse_bytes).is_some_and(|count| count > 0);
    if !has_reverse || packets.or(bytes).is_some_and(|count| count > 0) {
        take(Flow {
            destination: record.destination.or(record.destination_prefix),
            is_aggregate: record.destination.is_none(),
            packets: packets.or(record.is_sample.then_some(1)),
            bytes,
            direction: record.direction(),
            ..common
        });
    }
    if has_reverse {
        take(Flow {
            destination: record.source,
            packets: reverse_packets,
            bytes: reverse_bytes,
            direction: record.direction().map(Direction::opposite),
            ..common
        });
    }
}
