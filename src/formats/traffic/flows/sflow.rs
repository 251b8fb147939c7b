//! sFlow v5. Its samples have no times of their own.

use sflow_parser::models::record_flows::HeaderProtocol;
use sflow_parser::models::{FlowData, FlowRecord, SampleData};

use super::scale::Flow;
use crate::formats::traffic::frame;
use crate::net::Prefix;

pub(super) fn decode(datagram: &[u8], mut take: impl FnMut(Flow)) -> Result<(), String> {
    let datagram = sflow_parser::parse_datagram(datagram)
        .map_err(|error| format!("its sFlow is corrupt ({error})"))?;
    for sample in datagram.samples {
        let (rate, records) = match sample.sample_data {
            SampleData::FlowSample(sample) => (sample.sampling_rate, sample.flow_records),
            SampleData::FlowSampleExpanded(sample) => (sample.sampling_rate, sample.flow_records),
            _ => continue,
        };
        let (destination, bytes) = records.iter().find_map(packet).unzip();
        take(Flow {
            nanos: None,
            destination,
            packets: Some(1),
            bytes: bytes.map(u64::from),
            rate: (rate > 0).then_some(rate.into()),
        });
    }
    Ok(())
}

/// The sampled packet's destination and length, if this record has them.
fn packet(record: &FlowRecord) -> Option<(Prefix, u32)> {
    match &record.flow_data {
        FlowData::SampledHeader(sampled) => {
            let packet = match sampled.protocol {
                HeaderProtocol::EthernetIso88023 => frame::in_ethernet(&sampled.header)?,
                HeaderProtocol::Ipv4 | HeaderProtocol::Ipv6 => &sampled.header,
                _ => return None,
            };
            Some((frame::destination(packet)?, sampled.frame_length))
        }
        FlowData::SampledIpv4(packet) => Some((Prefix::host(packet.dst_ip.into()), packet.length)),
        FlowData::SampledIpv6(packet) => Some((Prefix::host(packet.dst_ip.into()), packet.length)),
        _ => None,
    }
}
