//! One line for each flow exporter, in `cfca show exporters` and in `cfca simulate --flows`.

use std::io::{self, Write};

use crate::proto::admin as api;
use crate::text::{TextTable, count_of, grouped, percent};

/// `--json` has them all.
const MAX_RATES: usize = 4;

fn rates(exporter: &api::Exporter) -> String {
    let describe = |rate: &api::SamplingRate| {
        let one_in = match rate.one_in.fract() {
            0.0 => grouped(rate.one_in as u64),
            _ => format!("{:.2}", rate.one_in),
        };
        let share = percent(rate.records as f64 / exporter.records as f64);
        match rate.records == exporter.records {
            true => format!("1:{one_in} ({})", rate.source),
            false => format!("1:{one_in} ({}, {share})", rate.source),
        }
    };
    let mut parts: Vec<_> = exporter.rates.iter().take(MAX_RATES).map(describe).collect();
    if exporter.rates.len() > MAX_RATES {
        parts.push("and more".into());
    }
    listed(parts)
}

fn listed(parts: Vec<String>) -> String {
    if parts.is_empty() { "-".into() } else { parts.join("; ") }
}

/// Each count that is not 0, with its noun and what else is said of it.
fn counted(counts: &[(u64, &str, &str)]) -> String {
    let describe = |&(count, noun, rest): &(u64, &str, &str)| count_of(count, noun) + rest;
    listed(counts.iter().filter(|count| count.0 > 0).map(describe).collect())
}

fn lost(exporter: &api::Exporter) -> String {
    counted(&[(exporter.lost_datagrams, "datagram", ""), (exporter.lost_records, "record", "")])
}

fn skipped(exporter: &api::Exporter) -> String {
    counted(&[
        (exporter.bad_datagrams, "bad datagram", &*format!(" ({})", exporter.last_fault())),
        (exporter.sets_without_template, "set", " with no template"),
        (exporter.reserved_sets, "set", " with a reserved id"),
        (exporter.records_without_destination, "record", " with no IP destination"),
        (exporter.records_in_other_direction, "record", " of the other direction"),
        (exporter.records_dropped, "record", " of dropped packets"),
    ])
}

pub(super) fn table(out: &mut impl Write, all: &api::Exporters) -> io::Result<()> {
    TextTable::of(&all.exporters)
        .left("Exporter", |it| &it.exporter)
        .left("Protocol", |it| &it.protocol)
        .count("Records", |it| it.records)
        .left("Sampling rate (from)", rates)
        .left("Lost", lost)
        .left("Repeated", |it| counted(&[(it.repeated_datagrams, "datagram", "")]))
        .left("Skipped", skipped)
        .write(out)?;
    if all.forgotten_exporters > 0 {
        writeln!(
            out,
            "and {} more, which were forgotten to save memory",
            grouped(all.forgotten_exporters)
        )?;
    }
    Ok(())
}

pub(super) fn with_warnings(out: &mut impl Write, all: &api::Exporters) -> io::Result<()> {
    if all.exporters.is_empty() {
        return writeln!(
            out,
            "no exporters: no datagram has been taken yet. `cfca show summary` counts any from unlisted addresses"
        );
    }
    table(out, all)?;
    for api::Exporter { exporter, warnings, .. } in &all.exporters {
        for warning in warnings {
            writeln!(out, "\n{exporter}: {warning}")?;
        }
    }
    Ok(())
}
