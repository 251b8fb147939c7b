//! The flags for flow exports, and for a switch that has only L1 and a default route. They are the
//! same in `simulate` and `run`.

use anyhow::{Result, ensure};
use clap::value_parser;

use super::say;
use crate::formats::{Direction, FlowOptions, ForcedRate, Weight};
use crate::manager::{Clearance, Placement};
use crate::net::{NextHops, Prefix, Table};
use crate::text::parse;

/// The command must have a group named `exports`, of the flags that bring flows in.
#[derive(clap::Args)]
#[command(next_help_heading = "Flows")]
pub(super) struct Flows {
    /// Assume a sampling rate of 1 in N where the exporter states none
    #[arg(long, value_name = "N", requires = "exports", value_parser = value_parser!(u32).range(1..))]
    sampling: Option<u32>,
    /// Use a sampling rate of 1 in N, whatever the exporter states. With IP=, only for that exporter or prefix; may be repeated
    #[arg(long, value_name = "[IP=]N", requires = "exports", value_delimiter = ',')]
    force_sampling: Vec<ForcedRate>,
    /// Skip the records of the other direction. Use it if an exporter reports the same traffic in both
    #[arg(long, value_enum, requires = "exports")]
    direction: Option<Direction>,
    /// Take exports only from this address or prefix; may be repeated
    #[arg(long, value_name = "IP", requires = "exports", value_delimiter = ',')]
    exporter: Vec<Prefix>,
    /// Whether traffic is measured in packets or in bytes
    #[arg(long, value_enum, requires = "exports", default_value_t)]
    weight: Weight,
}

impl Flows {
    pub fn options(&self) -> FlowOptions {
        FlowOptions {
            sampling: self.sampling,
            forced_rates: self.force_sampling.clone(),
            direction: self.direction,
            exporters: self.exporter.clone(),
            weight: self.weight,
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "A switch with a default route")]
pub(super) struct DefaultRouteArgs {
    /// The next hop of the switch's default route. Its traffic needs no entry, and counts as served. Repeat it for IPv6
    #[arg(long, value_name = "HOP", value_delimiter = ',')]
    pub fallback: Vec<String>,
    /// Make at most this many installs and evictions a second in L1 [default: 1000 with flows]
    #[arg(long, value_name = "N", value_parser = parse::positive)]
    max_moves: Option<f64>,
    /// Split each entry that equals a real route into its two halves. --announce-to does so for the switch's routes, so give this to measure or simulate its cost
    #[arg(long)]
    halve: bool,
    /// Put nothing that overlaps this prefix into L1; may be repeated
    #[arg(long, value_name = "PREFIX", value_delimiter = ',')]
    keep_out: Vec<Prefix>,
}

/// Each is a prefix in a BGP message. A switch's FIB takes several times as many.
const MAX_MOVES: f64 = 1000.0;

impl DefaultRouteArgs {
    pub fn is_given(&self) -> bool {
        !self.fallback.is_empty() || self.max_moves.is_some() || self.clearance().is_some()
    }

    pub fn clearance(&self) -> Option<Clearance> {
        let clearance =
            Clearance { halves_every_route: self.halve, keep_out: self.keep_out.clone() };
        (self.halve || !self.keep_out.is_empty()).then_some(clearance)
    }

    /// `pins` are those of `--pin`, which hold entries in L1 only `with_flows`.
    pub fn placement(
        &self,
        with_flows: bool,
        pins: &[Prefix],
        names: &mut NextHops,
    ) -> Result<Placement> {
        ensure!(
            self.fallback.iter().all(|name| !name.trim().is_empty()),
            "--fallback needs a next hop"
        );
        Ok(Placement {
            pins: if with_flows { pins.to_vec() } else { Vec::new() },
            fallback: self.fallback.iter().map(|name| names.intern(name.trim())).collect(),
            moves_per_second: self.max_moves.or(with_flows.then_some(MAX_MOVES)),
            own: Vec::new(),
            clearance: self.clearance(),
        })
    }
}

/// A mistyped `--fallback` would otherwise just do nothing.
pub(super) fn warn_of_unused_fallback(placement: &Placement, routes: &Table, names: &NextHops) {
    for &fallback in &placement.fallback {
        if !routes.is_empty() && routes.iter().all(|(_, hop)| hop != fallback) {
            say(format_args!(
                "--fallback {}: no route of the table has that next hop",
                names.name(fallback)
            ));
        }
    }
}
