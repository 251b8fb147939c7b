//! NetFlow v5: records of one layout, and one sampling rate in the header.

use bytes::Buf;

use super::clock::{Clock, SECOND};
use super::fault::BadDatagram;
use super::flow::{Flow, Rate, RateSource};
use super::sequence::Numbering;
use super::streams::SequenceNumber;
use crate::formats::io::SliceBuf;
use crate::formats::traffic::sample::Egress;
use crate::net::Family;

pub(super) const HEADER: usize = 24;
pub(super) const RECORD: usize = 48;

pub(super) struct V5Datagram<'a> {
    pub numbered: SequenceNumber,
    uptime: u32,
    nanos: u64,
    rate: Option<Rate>,
    records: &'a [[u8; RECORD]],
}

impl<'a> V5Datagram<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, BadDatagram> {
        let _version_and_count = bytes.try_get_u32()?;
        let (uptime, seconds, nanos) =
            (bytes.try_get_u32()?, bytes.try_get_u32()?, bytes.try_get_u32()?);
        let (number, engine) = (bytes.try_get_u32()?, bytes.try_get_u16()?);
        // The top two bits are the sampling mode.
        let interval = bytes.try_get_u16()? & 0x3fff;
        Ok(Self {
            numbered: SequenceNumber {
                stream: engine.into(),
                number,
                numbering: Numbering::RecordsBefore,
            },
            uptime,
            nanos: u64::from(seconds) * SECOND + u64::from(nanos) % SECOND,
            rate: Rate::stated(interval.into(), RateSource::Header),
            records: bytes.as_chunks().0,
        })
    }

    #[inline]
    pub fn read(
        &self,
        clock: &mut Clock,
        arrived: Option<u64>,
        mut take: impl FnMut(Flow),
    ) -> Result<(), BadDatagram> {
        let sent = clock.export(self.nanos, Some(self.uptime), arrived);
        for record in self.records {
            let mut record = &record[..];
            let _source = record.try_get_u32()?;
            let destination = record.try_get_address(Family::V4)?;
            let next_hop = record.try_get_address(Family::V4)?;
            let (_input, output) = (record.try_get_u16()?, record.try_get_u16()?);
            let (packets, bytes) = (record.try_get_u32()?, record.try_get_u32()?);
            let start = sent.at_uptime(record.try_get_u32()?.into(), None);
            let end = sent.at_uptime(record.try_get_u32()?.into(), None);
            take(Flow {
                time: sent.place(end),
                age: sent.age(start, end),
                egress: Egress::stated(output.into(), [Some(next_hop), None]),
                destination: Some(destination),
                packets: Some(packets.into()),
                bytes: Some(bytes.into()),
                rate: self.rate,
                ..Flow::default()
            });
        }
        Ok(())
    }
}
