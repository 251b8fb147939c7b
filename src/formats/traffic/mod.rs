//! Captures, text traces and flow exports. All give one stream of weighted samples.

mod capture;
mod flows;
mod frame;
mod lines;
mod sample;
mod trace;

pub(crate) use flows::{
    Decoder, Direction, FlowOptions, FlowSummary, FlowTally, ForcedRate, Weight, read_flows,
};
pub(crate) use sample::{Departure, Egress, Sample};
pub(crate) use trace::read_trace;
