//! Opening, decompressing, lines, errors, and the one writer of outputs. It knows no format.

pub(super) mod error;
pub(super) mod fields;
pub(super) mod lines;
pub(super) mod options;
pub(super) mod output;
pub(super) mod reading;
pub(super) mod source;
pub(super) mod terminal;
mod zstd;
