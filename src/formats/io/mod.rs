//! Opening, decompressing, lines, CSV, errors, and the one writer of outputs. It knows
//! nothing of routes or traffic.

pub(super) mod csv;
mod date_forms;
pub(super) mod dates;
pub(super) mod error;
pub(super) mod fields;
pub(super) mod lines;
pub(super) mod numbers;
pub(super) mod options;
pub(super) mod output;
pub(super) mod reading;
pub(super) mod sheet;
pub(super) mod slice_buf;
pub(super) mod source;
mod terminal;
