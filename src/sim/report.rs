//! The page of `--report`, about one sweep.

use std::collections::BTreeSet;
use std::io::{self, Write};

use itertools::Itertools;

use super::outcome::{Outcome, Window, unfilled_caches};
use super::page::{HtmlBlock, HtmlPage};
use super::plot::Curve;
use crate::hot_set::advice;
use crate::text::{TextTable, grouped, percent};

/// Of each run. `--json` has them all.
const MAX_EXITS: usize = 32;
const SYNTHETIC: &str = "The traffic is synthetic. These ratios compare schemes and policies, and predict no real network.";

fn label(run: &Outcome) -> String {
    format!("{} {}/{}", run.method(), run.l1(), grouped(run.l2_size))
}

fn labelled(runs: &[Outcome]) -> TextTable<&Outcome> {
    TextTable::of(runs).left("Scheme, policy, L1/L2", label)
}

fn block<T>(TextTable { headings, rows, .. }: TextTable<T>) -> HtmlBlock {
    HtmlBlock::Table { headings, rows }
}

/// Nothing, if it has no lines.
fn figure(
    title: &str,
    lines: Vec<(String, Curve)>,
    x_label: &str,
    y_label: &str,
) -> Vec<HtmlBlock> {
    if lines.is_empty() {
        return Vec::new();
    }
    let plot = HtmlBlock::Plot { x_label: x_label.into(), y_label: y_label.into(), lines };
    vec![HtmlBlock::Heading(title.into()), plot]
}

/// `inputs` are pairs of a heading and any text.
pub(crate) fn write_report(
    out: &mut impl Write,
    inputs: &[(&str, String)],
    runs: &[Outcome],
) -> io::Result<()> {
    let facts = inputs.iter().map(|(name, text)| (name.to_string(), text.clone()));
    let mut blocks = vec![HtmlBlock::Facts(facts.collect())];
    if runs.iter().any(|run| run.synthetic) {
        blocks.push(HtmlBlock::Note(SYNTHETIC.into()));
    }
    let notes: BTreeSet<_> = runs.iter().flat_map(|run| run.notes.clone()).collect();
    blocks.extend(notes.into_iter().chain(unfilled_caches(runs)).map(HtmlBlock::Note));
    blocks.extend(results(runs));
    blocks.extend(runs.iter().filter(|run| !run.exits.is_empty()).flat_map(exits));
    blocks.extend(convergence(runs));
    blocks.extend(cache_figures(runs));
    blocks.extend(churn(runs));
    HtmlPage { title: "cfca simulation".into(), blocks }.write(out)
}

fn results(runs: &[Outcome]) -> [HtmlBlock; 2] {
    let table = labelled(runs)
        .count("Entries", |run| run.entries)
        .right("TCAM as % of routes", |run| percent(run.tcam_ratio))
        .misses_and_installs()
        .tcam_writes();
    [HtmlBlock::Heading("Results".into()), block(table)]
}

fn exits(run: &Outcome) -> Vec<HtmlBlock> {
    let mut blocks = vec![
        HtmlBlock::Heading(format!("Traffic by exit: {}", label(run))),
        block(run.exits_table(MAX_EXITS)),
    ];
    if run.exits.len() > MAX_EXITS {
        let count = grouped(run.exits.len());
        blocks.push(HtmlBlock::Text(format!("These are the busiest of {count} exits.")));
    }
    blocks.extend(advice(&run.default_choices).into_iter().map(HtmlBlock::Text));
    blocks
}

fn convergence(runs: &[Outcome]) -> Vec<HtmlBlock> {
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
    figure(
        "Affected traffic that still takes the old next hop",
        runs.iter().filter_map(line).collect(),
        "seconds since the first update",
        "% of affected packets",
    )
}

fn cache_figures(runs: &[Outcome]) -> Vec<HtmlBlock> {
    let cached: Vec<_> = runs.iter().filter(|run| run.has_cache()).collect();
    let share = format!("% of routed {}", runs.first().map_or("packets", |run| run.weight.noun()));
    let over_time = |title, y_label: &str, value: fn(&Window) -> f64| {
        let line = |run: &Outcome| {
            run.timeline.iter().map(|window| (window.seconds, value(window))).collect()
        };
        figure(
            title,
            cached.iter().map(|run| (label(run), line(run))).collect(),
            "seconds",
            y_label,
        )
    };
    let figures = [
        over_time("L1 misses over time", &share, |window| 100.0 * window.l1_miss_ratio),
        over_time("L2 misses over time", &share, |window| 100.0 * window.l2_miss_ratio),
        figure("L1 misses against L1 size", by_size(&cached), "entries in L1", &share),
        over_time("L1 installs", "installs so far", |window| window.l1_installs as f64),
    ];
    figures.into_iter().flatten().collect()
}

fn by_size(runs: &[&Outcome]) -> Vec<(String, Curve)> {
    let line = |method: String| {
        let of_method = runs.iter().filter(|run| run.method() == method);
        let mut line: Curve =
            of_method.map(|run| (run.l1_size as f64, 100.0 * run.l1_miss_ratio)).collect();
        line.sort_by(|a, b| a.0.total_cmp(&b.0));
        (method, line)
    };
    runs.iter().map(|run| run.method()).unique().map(line).collect()
}

fn churn(runs: &[Outcome]) -> Vec<HtmlBlock> {
    let heading = HtmlBlock::Heading("Route churn by level".into());
    let writes = |run: &Outcome| [run.l1_route_writes, run.l2_route_writes, run.dram_route_writes];
    if runs.iter().flat_map(writes).all(|count| count == 0) {
        return vec![heading, HtmlBlock::Text("No route update changed an entry.".into())];
    }
    let table = labelled(runs)
        .count("Updates", |run| run.updates)
        .several(["L1", "L2", "DRAM"], |run| writes(run).map(grouped));
    vec![
        heading,
        HtmlBlock::Text("These are the writes that route updates caused.".into()),
        block(table),
    ]
}
