//! Flow exports: sFlow v5, NetFlow v5 and v9, and IPFIX.
//!
//! ```text
//! a capture ─► udp ─┐
//! an IPFIX file ────┼─► decoder ─► sflow | netflow ─┬─► scale ─► samples
//! a socket ─────────┘               nfdump's text ──┘
//! ```

mod decoder;
mod file;
mod netflow;
mod nfdump;
mod order;
mod samplers;
mod scale;
mod sflow;
mod template;
mod udp;

#[cfg(test)]
mod tests;

pub(crate) use decoder::Decoder;
pub(crate) use file::read_flows;
pub(super) use file::recognises;
pub(crate) use scale::{FlowOptions, FlowTally, Weight};
pub(super) use udp::OnlyExports;
