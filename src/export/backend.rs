//! Where the hot set goes: to a BGP switch, into a Linux table, or nowhere.

use std::io;

use crate::alarm::Alarm;
use crate::hot_set::EntryChange;
use crate::linux::{Disturbances, ExportedRoutes};
use crate::net::{NextHop, Prefix};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BackendKind {
    Nowhere,
    Bgp,
    Table(u32),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReadPurpose {
    /// It has the strays removed.
    ToMend,
    /// It changes nothing.
    ToAudit,
}

pub(crate) struct RouteRefusal {
    pub cause: String,
    /// Any other route of the family with this next hop would fail too.
    pub blames_next_hop: bool,
}

pub(crate) trait Backend: Send {
    fn destination(&self) -> BackendKind;

    /// For messages: `table 100`, or the switch's address.
    fn name(&self) -> String;

    /// The next hop as it will read back, or why no route can have it.
    fn check(&self, next_hop: &NextHop) -> Result<NextHop, String>;

    /// Makes the changes in order, and returns those that failed, by index. It must not wait for a peer.
    fn write(&mut self, changes: &[EntryChange]) -> io::Result<Vec<(usize, RouteRefusal)>>;

    /// Whether all that was written for the addresses of a prefix is on its way to the switch.
    fn has_sent(&self, _prefix: Prefix) -> bool {
        true
    }

    fn read(&mut self, purpose: ReadPurpose) -> io::Result<ExportedRoutes>;

    /// Since the last call.
    fn disturbances(&mut self) -> Disturbances {
        Disturbances::default()
    }

    /// Called about every 50 ms, which is as often as a session sends its UPDATEs.
    fn tick(&mut self) {}

    /// The UPDATEs that have been sent, or would have been.
    fn bgp_messages(&self) -> u64 {
        0
    }

    fn alarm(&self) -> Option<Alarm> {
        None
    }

    /// Removes the routes that would outlive cfca.
    fn close(&mut self) -> io::Result<()> {
        Ok(())
    }
}
