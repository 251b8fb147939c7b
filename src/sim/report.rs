//! The page of `--report`, about one sweep.

use std::collections::BTreeSet;
use std::io::{self, Write};

use itertools::Itertools;

use super::outcome::{Outcome, Window, unfilled_caches};
use super::page::{HtmlBlock, HtmlPage};
use super::plot::Curve;
use crate::hot_set::{advice, traffic_cells};
use crate::text::{grouped, percent};

/// Of each run. `--json` has them all.
const MAX_EXITS: usize = 32;
const SYNTHETIC: &str = "The traffic is synthetic. These ratios compare schemes and policies, and predict no real network.";

fn label(run: &Outcome) -> String {
    format!("{} {}/{}", run.method(), run.l1(), grouped(run.l2_size as u64))
}

fn table<const N: usize>(
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> HtmlBlock {
    HtmlBlock::Table {
        headings: headings.map(String::from).into(),
        rows: rows.map(Vec::from).collect(),
    }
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
    let headings = [
        "Scheme, policy, L1/L2",
        ">Entries",
        ">TCAM as % of routes",
        ">L1 misses",
        ">L2 misses",
        ">L1 installs",
        ">L2 installs",
        ">TCAM changes",
        ">With evictions",
        ">Largest burst",
    ];
    let row = |run: &Outcome| {
        let [l1_misses, l2_misses] = run.misses();
        [
            label(run),
            grouped(run.entries as u64),
            percent(run.tcam_ratio),
            l1_misses,
            l2_misses,
            grouped(run.l1_installs),
            grouped(run.l2_installs),
            grouped(run.tcam_changes),
            grouped(run.tcam_writes),
            grouped(run.tcam_max_burst),
        ]
    };
    [HtmlBlock::Heading("Results".into()), table(headings, runs.iter().map(row))]
}

fn exits(run: &Outcome) -> Vec<HtmlBlock> {
    let rows = run.exits.iter().take(MAX_EXITS).map(|exit| {
        let [default_only, predicted, _, full_table] = traffic_cells(exit);
        [exit.name.clone(), grouped(exit.entries), default_only, predicted, full_table]
    });
    let mut blocks = vec![
        HtmlBlock::Heading(format!("Traffic by exit: {}", label(run))),
        table(["Exit", ">Entries", ">Default alone", ">Predicted", ">Full table"], rows),
    ];
    if run.exits.len() > MAX_EXITS {
        let count = grouped(run.exits.len() as u64);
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
    let row = |run: &Outcome| {
        let [l1, l2, dram] = writes(run).map(grouped);
        [label(run), grouped(run.updates), l1, l2, dram]
    };
    vec![
        heading,
        HtmlBlock::Text("These are the writes that route updates caused.".into()),
        table(["Scheme, policy, L1/L2", ">Updates", ">L1", ">L2", ">DRAM"], runs.iter().map(row)),
    ]
}
