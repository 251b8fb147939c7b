//! What the exporting side has to tell the operator.

use crate::alarm::Alarm;
use crate::formats::{FlowTally, Weight};
use crate::switch::Counters;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Destination {
    #[default]
    Nowhere,
    Bgp,
    Table(u32),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Status {
    /// Where exports are taken.
    pub collector: String,
    pub destination: Destination,
    /// The UPDATEs that have been sent, or would have been.
    pub bgp_messages: u64,
    pub weight: Weight,
    pub datagrams: u64,
    /// Of those: from an address that is not listed.
    pub unlisted: u64,
    /// Not among them: those that Linux dropped because the socket was full.
    pub dropped: u64,
    pub flows: FlowTally,
    /// Packets or bytes. The hits of L1 include `fallback_hits`.
    pub served: Counters,
    pub fallback_hits: u64,
    pub alarms: Vec<Alarm>,
}
