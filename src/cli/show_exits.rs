//! The traffic by exit, in `cfca show exits` and in `cfca simulate`.

use std::io::{self, Write};

use super::show_hot_set::recent_shares;
use crate::hot_set::{advice, traffic_cells};
use crate::proto::admin as api;
use crate::text::{grouped, listed, write_table};

/// `--json` has them all.
const MAX_ROWS: usize = 20;

pub(super) fn live(out: &mut impl Write, all: &api::Exits) -> io::Result<()> {
    if all.predicted_share.is_none() {
        return writeln!(
            out,
            "no routed traffic has been reported lately. `cfca show summary` counts the flow records"
        );
    }
    writeln!(
        out,
        "Shares of the routed {} in the last {:.0} s. Only MEASURED comes from the switch.\n",
        all.weight, all.seconds
    )?;
    let row = |exit: &api::Exit| {
        let [default_only, predicted, measured, full_table] = traffic_cells(exit);
        let interfaces =
            if exit.interfaces.is_empty() { "-".into() } else { listed(&exit.interfaces) };
        [
            exit.name.clone(),
            interfaces,
            grouped(exit.entries),
            default_only,
            predicted,
            measured,
            full_table,
        ]
    };
    let headings = [
        "EXIT",
        "INTERFACE",
        ">ENTRIES",
        ">DEFAULT ALONE",
        ">PREDICTED",
        ">MEASURED",
        ">FULL TABLE",
    ];
    write_rows(out, headings, &all.exits, row)?;
    if all.verified_share.is_some() && all.exits.iter().any(|exit| exit.measured.is_none()) {
        writeln!(
            out,
            "Exits that share an interface cannot be measured apart. Join them with --exit-group."
        )?;
    }
    writeln!(out, "\nBy a best exit: {}.", recent_shares(all.predicted_share, all.verified_share))?;
    for warning in &all.warnings {
        writeln!(out, "warning: {warning}")?;
    }
    advice(&all.default_choices).iter().try_for_each(|line| writeln!(out, "{line}"))
}

pub(super) fn simulated(
    out: &mut impl Write,
    exits: &[api::Exit],
    choices: &[api::DefaultChoice],
) -> io::Result<()> {
    let row = |exit: &api::Exit| {
        let [default_only, predicted, _, full_table] = traffic_cells(exit);
        [exit.name.clone(), grouped(exit.entries), default_only, predicted, full_table]
    };
    write_rows(
        out,
        ["EXIT", ">ENTRIES", ">DEFAULT ALONE", ">PREDICTED", ">FULL TABLE"],
        exits,
        row,
    )?;
    advice(choices).iter().try_for_each(|line| writeln!(out, "{line}"))
}

fn write_rows<const N: usize>(
    out: &mut impl Write,
    headings: [&str; N],
    exits: &[api::Exit],
    row: impl Fn(&api::Exit) -> [String; N],
) -> io::Result<()> {
    write_table(out, headings, &exits.iter().take(MAX_ROWS).map(row).collect::<Vec<_>>())?;
    if exits.len() > MAX_ROWS {
        let more = grouped((exits.len() - MAX_ROWS) as u64);
        writeln!(
            out,
            "and {more} more, which --json lists. --exit-group joins next hops into one exit"
        )?;
    }
    Ok(())
}
