//! A flow record, whatever its protocol, and what it weighs.

use std::net::IpAddr;

use clap::ValueEnum;
use serde::Serialize;

use crate::formats::traffic::sample::Sample;
use crate::net::Prefix;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Weight {
    #[default]
    Packets,
    Bytes,
}

impl Weight {
    pub fn noun(self) -> &'static str {
        ["packets", "bytes"][self as usize]
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct FlowOptions {
    /// The rate of the records that have none.
    pub sampling: Option<u32>,
    /// With none, every exporter counts.
    pub exporters: Vec<Prefix>,
    pub weight: Weight,
}

impl FlowOptions {
    pub fn takes(&self, exporter: IpAddr) -> bool {
        let exporter = Prefix::host(exporter.to_canonical());
        self.exporters.is_empty() || self.exporters.iter().any(|listed| listed.contains(exporter))
    }
}

/// What became of the exports. The fields are keys of `simulate --json`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct FlowTally {
    /// The records and samples that had a destination.
    pub flow_records: u64,
    /// Of those, the ones with no sampling rate of their exporter's.
    pub flow_records_without_rate: u64,
    /// Of those, the ones that did not say how many packets or bytes. Each counts as one.
    pub flow_records_without_size: u64,
    pub flow_records_without_destination: u64,
    /// Without its template, a set does not show how many records it has.
    pub flow_sets_without_template: u64,
    pub bad_datagrams: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Flow {
    pub nanos: Option<u64>,
    pub destination: Option<Prefix>,
    pub packets: Option<u64>,
    pub bytes: Option<u64>,
    /// One packet in this many was looked at.
    pub rate: Option<f64>,
}

pub(super) struct Scale {
    pub options: FlowOptions,
    pub tally: FlowTally,
}

impl Scale {
    pub fn new(options: &FlowOptions) -> Self {
        Self { options: options.clone(), tally: FlowTally::default() }
    }

    /// `None` for a record with no destination.
    #[inline]
    pub fn weigh(&mut self, flow: Flow) -> Option<Sample> {
        let Flow { nanos, destination, packets, bytes, rate } = flow;
        if destination.is_none() {
            self.tally.flow_records_without_destination += 1;
            return None;
        }
        let size = if self.options.weight == Weight::Bytes { bytes } else { packets };
        self.tally.flow_records += 1;
        self.tally.flow_records_without_rate += u64::from(rate.is_none());
        self.tally.flow_records_without_size += u64::from(size.is_none());
        let rate = rate.or(self.options.sampling.map(f64::from)).unwrap_or(1.0);
        Some(Sample { nanos, destination, weight: (size.unwrap_or(1) as f64 * rate + 0.5) as u64 })
    }
}
