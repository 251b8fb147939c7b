//! The Linux table that the hot set is exported to.

mod table;
mod watch;
mod way;

pub(crate) use table::{ExportedTable, Found};
pub(crate) use way::Way;
