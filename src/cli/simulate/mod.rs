//! `cfca simulate`.

mod results;

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use super::flows::Flows;
use super::hot_set::HotSetArgs;
use super::input::{Input, check_one_stdin, progress};
use super::scheme::{SchemeArgs, cache_sizes, warn_if_weak};
use super::{Verdict, say, unless_unread, warn, write_json};
use crate::fib::{MAX_ENTRIES, Scheme};
use crate::formats::{DateOrder, DecimalMark, Output, ReadOptions};
use crate::generate::TrafficSpec;
use crate::manager::Order;
use crate::net::{Family, NextHops, Prefix, Table};
use crate::sim::{self, Policy, Scenario, Setup, Trace, WINDOW};
use crate::text::parse;
use crate::text::percent;

const GENERATOR_ONLY: [&str; 10] =
    ["packets", "seconds", "hosts", "zipf", "train", "drift", "shift_at", "scan", "on_off", "seed"];

#[derive(clap::Args)]
pub(super) struct Args {
    /// The routing table
    #[arg(long, value_name = "FILE")]
    rib: PathBuf,
    /// The traffic as packets: pcap, pcapng, or lines of `[SECONDS] ADDRESS`. Lines with no time are spaced by --rate
    #[arg(long, value_name = "FILE", required_unless_present_any = ["synthetic", "flows"], conflicts_with_all = GENERATOR_ONLY)]
    trace: Option<PathBuf>,
    /// The traffic as flows: a capture of sFlow, NetFlow or IPFIX, an IPFIX file, or the CSV or JSON of nfdump, goflow2, pmacct or akvorado
    #[arg(long, value_name = "FILE", group = "exports", conflicts_with_all = GENERATOR_ONLY, conflicts_with_all = ["trace", "synthetic"])]
    flows: Option<PathBuf>,
    /// How to read a date such as 01/06/2026 in a CSV of traffic, where the file does not show it
    #[arg(long, value_enum, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// How to read a count such as 7.000 in a CSV of flows, where the file does not show it
    #[arg(long, value_enum, value_name = "MARK", requires = "flows")]
    decimal_mark: Option<DecimalMark>,
    /// Generate synthetic traffic, as `cfca gen trace` does
    #[arg(long, conflicts_with = "trace")]
    synthetic: bool,
    /// Apply these route updates at their timestamps. If they have none, they are spread over the traffic
    #[arg(long, value_name = "FILE")]
    updates: Option<PathBuf>,
    /// The size of L1, in entries. A list gives one run for each size [default: 15000]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = parse::size)]
    l1: Vec<usize>,
    /// The size of L2: one for all runs, or one for each size of --l1. A BGP switch has none [default: 20000]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = parse::size)]
    l2: Vec<usize>,
    /// The aggregation scheme, or a list of them. All but cfca, pfca and block turn the caches off
    #[arg(
        long,
        value_enum,
        value_delimiter = ',',
        default_value = "cfca",
        hide_possible_values = true
    )]
    scheme: Vec<Scheme>,
    /// How entries are chosen for the caches: a policy, or a list of them [default: hot-set where the flags describe a BGP switch, and otherwise adaptive]
    #[arg(long, value_enum, value_delimiter = ',')]
    policy: Vec<Policy>,
    /// Find the smallest L1 that serves this share of the routed packets
    #[arg(long, value_name = "PERCENT", conflicts_with = "l1", value_parser = parse::percent)]
    target_hit: Option<f64>,
    /// Let this much of the traffic fill the caches before anything is counted
    #[arg(long, value_name = "SECONDS", default_value = "0", value_parser = parse::seconds)]
    warm_up: Duration,
    /// How often top-n chooses its routes
    #[arg(long, value_name = "SECONDS", default_value_t = 10.0, value_parser = parse::positive)]
    interval: f64,
    /// How long a message takes between the switch and the controller
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 5.0, value_parser = parse::not_negative)]
    delay: f64,
    /// How many writes a second the switch can take
    #[arg(long, value_name = "N", default_value_t = 10_000.0, value_parser = parse::positive)]
    write_budget: f64,
    /// Check each packet's next hop against the unaggregated routes, and exit with 1 if any is wrong
    #[arg(long)]
    check: bool,
    /// Which route writes go first: one or a list
    #[arg(long, value_enum, value_delimiter = ',', default_value = "traffic")]
    order: Vec<Order>,
    /// Measure how soon traffic follows --updates: with writes ordered by traffic, by prefix, and with the whole table in TCAM. It implies --check
    #[arg(long, requires = "updates", conflicts_with_all = ["order", "target_hit"])]
    convergence: bool,
    /// Print JSON: an object for one run, or an array for several
    #[arg(long)]
    json: bool,
    /// Write the results as CSV, one row for each run
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write the miss ratios of every 100,000 packets or flow records as CSV
    #[arg(long, value_name = "FILE")]
    series: Option<PathBuf>,
    /// Write an HTML page with plots
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// The seed of --synthetic
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    flow_options: Flows,
    #[command(flatten)]
    hot_set: HotSetArgs,
    #[command(flatten, next_help_heading = "Synthetic traffic")]
    traffic: TrafficSpec,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    tuning: SchemeArgs,
}

pub(super) fn run(args: &Args) -> Result<Verdict> {
    check_one_stdin([&args.rib].into_iter().chain(args.traffic_file()).chain(&args.updates))?;
    let setups = args.setups()?;
    Output::check_apart(
        &[
            ("--csv", args.csv.as_deref()),
            ("--series", args.series.as_deref()),
            ("--report", args.report.as_deref()),
        ],
        &[
            ("--rib", Some(&args.rib)),
            ("--updates", args.updates.as_deref()),
            ("--trace", args.trace.as_deref()),
            ("--flows", args.flows.as_deref()),
        ],
    )?;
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
        all => results::print(&mut output, all, args.target_hit),
    };
    unless_unread(printed.and_then(|()| output.finish()))?;
    if let Some((run, target)) = args
        .target_hit
        .and_then(|target| Some((runs.iter().find(|run| !run.reaches(target))?, target)))
    {
        anyhow::bail!(
            "no L1 reaches {target}% with {} and {}: one that holds every entry serves {}, since an entry is missed until it is installed. {}{}",
            run.scheme,
            run.policy,
            percent(1.0 - run.l1_miss_ratio),
            if args.warm_up.is_zero() {
                "--warm-up leaves out the time in which the cache fills"
            } else {
                "With a longer sample and --warm-up, those first misses matter less"
            },
            if run.l1_ipv6_size.is_some() {
                ". IPv6 has only the room of --l1-ipv6, which may be what holds it back"
            } else {
                ""
            }
        );
    }
    Ok(if runs.iter().any(|run| run.check.is_some_and(|check| check.wrong > 0)) {
        Verdict::Differs
    } else {
        Verdict::Fine
    })
}

impl Args {
    fn traffic_file(&self) -> Option<&PathBuf> {
        self.trace.as_ref().or(self.flows.as_ref())
    }

    /// A BGP switch has no L2 and no order of writes. It has flow exports, or one of the hot set's flags.
    fn describes_bgp_switch(&self) -> bool {
        let is_zero = |sizes: &[usize]| !sizes.is_empty() && sizes.iter().all(|&size| size == 0);
        let has_pins = self.flows.is_some() && !self.tuning.pin.is_empty();
        let has_its_flags = match &self.l2[..] {
            [] => self.hot_set.is_given() || has_pins,
            sizes => {
                is_zero(sizes)
                    && !is_zero(&self.l1)
                    && (self.hot_set.is_given() || self.flows.is_some())
            }
        };
        has_its_flags && !self.convergence && self.order == [Order::Traffic]
    }

    fn policies(&self) -> Vec<Policy> {
        match &self.policy[..] {
            [] if self.describes_bgp_switch() => vec![Policy::HotSet],
            [] => vec![Policy::default()],
            given => given.to_vec(),
        }
    }

    fn warn_of_slips(&self, setups: &[Setup], routes: &Table) {
        let has_other =
            setups.iter().any(|setup| setup.has_cache() && setup.policy != Policy::HotSet);
        for flag in self.hot_set.given_for_planner_alone().filter(|_| has_other) {
            warn(format_args!("{flag} has no effect on any policy but hot-set"));
        }
        if !has_other
            && self.policy.contains(&Policy::HotSet)
            && self.l2.iter().any(|&size| size > 0)
        {
            warn("--l2 has no effect on hot-set, since a BGP switch has no second cache");
        }
        let has_default = Family::ALL.into_iter().any(|it| routes.get(Prefix::root(it)).is_some());
        if has_default
            && !has_other
            && self.hot_set.fallback.is_empty()
            && setups.iter().any(Setup::has_cache)
        {
            warn(
                "the table has a default route. If it is the switch's, give its next hop with --fallback",
            );
        }
    }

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
        ensure!(
            !self.hot_set.cuts_entries() || !self.policy.contains(&Policy::TopN),
            "top-n caches plain routes, so it cannot go with --halve or --keep-out"
        );
        let any_cacheable = self.scheme.iter().any(|scheme| scheme.is_cacheable());
        let (policies, mut setups) = (self.policies(), Vec::new());
        for &scheme in &self.scheme {
            if !scheme.is_cacheable() {
                let asked = if any_cacheable {
                    [None; 2]
                } else {
                    lists.map(|list| list.iter().copied().max())
                };
                let caches =
                    cache_sizes(scheme, [self.target_hit.map(|_| 1).or(asked[0]), asked[1]])?;
                setups.push(Setup {
                    scheme,
                    policy: Policy::default(),
                    order: Order::Prefix,
                    caches,
                });
                continue;
            }
            for (&policy, index) in
                policies.iter().flat_map(|policy| (0..sizes).map(move |index| (policy, index)))
            {
                let caches = cache_sizes(
                    scheme,
                    lists.map(|list| list.get(index).or(list.first()).copied()),
                )?;
                let caches = if policy == Policy::HotSet { [caches[0], 0] } else { caches };
                setups.push(Setup { scheme, policy, order: Order::Traffic, caches });
            }
        }
        let orders =
            if self.convergence { &[Order::Traffic, Order::Prefix][..] } else { &self.order };
        let (cached, mut whole): (Vec<Setup>, _) =
            setups.iter().partition(|setup| setup.has_cache());
        if self.convergence && !self.scheme.contains(&Scheme::Faqs) {
            whole.push(Setup {
                scheme: Scheme::Faqs,
                policy: Policy::default(),
                order: Order::Prefix,
                caches: [0, 0],
            });
        }
        Ok(match *orders {
            [order] => setups.into_iter().map(|setup| Setup { order, ..setup }).collect(),
            _ => orders
                .iter()
                .flat_map(|&order| cached.iter().map(move |&setup| Setup { order, ..setup }))
                .chain(whole)
                .collect(),
        })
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
            .traffic_file()
            .map(PathBuf::as_path)
            .filter(|path| !one_pass && (path.as_os_str() == "-" || !path.is_file()))
            .map(spool)
            .transpose()?;
        let trace = match self.traffic_file() {
            None => Trace::Generated { spec: self.traffic.clone(), seed: self.seed },
            Some(path) => Trace::File {
                path: spool.as_ref().map_or(&**path, NamedTempFile::path).into(),
                name: if path.as_os_str() == "-" {
                    "standard input".into()
                } else {
                    path.display().to_string()
                },
                options: ReadOptions {
                    date_order: self.date_order,
                    decimal_mark: self.decimal_mark,
                    ..self.input.options()
                },
                rate: self.traffic.rate,
                flows: self.flows.is_some().then(|| self.flow_options.options()),
            },
        };
        if must_spread {
            updates.space_out(
                trace.length(&file.table)? as f64 / 1000.0 / updates.updates.len() as f64,
            );
        }
        let (scheme_options, delay) =
            (self.tuning.options(&file.table), Duration::from_secs_f64(self.delay / 1000.0));
        // For a P4 switch a pin only keeps a route from being merged.
        let holds_pins =
            self.flows.is_some() || setups.iter().any(|it| it.policy == Policy::HotSet);
        let pins = if holds_pins { &self.tuning.pin[..] } else { &[] };
        let hot_set = self.hot_set.options(0, pins, self.flows.is_some())?;
        self.hot_set.warn_of_unused_next_hops(&file.table, &names);
        self.warn_of_slips(setups, &file.table);
        let (writes_per_second, check) = (self.write_budget, self.check || self.convergence);
        Ok((
            Scenario {
                routes: file.table,
                names,
                updates,
                trace,
                recording: Default::default(),
                scheme_options,
                delay,
                writes_per_second,
                check,
                hot_set,
                warm_up: self.warm_up,
                interval: Duration::from_secs_f64(self.interval),
            },
            spool,
        ))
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
