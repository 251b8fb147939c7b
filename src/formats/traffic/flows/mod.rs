//! Flow exports: sFlow v5, NetFlow v5 and v9, and IPFIX. `docs/flows.md` has the rules for counting them.
//!
//! ```text
//! a capture ─► udp ─┐              sflow    ┐
//! an IPFIX file ────┼─► decoder ─► netflow5 ├─► Flow ─► its exporter's Account ─► Sample
//! a socket ─────────┘              ipfix    │                      └─► report
//! CSV, JSON ─────────────────────► stored   ┘
//! ```

mod account;
mod clock;
mod datagrams;
mod decoder;
mod directions;
mod exporters;
mod fault;
mod file;
mod flow;
mod ipfix;
mod netflow5;
mod notes;
mod options;
mod order;
mod protocol;
mod report;
mod sequence;
mod sflow;
mod stored;
mod streams;
mod time_survey;
mod udp;

#[cfg(test)]
mod tests;

pub(crate) use account::FlowTally;
pub(crate) use decoder::Decoder;
pub(super) use file::recognises;
pub(crate) use file::{FlowSummary, read_flows};
pub(crate) use flow::Direction;
pub(crate) use options::{FlowOptions, ForcedRate, Weight};
pub(super) use udp::OnlyExports;
