//! The flags for flow exports. They are the same in `simulate` and `run`.

use clap::value_parser;

use crate::formats::{Direction, FlowOptions, ForcedRate, Weight};
use crate::net::Prefix;

/// The command must have a group named `exports`, of the flags that bring flows in.
#[derive(clap::Args)]
#[command(next_help_heading = "Flows")]
pub(super) struct FlowArgs {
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

impl FlowArgs {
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
