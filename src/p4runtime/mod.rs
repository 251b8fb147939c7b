//! P4Runtime: the client that drives a switch, and the server of the embedded one.

mod client;
mod election;
mod embedded;
#[cfg(feature = "bench")]
mod encoded;
mod entries;
#[cfg(any(test, feature = "fuzz"))]
mod fuzz;
mod listener;
mod schema;
mod status;
mod stream;
mod transport;

#[cfg(test)]
mod tests;

pub(crate) use client::Client;
pub(crate) use embedded::{Embedded, PortBinding};
#[cfg(any(test, feature = "fuzz"))]
pub(crate) use fuzz::decode_anything;
pub(crate) use transport::{Target, Tls};

/// What p4c makes of `p4/cfca.p4`.
const BMV2_JSON: &[u8] = include_bytes!("../../p4/build/cfca.json");
const P4INFO: &[u8] = include_bytes!("../../p4/build/cfca.p4info.bin");

/// A table read comes as one message, of up to 100 MB.
const MAX_MESSAGE: usize = 1 << 30;

/// Tells this build of the program from any other.
fn cookie() -> u64 {
    u64::from(crc32fast::hash(BMV2_JSON)) << 32 | u64::from(crc32fast::hash(P4INFO))
}
