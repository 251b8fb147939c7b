//! The hot set's two ends: the flow collector, and the back ends that take its entries.
//!
//! ```text
//!                                                    ┌─► a BGP session ─► the operator's switch
//! flow exports ─► collector ─► planner ─► Publisher ─┼─► a Linux table
//!                                                    └─► nowhere: it is only measured
//! ```

mod backend;
mod collector;
mod collector_thread;
mod publisher;
mod to_bgp;
mod to_linux;
mod to_nowhere;

pub(crate) use backend::{Backend, BackendKind};
pub(crate) use collector::Collector;
#[cfg(any(test, feature = "fuzz"))]
pub(crate) use collector_thread::STACK_SIZE;
pub(crate) use collector_thread::{CollectedRecord, CollectorEvent, CollectorThread};
pub(crate) use publisher::Publisher;
pub(crate) use to_bgp::ToBgp;
pub(crate) use to_nowhere::ToNowhere;

/// The largest hot set.
pub(crate) const MAX_EXPORTED: usize = 524_288;
