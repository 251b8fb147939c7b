//! A flow record or a packet sample, whatever its protocol.

use std::net::IpAddr;

use clap::ValueEnum;

use super::clock::RecordTime;
use crate::formats::traffic::sample::Egress;

/// Where the exporter saw the traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Direction {
    /// As it came in
    Ingress,
    /// As it went out
    Egress,
}

impl Direction {
    pub(super) fn opposite(self) -> Self {
        match self {
            Self::Ingress => Self::Egress,
            Self::Egress => Self::Ingress,
        }
    }
}

/// Where a sampling rate came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::AsRefStr)]
#[strum(serialize_all = "lowercase")]
pub(super) enum RateSource {
    Record,
    Header,
    /// The next six are options records, by their scope.
    #[strum(to_string = "selection sequence")]
    Sequence,
    Sampler,
    Interface,
    #[strum(to_string = "metering process")]
    Meter,
    Template,
    Domain,
    /// No options record covers the record, but all in its domain state one rate.
    #[strum(to_string = "domain's only rate")]
    OnlyRate,
    #[strum(to_string = "another domain")]
    OtherDomain,
    /// The collector that stored the record has already scaled it.
    #[strum(to_string = "applied by nfcapd")]
    Applied,
    #[strum(to_string = "--sampling")]
    Flag,
    #[strum(to_string = "--force-sampling")]
    Forced,
    #[strum(to_string = "not stated")]
    Unstated,
}

impl RateSource {
    pub fn is_stated(self) -> bool {
        !matches!(self, Self::Applied | Self::Flag | Self::Forced | Self::Unstated)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Rate {
    pub one_in: f64,
    pub source: RateSource,
}

impl Rate {
    /// A rate of 1 with its bytes swapped. Most other swapped rates are larger still.
    const UNBELIEVABLE: f64 = (1 << 24) as f64;

    /// A field of 0 states no rate.
    #[inline]
    pub fn stated(one_in: u64, source: RateSource) -> Option<Self> {
        (one_in > 0).then_some(Self { one_in: one_in as f64, source })
    }

    #[inline]
    pub fn is_believable(self) -> bool {
        (1.0..Self::UNBELIEVABLE).contains(&self.one_in)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Flow {
    pub time: RecordTime,
    pub destination: Option<IpAddr>,
    /// The exporter has merged the flows to a prefix, and `destination` is its first address.
    pub is_aggregate: bool,
    /// The reverse half of a biflow. `direction` is that of the whole biflow.
    pub is_reverse: bool,
    /// The record has more packets out than in. Only the incoming ones count.
    pub has_more_out: bool,
    pub packets: Option<u64>,
    pub bytes: Option<u64>,
    pub rate: Option<Rate>,
    pub direction: Option<Direction>,
    pub egress: Egress,
    /// Seconds from the flow's first packet to its export.
    pub age: u32,
    pub is_dropped: bool,
}

/// Whether IPFIX's `forwardingStatus` says "dropped" (RFC 7270, section 4.12).
#[inline]
pub(super) fn says_dropped(forwarding_status: u64) -> bool {
    forwarding_status as u8 >> 6 == 2
}

/// How many records a datagram held. A sequence number may count them.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RecordCounts {
    pub flows: u32,
    pub options: u32,
    /// A fault or a missing template hides some records.
    pub is_partial: bool,
}
