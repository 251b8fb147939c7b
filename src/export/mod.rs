//! The hot set for a switch that the operator owns. To the controller this is one more kind of switch.
//!
//! ```text
//! flow exports ─► collector ─► pipeline ◄─► Route Manager
//!                                 │ L1
//!                                 ▼         ┌─► a BGP session ─► the operator's switch
//!                              Backend ─────┼─► a Linux table
//!                                           └─► nowhere: it is only measured
//! ```
//!
//! The pipeline's DRAM stands for the switch's default route, and its L1 has what the back end has
//! accepted. So the policy sees the hits and misses that the real switch has.

mod backend;
mod collector;
mod hot_set;
mod next_hops;
mod reconcile;
mod session;
mod status;
mod to_bgp;
mod to_linux;
mod to_nowhere;
mod worker;

pub(crate) use backend::Backend;
pub(crate) use collector::Collector;
pub(crate) use hot_set::HotSet;
#[cfg(any(test, feature = "fuzz"))]
pub(crate) use session::STACK_SIZE;
pub(crate) use session::{Export, MAX_EXPORTED, View};
pub(crate) use status::Destination;
pub(crate) use to_bgp::ToBgp;
pub(crate) use to_nowhere::ToNowhere;
