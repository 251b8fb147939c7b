//! The exports in a capture or in an IPFIX file, one at a time.

use std::io::{BufRead, BufReader, Read};

use bytes::Buf;

use super::udp::{CapturedPacket, Export, Reassembly};
use crate::formats::io::{Bytes, Place, Problem, Reading, Result};
use crate::formats::traffic::capture::{self, CaptureFormat};

#[derive(Default)]
pub(super) struct SkippedPackets {
    pub not_exports: u64,
    /// Exports that lack a fragment.
    pub incomplete: u64,
}

/// Visits each export with the time of its capture.
pub(super) fn in_capture(
    format: CaptureFormat,
    bytes: Bytes,
    reading: &mut Reading,
    skipped: &mut SkippedPackets,
    mut visit: impl FnMut(Export<'_>, Option<u64>, &mut Reading),
) -> Result<()> {
    let mut reassembly = Reassembly::default();
    let each = |captured, packet: Option<&[u8]>, reading: &mut Reading| match packet
        .map(|packet| reassembly.find(packet))
    {
        Some(CapturedPacket::Export(export)) => visit(export, captured, reading),
        Some(CapturedPacket::Fragment) => {}
        Some(CapturedPacket::Other) | None => skipped.not_exports += 1,
    };
    let result = capture::read(format, bytes, reading, each);
    skipped.incomplete = reassembly.incomplete;
    result
}

pub(super) fn is_ipfix(head: &[u8]) -> bool {
    matches!(head, [0, 10, high, low, ..] if u16::from_be_bytes([*high, *low]) >= 16)
}

/// An IPFIX file is one message after another (RFC 5655). Visits each with its export time in seconds.
pub(super) fn in_ipfix_file(
    bytes: Bytes,
    reading: &mut Reading,
    mut visit: impl FnMut(&[u8], u32, &mut Reading) -> Result<()>,
) -> Result<()> {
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
            return Err(Problem::Other("the file is corrupt: no IPFIX message starts here".into()));
        }
        message.resize((&message[2..]).try_get_u16()?.into(), 0);
        bytes.read_exact(&mut message[4..])?;
        offset += message.len() as u64;
        visit(&message, (&message[4..]).try_get_u32()?, reading)?;
    }
    Ok(())
}
