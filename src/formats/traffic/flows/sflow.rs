//! sFlow v5, as sflow.org's `sflow_version_5.txt` has it. Its samples have no times of their own.
//!
//! Only flow samples are read, and in them only the records with a destination or a next hop. The rest is skipped by
//! its length, so a fault or deep nesting there does no harm.

use std::net::IpAddr;

use bytes::Buf;

use super::clock::RecordTime;
use super::fault::BadDatagram;
use super::flow::{Direction, Flow, Rate, RateSource};
use super::sequence::Numbering;
use super::streams::SequenceNumber;
use crate::formats::io::SliceBuf;
use crate::formats::traffic::frame;
use crate::formats::traffic::sample::Egress;
use crate::net::Family;

const FLOW_SAMPLE: u32 = 1;
const EXPANDED_FLOW_SAMPLE: u32 = 3;

const SAMPLED_HEADER: u32 = 1;
const SAMPLED_IPV4: u32 = 3;
const SAMPLED_IPV6: u32 = 4;
const EXTENDED_ROUTER: u32 = 1002;
const EXTENDED_GATEWAY: u32 = 1003;

/// Kinds of data source or port. For a discarded packet, the port's index is the reason.
const ONE_INTERFACE: u32 = 0;
const DISCARDED: u32 = 1;
/// The interface index of the router itself.
const INTERNAL: u32 = 0x3fff_ffff;

pub(super) struct SFlowDatagram<'a> {
    /// The router that took the samples. A relay does not change this address.
    pub agent: Option<IpAddr>,
    pub numbered: SequenceNumber,
    sample_count: u32,
    samples: &'a [u8],
}

impl<'a> SFlowDatagram<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, BadDatagram> {
        let _version = bytes.try_get_u32()?;
        let agent = address(&mut bytes)?;
        let (sub_agent, number, _uptime) =
            (bytes.try_get_u32()?, bytes.try_get_u32()?, bytes.try_get_u32()?);
        Ok(Self {
            agent: agent.filter(|agent| !agent.is_unspecified()),
            numbered: SequenceNumber { stream: sub_agent, number, numbering: Numbering::Datagrams },
            sample_count: bytes.try_get_u32()?,
            samples: bytes,
        })
    }

    /// A bad sample is an error, but the others are read all the same.
    #[inline]
    pub fn read(
        &self,
        arrived: Option<u64>,
        mut take: impl FnMut(Flow),
    ) -> Result<(), BadDatagram> {
        let (mut samples, mut result) = (self.samples, Ok(()));
        for _ in 0..self.sample_count {
            let (format, sample) = next_record(&mut samples)
                .map_err(|_| BadDatagram("it has fewer samples than it says"))?;
            if format == FLOW_SAMPLE || format == EXPANDED_FLOW_SAMPLE {
                match flow_sample(sample, format == EXPANDED_FLOW_SAMPLE) {
                    Ok(flow) => take(Flow { time: RecordTime::at(arrived), ..flow }),
                    Err(_) => result = Err(BadDatagram("a flow sample is shorter than its fields")),
                }
            }
        }
        result
    }
}

/// The next sample or record: its format, which includes its enterprise, and its bytes.
#[inline]
fn next_record<'a>(bytes: &mut &'a [u8]) -> Result<(u32, &'a [u8]), BadDatagram> {
    let (format, length) = (bytes.try_get_u32()?, bytes.try_get_u32()? as usize);
    let body = bytes.try_get_slice(length)?;
    _ = bytes.try_skip(length.next_multiple_of(4) - length);
    Ok((format, body))
}

/// An address type, then the address. `None` for an unknown type.
#[inline]
fn address(bytes: &mut &[u8]) -> Result<Option<IpAddr>, BadDatagram> {
    Ok(match bytes.try_get_u32()? {
        1 => Some(bytes.try_get_address(Family::V4)?),
        2 => Some(bytes.try_get_address(Family::V6)?),
        _ => None,
    })
}

/// The kind and index of a data source or port. An expanded sample has a word for each. A compact one has the kind
/// above the index's `bits`.
#[inline]
fn port(bytes: &mut &[u8], is_expanded: bool, bits: u32) -> Result<(u32, u32), BadDatagram> {
    let first = bytes.try_get_u32()?;
    Ok(if is_expanded { (first, bytes.try_get_u32()?) } else { (first >> bits, first) })
}

#[inline]
fn interface((kind, index): (u32, u32)) -> Option<u32> {
    (kind == ONE_INTERFACE && index != 0).then_some(index)
}

#[inline]
fn flow_sample(mut bytes: &[u8], is_expanded: bool) -> Result<Flow, BadDatagram> {
    let _number = bytes.try_get_u32()?;
    let source = interface(port(&mut bytes, is_expanded, 24)?);
    let (rate, _pool, _drops) = (bytes.try_get_u32()?, bytes.try_get_u32()?, bytes.try_get_u32()?);
    let input = interface(port(&mut bytes, is_expanded, 30)?);
    let output_port = port(&mut bytes, is_expanded, 30)?;
    let output = interface(output_port);
    let direction = match source {
        Some(_) if source == input => Some(Direction::Ingress),
        Some(_) if source == output => Some(Direction::Egress),
        _ => None,
    };
    let SampleRecords { packet, next_hops } = sample_records(bytes)?;
    let (destination, length) = packet.unzip();
    Ok(Flow {
        destination,
        packets: Some(1),
        bytes: length.map(u64::from),
        rate: Rate::stated(rate.into(), RateSource::Record),
        direction,
        egress: Egress::stated(output.filter(|&it| it != INTERNAL).unwrap_or(0), next_hops),
        is_dropped: output_port.0 == DISCARDED,
        ..Flow::default()
    })
}

#[derive(Default)]
struct SampleRecords {
    /// The packet's destination and length, from the first record that has them.
    packet: Option<(IpAddr, u32)>,
    /// The IP next hop, and the BGP next hop.
    next_hops: [Option<IpAddr>; 2],
}

/// A bad record is an error only if no sound record describes the packet.
#[inline]
fn sample_records(mut records: &[u8]) -> Result<SampleRecords, BadDatagram> {
    let (mut found, mut fault) = (SampleRecords::default(), None);
    for _ in 0..records.try_get_u32()? {
        let packet = match next_record(&mut records) {
            Ok((format @ (EXTENDED_ROUTER | EXTENDED_GATEWAY), mut record)) => {
                let field = usize::from(format == EXTENDED_GATEWAY);
                found.next_hops[field] = address(&mut record).ok().flatten();
                continue;
            }
            Ok(_) if found.packet.is_some() => continue,
            Ok((SAMPLED_HEADER, record)) => sampled_header(record),
            Ok((SAMPLED_IPV4, record)) => sampled_ip(record, Family::V4).map(Some),
            Ok((SAMPLED_IPV6, record)) => sampled_ip(record, Family::V6).map(Some),
            Ok(_) => continue,
            Err(cut_short) => {
                fault = Some(cut_short);
                break;
            }
        };
        match packet {
            Ok(packet) => found.packet = packet,
            Err(bad_record) => fault = Some(bad_record),
        }
    }
    fault.filter(|_| found.packet.is_none()).map_or(Ok(found), Err)
}

#[inline]
fn sampled_header(mut bytes: &[u8]) -> Result<Option<(IpAddr, u32)>, BadDatagram> {
    const ETHERNET: u32 = 1;
    const PPP: u32 = 7;
    const IPV4: u32 = 11;
    const IPV6: u32 = 12;
    const MPLS: u32 = 13;
    const POS: u32 = 14;
    let (protocol, frame_length, _stripped) =
        (bytes.try_get_u32()?, bytes.try_get_u32()?, bytes.try_get_u32()?);
    let header_length = bytes.try_get_u32()?;
    let header = bytes.try_get_slice(header_length as usize)?;
    let packet = match protocol {
        ETHERNET => frame::in_ethernet(header),
        PPP | POS => frame::in_ppp_or_hdlc(header),
        IPV4 | IPV6 => Some(header),
        MPLS => frame::in_mpls(header),
        _ => None,
    };
    Ok(packet.and_then(frame::destination).map(|destination| (destination, frame_length)))
}

fn sampled_ip(mut bytes: &[u8], family: Family) -> Result<(IpAddr, u32), BadDatagram> {
    let (length, _protocol) = (bytes.try_get_u32()?, bytes.try_get_u32()?);
    let _source = bytes.try_get_address(family)?;
    Ok((bytes.try_get_address(family)?, length))
}
