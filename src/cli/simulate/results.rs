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
use crate::text::{grouped, listed, percent, write_table};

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
    writeln!(
        out,
        "; {} routes, {} updates\n",
        grouped(first.routes as u64),
        grouped(first.updates)
    )?;
    if let Some(exporters) = first.exporters.as_ref().filter(|all| !all.exporters.is_empty()) {
        show_exporters::table(out, exporters)?;
        writeln!(out)?;
    }

    let cache_row = |run: &Outcome| {
        let [l2, l1_installs, l2_installs, l1_updates] =
            [run.l2_size as u64, run.l1_installs, run.l2_installs, run.l1_route_writes]
                .map(grouped);
        let (scheme, policy) = (run.scheme.clone(), policy(run));
        let [l1_misses, l2_misses] = run.misses();
        [scheme, policy, run.l1(), l2, l1_misses, l2_misses, l1_installs, l2_installs, l1_updates]
    };
    let cached: Vec<_> = runs.iter().filter(|run| run.has_cache()).map(cache_row).collect();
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
        let [entries, changes, writes, burst] =
            [run.entries as u64, run.tcam_changes, run.tcam_writes, run.tcam_max_burst]
                .map(grouped);
        [
            run.scheme.clone(),
            policy(run),
            run.l1(),
            entries,
            percent(run.tcam_ratio),
            changes,
            writes,
            burst,
        ]
    };
    let headings = [
        "SCHEME",
        "POLICY",
        ">L1",
        ">ENTRIES",
        ">TCAM/ROUTES",
        ">TCAM CHANGES",
        ">WITH EVICTIONS",
        ">LARGEST BURST",
    ];
    write_table(out, headings, &runs.iter().map(tcam_row).collect::<Vec<_>>())?;

    // A table for each run of a sweep would bury its results. The page and --json have them.
    if let [run] = runs.iter().filter(|run| !run.exits.is_empty()).collect::<Vec<_>>()[..] {
        writeln!(out)?;
        show_exits::simulated(out, &run.exits, &run.default_choices)?;
        writeln!(out)?;
    }
    for run in runs {
        if let Some(target) = target.filter(|&target| run.reaches(target)) {
            writeln!(
                out,
                "{} with {}: an L1 of {} entries serves {target}% of the routed {}{}",
                run.scheme,
                run.policy,
                grouped(run.l1_size as u64),
                run.weight.noun(),
                if run.thin { ", but the sample is too thin to trust that" } else { "" }
            )?;
            if let Some(size) = run.l1_ipv6_size.map(|size| grouped(size as u64)) {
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
                policy(run),
                run.l1()
            )?;
        }
    }
    print_convergence(out, runs)
}

fn policy(run: &Outcome) -> String {
    run.method().split_off(run.scheme.len() + 1)
}

fn print_convergence(out: &mut impl Write, runs: &[Outcome]) -> io::Result<()> {
    let row = |run: &Outcome| {
        let found = run.convergence.as_ref().filter(|found| found.affected > 0)?;
        let [half, most, all] =
            [found.mended_50_seconds, found.mended_99_seconds, found.mended_all_seconds].map(
                |seconds| seconds.map_or("not yet".into(), |seconds| format!("{seconds:.2} s")),
            );
        let [affected, lost, late] =
            [found.affected, found.lost_since_failure, run.check?.late].map(grouped);
        Some([run.scheme.clone(), policy(run), run.l1(), affected, lost, late, half, most, all])
    };
    let rows: Vec<_> = runs.iter().filter_map(row).collect();
    if rows.is_empty() {
        return Ok(());
    }
    writeln!(out)?;
    write_table(
        out,
        ["SCHEME", "POLICY", ">L1", ">AFFECTED", ">LOST", ">LATE", ">50% MENDED", ">99%", ">ALL"],
        &rows,
    )
}
