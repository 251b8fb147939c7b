//! P4Runtime: its messages in terms of the P4 program, and the client that drives a switch.

mod client;
mod election;
#[cfg(feature = "bench")]
#[path = "../../bench/inside/encoded.rs"]
mod encoded;
mod entries;
#[cfg(any(test, feature = "fuzz"))]
#[path = "../../fuzz/p4runtime.rs"]
mod fuzz;
mod listener;
mod program;
mod reader;
pub(crate) mod schema;
pub(crate) mod status;
pub(crate) mod stream;
mod transport;

pub(crate) use client::Client;
#[cfg(any(test, feature = "fuzz"))]
pub(crate) use fuzz::decode_anything;
pub(crate) use program::Program;
pub(crate) use transport::{SwitchAddress, Tls};

/// What p4c makes of `p4/cfca.p4`.
pub(crate) const BMV2_JSON: &[u8] = include_bytes!("../../p4/build/cfca.json");
const P4INFO: &[u8] = include_bytes!("../../p4/build/cfca.p4info.bin");
