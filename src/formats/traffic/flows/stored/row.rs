//! From the cells of a stored record to its flows.

use std::net::IpAddr;

use super::columns::{Cells, Column};
use crate::formats::io::fields::{self, check_cell};
use crate::formats::io::numbers::{CountReader, decimal_with};
use crate::formats::io::{Problem, ReadOptions, Reading, Result, TimeReader, excerpt};
use crate::formats::traffic::flows::clock::{RecordTime, SECOND};
use crate::formats::traffic::flows::flow::{Direction, Flow, Rate, RateSource, says_dropped};
use crate::formats::traffic::flows::protocol::{ExporterId, Protocol};
use crate::net::{Prefix, parse_address};

pub(in crate::formats::traffic::flows) struct Stored {
    pub exporter: ExporterId,
    /// Its time is its end, by the exporter's clock.
    pub flow: Flow,
    pub received: Option<u64>,
}

pub(super) type TakeStored<'a> = &'a mut dyn FnMut(Stored) -> Result<()>;

pub(super) struct RecordReader<'a> {
    times: TimeReader,
    counts: CountReader,
    /// A CSV's, which helps to read its numbers.
    pub delimiter: Option<u8>,
    take: TakeStored<'a>,
}

impl<'a> RecordReader<'a> {
    pub fn new(options: &ReadOptions, take: TakeStored<'a>) -> Self {
        let (times, counts) =
            (TimeReader::new(options.date_order, true), CountReader::new(options.decimal_mark));
        Self { times, counts, delimiter: None, take }
    }

    pub fn read(
        &mut self,
        cells: &Cells<'_>,
        protocol: Protocol,
        reading: &mut Reading,
    ) -> Result<()> {
        let named = address(cells.get(Column::Destination))?;
        let destination = named.or(address(cells.get(Column::DestinationPrefix))?);
        let is_prefix = |text: &str| text.parse().is_ok_and(|prefix: Prefix| !prefix.is_host());
        let is_aggregate = named.is_none()
            || cells.get(Column::Destination).is_some_and(|it| it.contains('/') && is_prefix(it));
        let exporter =
            ExporterId { address: address(cells.get(Column::Exporter))?, port: None, protocol };
        // Bytes are the larger numbers, and so the sooner to show how digits are grouped.
        let mut count = |column| {
            let cell = cells.get(column).map(|text| {
                if column == Column::Rate { text.trim_start_matches("1:") } else { text }
            });
            cell.map(|text| self.counts.parse(text, self.delimiter)).transpose()
        };
        let (bytes, packets) = (count(Column::Bytes)?, count(Column::Packets)?);
        let (out_bytes, out_packets) = (count(Column::OutBytes)?, count(Column::OutPackets)?);
        let rate = match count(Column::Rate)? {
            Some(one_in) => Rate::stated(one_in, RateSource::Record),
            None => count(Column::IsScaled)?
                .and_then(|flag| Rate::stated(flag.min(1), RateSource::Applied)),
        };
        let direction = cells.get(Column::Direction).and_then(direction);
        let (end, received) = self.end_and_received(cells, reading)?;
        let flow = Flow {
            time: RecordTime::at(end),
            destination,
            is_aggregate,
            packets,
            bytes,
            rate,
            direction,
            is_dropped: cells.get(Column::ForwardingStatus).is_some_and(is_dropped),
            ..Flow::default()
        };
        let out = Flow { packets: out_packets, bytes: out_bytes, ..flow };
        for flow in with_outgoing(flow, out, cells)?.into_iter().flatten() {
            (self.take)(Stored { exporter, flow, received })?;
        }
        Ok(())
    }

    fn end_and_received(
        &mut self,
        cells: &Cells<'_>,
        reading: &mut Reading,
    ) -> Result<(Option<u64>, Option<u64>)> {
        let mark = reading.options.decimal_mark;
        // The start of 1970, in any zone, is a collector's "unknown".
        let mut time = |column| -> Result<Option<u64>> {
            let Some(text) = cells.get(column) else { return Ok(None) };
            let is_date = text.contains(':');
            let nanos = self.times.parse(text, reading)?;
            Ok((nanos > if is_date { 86_400 * SECOND } else { 0 }).then_some(nanos))
        };
        if let Some(end) = time(Column::End)? {
            // Here the time of receipt only checks the exporter's clock, and the record does without it.
            let received = time(Column::Received).unwrap_or_else(|_| {
                reading.note(
                    "a time of receipt cannot be read, and is not used",
                    cells.0[Column::Received as usize],
                );
                None
            });
            return Ok((Some(end), received));
        }
        let received = time(Column::Received)?;
        let end = match (time(Column::Start)?, cells.get(Column::Duration)) {
            (Some(start), Some(seconds)) => {
                Some(start.saturating_add(fields::micros(&decimal_with(seconds, mark))? * 1000))
            }
            (start, _) => start.filter(|_| received.is_none()),
        };
        Ok((end, received))
    }
}

/// nfdump keeps two things in its `out` counts: those of an egress record, and the reverse half of a biflow.
fn with_outgoing(flow: Flow, out: Flow, cells: &Cells<'_>) -> Result<[Option<Flow>; 2]> {
    let has_traffic = |flow: Flow| flow.packets.or(flow.bytes).is_some_and(|count| count > 0);
    Ok(if !has_traffic(out) || (flow.packets, flow.bytes) == (out.packets, out.bytes) {
        [Some(flow), None]
    } else if !has_traffic(flow) && flow.direction == Some(Direction::Egress) {
        [Some(out), None]
    } else {
        let destination = address(cells.get(Column::Source))?;
        [has_traffic(flow).then_some(flow), Some(Flow { destination, is_reverse: true, ..out })]
    })
}

/// pmacct writes `0` for no address. ClickHouse writes an IPv4 address as an IPv6 one.
fn address(cell: Option<&str>) -> Result<Option<IpAddr>> {
    let Some(text) = cell.filter(|&text| text != "0") else { return Ok(None) };
    match parse_address(text.split('/').next().unwrap_or(text)) {
        Some(address) => Ok(Some(address.to_canonical())),
        None => {
            check_cell(text).and(Err(Problem::bad(format!("{} is not an address", excerpt(text)))))
        }
    }
}

/// IPFIX's number, or its name.
fn is_dropped(status: &str) -> bool {
    status.parse().map_or_else(|_| status.to_lowercase().starts_with("drop"), says_dropped)
}

/// `0`, `I` or `ingress`; `1`, `E`, `egress` or `out`.
fn direction(text: &str) -> Option<Direction> {
    match text.bytes().next()?.to_ascii_lowercase() {
        b'0' | b'i' => Some(Direction::Ingress),
        b'1' | b'e' | b'o' => Some(Direction::Egress),
        _ => None,
    }
}
