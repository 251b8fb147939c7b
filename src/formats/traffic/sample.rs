//! What every source of traffic gives.

use crate::net::Prefix;

/// One packet, or one flow record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sample {
    pub nanos: Option<u64>,
    /// A host prefix, or `None` if the packet is not IP or was snapped before its address.
    pub destination: Option<Prefix>,
    /// The packets or bytes that it stands for.
    pub weight: u64,
}

impl Sample {
    pub fn packet(nanos: Option<u64>, destination: Option<Prefix>) -> Self {
        Self { nanos, destination, weight: 1 }
    }
}
