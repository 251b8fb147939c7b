//! Opening, decompressing, lines, CSV, errors, and the one writer of outputs. It knows
//! nothing of routes or traffic.

pub(super) mod csv;
pub(super) mod dates;
pub(super) mod error;
pub(super) mod fields;
pub(super) mod lines;
pub(super) mod numbers;
pub(super) mod options;
pub(super) mod output;
pub(super) mod reading;
pub(super) mod slice_buf;
pub(super) mod source;
pub(super) mod terminal;
