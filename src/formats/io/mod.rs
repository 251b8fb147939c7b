//! Opening, decompressing, lines, CSV, errors, and the one writer of outputs. It knows
//! nothing of routes or traffic.

pub(super) mod csv;
mod date_forms;
mod dates;
mod error;
pub(super) mod fields;
mod lines;
pub(super) mod numbers;
mod options;
mod output;
mod reading;
pub(super) mod sheet;
mod slice_buf;
mod source;
mod terminal;

pub(crate) use dates::TimeReader;
pub use error::ReadError;
pub(crate) use error::{Place, Problem, Result, excerpt};
pub(crate) use lines::{Lines, MAX_LINE};
pub use options::ReadOptions;
pub(crate) use options::{DateOrder, DecimalMark};
pub(crate) use output::Output;
pub(crate) use reading::Reading;
pub(crate) use slice_buf::SliceBuf;
pub(crate) use source::{Bytes, InputFile, NOT_TEXT, Text};
