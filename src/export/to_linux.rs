//! The hot set in a Linux table, for a routing daemon or switchdev hardware to take from there.

use std::io::{self, ErrorKind};

use rustc_hash::FxHashMap;

use super::backend::{Backend, Contents, Disturbances, Failure, RouteWrite};
use super::status::{Destination, Status};
use crate::linux::{ExportedTable, Found};
use crate::net::NextHop;
use crate::switch::Strays;

impl Backend for ExportedTable {
    fn name(&self) -> String {
        format!("table {}", self.number)
    }

    fn check(&self, next_hop: &NextHop) -> Result<NextHop, String> {
        self.next_hop(next_hop).map(|kernel_hop| kernel_hop.reads_back_as)
    }

    fn write(&mut self, writes: &[RouteWrite<'_>]) -> io::Result<Vec<(usize, Failure)>> {
        let mut kernel_hops = FxHashMap::default();
        for next_hop in writes.iter().filter_map(|write| write.2) {
            kernel_hops.entry(next_hop).or_insert_with(|| self.next_hop(next_hop));
        }
        let (mut failures, mut indices, mut routes) = (Vec::new(), Vec::new(), Vec::new());
        for (index, &(op, prefix, next_hop)) in writes.iter().enumerate() {
            match next_hop.map(|next_hop| kernel_hops[next_hop].as_ref()).transpose() {
                Ok(kernel_hop) => {
                    indices.push(index);
                    routes.push((op, prefix, kernel_hop));
                }
                Err(cause) => {
                    failures.push((index, Failure { cause: cause.clone(), blames_next_hop: true }))
                }
            }
        }
        for (at, failure) in self.write_routes(&routes)? {
            let blames_next_hop = failure.kind != ErrorKind::AlreadyExists;
            failures.push((indices[at], Failure { cause: failure.to_string(), blames_next_hop }));
        }
        failures.sort_by_key(|failure| failure.0);
        Ok(failures)
    }

    fn read(&mut self, purpose: Strays) -> io::Result<Contents> {
        let Found { routes, mut strays } = self.read_routes()?;
        if purpose == Strays::Remove {
            self.remove(&std::mem::take(&mut strays))?;
        }
        Ok(Contents { routes, strays: strays.len() })
    }

    fn disturbances(&mut self) -> Disturbances {
        let events = self.events();
        Disturbances { may_differ: events.may_differ, may_reach_more: events.may_reach_more }
    }

    fn report(&mut self, status: &mut Status) {
        status.destination = Destination::Table(self.number);
    }

    /// Nothing would follow the routes' changes, and a stale one blackholes.
    fn close(&mut self) -> io::Result<()> {
        let routes = self.clear()?;
        tracing::info!(routes, "removed the exported routes");
        Ok(())
    }
}
