//! The hot set in a Linux table, for a routing daemon or switchdev hardware to take from there.

use std::io::{self, ErrorKind};

use rustc_hash::FxHashMap;

use super::backend::{Backend, BackendKind, ReadPurpose, RouteRefusal};
use crate::hot_set::EntryChange;
use crate::linux::{Disturbances, ExportedRoutes, ExportedTable};
use crate::net::NextHop;
use crate::switch::Op;

impl Backend for ExportedTable {
    fn destination(&self) -> BackendKind {
        BackendKind::Table(self.number)
    }

    fn name(&self) -> String {
        format!("table {}", self.number)
    }

    fn check(&self, next_hop: &NextHop) -> Result<NextHop, String> {
        self.next_hop(next_hop).map(|kernel_hop| kernel_hop.reads_back_as)
    }

    fn write(&mut self, changes: &[EntryChange]) -> io::Result<Vec<(usize, RouteRefusal)>> {
        let mut kernel_hops = FxHashMap::default();
        for next_hop in changes.iter().filter_map(|change| change.new.as_ref()) {
            kernel_hops.entry(next_hop).or_insert_with(|| self.next_hop(next_hop));
        }
        let (mut failures, mut indices, mut routes) = (Vec::new(), Vec::new(), Vec::new());
        for (index, EntryChange { prefix, old, new }) in changes.iter().enumerate() {
            let op = match (old, new) {
                (_, None) => Op::Delete,
                (None, Some(_)) => Op::Insert,
                (Some(_), Some(_)) => Op::Modify,
            };
            match new.as_ref().map(|next_hop| kernel_hops[next_hop].as_ref()).transpose() {
                Ok(kernel_hop) => {
                    indices.push(index);
                    routes.push((op, *prefix, kernel_hop));
                }
                Err(cause) => failures
                    .push((index, RouteRefusal { cause: cause.clone(), blames_next_hop: true })),
            }
        }
        for (at, failure) in self.write_routes(&routes)? {
            let blames_next_hop = failure.kind != ErrorKind::AlreadyExists;
            failures
                .push((indices[at], RouteRefusal { cause: failure.to_string(), blames_next_hop }));
        }
        Ok(failures)
    }

    fn read(&mut self, purpose: ReadPurpose) -> io::Result<ExportedRoutes> {
        let mut found = self.read_routes()?;
        if purpose == ReadPurpose::ToMend {
            self.remove(&std::mem::take(&mut found.strays))?;
        }
        Ok(found)
    }

    fn disturbances(&mut self) -> Disturbances {
        self.watch.disturbances()
    }

    /// Nothing would follow the routes' changes, and a stale one blackholes.
    fn close(&mut self) -> io::Result<()> {
        let routes = self.clear()?;
        tracing::info!(routes, "removed the exported routes");
        Ok(())
    }
}
