//! What every source of traffic gives.

use std::net::IpAddr;
use std::num::NonZeroU32;

use crate::net::Prefix;

/// One packet, or one flow record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sample {
    pub nanos: Option<u64>,
    /// A host prefix, or `None` if the packet is not IP or was snapped before its address.
    pub destination: Option<Prefix>,
    /// The packets or bytes that it stands for.
    pub weight: u64,
    /// The bytes that it stands for, whatever is weighed. It is 0 unless a flow record states them.
    pub bytes: u64,
}

impl Sample {
    pub fn packet(nanos: Option<u64>, destination: Option<Prefix>) -> Self {
        Self { nanos, destination, weight: 1, bytes: 0 }
    }
}

/// What a flow record says of the way by which its packets left the router.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Egress {
    /// The output interface's SNMP index.
    pub interface: Option<NonZeroU32>,
    pub next_hop: Option<IpAddr>,
    pub bgp_next_hop: Option<IpAddr>,
}

impl Egress {
    /// Exporters put zeroes into the fields that they do not fill.
    #[inline]
    pub(super) fn stated(interface: u32, [next_hop, bgp_next_hop]: [Option<IpAddr>; 2]) -> Self {
        let given = |address: Option<IpAddr>| {
            address.map(|it| it.to_canonical()).filter(|it| !it.is_unspecified())
        };
        Self {
            interface: NonZeroU32::new(interface),
            next_hop: given(next_hop),
            bgp_next_hop: given(bgp_next_hop),
        }
    }
}

/// Where and when the packets of a flow record left.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Departure {
    pub exporter: Option<IpAddr>,
    pub egress: Egress,
    /// The seconds from the first of the packets to the record's export.
    pub age: u32,
}
