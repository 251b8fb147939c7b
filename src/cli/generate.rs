//! `cfca gen`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;

use super::input::Input;
use super::say;
use crate::formats::{Output, write_plain, write_route};
use crate::generate::{self, TableSpec, Traffic, TrafficSpec};
use crate::net::NextHops;
use crate::parse;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    what: What,
    /// The same seed gives the same output
    #[arg(long, global = true, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Write to this file, whole or not at all
    #[arg(short, long, global = true, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Subcommand)]
enum What {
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
        input: Input,
    },
    /// Packets to the routes of a table, as lines of `SECONDS ADDRESS`
    Trace {
        /// The table
        #[arg(long, value_name = "FILE")]
        rib: PathBuf,
        #[command(flatten)]
        traffic: TrafficSpec,
        #[command(flatten)]
        input: Input,
    },
}

fn seconds(micros: u64) -> String {
    format!("{}.{:06}", micros / 1_000_000, micros % 1_000_000)
}

pub(super) fn run(args: &Args) -> Result<()> {
    let (mut output, mut hops) = (Output::create(args.output.as_deref())?, NextHops::default());
    let made = match &args.what {
        What::Table(spec) => {
            let table = generate::table(spec, args.seed, &mut hops);
            write_plain(&mut output, &table, &hops)?;
            format!("{} synthetic routes", table.len())
        }
        What::Updates { rib, count, rate, input } => {
            let table = input.table(rib, &mut hops)?.table;
            for update in generate::updates(&table, *rate, args.seed).take(*count) {
                let mut line = format!(
                    "{} {} ",
                    seconds(update.micros),
                    if update.hop.is_some() { 'A' } else { 'W' }
                )
                .into_bytes();
                write_route(&mut line, update.prefix, update.hop.map_or("", |hop| hops.name(hop)));
                output.write_all(&line)?;
            }
            format!("{count} synthetic updates")
        }
        What::Trace { rib, traffic, input } => {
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
