//! Reading and writing the files that people have. `docs/formats.md` is the manual.
//!
//! ```text
//! source ─► mrt ───────────────────────────────────┐
//!        └► lines ─► text ─► columns | iproute | … ─┴► records ─► a table, or updates
//! ```

mod bgpdump;
mod capture;
mod columns;
mod error;
mod fields;
mod iproute;
mod lines;
mod mrt;
mod output;
mod peers;
mod record;
mod rows;
mod source;
mod table;
mod text;
mod trace;
mod updates;

#[cfg(test)]
mod tests;

use std::net::IpAddr;

pub use error::ReadError;
pub(crate) use output::{Output, write_plain, write_route};
pub(crate) use source::Source;
pub use table::{RouteFile, read_table};
pub(crate) use trace::{Sighting, read_trace};
pub(crate) use updates::{UpdateFile, read_updates};

/// What to make of a file, and which faults to put up with. By default every fault is an error.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The BGP peer whose routes to take. Without it, the one that has the most.
    pub peer: Option<IpAddr>,
    /// Use the neighbour AS as a BGP route's next hop.
    pub as_next_hop: bool,
    /// Clear host bits.
    pub clear_host_bits: bool,
    /// Where one prefix has two next hops, keep the last.
    pub keep_last: bool,
    /// Use what there is of a file that was cut short.
    pub allow_truncated: bool,
    /// Skip bad lines and corrupt records.
    pub skip_bad: bool,
}
