//! One self-contained HTML page about a sweep.

use std::collections::BTreeSet;
use std::io::{self, Write};

use plotters::style::RGBColor;

use super::outcome::{Outcome, Window};
use super::plot::{self, Line};
use crate::hot_set::{advice, traffic_cells};
use crate::text::{grouped, percent};

const STYLE: &str = "body{font:15px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:920px;margin:2em auto;padding:0 1em}\
    h2{margin:1.6em 0 .3em}svg{max-width:100%;height:auto}.wide{overflow-x:auto}\
    table{border-collapse:collapse;font-variant-numeric:tabular-nums;width:100%}th,td{padding:.2em .6em;text-align:right;border-bottom:1px solid #ddd}\
    th:first-child,td:first-child{text-align:left;white-space:nowrap}dt{float:left;width:7em;color:#666}dd{margin-left:7em;overflow-wrap:anywhere}\
    .key{display:inline-block;margin-right:1.2em}.key i{display:inline-block;width:1.4em;height:.3em;margin-right:.4em;vertical-align:middle}\
    .bar{height:.35em;background:#0072b2;margin-left:auto}.note{background:#fff4d6;padding:.5em 1em}";

/// Of each run. `--json` has them all.
const MAX_EXITS: usize = 32;

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn label(run: &Outcome) -> String {
    format!("{} {}/{}", run.method(), run.l1(), grouped(run.l2_size as u64))
}

/// `inputs` are pairs of a heading and any text.
pub(crate) fn write_report(
    out: &mut impl Write,
    inputs: &[(&str, String)],
    runs: &[Outcome],
) -> io::Result<()> {
    write!(
        out,
        "<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content=\"width=device-width\">"
    )?;
    write!(
        out,
        "<title>cfca simulation</title><style>{STYLE}</style><h1>cfca simulation</h1><dl>"
    )?;
    for (heading, text) in inputs {
        write!(out, "<dt>{}<dd>{}", escape(heading), escape(text))?;
    }
    write!(out, "</dl>")?;
    if runs.iter().any(|run| run.synthetic) {
        write!(
            out,
            "<p class=note>The traffic is synthetic. These ratios compare schemes and policies, and predict no real network."
        )?;
    }
    for note in runs.iter().flat_map(|run| &run.notes).collect::<BTreeSet<_>>() {
        write!(out, "<p class=note>{}", escape(note))?;
    }
    write!(
        out,
        "<h2>Results</h2><div class=wide><table><tr><th>Scheme, policy, L1/L2<th>Entries<th>TCAM as % of routes"
    )?;
    write!(
        out,
        "<th>L1 misses<th>L2 misses<th>L1 installs<th>L2 installs<th>TCAM changes<th>Largest burst"
    )?;
    for run in runs {
        let [l1_misses, l2_misses] = run.misses();
        let ratios = format!("{}<td>{l1_misses}<td>{l2_misses}", percent(run.tcam_ratio));
        let counts = [run.l1_installs, run.l2_installs, run.tcam_changes, run.tcam_max_burst]
            .map(grouped)
            .join("<td>");
        write!(
            out,
            "<tr><td>{}<td>{}<td>{ratios}<td>{counts}",
            label(run),
            grouped(run.entries as u64)
        )?;
    }
    write!(out, "</table></div>")?;

    for run in runs.iter().filter(|run| !run.exits.is_empty()) {
        exits(out, run)?;
    }
    convergence(out, runs)?;

    let cached: Vec<_> = runs.iter().filter(|run| run.has_cache()).collect();
    let share = format!("% of routed {}", runs.first().map_or("packets", |run| run.weight.noun()));
    let over_time = |value: fn(&Window) -> f64| {
        let line = |run: &Outcome| {
            run.timeline.iter().map(|window| (window.seconds, value(window))).collect()
        };
        cached.iter().map(|run| (label(run), line(run))).collect()
    };
    figure(
        out,
        "L1 misses over time",
        over_time(|window| 100.0 * window.l1_miss_ratio),
        "seconds",
        &share,
    )?;
    figure(
        out,
        "L2 misses over time",
        over_time(|window| 100.0 * window.l2_miss_ratio),
        "seconds",
        &share,
    )?;
    figure(out, "L1 misses against L1 size", by_size(&cached), "entries in L1", &share)?;
    figure(
        out,
        "L1 installs",
        over_time(|window| window.l1_installs as f64),
        "seconds",
        "installs so far",
    )?;
    churn(out, runs)?;
    writeln!(out, "</html>")
}

fn exits(out: &mut impl Write, run: &Outcome) -> io::Result<()> {
    write!(out, "<h2>Traffic by exit: {}</h2><div class=wide><table>", label(run))?;
    write!(out, "<tr><th>Exit<th>Entries<th>Default alone<th>Predicted<th>Full table")?;
    for exit in run.exits.iter().take(MAX_EXITS) {
        let (name, [default_only, predicted, _, full_table]) =
            (escape(&exit.name), traffic_cells(exit));
        write!(
            out,
            "<tr><td>{name}<td>{}<td>{default_only}<td>{predicted}<td>{full_table}",
            grouped(exit.entries)
        )?;
    }
    write!(out, "</table></div>")?;
    if run.exits.len() > MAX_EXITS {
        write!(out, "<p>These are the busiest of {} exits.", grouped(run.exits.len() as u64))?;
    }
    advice(&run.default_choices)
        .iter()
        .try_for_each(|sentence| write!(out, "<p>{}", escape(sentence)))
}

fn convergence(out: &mut impl Write, runs: &[Outcome]) -> io::Result<()> {
    let line = |run: &Outcome| {
        let found = run.convergence.as_ref().filter(|found| found.affected > 0)?;
        let steps = &found.steps;
        let corners = steps.windows(2).flat_map(|pair| [pair[0], (pair[1].0, pair[0].1)]);
        let points =
            corners.chain(steps.last().copied()).map(|(seconds, share)| (seconds, 100.0 * share));
        Some((
            format!("{}: {} lost", label(run), grouped(found.lost_since_failure)),
            points.collect(),
        ))
    };
    let lines = runs.iter().filter_map(line).collect();
    figure(
        out,
        "Affected traffic that still takes the old next hop",
        lines,
        "seconds since the first update",
        "% of affected packets",
    )
}

fn by_size(runs: &[&Outcome]) -> Vec<(String, Line)> {
    let groups = runs.chunk_by(|a, b| a.method() == b.method());
    let line = |runs: &[&Outcome]| {
        let mut line: Line =
            runs.iter().map(|run| (run.l1_size as f64, 100.0 * run.l1_miss_ratio)).collect();
        line.sort_by(|a, b| a.0.total_cmp(&b.0));
        (runs[0].method(), line)
    };
    groups.map(line).collect()
}

fn figure(
    out: &mut impl Write,
    title: &str,
    lines: Vec<(String, Line)>,
    x_label: &str,
    y_label: &str,
) -> io::Result<()> {
    if lines.is_empty() {
        return Ok(());
    }
    let (labels, lines): (Vec<_>, Vec<_>) = lines.into_iter().unzip();
    let svg = plot::chart(&lines, x_label, y_label)
        .map_err(|error| io::Error::other(error.to_string()))?;
    write!(out, "<h2>{title}</h2>{svg}<p>")?;
    for (index, label) in labels.iter().enumerate() {
        let RGBColor(red, green, blue) = plot::colour(index);
        write!(
            out,
            "<span class=key><i style=\"background:rgb({red},{green},{blue})\"></i>{label}</span>"
        )?;
    }
    Ok(())
}

fn churn(out: &mut impl Write, runs: &[Outcome]) -> io::Result<()> {
    let writes = |run: &Outcome| [run.l1_route_writes, run.l2_route_writes, run.dram_route_writes];
    let Some(most) = runs.iter().flat_map(writes).max().filter(|&most| most > 0) else {
        return write!(out, "<h2>Route churn by level</h2><p>No route update changed an entry.");
    };
    write!(
        out,
        "<h2>Route churn by level</h2><p>Writes that route updates caused. The bars are on a log scale."
    )?;
    write!(
        out,
        "<div class=wide><table><tr><th>Scheme, policy, L1/L2<th>Updates<th width=20%>L1<th width=20%>L2<th width=20%>DRAM"
    )?;
    for run in runs {
        write!(out, "<tr><td>{}<td>{}", label(run), grouped(run.updates))?;
        for count in writes(run) {
            let width = 100.0 * (count as f64).ln_1p() / (most as f64).ln_1p();
            write!(out, "<td>{}<div class=bar style=\"width:{width:.1}%\"></div>", grouped(count))?;
        }
    }
    write!(out, "</table></div>")
}
