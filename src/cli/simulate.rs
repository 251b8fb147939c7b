//! `cfca simulate`.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use tempfile::NamedTempFile;

use super::input::{Input, check_one_stdin, progress};
use super::scheme::{Tuning, cache_sizes, warn_if_weak};
use super::{Verdict, say, unless_unread, write_json};
use crate::fib::{MAX_ENTRIES, Scheme};
use crate::formats::Output;
use crate::generate::TrafficSpec;
use crate::net::NextHops;
use crate::parse;
use crate::sim::{self, Outcome, Policy, Scenario, Setup, Trace, WINDOW};
use crate::text::{grouped, percent, write_table};

const GENERATOR_ONLY: [&str; 9] =
    ["packets", "seconds", "hosts", "zipf", "train", "drift", "shift_at", "scan", "seed"];

#[derive(clap::Args)]
pub(super) struct Args {
    /// The routing table
    #[arg(long, value_name = "FILE")]
    rib: PathBuf,
    /// pcap, pcapng, or lines of `[SECONDS] ADDRESS`. Lines with no times come at --rate
    #[arg(long, value_name = "FILE", required_unless_present = "synthetic", conflicts_with_all = GENERATOR_ONLY)]
    trace: Option<PathBuf>,
    /// Generate the traffic instead, as `cfca gen trace` does
    #[arg(long, conflicts_with = "trace")]
    synthetic: bool,
    /// Route updates, merged in by time, or spread over the trace if they have none
    #[arg(long, value_name = "FILE")]
    updates: Option<PathBuf>,
    /// Entries in L1. A list makes a sweep [default: 15000]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    l1: Vec<usize>,
    /// Entries in L2: one size, or one for each of --l1 [default: 20000]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    l2: Vec<usize>,
    /// One or a list. Those whose entries overlap run with the caches off
    #[arg(
        long,
        value_enum,
        value_delimiter = ',',
        default_value = "cfca",
        hide_possible_values = true
    )]
    scheme: Vec<Scheme>,
    /// One or a list
    #[arg(long, value_enum, value_delimiter = ',', default_value = "adaptive")]
    policy: Vec<Policy>,
    /// Find the smallest L1 that serves this share of the routed packets
    #[arg(long, value_name = "PERCENT", conflicts_with = "l1", value_parser = parse::percent)]
    target_hit: Option<f64>,
    /// The time that a digest or a write takes to arrive
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 5.0, value_parser = parse::not_negative)]
    delay: f64,
    /// Writes a second that the switch takes
    #[arg(long, value_name = "N", default_value_t = 10_000.0, value_parser = parse::positive)]
    write_budget: f64,
    /// Compare each packet's next hop with the plain table's, and exit with 1 if any is wrong
    #[arg(long)]
    check: bool,
    /// Print JSON: an object for one run, an array for a sweep
    #[arg(long)]
    json: bool,
    /// Write one row for each run
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write the miss ratios of every 100,000 packets as CSV
    #[arg(long, value_name = "FILE")]
    series: Option<PathBuf>,
    /// Write an HTML page with plots
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// The seed of --synthetic
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    #[command(flatten, next_help_heading = "Synthetic traffic")]
    traffic: TrafficSpec,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    tuning: Tuning,
}

pub(super) fn run(args: &Args) -> Result<Verdict> {
    check_one_stdin([&args.rib].into_iter().chain(&args.trace).chain(&args.updates))?;
    let setups = args.setups()?;
    let [csv, series, report] = [&args.csv, &args.series, &args.report]
        .map(|path| path.as_deref().map(|path| Output::create(Some(path))).transpose());
    let files = [csv?, series?, report?];
    let (scenario, _spool) = args.scenario(&setups)?;
    args.scheme.iter().copied().for_each(warn_if_weak);

    let passes = setups
        .iter()
        .map(|setup| if setup.policy == Policy::BestFixed { 2 } else { 1 })
        .sum::<u64>();
    let bar = progress(
        "simulating",
        (args.synthetic && args.target_hit.is_none())
            .then(|| passes * (args.traffic.len() / WINDOW)),
    );
    let runs = match args.target_hit {
        None => sim::sweep(&scenario, &setups, &|| bar.inc(1))?,
        Some(target) => setups
            .iter()
            .map(|&setup| sim::smallest_l1(&scenario, setup, target, &|| ()))
            .collect::<Result<_, _>>()?,
    };
    drop(bar);
    runs.iter().flat_map(|run| &run.notes).collect::<BTreeSet<_>>().into_iter().for_each(say);

    let prints = ![&args.csv, &args.series, &args.report]
        .into_iter()
        .flatten()
        .any(|path| path.as_os_str() == "-");
    args.write_files(files, &runs)?;
    let mut output = Output::create(None)?;
    let printed = match &runs[..] {
        _ if !prints => Ok(()),
        [only] if args.json => write_json(&mut output, only),
        all if args.json => write_json(&mut output, &all),
        all => print(&mut output, all, args.target_hit),
    };
    unless_unread(printed.and_then(|()| output.finish()))?;
    if let Some((run, target)) = args
        .target_hit
        .and_then(|target| Some((runs.iter().find(|run| !run.reaches(target))?, target)))
    {
        anyhow::bail!(
            "no L1 reaches {target}% with {} and {}: one that holds every entry serves {}, since an entry is missed until it is installed",
            run.scheme,
            run.policy,
            percent(1.0 - run.l1_miss_ratio)
        );
    }
    Ok(if runs.iter().any(|run| run.check.is_some_and(|check| check.wrong > 0)) {
        Verdict::Differs
    } else {
        Verdict::Fine
    })
}

impl Args {
    fn setups(&self) -> Result<Vec<Setup>> {
        let (lists, sizes) = ([&self.l1, &self.l2], self.l1.len().max(self.l2.len()).max(1));
        ensure!(
            lists.iter().all(|list| list.len() <= 1 || list.len() == sizes),
            "--l1 and --l2 are paired, so their lists must be equally long"
        );
        ensure!(
            lists.iter().copied().flatten().all(|&size| size <= MAX_ENTRIES),
            "a cache can have at most {MAX_ENTRIES} entries"
        );
        let any_cacheable = self.scheme.iter().any(|scheme| scheme.is_cacheable());
        let mut setups = Vec::new();
        for &scheme in &self.scheme {
            if !scheme.is_cacheable() {
                let asked = if any_cacheable {
                    [None; 2]
                } else {
                    lists.map(|list| list.iter().copied().max())
                };
                let caches =
                    cache_sizes(scheme, [self.target_hit.map(|_| 1).or(asked[0]), asked[1]])?;
                setups.push(Setup { scheme, policy: Policy::default(), caches });
                continue;
            }
            for (&policy, index) in
                self.policy.iter().flat_map(|policy| (0..sizes).map(move |index| (policy, index)))
            {
                let caches = cache_sizes(
                    scheme,
                    lists.map(|list| list.get(index).or(list.first()).copied()),
                )?;
                setups.push(Setup { scheme, policy, caches });
            }
        }
        Ok(setups)
    }

    /// Also returns the copy of a trace that comes through a pipe and is needed more than once.
    fn scenario(&self, setups: &[Setup]) -> Result<(Scenario, Option<NamedTempFile>)> {
        let mut names = NextHops::default();
        let file = self.input.table(&self.rib, &mut names)?;
        let mut updates = self.input.updates(self.updates.as_deref(), &file, &mut names)?;
        let must_spread = updates.origin.is_none() && !updates.updates.is_empty();
        let one_pass = matches!(setups, [only] if only.policy != Policy::BestFixed)
            && self.target_hit.is_none()
            && !must_spread;
        let spool = self
            .trace
            .as_deref()
            .filter(|path| !one_pass && (path.as_os_str() == "-" || !path.is_file()))
            .map(spool)
            .transpose()?;
        let trace = match &self.trace {
            None => Trace::Generated { spec: self.traffic.clone(), seed: self.seed },
            Some(path) => Trace::File {
                path: spool.as_ref().map_or(&**path, NamedTempFile::path).into(),
                name: if path.as_os_str() == "-" {
                    "standard input".into()
                } else {
                    path.display().to_string()
                },
                options: self.input.options(),
                rate: self.traffic.rate,
            },
        };
        if must_spread {
            updates.space_out(
                trace.length(&file.table)? as f64 / 1000.0 / updates.updates.len() as f64,
            );
        }
        let (scheme_options, delay) =
            (self.tuning.options(&file.table), Duration::from_secs_f64(self.delay / 1000.0));
        let (writes_per_second, check) = (self.write_budget, self.check);
        Ok((
            Scenario {
                routes: file.table,
                names,
                updates,
                trace,
                scheme_options,
                delay,
                writes_per_second,
                check,
            },
            spool,
        ))
    }

    fn write_files(
        &self,
        [csv, series, report]: [Option<Output>; 3],
        runs: &[Outcome],
    ) -> Result<()> {
        #[derive(Serialize)]
        struct Point<'a> {
            scheme: &'a str,
            policy: &'a str,
            l1_size: usize,
            l2_size: usize,
            #[serde(flatten)]
            window: &'a sim::Window,
        }
        if let Some(file) = csv {
            write_csv(file, runs.iter())?;
        }
        if let Some(file) = series {
            let points = runs.iter().flat_map(
                |&Outcome { ref scheme, ref policy, l1_size, l2_size, ref series, .. }| {
                    series.iter().map(move |window| Point {
                        scheme,
                        policy,
                        l1_size,
                        l2_size,
                        window,
                    })
                },
            );
            write_csv(file, points)?;
        }
        if let Some(mut file) = report {
            let name = |path: &PathBuf| path.display().to_string();
            let inputs = [
                ("Table", name(&self.rib)),
                (
                    "Traffic",
                    self.trace
                        .as_ref()
                        .map_or_else(|| format!("synthetic, from seed {}", self.seed), name),
                ),
                ("Packets", grouped(runs.first().map_or(0, |run| run.packets))),
                ("Updates", self.updates.as_ref().map_or("none".into(), name)),
                (
                    "Control",
                    format!("{} ms each way, {} writes a second", self.delay, self.write_budget),
                ),
                (
                    "Command",
                    std::env::args_os()
                        .skip(1)
                        .fold("cfca".into(), |line, word| format!("{line} {}", word.display())),
                ),
            ];
            sim::write_report(&mut file, &inputs, runs)?;
            file.finish()?;
        }
        Ok(())
    }
}

fn spool(path: &Path) -> Result<NamedTempFile> {
    let mut source: Box<dyn io::Read> = if path.as_os_str() == "-" {
        Box::new(io::stdin())
    } else {
        Box::new(std::fs::File::open(path).with_context(|| path.display().to_string())?)
    };
    let mut copy = NamedTempFile::new().context("cannot make a temporary file")?;
    io::copy(&mut source, &mut copy)
        .with_context(|| format!("cannot copy {} to a temporary file", path.display()))?;
    Ok(copy)
}

/// The columns are the rows' JSON keys, bar lists. No value needs quoting: none is the user's.
fn write_csv(mut file: Output, rows: impl Iterator<Item = impl Serialize>) -> Result<()> {
    for (index, row) in rows.enumerate() {
        let serde_json::Value::Object(fields) = serde_json::to_value(row)? else { continue };
        let cells = fields.into_iter().filter(|field| !field.1.is_array());
        let (keys, values): (Vec<_>, Vec<_>) =
            cells.map(|(key, value)| (key, value.to_string().replace('"', ""))).unzip();
        if index == 0 {
            writeln!(file, "{}", keys.join(","))?;
        }
        writeln!(file, "{}", values.join(","))?;
    }
    Ok(file.finish()?)
}

fn print(out: &mut impl Write, runs: &[Outcome], target: Option<f64>) -> io::Result<()> {
    let Some(first) = runs.first() else { return Ok(()) };
    let kind = if first.synthetic { "synthetic packets" } else { "packets" };
    write!(
        out,
        "{} {kind} in {:.1} s, {} unrouted",
        grouped(first.packets),
        first.seconds,
        grouped(first.unrouted)
    )?;
    if first.not_ip > 0 {
        write!(out, ", and {} that are not IP", grouped(first.not_ip))?;
    }
    writeln!(
        out,
        "; {} routes, {} updates\n",
        grouped(first.routes as u64),
        grouped(first.updates)
    )?;

    let cache_row = |run: &Outcome| {
        let [l1, l2, l1_installs, l2_installs, l1_updates] = [
            run.l1_size as u64,
            run.l2_size as u64,
            run.l1_installs,
            run.l2_installs,
            run.l1_route_writes,
        ]
        .map(grouped);
        let (scheme, policy) = (run.scheme.clone(), run.policy.clone());
        [
            scheme,
            policy,
            l1,
            l2,
            percent(run.l1_miss_ratio),
            percent(run.l2_miss_ratio),
            l1_installs,
            l2_installs,
            l1_updates,
        ]
    };
    let cached: Vec<_> =
        runs.iter().filter(|run| run.l1_size + run.l2_size > 0).map(cache_row).collect();
    if !cached.is_empty() {
        write_table(
            out,
            [
                "SCHEME",
                "POLICY",
                ">L1",
                ">L2",
                ">L1 MISSES",
                ">L2 MISSES",
                ">L1 INSTALLS",
                ">L2 INSTALLS",
                ">L1 ROUTE WRITES",
            ],
            &cached,
        )?;
        writeln!(out)?;
    }
    let tcam_row = |run: &Outcome| {
        let [l1, entries, changes, burst] =
            [run.l1_size as u64, run.entries as u64, run.tcam_changes, run.tcam_max_burst]
                .map(grouped);
        [
            run.scheme.clone(),
            run.policy.clone(),
            l1,
            entries,
            percent(run.tcam_ratio),
            changes,
            burst,
        ]
    };
    let headings = [
        "SCHEME",
        "POLICY",
        ">L1",
        ">ENTRIES",
        ">TCAM OF ROUTES",
        ">TCAM CHANGES",
        ">LARGEST BURST",
    ];
    write_table(out, headings, &runs.iter().map(tcam_row).collect::<Vec<_>>())?;

    for run in runs {
        if let Some(target) = target.filter(|&target| run.reaches(target)) {
            writeln!(
                out,
                "{} with {}: an L1 of {} entries serves {target}% of the routed packets",
                run.scheme,
                run.policy,
                grouped(run.l1_size as u64)
            )?;
        }
        if let Some(check) = run.check {
            let (wrong, late) = (grouped(check.wrong), grouped(check.late));
            writeln!(
                out,
                "{} with {}, L1 {}: {wrong} packets at a wrong next hop; {late} at the old one during a change",
                run.scheme,
                run.policy,
                grouped(run.l1_size as u64)
            )?;
        }
    }
    Ok(())
}
