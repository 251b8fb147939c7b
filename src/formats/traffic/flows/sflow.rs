//! sFlow v5, as sflow.org's `sflow_version_5.txt` has it. Its samples have no times of their own.
//!
//! Only flow samples are read, and of their records only those that have a destination or a next hop.
//! Everything else is stepped over by its length, so that nothing in it can cost a sample, or the stack.

use std::net::IpAddr;

use super::clock::Placed;
use super::cursor::{Cursor, Fault};
use super::flow::{Direction, Flow, Rate, RateSource};
use super::sequence::Numbering;
use super::streams::Numbered;
use crate::formats::traffic::frame;
use crate::formats::traffic::sample::Egress;

const FLOW_SAMPLE: u32 = 1;
const EXPANDED_FLOW_SAMPLE: u32 = 3;

const SAMPLED_HEADER: u32 = 1;
const SAMPLED_IPV4: u32 = 3;
const SAMPLED_IPV6: u32 = 4;
const EXTENDED_ROUTER: u32 = 1002;
const EXTENDED_GATEWAY: u32 = 1003;

/// The kinds of a data source or a port. The index of a discarded packet's port is the reason.
const ONE_INTERFACE: u32 = 0;
const DISCARDED: u32 = 1;
/// As an interface's index: the router itself.
const INTERNAL: u32 = 0x3fff_ffff;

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
        let agent = address(&mut bytes)?;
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

/// An address after its type. `None` if that is unknown.
#[inline]
fn address(bytes: &mut Cursor<'_>) -> Result<Option<IpAddr>, Fault> {
    Ok(match bytes.u32()? {
        1 => Some(IpAddr::from(bytes.array::<4>()?)),
        2 => Some(IpAddr::from(bytes.array::<16>()?)),
        _ => None,
    })
}

/// The kind and the index of a data source or a port. The kind has a word of its own in an expanded
/// sample, and otherwise stands in the bits above the index.
#[inline]
fn port(bytes: &mut Cursor<'_>, is_expanded: bool, bits: u32) -> Result<(u32, u32), Fault> {
    let first = bytes.u32()?;
    Ok(if is_expanded { (first, bytes.u32()?) } else { (first >> bits, first) })
}

#[inline]
fn interface((kind, index): (u32, u32)) -> Option<u32> {
    (kind == ONE_INTERFACE && index != 0).then_some(index)
}

#[inline]
fn flow_sample(mut bytes: Cursor<'_>, is_expanded: bool) -> Result<Flow, Fault> {
    let _number = bytes.u32()?;
    let source = interface(port(&mut bytes, is_expanded, 24)?);
    let (rate, _pool, _drops) = (bytes.u32()?, bytes.u32()?, bytes.u32()?);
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
    /// The router's next hop, and BGP's.
    next_hops: [Option<IpAddr>; 2],
}

/// A bad record is an error only if no sound one has the packet.
#[inline]
fn sample_records(mut records: Cursor<'_>) -> Result<SampleRecords, Fault> {
    let (mut found, mut fault) = (SampleRecords::default(), None);
    for _ in 0..records.u32()? {
        let packet = match tagged(&mut records) {
            Ok((format @ (EXTENDED_ROUTER | EXTENDED_GATEWAY), mut record)) => {
                let field = usize::from(format == EXTENDED_GATEWAY);
                found.next_hops[field] = address(&mut record).ok().flatten();
                continue;
            }
            Ok(_) if found.packet.is_some() => continue,
            Ok((SAMPLED_HEADER, record)) => sampled_header(record),
            Ok((SAMPLED_IPV4, record)) => sampled_ip::<4>(record).map(Some),
            Ok((SAMPLED_IPV6, record)) => sampled_ip::<16>(record).map(Some),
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
