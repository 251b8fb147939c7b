//! A simulation's results: for people, as CSV, and as a page.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use itertools::Itertools;
use serde::Serialize;
use serde_json::{Map, Value};

use super::SimulateArgs;
use crate::cli::{show_exits, show_exporters};
use crate::formats::Output;
use crate::sim::{self, Outcome};
use crate::text::{TextTable, grouped, listed, percent};

/// The columns of `--series`. Each is a key of the point, or else of its run. New ones go at the end.
const SERIES_COLUMNS: [&str; 25] = [
    "scheme",
    "policy",
    "l1_size",
    "l2_size",
    "packets",
    "seconds",
    "l1_miss_ratio",
    "l2_miss_ratio",
    "l1_installs",
    "l2_installs",
    "order",
    "l1_entries",
    "l2_entries",
    "dram_entries",
    "l1_evictions",
    "l2_evictions",
    "updates",
    "l1_route_writes",
    "l2_route_writes",
    "dram_route_writes",
    "l1_threshold",
    "l2_threshold",
    "lthd_window",
    "lthd_stages",
    "lthd_columns",
];

type JsonObject = Map<String, Value>;

impl SimulateArgs {
    pub(super) fn write_files(
        &self,
        [csv, series, report]: [Option<Output>; 3],
        runs: &[Outcome],
    ) -> Result<()> {
        if let Some(file) = csv {
            write_csv(file, runs.iter().map(fields_of))?;
        }
        if let Some(file) = series {
            write_csv(file, runs.iter().flat_map(series_rows))?;
        }
        if let Some(mut file) = report {
            let name = |path: &PathBuf| path.display().to_string();
            let inputs = [
                ("Table", name(&self.rib)),
                (
                    "Traffic",
                    match self.synthetic {
                        true => format!("synthetic, from seed {}", self.seed),
                        false => listed(self.traffic_files().map(name)),
                    },
                ),
                ("Counted", runs.first().map(counted).unwrap_or_default()),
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

fn fields_of(value: &impl Serialize) -> JsonObject {
    if let Ok(Value::Object(fields)) = serde_json::to_value(value) {
        fields
    } else {
        JsonObject::new()
    }
}

fn series_rows(run: &Outcome) -> impl Iterator<Item = JsonObject> {
    let of_run = fields_of(run);
    run.series.iter().map(fields_of).map(move |of_point| {
        let cell = |key: &str| of_point.get(key).or(of_run.get(key)).cloned().unwrap_or_default();
        SERIES_COLUMNS.into_iter().map(|key| (key.into(), cell(key))).collect()
    })
}

/// The columns are the rows' JSON keys, bar lists. No value needs quoting: none is the user's.
fn write_csv(mut file: Output, rows: impl Iterator<Item = JsonObject>) -> Result<()> {
    for (index, mut fields) in rows.enumerate() {
        let cell = |value: &Value| match value {
            Value::Null => String::new(),
            other => other.to_string().replace('"', ""),
        };
        fields.retain(|_, value| !value.is_array());
        if index == 0 {
            writeln!(file, "{}", fields.keys().join(","))?;
        }
        writeln!(file, "{}", fields.values().map(cell).join(","))?;
    }
    Ok(file.finish()?)
}

/// The traffic that a run's figures are about.
fn counted(run: &Outcome) -> String {
    let kind = if run.synthetic { "synthetic packets" } else { run.weight.noun() };
    let mut text =
        format!("{} {kind} in {:.1} s", grouped(run.packets), run.seconds - run.warm_up_seconds);
    if run.warm_up_seconds > 0.0 {
        text += &format!(" after a warm-up of {} s", run.warm_up_seconds);
    }
    run.flows.map_or(text.clone(), |flows| {
        format!("{} flow records: {text}", grouped(flows.flow_records))
    })
}

pub(super) fn print(out: &mut impl Write, runs: &[Outcome], target: Option<f64>) -> io::Result<()> {
    let Some(first) = runs.first() else { return Ok(()) };
    write!(out, "{}, {} unrouted", counted(first), grouped(first.unrouted))?;
    if first.fallback_hits > 0 {
        write!(out, ", {} served by the default route", grouped(first.fallback_hits))?;
    }
    if first.own_traffic > 0 {
        write!(out, ", {} more by the switch's own routes", grouped(first.own_traffic))?;
    }
    if first.not_ip > 0 {
        write!(out, ", and {} that are not IP", grouped(first.not_ip))?;
    }
    writeln!(out, "; {} routes, {} updates\n", grouped(first.routes), grouped(first.updates))?;
    if let Some(exporters) = first.exporters.as_ref().filter(|all| !all.exporters.is_empty()) {
        show_exporters::table(out, exporters)?;
        writeln!(out)?;
    }

    if runs.iter().any(Outcome::has_cache) {
        table_of(runs.iter().filter(|run| run.has_cache()))
            .count("L2", |run| run.l2_size)
            .misses_and_installs()
            .count("L1 route writes", |run| run.l1_route_writes)
            .write(out)?;
        writeln!(out)?;
    }
    table_of(runs)
        .count("Entries", |run| run.entries)
        .right("TCAM/routes", |run| percent(run.tcam_ratio))
        .tcam_writes()
        .write(out)?;

    // A table for each run of a sweep would bury its results. The page and --json have them.
    if let [run] = runs.iter().filter(|run| !run.exits.is_empty()).collect::<Vec<_>>()[..] {
        writeln!(out)?;
        show_exits::simulated(out, run)?;
        writeln!(out)?;
    }
    for run in runs {
        if let Some(target) = target.filter(|&target| run.reaches(target)) {
            writeln!(
                out,
                "{} with {}: an L1 of {} entries serves {target}% of the routed {}{}",
                run.scheme,
                run.policy,
                grouped(run.l1_size),
                run.weight.noun(),
                if run.thin { ", but the sample is too thin to trust that" } else { "" }
            )?;
            if let Some(size) = run.l1_ipv6_size.map(grouped) {
                writeln!(
                    out,
                    "That L1 is for IPv4 alone. IPv6 has up to {size} entries beside it."
                )?;
            }
        }
        if let Some(check) = run.check {
            let (wrong, late) = (grouped(check.wrong), grouped(check.late));
            writeln!(
                out,
                "{} with {}, L1 {}: {wrong} packets at a wrong next hop; {late} at the old one during a change",
                run.scheme,
                run.tuned_policy(),
                run.l1()
            )?;
        }
    }
    print_convergence(out, runs)
}

/// With the columns that tell the runs apart.
fn table_of<'a>(runs: impl IntoIterator<Item = &'a Outcome>) -> TextTable<&'a Outcome> {
    TextTable::of(runs)
        .left("Scheme", |run| &run.scheme)
        .left("Policy", Outcome::tuned_policy)
        .right("L1", Outcome::l1)
}

fn print_convergence(out: &mut impl Write, runs: &[Outcome]) -> io::Result<()> {
    let measured = runs.iter().filter_map(|run| {
        Some((run, run.convergence.as_ref().filter(|found| found.affected > 0)?, run.check?))
    });
    let time = |seconds: Option<f64>| seconds.map_or("not yet".into(), |it| format!("{it:.2} s"));
    let table = TextTable::of(measured)
        .left("Scheme", |(run, ..)| &run.scheme)
        .left("Policy", |(run, ..)| run.tuned_policy())
        .right("L1", |(run, ..)| run.l1())
        .count("Affected", |(_, found, _)| found.affected)
        .count("Lost", |(_, found, _)| found.lost_since_failure)
        .count("Late", |(.., check)| check.late)
        .right("50% mended", |(_, found, _)| time(found.mended_50_seconds))
        .right("99%", |(_, found, _)| time(found.mended_99_seconds))
        .right("All", |(_, found, _)| time(found.mended_all_seconds));
    if table.rows.is_empty() {
        return Ok(());
    }
    writeln!(out)?;
    table.write(out)
}
