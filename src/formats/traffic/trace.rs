//! Reads packet traces as a stream: captures, and text lines of `[SECONDS] ADDRESS`.

use super::sighting::Sighting;
use super::{capture, flows, frame};
use crate::formats::io::error::{Place, Problem, ReadError, excerpt};
use crate::formats::io::fields;
use crate::formats::io::lines::Lines;
use crate::formats::io::options::ReadOptions;
use crate::formats::io::reading::Reading;
use crate::formats::io::source::Bytes;
use crate::formats::io::source::Source;
use crate::net::{Prefix, parse_address};

/// Returns the notes for the user.
pub(crate) fn read_trace(
    source: Source,
    options: &ReadOptions,
    mut visit: impl FnMut(Sighting),
) -> Result<Vec<String>, ReadError> {
    let mut reading = Reading::new(&source.name, options);
    let (mut packets, mut latest, mut late, mut first_late) = (0u64, 0u64, 0u64, None);
    let visit = |sighting: Sighting| {
        packets += 1;
        if let Some(nanos) = sighting.nanos {
            latest = latest.max(nanos);
            // Captures from several queues are a little out of order anyway.
            if latest - nanos > 1_000_000_000 {
                late += 1;
                first_late.get_or_insert(packets);
            }
        }
        visit(sighting);
    };
    let result = source.content().and_then(|content| match capture::Format::of(&content.head) {
        Some(format) => read_capture(format, content.bytes, &mut reading, visit),
        None if flows::recognises(&content) => Err(use_flows("it holds flow records")),
        None if content.is_binary() => Err(Problem::Other(
            "unknown format: a trace is pcap, pcapng, or lines of `[SECONDS] ADDRESS`".into(),
        )),
        None => read_text(content.into_text(), &mut reading, visit),
    });
    reading.finish(result)?;
    if packets == 0 {
        return Err(reading.error(Problem::Other("it has no packets".into())));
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
    Problem::Other(format!("{why}, and no packet trace. Use --flows in place of --trace"))
}

fn read_capture(
    format: capture::Format,
    bytes: Bytes,
    reading: &mut Reading<'_>,
    mut visit: impl FnMut(Sighting),
) -> Result<(), Problem> {
    let mut exports = flows::OnlyExports::default();
    capture::read(format, bytes, reading, |nanos, packet: Option<&[u8]>, _: &mut Reading<'_>| {
        packet.inspect(|packet| exports.see(packet));
        visit(Sighting::packet(nanos, packet.and_then(frame::destination)));
    })?;
    if exports.is_so() {
        reading.place = Place::Whole;
        return Err(use_flows("it is a capture of sFlow, NetFlow or IPFIX exports"));
    }
    Ok(())
}

fn read_text(
    bytes: Bytes,
    reading: &mut Reading<'_>,
    mut visit: impl FnMut(Sighting),
) -> Result<(), Problem> {
    let mut lines = Lines::new(bytes);
    let mut has_times = None;
    loop {
        reading.place = Place::Line(lines.number + 1);
        let Some(line) = lines.next()? else { return Ok(()) };
        let text = fields::content(line.bytes);
        if !text.is_empty() {
            let sighting = parse_line(&text).and_then(|sighting| {
                match *has_times.get_or_insert(sighting.nanos.is_some()) {
                    same if same == sighting.nanos.is_some() => Ok(sighting),
                    _ => Err(Problem::bad("some lines have a time and some have none")),
                }
            });
            reading.tolerate(sighting.map(&mut visit))?;
        }
    }
}

fn parse_line(line: &str) -> Result<Sighting, Problem> {
    let malformed = || Problem::bad(format!("{} is not `[SECONDS] ADDRESS`", excerpt(line)));
    let mut words = line
        .split([' ', '\t', ','])
        .filter(|word| !word.is_empty())
        .take_while(|word| !word.starts_with(['#', ';']));
    let (time, address) = match [words.next(), words.next(), words.next()] {
        [Some(address), None, _] => (None, address),
        [time, Some(address), None] => (time, address),
        _ => return Err(malformed()),
    };
    let destination = Some(Prefix::host(parse_address(address).ok_or_else(malformed)?));
    let nanos = time.map(fields::micros).transpose()?.map(|micros| micros.saturating_mul(1000));
    Ok(Sighting::packet(nanos, destination))
}
