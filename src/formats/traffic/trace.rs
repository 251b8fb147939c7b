//! Reads packet traces as a stream: captures, and text lines of `[SECONDS] ADDRESS`.

use super::capture::{self, CaptureFormat};
use super::sample::Sample;
use super::{flows, frame, lines};
use crate::formats::io::{
    Bytes, InputFile, NOT_TEXT, Place, Problem, ReadError, ReadOptions, Reading, Result,
};
use crate::net::Prefix;

/// Returns the notes for the user.
pub(crate) fn read_trace(
    source: InputFile,
    options: &ReadOptions,
    mut visit: impl FnMut(Sample),
) -> Result<Vec<String>, ReadError> {
    let mut reading = Reading::new(&source.name, options);
    let (mut packets, mut latest, mut late, mut first_late) = (0u64, 0u64, 0u64, None);
    let mut has_ip = false;
    let visit = |sample: Sample| {
        has_ip |= sample.destination.is_some();
        packets += 1;
        if let Some(nanos) = sample.nanos {
            latest = latest.max(nanos);
            // Captures from several queues are a little out of order anyway.
            if latest - nanos > 1_000_000_000 {
                late += 1;
                first_late.get_or_insert(packets);
            }
        }
        visit(sample);
    };
    let holds_flows = || use_flows("it holds flow records");
    let result = source.content().and_then(|content| match CaptureFormat::of(&content.head) {
        Some(format) => read_capture(format, content.bytes, &mut reading, visit),
        None if content.is_binary() && flows::recognises(&content.head) => Err(holds_flows()),
        None if content.is_binary() => Err(Problem::Other(format!(
            "unknown format: {NOT_TEXT}. A trace is pcap, pcapng, or lines of `[SECONDS] ADDRESS`"
        ))),
        None => match content.into_text()? {
            text if flows::recognises(text.head.as_bytes()) => Err(holds_flows()),
            text => lines::read(text, &mut reading, visit),
        },
    });
    reading.finish(result)?;
    if packets == 0 {
        return Err(reading.error(Problem::Other("it has no packets".into())));
    } else if !has_ip {
        return Err(reading.error(Problem::Other(format!("none of its {packets} packets is IP"))));
    }
    if let Some(first) = first_late {
        let detail = format!(
            "{late} packets, from packet {first} on, count as coming with the latest before them"
        );
        reading.note("its times go back, which distorts the results", &detail);
    }
    Ok(reading.take_notes())
}

fn use_flows(why: &str) -> Problem {
    Problem::Other(format!("{why}, and not a packet trace. Use --flows in place of --trace"))
}

fn read_capture(
    format: CaptureFormat,
    bytes: Bytes,
    reading: &mut Reading,
    mut visit: impl FnMut(Sample),
) -> Result<()> {
    let mut exports = flows::OnlyExports::default();
    capture::read(format, bytes, reading, |nanos, packet: Option<&[u8]>, _: &mut Reading| {
        packet.inspect(|packet| exports.see(packet));
        visit(Sample::packet(nanos, packet.and_then(frame::destination).map(Prefix::host)));
    })?;
    if exports.is_all_exports() {
        reading.place = Place::Whole;
        return Err(use_flows("it is a capture of sFlow, NetFlow or IPFIX exports"));
    }
    Ok(())
}
