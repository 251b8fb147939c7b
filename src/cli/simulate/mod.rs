//! `cfca simulate`.

mod args;
mod results;
mod setups;
mod slips;

use std::collections::BTreeSet;
use std::io;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
pub(super) use args::SimulateArgs;
use tempfile::NamedTempFile;

use super::given::GivenFlags;
use super::input::{check_one_stdin, progress};
use super::output::{ExitStatus, say, unless_unread, warn, write_json};
use super::scheme::warn_if_weak;
use crate::formats::{Output, ReadOptions};
use crate::net::NextHops;
use crate::sim::{self, Scenario, Setup, SimPolicy, Trace, TraceFile};
use crate::text::percent;

pub(super) fn run(args: &SimulateArgs, given: &GivenFlags) -> Result<ExitStatus> {
    check_one_stdin([&args.rib].into_iter().chain(args.traffic_files()).chain(&args.updates))?;
    let setups = args.setups()?;
    args.warn_of_unused_flags(given, &setups);
    let mut inputs = vec![
        ("--rib", Some(args.rib.as_path())),
        ("--updates", args.updates.as_deref()),
        ("--flows", args.flows.as_deref()),
    ];
    inputs.extend(args.trace.iter().map(|path| ("--trace", Some(path.as_path()))));
    let outputs = [
        ("--csv", args.csv.as_deref()),
        ("--series", args.series.as_deref()),
        ("--report", args.report.as_deref()),
    ];
    Output::check_apart(&outputs, &inputs)?;
    let [csv, series, report] =
        outputs.map(|(_, path)| path.map(|path| Output::create(Some(path))).transpose());
    let files = [csv?, series?, report?];
    let (scenario, _spools) = args.scenario(&setups)?;
    args.scheme.iter().copied().for_each(warn_if_weak);

    let passes = setups
        .iter()
        .map(|setup| if setup.policy == SimPolicy::BestFixed { 2 } else { 1 })
        .sum::<u64>();
    let bar = progress(
        "simulating",
        (args.synthetic && args.target_hit.is_none())
            .then(|| passes * (args.traffic.len() / args.series_interval)),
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
    // Who asks for a size does not ask about victims.
    if args.target_hit.is_none() {
        sim::unfilled_caches(&runs).into_iter().for_each(warn);
    }

    let prints = outputs.iter().all(|&(_, path)| path.is_none_or(|it| it.as_os_str() != "-"));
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
        ExitStatus::Differs
    } else {
        ExitStatus::Fine
    })
}

impl SimulateArgs {
    /// Also returns the copies of the traffic that comes through pipes and is needed more than once.
    fn scenario(&self, setups: &[Setup]) -> Result<(Scenario, Vec<NamedTempFile>)> {
        let mut names = NextHops::default();
        let file = self.input.table(&self.rib, &mut names)?;
        let mut updates = self.input.updates(self.updates.as_deref(), &file, &mut names)?;
        let must_spread = updates.origin.is_none() && !updates.updates.is_empty();
        let one_pass = matches!(setups, [only] if only.policy != SimPolicy::BestFixed)
            && self.target_hit.is_none()
            && !must_spread;
        let (mut files, mut spools) = (Vec::new(), Vec::new());
        for path in self.traffic_files() {
            let mut file = TraceFile::at(path);
            // A file that is missing must not come to light only after an hour of the others.
            let is_pipe = path.as_os_str() == "-"
                || path.metadata().context(file.name.clone())?.file_type().is_fifo();
            if !one_pass && is_pipe {
                let copy = spool(path)?;
                file.path = copy.path().into();
                spools.push(copy);
            }
            files.push(file);
        }
        let trace = match self.synthetic {
            true => Trace::Generated { spec: self.traffic.clone(), seed: self.seed },
            false => Trace::Files {
                files,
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
            self.flows.is_some() || setups.iter().any(|it| it.policy == SimPolicy::HotSet);
        let pins = if holds_pins { &self.tuning.pin[..] } else { &[] };
        let hot_set = self.hot_set.options(0, pins, self.flows.is_some())?;
        self.hot_set.warn_of_unused_next_hops(&file.table, &names);
        self.warn_of_unnamed_default(setups, &file.table);
        let (writes_per_second, check) = (self.write_budget, self.check || self.convergence);
        let scenario = Scenario {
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
            series_interval: self.series_interval,
        };
        Ok((scenario, spools))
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
