//! sFlow v5, as sflow.org's `sflow_version_5.txt` has it. Its samples have no times of their own.
//!
//! Only flow samples are read, and of their records only those that have a destination. Everything
//! else is stepped over by its length, so that nothing in it can cost a sample, or the stack.

use std::net::IpAddr;

use super::clock::Placed;
use super::cursor::{Cursor, Fault};
use super::flow::{Direction, Flow, Rate, RateSource};
use super::sequence::Numbering;
use super::streams::Numbered;
use crate::formats::traffic::frame;

const FLOW_SAMPLE: u32 = 1;
const EXPANDED_FLOW_SAMPLE: u32 = 3;

const SAMPLED_HEADER: u32 = 1;
const SAMPLED_IPV4: u32 = 3;
const SAMPLED_IPV6: u32 = 4;

pub(super) struct Datagram<'a> {
    /// The router that it is about, which a relay leaves as it is.
    pub agent: Option<IpAddr>,
    pub numbered: Numbered,
    sample_count: u32,
    samples: &'a [u8],
}

impl<'a> Datagram<'a> {
    pub fn parse(datagram: &'a [u8]) -> Result<Self, Fault> {
        let mut bytes = Cursor(datagram);
        let _version = bytes.u32()?;
        let agent = match bytes.u32()? {
            1 => Some(IpAddr::from(bytes.array::<4>()?)),
            2 => Some(IpAddr::from(bytes.array::<16>()?)),
            _ => None,
        };
        let (sub_agent, number, _uptime) = (bytes.u32()?, bytes.u32()?, bytes.u32()?);
        Ok(Self {
            agent: agent.filter(|agent| !agent.is_unspecified()),
            numbered: Numbered { stream: sub_agent, number, numbering: Numbering::Datagrams },
            sample_count: bytes.u32()?,
            samples: bytes.0,
        })
    }

    /// A bad sample is an error, but the others are read all the same.
    #[inline]
    pub fn read(&self, arrived: Option<u64>, mut take: impl FnMut(Flow)) -> Result<(), Fault> {
        let (mut samples, mut result) = (Cursor(self.samples), Ok(()));
        for _ in 0..self.sample_count {
            let (format, sample) =
                tagged(&mut samples).map_err(|_| "it has fewer samples than it says")?;
            if format == FLOW_SAMPLE || format == EXPANDED_FLOW_SAMPLE {
                match flow_sample(sample, format == EXPANDED_FLOW_SAMPLE) {
                    Ok(flow) => take(Flow { time: Placed::at(arrived), ..flow }),
                    Err(_) => result = Err("a flow sample is shorter than its fields"),
                }
            }
        }
        result
    }
}

/// The next sample or record: its format, which includes its enterprise, and its bytes.
#[inline]
fn tagged<'a>(bytes: &mut Cursor<'a>) -> Result<(u32, Cursor<'a>), Fault> {
    let (format, length) = (bytes.u32()?, bytes.u32()? as usize);
    let body = bytes.take(length)?;
    _ = bytes.take(length.next_multiple_of(4) - length);
    Ok((format, Cursor(body)))
}

/// A data source or a port, if it is one interface. Its kind has a word of its own in an expanded
/// sample, and otherwise stands in the bits above the index.
#[inline]
fn interface(bytes: &mut Cursor<'_>, is_expanded: bool, bits: u32) -> Result<Option<u32>, Fault> {
    let first = bytes.u32()?;
    let (kind, index) = if is_expanded { (first, bytes.u32()?) } else { (first >> bits, first) };
    Ok((kind == 0 && index != 0).then_some(index))
}

#[inline]
fn flow_sample(mut bytes: Cursor<'_>, is_expanded: bool) -> Result<Flow, Fault> {
    let _number = bytes.u32()?;
    let source = interface(&mut bytes, is_expanded, 24)?;
    let (rate, _pool, _drops) = (bytes.u32()?, bytes.u32()?, bytes.u32()?);
    let input = interface(&mut bytes, is_expanded, 30)?;
    let output = interface(&mut bytes, is_expanded, 30)?;
    let direction = match source {
        Some(_) if source == input => Some(Direction::Ingress),
        Some(_) if source == output => Some(Direction::Egress),
        _ => None,
    };
    let (destination, length) = sampled_packet(bytes)?.unzip();
    Ok(Flow {
        destination,
        packets: Some(1),
        bytes: length.map(u64::from),
        rate: Rate::stated(rate.into(), RateSource::Record),
        direction,
        ..Flow::default()
    })
}

/// The packet's destination and length, from the first of a sample's records that has them.
#[inline]
fn sampled_packet(mut records: Cursor<'_>) -> Result<Option<(IpAddr, u32)>, Fault> {
    let mut none_found = Ok(None);
    for _ in 0..records.u32()? {
        let packet = match tagged(&mut records)? {
            (SAMPLED_HEADER, record) => sampled_header(record),
            (SAMPLED_IPV4, record) => sampled_ip::<4>(record).map(Some),
            (SAMPLED_IPV6, record) => sampled_ip::<16>(record).map(Some),
            _ => continue,
        };
        match packet {
            Ok(Some(_)) => return packet,
            Ok(None) => {}
            Err(_) => none_found = packet,
        }
    }
    none_found
}

#[inline]
fn sampled_header(mut bytes: Cursor<'_>) -> Result<Option<(IpAddr, u32)>, Fault> {
    const ETHERNET: u32 = 1;
    const PPP: u32 = 7;
    const IPV4: u32 = 11;
    const IPV6: u32 = 12;
    const MPLS: u32 = 13;
    const POS: u32 = 14;
    let (protocol, frame_length, _stripped) = (bytes.u32()?, bytes.u32()?, bytes.u32()?);
    let header_length = bytes.u32()?;
    let header = bytes.take(header_length as usize)?;
    let packet = match protocol {
        ETHERNET => frame::in_ethernet(header),
        PPP | POS => frame::in_ppp_or_hdlc(header),
        IPV4 | IPV6 => Some(header),
        MPLS => frame::in_mpls(header),
        _ => None,
    };
    Ok(packet.and_then(frame::destination).map(|destination| (destination, frame_length)))
}

/// `N` is the length of an address.
fn sampled_ip<const N: usize>(mut bytes: Cursor<'_>) -> Result<(IpAddr, u32), Fault>
where
    IpAddr: From<[u8; N]>,
{
    let (length, _protocol, _source) = (bytes.u32()?, bytes.u32()?, bytes.take(N)?);
    Ok((bytes.array::<N>()?.into(), length))
}
