//! The hot set in a Linux table. To the controller this is one more kind of switch.
//!
//! ```text
//! flow exports ─► collector ─► pipeline ◄─► Route Manager
//!                                 │ L1
//!                                 ▼
//!                           a Linux table ─► BIRD or FRR ─► the operator's switch
//! ```
//!
//! The pipeline's DRAM stands for the router behind the switch's default route, and its L1 has
//! what Linux has accepted. So the policy sees the hits and misses that the real switch has.

mod collector;
mod hot_set;
mod next_hops;
mod reconcile;
mod session;
mod status;
mod worker;

pub(crate) use collector::Collector;
pub(crate) use hot_set::HotSet;
pub(crate) use session::{Export, MAX_EXPORTED};
pub(crate) use status::Status;
