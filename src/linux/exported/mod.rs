//! The Linux table that the hot set is exported to.

mod next_hop;
mod table;
mod watch;

pub(crate) use table::{ExportedRoutes, ExportedTable};
pub(crate) use watch::Disturbances;
