//! The flags of `cfca simulate`.

use std::path::PathBuf;
use std::time::Duration;

use crate::cli::flows::FlowArgs;
use crate::cli::hot_set::HotSetArgs;
use crate::cli::input::InputArgs;
use crate::cli::parameters::ParameterArgs;
use crate::cli::scheme::SchemeArgs;
use crate::fib::Scheme;
use crate::formats::{DateOrder, DecimalMark};
use crate::generate::TrafficSpec;
use crate::manager::Order;
use crate::sim::{SimPolicy, USUAL_SERIES_INTERVAL};
use crate::text::parse;

const GENERATOR_ONLY: [&str; 10] =
    ["packets", "seconds", "hosts", "zipf", "train", "drift", "shift_at", "scan", "on_off", "seed"];

#[derive(clap::Args)]
pub(in crate::cli) struct SimulateArgs {
    /// The routing table
    #[arg(long, value_name = "FILE")]
    pub rib: PathBuf,
    /// The traffic as packets: pcap, pcapng, or lines of `[SECONDS] ADDRESS`. Lines with no time are spaced by --rate. Several files follow each other
    #[arg(long, value_name = "FILE", num_args = 1.., required_unless_present_any = ["synthetic", "flows"], conflicts_with_all = GENERATOR_ONLY)]
    pub trace: Vec<PathBuf>,
    /// The traffic as flows: a capture of sFlow, NetFlow or IPFIX, an IPFIX file, or the CSV or JSON of nfdump, goflow2, pmacct or akvorado
    #[arg(long, value_name = "FILE", group = "exports", conflicts_with_all = GENERATOR_ONLY, conflicts_with_all = ["trace", "synthetic"])]
    pub flows: Option<PathBuf>,
    /// How to read a date such as 01/06/2026 in a CSV of traffic, where the file does not show it
    #[arg(long, value_enum, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// How to read a count such as 7.000 in a CSV of flows, where the file does not show it
    #[arg(long, value_enum, value_name = "MARK", requires = "flows")]
    pub decimal_mark: Option<DecimalMark>,
    /// Generate synthetic traffic, as `cfca gen trace` does
    #[arg(long, conflicts_with = "trace")]
    pub synthetic: bool,
    /// Apply these route updates at their timestamps. If they have none, they are spread over the traffic
    #[arg(long, value_name = "FILE")]
    pub updates: Option<PathBuf>,
    /// The size of L1, in entries. A list gives one run for each size [default: 15000]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = parse::size)]
    pub l1: Vec<usize>,
    /// The size of L2: one for all runs, or one for each size of --l1. A BGP switch has none [default: 20000]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = parse::size)]
    pub l2: Vec<usize>,
    /// The aggregation scheme, or a list of them. All but cfca, pfca and block turn the caches off
    #[arg(
        long,
        value_enum,
        value_delimiter = ',',
        default_value = "cfca",
        hide_possible_values = true
    )]
    pub scheme: Vec<Scheme>,
    /// How entries are chosen for the caches: a policy, or a list of them [default: hot-set where the flags describe a BGP switch, and otherwise adaptive]
    #[arg(long, value_enum, value_delimiter = ',')]
    pub policy: Vec<SimPolicy>,
    /// Find the smallest L1 that serves this share of the routed packets
    #[arg(long, value_name = "PERCENT", conflicts_with = "l1", value_parser = parse::percent)]
    pub target_hit: Option<f64>,
    /// Let this much of the traffic fill the caches before anything is counted
    #[arg(long, value_name = "SECONDS", default_value = "0", value_parser = parse::seconds)]
    pub warm_up: Duration,
    /// How often top-n chooses its routes
    #[arg(long, value_name = "SECONDS", default_value_t = 10.0, value_parser = parse::positive)]
    pub interval: f64,
    /// How long a message takes between the switch and the controller
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 5.0, value_parser = parse::not_negative)]
    pub delay: f64,
    /// How many writes a second the switch can take
    #[arg(long, value_name = "N", default_value_t = 10_000.0, value_parser = parse::positive)]
    pub write_budget: f64,
    /// Check each packet's next hop against the unaggregated routes, and exit with 1 if any is wrong
    #[arg(long)]
    pub check: bool,
    /// Which route writes go first: one or a list
    #[arg(long, value_enum, value_delimiter = ',', default_value = "traffic")]
    pub order: Vec<Order>,
    /// Measure how soon traffic follows --updates: with writes ordered by traffic, by prefix, and with the whole table in TCAM. It implies --check
    #[arg(long, requires = "updates", conflicts_with_all = ["order", "target_hit"])]
    pub convergence: bool,
    /// Print JSON: an object for one run, or an array for several
    #[arg(long)]
    pub json: bool,
    /// Write the results as CSV, one row for each run
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
    /// Write the misses, the entries and the writes over time as CSV
    #[arg(long, value_name = "FILE")]
    pub series: Option<PathBuf>,
    /// The packets or flow records in each point of --series, and of the series in --json
    #[arg(long, value_name = "N", default_value_t = USUAL_SERIES_INTERVAL, value_parser = clap::value_parser!(u64).range(1..=1 << 50))]
    pub series_interval: u64,
    /// Write an HTML page with plots
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// The seed of --synthetic
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    #[command(flatten)]
    pub parameters: ParameterArgs,
    #[command(flatten)]
    pub flow_options: FlowArgs,
    #[command(flatten)]
    pub hot_set: HotSetArgs,
    #[command(flatten, next_help_heading = "Synthetic traffic")]
    pub traffic: TrafficSpec,
    #[command(flatten)]
    pub input: InputArgs,
    #[command(flatten)]
    pub tuning: SchemeArgs,
}

impl SimulateArgs {
    pub fn traffic_files(&self) -> impl Iterator<Item = &PathBuf> {
        self.trace.iter().chain(&self.flows)
    }
}
