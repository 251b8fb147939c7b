//! What a run needs of the switch that it simulates, with that switch's controller.

use super::sample_size::SampleSize;
use super::trace::{Amount, Packet};
use crate::fib::TooLarge;
use crate::hot_set::Delivery;
use crate::manager::WriteStats;
use crate::net::{HopId, Prefix, Update};
use crate::proto::admin as api;
use crate::switch::{Level, PerLevel};

/// What has served a packet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ServedBy {
    /// `None` if it has no route.
    Level(Option<Level>),
    /// The default route, by a best exit.
    Default,
    OwnRoute,
}

impl From<Delivery> for ServedBy {
    fn from(delivery: Delivery) -> Self {
        match delivery {
            Delivery::Unrouted => Self::Level(None),
            Delivery::OwnRoute => Self::OwnRoute,
            Delivery::Entry(_) => Self::Level(Some(Level::L1)),
            Delivery::Default(_) => Self::Default,
            Delivery::Missed(_) => Self::Level(Some(Level::Dram)),
        }
    }
}

/// Times are in nanoseconds since the first packet.
pub(crate) trait Model {
    /// When [`Model::advance`] next has anything to do.
    fn next_event(&self) -> u64;
    fn advance(&mut self, until: u64);
    fn apply(&mut self, update: Update) -> Result<(), TooLarge>;

    /// Fetches what these packets will need.
    fn look_ahead(&self, _coming: &[Packet]) {}
    /// Tells `sample_size` of the packet's entry, if that competes for a place.
    fn serve(
        &mut self,
        nanos: u64,
        address: Prefix,
        size: Amount,
        sample_size: &mut SampleSize,
    ) -> ServedBy;

    /// Whether the packet that was last served went where a route with this next hop would have sent it.
    fn has_forwarded_to(&self, wanted: Option<HopId>) -> bool;
    /// Whether the switch has all the changes for the addresses of a prefix.
    fn is_written(&self, prefix: Prefix) -> bool;

    fn end_warm_up(&mut self) {}
    /// The size of the whole table.
    fn entry_count(&self) -> usize;
    fn stats(&self) -> WriteStats;
    /// The entries that each level holds now.
    fn occupancy(&self) -> PerLevel<usize>;
    /// Whether L1 and L2 have ever been full. `None` for a cache that has no victims to choose.
    fn has_filled(&self) -> [Option<bool>; 2] {
        [None; 2]
    }
    /// Under a policy that counts in windows: L1's entries that served nothing in a window's length before `now`.
    fn idle_entries(&self, _now: u64) -> Option<usize> {
        None
    }
    /// For a hot set: the traffic by exit in the `seconds` since the warm-up, and what other defaults would serve.
    fn exits(&self, _seconds: f64) -> (Vec<api::Exit>, Vec<api::DefaultChoice>) {
        Default::default()
    }
    /// The texts of the controller's alarms.
    fn notes(&self) -> Vec<String>;
}
