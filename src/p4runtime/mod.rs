//! P4Runtime: its messages in terms of the P4 program, and the client that drives a switch.

mod client;
mod election;
#[cfg(feature = "bench")]
mod encoded;
mod entries;
#[cfg(any(test, feature = "fuzz"))]
mod fuzz;
mod listener;
pub(crate) mod schema;
pub(crate) mod status;
pub(crate) mod stream;
mod transport;

#[cfg(test)]
mod tests;

pub(crate) use client::Client;
#[cfg(any(test, feature = "fuzz"))]
pub(crate) use fuzz::decode_anything;
pub(crate) use transport::{Target, Tls};

/// What p4c makes of `p4/cfca.p4`.
pub(crate) const BMV2_JSON: &[u8] = include_bytes!("../../p4/build/cfca.json");
const P4INFO: &[u8] = include_bytes!("../../p4/build/cfca.p4info.bin");

/// A table read comes as one message, of up to 100 MB.
pub(crate) const MAX_MESSAGE: usize = 1 << 30;

/// Tells this build of the program from any other.
fn cookie() -> u64 {
    u64::from(crc32fast::hash(BMV2_JSON)) << 32 | u64::from(crc32fast::hash(P4INFO))
}
