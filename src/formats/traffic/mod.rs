//! Captures, text traces and flow exports. All give one stream of weighted sightings.

mod capture;
mod flows;
mod frame;
mod lines;
mod sighting;
mod trace;

pub(crate) use flows::{Decoder, FlowOptions, FlowTally, Weight, read_flows};
pub(crate) use sighting::Sighting;
pub(crate) use trace::read_trace;
