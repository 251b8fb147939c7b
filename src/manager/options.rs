//! What the operator has chosen.

use std::fmt;

use clap::ValueEnum;

use crate::cache::Policy;
use crate::fib::{Fib, Mark, Scheme, SchemeOptions, TooLarge};
use crate::net::{HopId, Prefix, Table};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Options {
    /// The sizes of L1 and L2. They must be 0 for a scheme whose entries overlap.
    pub caches: [usize; 2],
    pub policy: Policy,
    /// With no cache there are no reports, and so no traffic to go by.
    pub order: Order,
}

/// Which route writes go first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub(crate) enum Order {
    /// First the writes that put the most traffic right
    #[default]
    Traffic,
    /// In prefix order, with DRAM before the caches. This is only for comparison
    Prefix,
}

impl fmt::Display for Order {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.pad(value.get_name()))
    }
}

/// For an L1 that is all that a switch has, beside a default route.
#[derive(Clone, Debug, Default)]
pub(crate) struct Placement {
    /// The entries that overlap these are always in L1.
    pub pins: Vec<Prefix>,
    /// The default routes' next hops. Their entries are not put into L1.
    pub fallback: Vec<HopId>,
    /// Installs and evictions together. Route changes and pins do not count.
    pub moves_per_second: Option<f64>,
    /// The next hops that are the switch itself. Their entries are never put into L1.
    pub own: Vec<HopId>,
    /// For entries that are announced over BGP.
    pub clearance: Option<Clearance>,
}

/// What entries must keep clear of, beside the next hops' addresses and what the switch sends.
#[derive(Clone, Debug, Default)]
pub(crate) struct Clearance {
    /// No entry may equal any route.
    pub halves_every_route: bool,
    pub keep_out: Vec<Prefix>,
}

impl Placement {
    /// The entries for a Route Manager. A pin needs all the gaps inside it, so it rules out lazy defaults.
    pub fn fib(
        &self,
        routes: &Table,
        scheme: Scheme,
        options: &SchemeOptions,
    ) -> Result<Fib, TooLarge> {
        let fib = match self.pins.is_empty() {
            true => Fib::with_lazy_defaults(routes, scheme, options)?,
            false => Fib::new(routes, scheme, options)?,
        };
        Ok(self.halve(fib))
    }

    /// Cuts the entries as the clearance asks.
    pub fn halve(&self, fib: Fib) -> Fib {
        let Some(clearance) = &self.clearance else { return fib };
        let mut fib = fib.with_halving(clearance.halves_every_route);
        for &prefix in &clearance.keep_out {
            fib.mark(prefix, Mark::KeptOut, true);
        }
        fib
    }
}
