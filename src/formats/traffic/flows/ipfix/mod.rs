//! IPFIX (RFC 7011), and NetFlow v9 (RFC 3954), which differs in little but its header.
//!
//! The parser is our own because it reads only the few fields that matter, in place.
//! `netflow_parser` builds every field of every record, and that alone takes as long as `nfcapd`
//! needs to receive, decode and store a v9 datagram.

mod counts;
mod definitions;
mod elements;
mod rates;
mod record;
mod sampling;
mod sets;
mod template;
mod times;
mod waiting;

pub(super) use definitions::Definitions;
pub(super) use sets::{IpfixMessage, SetContext, SetReader, SharedCaches};
