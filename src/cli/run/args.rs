//! The flags of `cfca run`.

use std::path::PathBuf;
use std::time::Duration;

use clap::value_parser;

use super::policy::RunPolicy;
use crate::cli::bgp::BgpArgs;
use crate::cli::export::ExportArgs;
use crate::cli::hot_set::HotSetArgs;
use crate::cli::input::InputArgs;
use crate::cli::log::LogArgs;
use crate::cli::parameters::ParameterArgs;
use crate::cli::remote::SocketArgs;
use crate::cli::scheme::SchemeArgs;
use crate::embedded::PortBinding;
use crate::fib::Scheme;
use crate::manager::Order;
use crate::text::parse;

const EXAMPLES: &str = "\
Examples:
  Measure what 1,000 routes would serve on the BGP switch 10.0.0.2:
    cfca run --asn 65000 --routes-from 10.0.0.2 --announce-to 10.0.0.2 \\
        --collect 10.0.0.1:6343 --exporter 10.0.0.2 --l1 1000 --dry-run
  To announce them, leave out --dry-run.

  Drive bmv2:
    cfca run --switch 127.0.0.1:9559 --rib table.txt --spread 4
  To install your own build of the P4 program, add --program p4/build.

  Check the packaged service's configuration:
    cfca run --check --config /etc/cfca/cfca.toml";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("takes_grace").multiple(true))]
pub(in crate::cli) struct RunArgs {
    /// Read flags, ports, next hops and TLS settings from this TOML file. A flag on the command line overrides the file. SIGHUP and `cfca reload` read it again
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Check the flags, the configuration and the files, say what would run, and exit. It opens no socket
    #[arg(long)]
    pub check: bool,
    #[command(flatten)]
    pub socket: SocketArgs,
    /// The file that keeps the changes made with `cfca route`. A hot set's traffic counts go beside it, with .traffic added [default: the socket's path, with .state added]
    #[arg(long, value_name = "FILE")]
    pub state: Option<PathBuf>,
    /// Serve Prometheus metrics at /metrics. With no HOST, only on 127.0.0.1
    #[arg(long, value_name = "[HOST:]PORT")]
    pub metrics: Option<String>,

    /// Load the routes from this file
    #[arg(long, value_name = "FILE", help_heading = "Routes")]
    pub rib: Option<PathBuf>,
    /// Replay these route updates at full speed, once the table is in the switch
    #[arg(long, value_name = "FILE", help_heading = "Routes")]
    pub updates: Option<PathBuf>,
    /// Replay --updates at this many a second
    #[arg(long, value_name = "N", requires = "updates", value_parser = parse::positive, help_heading = "Routes")]
    pub update_rate: Option<f64>,
    /// Replay --updates by their timestamps. 1 is real time, and 10 is ten times as fast
    #[arg(long, value_name = "FACTOR", requires = "updates", conflicts_with = "update_rate", value_parser = parse::positive, help_heading = "Routes")]
    pub speed: Option<f64>,
    /// Replay --updates again and again
    #[arg(long = "loop", requires = "updates", help_heading = "Routes")]
    pub looping: bool,
    /// Take the routes from this Linux routing table [default: 254 with --host, or with --collect and no other source of routes]
    #[arg(long, value_name = "NUMBER", requires = "follows", help_heading = "Routes")]
    pub table: Option<u32>,
    /// After a restart, leave a P4 switch's old routes in place for up to this long, while Linux or BGP brings them back
    #[arg(long, value_name = "SECONDS", requires = "takes_grace", default_value = "60", value_parser = parse::seconds, help_heading = "Routes")]
    pub grace: Duration,

    /// The size of L1, in entries. With --collect, the most routes that the switch gets [default: 15000]
    #[arg(long, value_name = "N", help_heading = "Cache")]
    pub l1: Option<usize>,
    /// The size of L2, in entries [default: 20000]
    #[arg(long, value_name = "N", help_heading = "Cache")]
    pub l2: Option<usize>,
    /// The aggregation scheme: any that `cfca aggregate` has. Only cfca, pfca and block work with the caches or with --collect
    #[arg(long, value_enum, default_value_t, hide_possible_values = true, help_heading = "Cache")]
    pub scheme: Scheme,
    /// How entries are chosen for the caches [default: adaptive, and hot-set with --collect]
    #[arg(long, value_enum, help_heading = "Cache")]
    pub policy: Option<RunPolicy>,
    /// Which route writes go first
    #[arg(long, value_enum, default_value_t, help_heading = "Cache")]
    pub order: Order,

    /// The P4Runtime address of the switch [default: a software switch inside this process]
    #[arg(long, value_name = "HOST:PORT", help_heading = "P4 switch")]
    pub switch: Option<String>,
    /// Install your own build of the P4 program, from a folder with cfca.json and cfca.p4info.bin
    #[arg(long, value_name = "FOLDER", requires = "switch", help_heading = "P4 switch")]
    pub program: Option<PathBuf>,
    /// Use an interface as a port of the embedded switch; may be repeated
    #[arg(
        short,
        long,
        value_name = "PORT@INTERFACE",
        conflicts_with = "switch",
        help_heading = "P4 switch"
    )]
    pub interface: Vec<PortBinding>,
    /// Give each next hop that has no configured port one of the ports 1 to PORTS
    #[arg(long, value_name = "PORTS", conflicts_with = "host", value_parser = value_parser!(u8).range(1..255), help_heading = "P4 switch")]
    pub spread: Option<u8>,
    /// Forward for this Linux host: give each configured port a TAP interface, and copy Linux's routes and neighbours to the switch
    #[arg(long, requires = "config", groups = ["follows", "takes_grace"], help_heading = "P4 switch")]
    pub host: bool,
    /// The P4Runtime device id
    #[arg(long, value_name = "N", default_value_t = 1, help_heading = "P4 switch")]
    pub device_id: u64,
    /// The P4Runtime election id. Of several controllers, the one with the highest drives the switch
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u64).range(1..), help_heading = "P4 switch")]
    pub election_id: u64,

    #[command(flatten)]
    pub parameters: ParameterArgs,
    #[command(flatten)]
    pub bgp: BgpArgs,
    #[command(flatten)]
    pub exporting: ExportArgs,
    #[command(flatten)]
    pub hot_set: HotSetArgs,
    #[command(flatten)]
    pub logging: LogArgs,
    #[command(flatten)]
    pub input: InputArgs,
    #[command(flatten)]
    pub tuning: SchemeArgs,
}
