//! A hot set that is only measured. It packs its UPDATEs as a session would, and counts them.

use std::io;

use super::backend::{Backend, Contents, Disturbances, Failure, RouteWrite};
use super::status::{Destination, Status};
use crate::bgp::AdjRibOut;
use crate::net::NextHop;
use crate::switch::Strays;

#[derive(Default)]
pub(crate) struct ToNowhere {
    routes: AdjRibOut<NextHop>,
    messages: u64,
}

impl Backend for ToNowhere {
    fn name(&self) -> String {
        "none (measuring only)".into()
    }

    fn check(&self, next_hop: &NextHop) -> Result<NextHop, String> {
        Ok(next_hop.clone())
    }

    fn write(&mut self, writes: &[RouteWrite<'_>]) -> io::Result<Vec<(usize, Failure)>> {
        for &(_, prefix, next_hop) in writes {
            self.routes.set(prefix, next_hop.cloned());
        }
        Ok(Vec::new())
    }

    fn read(&mut self, _: Strays) -> io::Result<Contents> {
        Ok(Contents { routes: self.routes.wanted().into_iter().collect(), strays: 0 })
    }

    fn disturbances(&mut self) -> Disturbances {
        Disturbances::default()
    }

    fn report(&mut self, status: &mut Status) {
        self.messages += self.routes.take().len() as u64;
        (status.destination, status.bgp_messages) = (Destination::Nowhere, self.messages);
    }
}
