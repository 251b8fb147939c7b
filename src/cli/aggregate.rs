//! `cfca aggregate`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;

use super::given::GivenFlags;
use super::input::{InputArgs, check_one_stdin, progress};
use super::output::{say, write_json};
use super::scheme::{SchemeArgs, warn_if_weak, warn_of_unused_scheme_options};
use crate::fib::{
    self, BURST_BOUNDS, ExtraSpace, Fib, ReplayStats, Scheme, SchemeOptions, TooLarge,
};
use crate::formats::{Output, write_plain};
use crate::net::{NextHops, Table, Update};
use crate::text::parse;
use crate::text::{TextTable, grouped, percent, share};

#[derive(clap::Args)]
pub(super) struct AggregateArgs {
    /// A routing table, such as a plain list, CSV, MRT, `ip route` or a router's `show ip route`
    table: PathBuf,
    /// The aggregation scheme [default: cfca]. With --compare, a list of them [default: all]
    #[arg(long, value_enum, value_delimiter = ',')]
    scheme: Vec<Scheme>,
    /// Apply these updates, one by one
    #[arg(long, value_name = "FILE")]
    updates: Option<PathBuf>,
    /// Assume this many updates a second if the file has no timestamps
    #[arg(long, value_name = "N", default_value_t = 30.0, value_parser = parse::positive)]
    update_rate: f64,
    /// Print the schemes' figures side by side instead of a table
    #[arg(long)]
    compare: bool,
    /// Write the figures as JSON
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// Write to this file. If anything fails, it is left as it was
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    tuning: SchemeArgs,
}

impl AggregateArgs {
    fn schemes(&self) -> &[Scheme] {
        match &self.scheme[..] {
            [] if self.compare => Scheme::value_variants(),
            [] => &[Scheme::Cfca],
            given => given,
        }
    }

    fn warn_of_unused_flags(&self, given: &GivenFlags) {
        let has_updates = self.updates.is_some();
        let shows_cost = self.compare || self.stats.is_some() || self.schemes()[0].is_timed();
        warn_of_unused_scheme_options(given, self.schemes(), shows_cost);
        given.warn_unless(has_updates, &["update-rate", "threshold", "cap"], "without --updates");
    }
}

pub(super) fn run(args: &AggregateArgs, given: &GivenFlags) -> Result<()> {
    check_one_stdin([&args.table].into_iter().chain(&args.updates))?;
    anyhow::ensure!(args.compare || args.scheme.len() <= 1, "several schemes need --compare");
    args.warn_of_unused_flags(given);
    let (output, stats) = (("-o", args.output.as_deref()), ("--stats", args.stats.as_deref()));
    let (table, updates) =
        (("the table", Some(&*args.table)), ("--updates", args.updates.as_deref()));
    // A table may be aggregated in place.
    Output::check_apart(&[output, stats], &[updates])?;
    Output::check_apart(&[stats, if args.compare { output } else { ("", None) }], &[table])?;
    let mut output = Output::create(args.output.as_deref())?;
    let mut stats_file =
        args.stats.as_deref().map(|path| Output::create(Some(path))).transpose()?;
    let mut hops = NextHops::default();
    let file = args.input.table(&args.table, &mut hops)?;
    let mut updates = args.input.updates(args.updates.as_deref(), &file, &mut hops)?;
    given.warn_unless(updates.origin.is_none(), &["update-rate"], "on updates that have times");
    updates.space_out(1e6 / args.update_rate);
    let options = args.tuning.options(&file.table);

    if args.compare {
        let measure = |&scheme| {
            let result = replay(&file.table, &updates.updates, scheme, &options);
            result
                .inspect_err(|error| say(format_args!("{scheme} is left out: {error}")))
                .ok()
                .map(|(_, stats)| stats)
        };
        let all: Vec<_> = args.schemes().iter().filter_map(measure).collect();
        stats_file.iter_mut().try_for_each(|file| write_json(file, &all))?;
        stats_file.map(Output::finish).transpose()?;
        compare(&mut output, &all)?;
    } else {
        let scheme = args.schemes()[0];
        let entries = if args.updates.is_none() && args.stats.is_none() && !scheme.is_weak() {
            fib::aggregate(file.table, scheme, &options)?
        } else {
            let (fib, stats) = replay(&file.table, &updates.updates, scheme, &options)?;
            explain(scheme, &stats);
            stats_file.iter_mut().try_for_each(|file| write_json(file, &stats))?;
            stats_file.map(Output::finish).transpose()?;
            fib.entries()
        };
        if entries.is_empty() {
            say("the result is empty: nothing is forwarded");
        }
        write_plain(&mut output, &entries, &hops)?;
    }
    Ok(output.finish()?)
}

fn replay(
    routes: &Table,
    updates: &[Update],
    scheme: Scheme,
    options: &SchemeOptions,
) -> Result<(Fib, ReplayStats), TooLarge> {
    let bar = progress(scheme.to_string(), Some(updates.len() as u64));
    fib::replay(routes, updates, scheme, options, |done| bar.set_position(done as u64))
}

fn describe(ExtraSpace { ipv4, ipv6 }: ExtraSpace) -> String {
    let count = |share: f64, bits| grouped((share * 2f64.powi(bits)).ceil() as u64);
    format!(
        "{} IPv4 addresses ({}) and {} IPv6 /48s",
        count(ipv4, 32),
        percent(ipv4),
        count(ipv6, 48)
    )
}

fn explain(scheme: Scheme, stats: &ReplayStats) {
    warn_if_weak(scheme);
    if let Some(extra) = stats.extra_space {
        say(format_args!("extra routable space: {}", describe(extra)));
    }
    if scheme.is_timed() && stats.updates > 0 {
        let ReplayStats { cost, changes, entry_seconds, .. } = *stats;
        say(format_args!(
            "cost {cost:.0} = alpha x {changes} changes + {entry_seconds:.0} entry-seconds"
        ));
    }
}

fn compare(out: &mut impl Write, all: &[ReplayStats]) -> io::Result<()> {
    let sizes = TextTable::of(all)
        .left("Scheme", |it| {
            format!("{}{}", it.scheme, if it.extra_space.is_some() { " *" } else { "" })
        })
        .count("Entries", |it| it.entries)
        .right("Ratio", |it| format!("{:.3}", it.entries as f64 / it.routes.max(1) as f64));
    let build = |it: &ReplayStats| format!("{:.0} ms", it.build_seconds * 1e3);
    if all.iter().all(|stats| stats.updates == 0) {
        sizes.right("Build", build).write(out)?;
    } else {
        let [_, _, few, many] = BURST_BOUNDS;
        let (to_few, to_many, more) =
            (format!("2-{few}"), format!("{}-{many}", few + 1), format!("{}+", many + 1));
        sizes
            .count("Peak", |it| it.peak_entries)
            .right("Build", build)
            .right("Update", |it| format!("{:.2} us", it.update_seconds * 1e6 / it.updates as f64))
            .right("Changes", |it| format!("{:.3}", it.changes as f64 / it.updates as f64))
            .several(["Burst 0", "1", &to_few, &to_many, &more], |it| {
                it.bursts.map(|updates| share(updates as u64, it.updates as u64))
            })
            .count("Largest", |it| it.max_burst)
            .right("Cost", |it| format!("{:.3e}", it.cost))
            .write(out)?;
    }
    for (stats, extra) in all.iter().filter_map(|stats| Some((stats, stats.extra_space?))) {
        writeln!(
            out,
            "* {} is only weakly correct: it also routes {}",
            stats.scheme,
            describe(extra)
        )?;
    }
    Ok(())
}
