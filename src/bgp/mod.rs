//! BGP sessions: routes in, announcements out. It knows nothing of caches.
//!
//! ```text
//!          the BGP thread                                      the task that owns the routes
//! TCP ◄─► PeerConnection ◄─► BgpSession ─► decode ─ PeerEvent ─► PathTable ─► the best path of a prefix
//!              ▲                 ▲                               (an AdjRibIn for each peer)
//!        Pulse ┘                 └── encode ◄── AdjRibOut ◄── the hot set
//! ```
//!
//! `rustbgpd-wire` is the codec and `rustbgpd-fsm` the state machine. Only `connection.rs` and `socket.rs` do I/O.
//! `docs/bgp.md` is the manual.

mod adj_rib_in;
mod adj_rib_out;
mod afi;
mod attributes;
mod best_path;
mod capabilities;
mod causes;
mod community;
mod connection;
mod decode;
mod encode;
mod event;
#[cfg(any(test, feature = "fuzz"))]
mod fuzzing;
mod orphans;
mod paths;
mod peer_paths;
mod pulse;
mod raw_attributes;
mod restart;
mod session;
mod settings;
mod shared_out;
mod socket;
mod speaker;
mod table_load;
mod upstreams;

#[cfg(test)]
pub(crate) mod tests;

pub(crate) use adj_rib_out::AdjRibOut;
#[cfg(test)]
pub(crate) use attributes::Attributes;
pub(crate) use community::Community;
pub(crate) use encode::FillerPath;
pub(crate) use event::{Negotiated, PeerEvent, PeerId, RouteChange};
#[cfg(any(test, feature = "fuzz"))]
pub(crate) use fuzzing::follow_stream;
pub(crate) use paths::PathTable;
pub(crate) use settings::{BGP_PORT, BgpSettings, MAX_PASSWORD, Peer};
pub(crate) use shared_out::SharedAdjRibOut;
pub(crate) use speaker::{EventQueue, Speaker};
