//! NetFlow v5 and v9, and IPFIX.
//!
//! The parser is our own because it reads only the few fields that matter, in place.
//! `netflow_parser` builds every field of every record, and that alone takes as long as `nfcapd`
//! needs to receive, decode and store a v9 datagram.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;

use lru::LruCache;

use super::samplers::{Samplers, stated_rate};
use super::scale::Flow;
use super::template::{Cursor, Fault, Record, Template, Value, address};

pub(super) const V5_HEADER: usize = 24;
pub(super) const V5_RECORD: usize = 48;

/// Past these limits, what has been unused for longest is forgotten.
const MAX_TEMPLATES: NonZeroUsize = NonZeroUsize::new(16_384).unwrap();
const MAX_DOMAINS: NonZeroUsize = NonZeroUsize::new(4096).unwrap();
/// The exporting processes at one address that may use one template id, each in its own way.
const MAX_PORTS: usize = 4;

const SECOND: u64 = 1_000_000_000;
const MILLI: u64 = 1_000_000;
/// From 1900 to 1970.
const NTP_EPOCH: u32 = 2_208_988_800;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct DomainId {
    exporter: IpAddr,
    is_ipfix: bool,
    /// `None` gathers all the exporter's domains. Some describe their samplers in a domain apart.
    number: Option<u32>,
}

#[derive(Default)]
struct Domain {
    samplers: Samplers,
    boot_millis: Option<u64>,
}

/// The exporter's time when it sent a datagram.
#[derive(Clone, Copy)]
struct Clock {
    nanos: u64,
    /// IPFIX does not say.
    uptime: Option<u32>,
}

impl Clock {
    /// An uptime wraps after 49 days, so it is the difference that counts.
    fn at_uptime(self, then: u64, boot_millis: Option<u64>) -> Option<u64> {
        let uptime =
            self.uptime.or_else(|| Some((self.nanos / MILLI).wrapping_sub(boot_millis?) as u32))?;
        self.nanos
            .checked_add_signed(i64::from((then as u32).wrapping_sub(uptime) as i32) * MILLI as i64)
    }

    /// When a record's flow ended. One that does not say ended as it was sent.
    #[inline]
    fn end(self, record: &Record, boot_millis: Option<u64>) -> u64 {
        let stamp = |value| record.get(value).filter(|&stamp| stamp > 0);
        let ntp = |stamp: u64| {
            u64::from(((stamp >> 32) as u32).wrapping_sub(NTP_EPOCH)) * SECOND
                + ((u64::from(stamp as u32) * SECOND) >> 32)
        };
        (stamp(Value::Ntp).map(ntp))
            .or_else(|| stamp(Value::Millis)?.checked_mul(MILLI))
            .or_else(|| stamp(Value::Seconds)?.checked_mul(SECOND))
            .or_else(|| {
                self.at_uptime(
                    record.get(Value::Uptime)?,
                    record.get(Value::BootMillis).or(boot_millis),
                )
            })
            .or_else(|| self.nanos.checked_sub(record.get(Value::Age)?.checked_mul(1000)?))
            .unwrap_or(self.nanos)
    }
}

pub(super) struct NetFlow {
    /// Each with its source port, the newest last. A port that has sent no template gets the
    /// newest, since some exporters change ports.
    templates: LruCache<(DomainId, u16), Vec<(u16, Template)>>,
    domains: LruCache<DomainId, Domain>,
}

impl NetFlow {
    pub fn new() -> Self {
        Self { templates: LruCache::sparse(MAX_TEMPLATES), domains: LruCache::sparse(MAX_DOMAINS) }
    }

    pub fn decode_v5(datagram: &[u8], mut take: impl FnMut(Flow)) -> Result<(), Fault> {
        let number = |bytes: &[u8], at, length| Cursor(&bytes[at..]).number(length);
        let (header, records) =
            datagram.split_first_chunk::<V5_HEADER>().ok_or("its header is cut short")?;
        let nanos = number(header, 8, 4)? * SECOND + number(header, 12, 4)? % SECOND;
        let clock = Clock { nanos, uptime: Some(number(header, 4, 4)? as u32) };
        // The two bits above it tell the way of sampling.
        let interval = number(header, 22, 2)? & 0x3fff;
        for record in records.as_chunks::<V5_RECORD>().0 {
            take(Flow {
                nanos: clock.at_uptime(number(record, 28, 4)?, None).or(Some(nanos)),
                destination: address(&record[4..8]),
                packets: Some(number(record, 16, 4)?),
                bytes: Some(number(record, 20, 4)?),
                rate: (interval > 0).then_some(interval as f64),
            });
        }
        Ok(())
    }

    /// NetFlow v9 or IPFIX. Returns how many sets had no template.
    pub fn decode(
        &mut self,
        from: SocketAddr,
        datagram: &[u8],
        mut take: impl FnMut(Flow),
    ) -> Result<u64, Fault> {
        let mut bytes = Cursor(datagram);
        let is_ipfix = bytes.u16()? == 10;
        bytes.take(2)?;
        let uptime = (!is_ipfix).then(|| bytes.number(4)).transpose()?.map(|uptime| uptime as u32);
        let clock = Clock { nanos: bytes.number(4)? * SECOND, uptime };
        bytes.take(4)?;
        let domain =
            DomainId { exporter: from.ip(), is_ipfix, number: Some(bytes.number(4)? as u32) };
        let mut unknown = 0;
        while !bytes.is_done() {
            let (id, length) = (bytes.u16()?, usize::from(bytes.u16()?));
            let body = length.checked_sub(4).and_then(|length| bytes.take(length).ok());
            let body = Cursor(body.ok_or("a set does not fit its datagram")?);
            match (id, is_ipfix) {
                (0 | 1, false) | (2 | 3, true) => {
                    self.define(domain, from.port(), id % 2 == 1, body)?
                }
                (256.., _) => {
                    unknown +=
                        u64::from(!self.read(domain, from.port(), id, clock, body, &mut take)?)
                }
                _ => return Err("a set has a reserved id"),
            }
        }
        Ok(unknown)
    }

    fn define(
        &mut self,
        domain: DomainId,
        port: u16,
        is_options: bool,
        mut body: Cursor<'_>,
    ) -> Result<(), Fault> {
        while !body.is_done() {
            let key = (domain, body.u16()?);
            let template = Template::parse(&mut body, domain.is_ipfix, is_options);
            // If the new one is bad, the old one would misread its records.
            let mut senders = self.templates.pop(&key).unwrap_or_default();
            senders.retain(|sender| sender.0 != port);
            let Some(template) = template? else { continue };
            if key.1 < 256 {
                return Err("a template has a reserved id");
            }
            senders.drain(..senders.len().saturating_sub(MAX_PORTS - 1));
            senders.push((port, template));
            self.templates.put(key, senders);
        }
        Ok(())
    }

    /// Reads a set of records. Returns whether its template is known.
    fn read(
        &mut self,
        id: DomainId,
        port: u16,
        set: u16,
        clock: Clock,
        mut body: Cursor<'_>,
        take: &mut impl FnMut(Flow),
    ) -> Result<bool, Fault> {
        let senders = self.templates.get(&(id, set)).map_or(&[][..], Vec::as_slice);
        let Some((_, template)) = senders.iter().find(|sender| sender.0 == port).or(senders.last())
        else {
            return Ok(false);
        };
        let whole = DomainId { number: None, ..id };
        let records = std::iter::from_fn(|| {
            (body.0.len() >= template.shortest).then(|| template.read(&mut body))
        });
        if template.is_options {
            for record in records {
                let record = record?;
                for id in [id, whole] {
                    let domain = self.domains.get_or_insert_mut(id, Domain::default);
                    domain.samplers.learn(&record);
                    domain.boot_millis = record.get(Value::BootMillis).or(domain.boot_millis);
                }
            }
            return Ok(true);
        }
        self.domains.promote(&id);
        let (domain, whole) = (self.domains.peek(&id), self.domains.peek(&whole));
        for record in records {
            let record = record?;
            take(Flow {
                nanos: Some(clock.end(&record, domain.and_then(|domain| domain.boot_millis))),
                destination: record.destination,
                packets: record.get(Value::Packets).or(record.is_sample.then_some(1)),
                bytes: record.get(Value::Bytes),
                rate: stated_rate(&record)
                    .or_else(|| domain?.samplers.rate(&record, set))
                    .or_else(|| whole?.samplers.named(&record)),
            });
        }
        Ok(true)
    }
}
