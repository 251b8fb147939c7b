//! pcap and pcapng, and such files joined with `cat`. Each frame gives its time, and its IP packet as far as that was captured.

use std::io::{BufRead, BufReader, Read};

use pcap_parser::{Block, Linktype};

use super::frame::ip_packet;
use crate::formats::io::{Bytes, Place, Problem, Reading, Result};

/// Far above any real packet.
const MAX_RECORD: usize = 16 << 20;
const SECTION_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

#[derive(Clone, Copy)]
pub(super) enum CaptureFormat {
    Pcap,
    PcapNg,
}

impl CaptureFormat {
    pub fn of(head: &[u8]) -> Option<Self> {
        match *head.first_chunk()? {
            [0xa1, 0xb2, 0xc3, 0xd4]
            | [0xd4, 0xc3, 0xb2, 0xa1]
            | [0xa1, 0xb2, 0x3c, 0x4d]
            | [0x4d, 0x3c, 0xb2, 0xa1] => Some(Self::Pcap),
            SECTION_MAGIC if head.contains(&0) => Some(Self::PcapNg),
            _ => None,
        }
    }

    /// Where a record should start. A magic number could also be a time, so what follows it must fit too.
    #[inline]
    fn joined_on(head: &[u8]) -> Option<Self> {
        Self::of(head).filter(|format| match format {
            Self::Pcap => matches!(head[4..8], [0, 2, 0, 4] | [2, 0, 4, 0]),
            Self::PcapNg => {
                matches!(head[8..12], [0x1a, 0x2b, 0x3c, 0x4d] | [0x4d, 0x3c, 0x2b, 0x1a])
            }
        })
    }
}

/// Takes a frame's time in nanoseconds, and its IP packet if it has one.
pub(super) trait VisitFrame: FnMut(Option<u64>, Option<&[u8]>, &mut Reading) {}

impl<F: FnMut(Option<u64>, Option<&[u8]>, &mut Reading)> VisitFrame for F {}

/// Reads one record at a time.
struct CaptureRecords {
    bytes: BufReader<Bytes>,
    record: Vec<u8>,
    big_endian: bool,
    number: u64,
    offset: u64,
}

impl CaptureRecords {
    /// Reads the first `length` bytes of the next record, or returns `false` at the end.
    fn start(&mut self, length: usize, reading: &mut Reading) -> Result<bool> {
        (self.number, self.offset) = (self.number + 1, self.offset + self.record.len() as u64);
        reading.place = Place::Record { number: self.number, offset: Some(self.offset) };
        self.record.clear();
        if self.bytes.fill_buf()?.is_empty() {
            return Ok(false);
        }
        self.extend_to(length).map(|()| true)
    }

    fn extend_to(&mut self, length: usize) -> Result<()> {
        let had = self.record.len();
        if !(had..=MAX_RECORD).contains(&length) {
            return Err(Problem::Other(format!("the record is corrupt: it claims {length} bytes")));
        }
        self.record.resize(length, 0);
        Ok(self.bytes.read_exact(&mut self.record[had..])?)
    }

    fn word(&self, at: usize) -> u32 {
        let bytes = self.record[at..].first_chunk().copied().unwrap_or_default();
        if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
    }
}

fn corrupt() -> Problem {
    Problem::Other("the record is corrupt".into())
}

pub(super) fn read(
    format: CaptureFormat,
    bytes: Bytes,
    reading: &mut Reading,
    mut visit: impl VisitFrame,
) -> Result<()> {
    let mut records = CaptureRecords {
        bytes: BufReader::with_capacity(1 << 16, bytes),
        record: Vec::new(),
        big_endian: false,
        number: 0,
        offset: 0,
    };
    let mut next = Some(format);
    while let Some(format) = next {
        next = match format {
            CaptureFormat::Pcap => read_pcap(&mut records, reading, &mut visit)?,
            CaptureFormat::PcapNg => read_pcapng(&mut records, reading, &mut visit)?,
        };
    }
    Ok(())
}

/// This and [`read_pcapng`] return the format of a further file that was joined on, whose start is in `records`.
fn read_pcap(
    records: &mut CaptureRecords,
    reading: &mut Reading,
    visit: &mut impl VisitFrame,
) -> Result<Option<CaptureFormat>> {
    records.extend_to(24)?;
    let (_, header) = pcap_parser::parse_pcap_header(&records.record).map_err(|_| corrupt())?;
    // The upper bits may tell the length of a frame check sequence.
    let (link, tick) = (
        Linktype(header.network.0 & 0xffff),
        if header.is_nanosecond_precision() { 1 } else { 1000 },
    );
    records.big_endian = header.is_bigendian();
    while records.start(16, reading)? {
        if let Some(format) = CaptureFormat::joined_on(&records.record) {
            return Ok(Some(format));
        }
        records.extend_to(16 + records.word(8) as usize)?;
        let nanos = u64::from(records.word(0)) * 1_000_000_000 + u64::from(records.word(4)) * tick;
        visit(Some(nanos), ip_packet(link, &records.record[16..])?, reading);
    }
    Ok(None)
}

fn read_pcapng(
    records: &mut CaptureRecords,
    reading: &mut Reading,
    visit: &mut impl VisitFrame,
) -> Result<Option<CaptureFormat>> {
    // Each interface's link type, ticks in a second, and offset in seconds.
    let mut interfaces = Vec::new();
    let mut has_begun = !records.record.is_empty();
    while std::mem::take(&mut has_begun) || records.start(12, reading)? {
        if let Some(CaptureFormat::Pcap) = CaptureFormat::joined_on(&records.record) {
            return Ok(Some(CaptureFormat::Pcap));
        } else if records.record.starts_with(&SECTION_MAGIC) {
            records.big_endian = records.record[8] == 0x1a;
            interfaces.clear();
        }
        records.extend_to(records.word(4) as usize)?;
        let parse = if records.big_endian {
            pcap_parser::parse_block_be
        } else {
            pcap_parser::parse_block_le
        };
        let (interface, ticks, data) = match parse(&records.record).map_err(|_| corrupt())?.1 {
            Block::InterfaceDescription(block) => {
                let (base, exponent) = (
                    if block.if_tsresol & 0x80 == 0 { 10i128 } else { 2 },
                    block.if_tsresol & 0x7f,
                );
                interfaces.push((
                    block.linktype,
                    base.checked_pow(exponent.into()).ok_or_else(corrupt)?,
                    i128::from(block.if_tsoffset),
                ));
                continue;
            }
            Block::EnhancedPacket(packet) => {
                let data = packet.data.get(..packet.caplen as usize).unwrap_or(packet.data);
                (
                    packet.if_id,
                    Some(i128::from(packet.ts_high) << 32 | i128::from(packet.ts_low)),
                    data,
                )
            }
            Block::SimplePacket(packet) => (0, None, packet.data),
            _ => continue,
        };
        let &(link, per_second, offset) = interfaces.get(interface as usize).ok_or_else(corrupt)?;
        let nanos = ticks.map(|ticks| {
            (ticks * 1_000_000_000 / per_second + offset * 1_000_000_000).clamp(0, u64::MAX.into())
                as u64
        });
        visit(nanos, ip_packet(link, data)?, reading);
    }
    Ok(None)
}
