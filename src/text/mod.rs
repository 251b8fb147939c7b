//! Numbers and tables for people: as they type them, and as they read them.

pub(crate) mod parse;
mod print;
mod table;

pub(crate) use print::{bit_rate, count_of, grouped, listed, percent, share};
pub(crate) use table::TextTable;
