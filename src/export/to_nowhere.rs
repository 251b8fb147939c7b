//! A hot set that is only measured. It packs its UPDATEs as a session would, and counts them.

use std::io;

use super::backend::{Backend, BackendKind, ReadPurpose, RouteRefusal};
use crate::bgp::AdjRibOut;
use crate::hot_set::EntryChange;
use crate::linux::ExportedRoutes;
use crate::net::NextHop;

#[derive(Default)]
pub(crate) struct ToNowhere {
    pub(super) routes: AdjRibOut<NextHop>,
    messages: u64,
}

impl Backend for ToNowhere {
    fn destination(&self) -> BackendKind {
        BackendKind::Nowhere
    }

    fn name(&self) -> String {
        "none (measuring only)".into()
    }

    fn check(&self, next_hop: &NextHop) -> Result<NextHop, String> {
        Ok(next_hop.clone())
    }

    fn write(&mut self, changes: &[EntryChange]) -> io::Result<Vec<(usize, RouteRefusal)>> {
        for change in changes {
            self.routes.set(change.prefix, change.new.clone());
        }
        Ok(Vec::new())
    }

    fn read(&mut self, _: ReadPurpose) -> io::Result<ExportedRoutes> {
        Ok(ExportedRoutes {
            routes: self.routes.wanted().into_iter().collect(),
            strays: Vec::new(),
        })
    }

    fn tick(&mut self) {
        self.messages += self.routes.take([true; 2]).len() as u64;
    }

    fn bgp_messages(&self) -> u64 {
        self.messages
    }
}
