//! Tables and updates. Each format has a file that turns it into records, and only `detect` knows
//! them all.
//!
//! ```text
//! source ─► detect ─► mrt | columns | iproute | … ─► records ─► table | updates
//! ```

mod bgpdump;
mod columns;
mod detect;
mod iproute;
mod mrt;
mod peers;
mod plain_updates;
mod print;
mod record;
mod rows;
mod table;
mod updates;

#[cfg(test)]
mod tests;

pub(crate) use print::{write_plain, write_route};
pub use table::{RouteFile, read_table};
pub(crate) use updates::{UpdateFile, read_updates};
