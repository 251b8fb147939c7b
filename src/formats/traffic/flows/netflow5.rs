//! NetFlow v5: records of one layout, and one sampling rate in the header.

use super::clock::{Clock, SECOND};
use super::cursor::{Cursor, Fault};
use super::flow::{Flow, Rate, RateSource};
use super::sequence::Numbering;
use super::streams::Numbered;
use crate::formats::traffic::sample::Egress;

pub(super) const HEADER: usize = 24;
pub(super) const RECORD: usize = 48;

pub(super) struct Datagram<'a> {
    pub numbered: Numbered,
    uptime: u32,
    nanos: u64,
    rate: Option<Rate>,
    records: &'a [[u8; RECORD]],
}

impl<'a> Datagram<'a> {
    pub fn parse(datagram: &'a [u8]) -> Result<Self, Fault> {
        let mut bytes = Cursor(datagram);
        let _version_and_count = bytes.u32()?;
        let (uptime, seconds, nanos) = (bytes.u32()?, bytes.u32()?, bytes.u32()?);
        let (number, engine) = (bytes.u32()?, bytes.u16()?);
        // The two bits above it tell the way of sampling.
        let interval = bytes.u16()? & 0x3fff;
        Ok(Self {
            numbered: Numbered {
                stream: engine.into(),
                number,
                numbering: Numbering::RecordsBefore,
            },
            uptime,
            nanos: u64::from(seconds) * SECOND + u64::from(nanos) % SECOND,
            rate: Rate::stated(interval.into(), RateSource::Header),
            records: bytes.0.as_chunks().0,
        })
    }

    #[inline]
    pub fn read(&self, clock: &mut Clock, arrived: Option<u64>, mut take: impl FnMut(Flow)) {
        let sent = clock.export(self.nanos, Some(self.uptime), arrived);
        for record in self.records {
            let words = record.as_chunks::<4>().0;
            let (destination, next_hop, interfaces) = (words[1], words[2], words[3]);
            let number = |word| u64::from(u32::from_be_bytes(word));
            let (packets, bytes) = (words[4], words[5]);
            let [start, end] = [words[6], words[7]].map(|it| sent.at_uptime(number(it), None));
            let output = u16::from_be_bytes([interfaces[2], interfaces[3]]);
            take(Flow {
                time: sent.place(end),
                age: sent.age(start, end),
                egress: Egress::stated(output.into(), [Some(next_hop.into()), None]),
                destination: Some(destination.into()),
                packets: Some(number(packets)),
                bytes: Some(number(bytes)),
                rate: self.rate,
                ..Flow::default()
            });
        }
    }
}
