//! The traffic by exit, in `cfca show exits` and in `cfca simulate`.

use std::io::{self, Write};

use super::show_hot_set::recent_shares;
use crate::hot_set::{advice, traffic_cells};
use crate::proto::admin as api;
use crate::sim::Outcome;
use crate::text::{TextTable, grouped, listed};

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
    TextTable::of(all.exits.iter().take(MAX_ROWS))
        .left("Exit", |exit| &exit.name)
        .left("Interface", |exit| match &exit.interfaces[..] {
            [] => "-".into(),
            some => listed(some),
        })
        .count("Entries", |exit| exit.entries)
        .several(["Default alone", "Predicted", "Measured", "Full table"], traffic_cells)
        .write(out)?;
    count_the_rest(out, &all.exits)?;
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

pub(super) fn simulated(out: &mut impl Write, run: &Outcome) -> io::Result<()> {
    run.exits_table(MAX_ROWS).write(out)?;
    count_the_rest(out, &run.exits)?;
    advice(&run.default_choices).iter().try_for_each(|line| writeln!(out, "{line}"))
}

fn count_the_rest(out: &mut impl Write, exits: &[api::Exit]) -> io::Result<()> {
    if exits.len() > MAX_ROWS {
        let more = grouped(exits.len() - MAX_ROWS);
        writeln!(
            out,
            "and {more} more, which --json lists. --exit-group joins next hops into one exit"
        )?;
    }
    Ok(())
}
