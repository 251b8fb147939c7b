//! Tables and updates. Each format has a file that turns it into records, and only `detect` and
//! `guess` know them all.
//!
//! ```text
//! source ─► detect ─► mrt | columns | listing | … ─► records ─► table | updates
//! ```

mod bgpdump;
mod bgpreader;
mod cells;
mod columns;
mod detect;
mod dump_splitter;
mod format;
mod guess;
mod header;
mod iproute;
mod json;
mod linux;
mod listing;
mod mrt;
mod peers;
mod plain_updates;
mod prefix_list;
mod print;
mod ranges;
mod record;
mod rir;
mod rows;
mod table;
mod updates;
mod vrfs;

#[cfg(test)]
mod tests;

pub(crate) use format::Format;
pub(crate) use print::{write_plain, write_route};
pub use table::{RouteFile, read_table};
pub(crate) use updates::{UpdateFile, read_updates};
