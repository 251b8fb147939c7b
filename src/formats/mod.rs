//! Reading and writing the files that people have. `docs/formats.md` is the manual.

mod io;
mod routes;
mod traffic;

pub(crate) use io::{DateOrder, DecimalMark, InputFile, Output};
pub use io::{ReadError, ReadOptions};
pub(crate) use routes::{Format, UpdateFile, read_updates, write_plain, write_route};
pub use routes::{RouteFile, read_table};
pub(crate) use traffic::{
    Decoder, Departure, Direction, Egress, FlowOptions, FlowSummary, FlowTally, ForcedRate, Sample,
    Weight, read_flows, read_trace,
};
