//! `cfca gen`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::Subcommand;
use clap::builder::NonEmptyStringValueParser;
use itertools::Itertools;

use super::given::GivenFlags;
use super::input::InputArgs;
use super::output::say;
use crate::formats::{Output, write_plain, write_route};
use crate::generate::{self, TableSpec, Traffic, TrafficSpec};
use crate::net::{NextHops, Table, Update};
use crate::text::parse;

#[derive(clap::Args)]
pub(super) struct GenArgs {
    #[command(subcommand)]
    what: GenCommand,
    /// The same seed gives the same output
    #[arg(long, global = true, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Write to this file. If anything fails, it is left as it was
    #[arg(short, long, global = true, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Subcommand)]
enum GenCommand {
    /// A routing table with a realistic mix of lengths and nesting
    Table(TableSpec),
    /// Announcements and withdrawals for a table
    Updates {
        /// The table
        #[arg(long, value_name = "FILE")]
        rib: PathBuf,
        /// How many updates
        #[arg(long, value_name = "N", default_value_t = 100_000)]
        count: usize,
        /// Updates a second
        #[arg(long, value_name = "N", default_value_t = 30.0, value_parser = parse::positive)]
        rate: f64,
        #[command(flatten)]
        failure: FailureArgs,
        #[command(flatten)]
        input: InputArgs,
    },
    /// Packets to the routes of a table, as lines of `SECONDS ADDRESS`
    Trace {
        /// The table
        #[arg(long, value_name = "FILE")]
        rib: PathBuf,
        #[command(flatten)]
        traffic: TrafficSpec,
        #[command(flatten)]
        input: InputArgs,
    },
}

#[derive(clap::Args)]
#[command(next_help_heading = "A failure")]
struct FailureArgs {
    /// Generate a failure: take away every route of this next hop, in random order
    #[arg(long, value_name = "HOP", conflicts_with_all = ["count", "rate"])]
    fail: Option<String>,
    /// Move those routes to this next hop, or spread them over a list [default: withdraw them]
    #[arg(long, value_name = "HOP", requires = "fail", value_delimiter = ',', value_parser = NonEmptyStringValueParser::new())]
    backup: Vec<String>,
    /// When the first update comes
    #[arg(long, value_name = "SECONDS", requires = "fail", default_value = "20", value_parser = parse::seconds)]
    at: Duration,
    /// How long it takes until the last update
    #[arg(long, value_name = "SECONDS", requires = "fail", default_value = "0.5", value_parser = parse::seconds)]
    within: Duration,
}

impl FailureArgs {
    fn updates(
        &self,
        table: &Table,
        hops: &mut NextHops,
        seed: u64,
    ) -> Result<Option<Vec<Update>>> {
        let Some(name) = &self.fail else { return Ok(None) };
        let (failed, backups) =
            (hops.intern(name), Vec::from_iter(self.backup.iter().map(|name| hops.intern(name))));
        ensure!(!backups.contains(&failed), "--backup {name}: that is the next hop that fails");
        let updates = generate::failure(table, failed, &backups, self.at, self.within, seed);
        if updates.is_empty() {
            let routes = table.iter().counts_by(|(_, hop)| hop);
            let busiest = routes.into_iter().max_by_key(|&(hop, count)| (count, hop));
            let most = busiest.map_or("", |(hop, _)| hops.name(hop));
            bail!(
                "--fail {name}: no route has that next hop. The one with the most routes is {most:?}"
            );
        }
        Ok(Some(updates))
    }
}

fn seconds(micros: u64) -> String {
    format!("{}.{:06}", micros / 1_000_000, micros % 1_000_000)
}

pub(super) fn warn_of_unused_traffic_flags(given: &GivenFlags, traffic: &TrafficSpec) {
    given.warn_unless(traffic.on_off.is_some(), &["on-packets", "daily-swing"], "without --on-off");
}

pub(super) fn run(args: &GenArgs, given: &GivenFlags) -> Result<()> {
    if let GenCommand::Updates { rib, .. } | GenCommand::Trace { rib, .. } = &args.what {
        Output::check_apart(&[("-o", args.output.as_deref())], &[("--rib", Some(rib))])?;
    }
    let (mut output, mut hops) = (Output::create(args.output.as_deref())?, NextHops::default());
    let made = match &args.what {
        GenCommand::Table(spec) => {
            let table = generate::table(spec, args.seed, &mut hops);
            write_plain(&mut output, &table, &hops)?;
            format!("{} synthetic routes", table.len())
        }
        GenCommand::Updates { rib, count, rate, failure, input } => {
            given.warn_unless(
                failure.fail.is_some(),
                &["backup", "at", "within"],
                "without --fail",
            );
            let table = input.table(rib, &mut hops)?.table;
            let failure = failure.updates(&table, &mut hops, args.seed)?;
            let count = failure.as_ref().map_or(*count, Vec::len);
            let churn = generate::updates(&table, *rate, args.seed);
            for update in failure.into_iter().flatten().chain(churn).take(count) {
                let kind = if update.hop.is_some() { 'A' } else { 'W' };
                let mut line = format!("{} {kind} ", seconds(update.micros)).into_bytes();
                write_route(&mut line, update.prefix, update.hop.map_or("", |hop| hops.name(hop)));
                output.write_all(&line)?;
            }
            format!("{count} synthetic updates")
        }
        GenCommand::Trace { rib, traffic, input } => {
            warn_of_unused_traffic_flags(given, traffic);
            let table = input.table(rib, &mut hops)?.table;
            let mut count = 0u64;
            for (nanos, host) in Traffic::new(&table, traffic, args.seed) {
                writeln!(output, "{} {}", seconds(nanos / 1000), host.address())?;
                count += 1;
            }
            format!("{count} synthetic packets")
        }
    };
    output.finish()?;
    say(format_args!("made {made} from seed {}", args.seed));
    Ok(())
}
