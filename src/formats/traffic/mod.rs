//! Traffic.

mod capture;
mod trace;

pub(crate) use trace::{Sighting, read_trace};
