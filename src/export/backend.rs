//! Where the hot set goes: to a BGP switch, into a Linux table, or nowhere.

use std::io;

use super::status::Status;
use crate::net::{NextHop, Prefix};
use crate::switch::{Op, Strays};

/// A delete has no next hop.
pub(crate) type RouteWrite<'a> = (Op, Prefix, Option<&'a NextHop>);

/// Why a route was not taken.
pub(crate) struct Failure {
    pub cause: String,
    /// Any other route of the family with this next hop would fail too.
    pub blames_next_hop: bool,
}

/// What a back end has of ours.
#[derive(Default)]
pub(crate) struct Contents {
    pub routes: Vec<(Prefix, NextHop)>,
    /// How many more look like ours, but cannot be.
    pub strays: usize,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Disturbances {
    /// Its routes may no longer be those that were written.
    pub may_differ: bool,
    /// It may now take a next hop that it refused.
    pub may_reach_more: bool,
}

pub(crate) trait Backend: Send {
    /// For messages: `table 100`, or the switch's address.
    fn name(&self) -> String;

    /// The next hop as it will read back, or why no route can have it.
    fn check(&self, next_hop: &NextHop) -> Result<NextHop, String>;

    /// Returns the writes that failed, by ascending index. It must not wait for a peer.
    fn write(&mut self, writes: &[RouteWrite<'_>]) -> io::Result<Vec<(usize, Failure)>>;

    /// A takeover has the strays removed, and an audit has them counted.
    fn read(&mut self, strays: Strays) -> io::Result<Contents>;

    /// Since the last call.
    fn disturbances(&mut self) -> Disturbances;

    /// Adds what it has to tell. It is called about every 50 ms.
    fn report(&mut self, status: &mut Status);

    /// Removes the routes that would outlive cfca.
    fn close(&mut self) -> io::Result<()> {
        Ok(())
    }
}
