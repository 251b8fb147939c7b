//! `cfca verify`.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::Result;
use itertools::Itertools;

use super::input::{InputArgs, check_one_stdin};
use super::output::{ExitStatus, say, unless_unread};
use crate::fib::{Difference, Equivalence, verify};
use crate::formats::{Output, ReadError, RouteFile};
use crate::net::{HopId, NextHops};
use crate::text::grouped;

#[derive(clap::Args)]
pub(super) struct VerifyArgs {
    /// The tables. Each prefix where they differ is printed with every table's next hop, or `-` for no route
    #[arg(value_name = "TABLE", num_args = 2.., required = true)]
    tables: Vec<PathBuf>,
    /// Let the other tables route addresses that the first does not
    #[arg(long)]
    weak: bool,
    #[command(flatten)]
    input: InputArgs,
}

pub(super) fn run(args: &VerifyArgs) -> Result<ExitStatus> {
    check_one_stdin(&args.tables)?;
    let mut hops = NextHops::default();
    let (mut files, mut empty) = (Vec::new(), None);
    for (index, path) in args.tables.iter().enumerate() {
        files.push(match args.input.table_as_listed(index, path, &mut hops) {
            Err(error) if error.downcast_ref().is_some_and(ReadError::is_empty) => {
                empty = Some(error);
                RouteFile::default()
            }
            file => file?,
        });
    }
    let tables: Vec<_> = files.iter().map(|file| &file.table).collect();
    // A table that drops everything aggregates to nothing. Any other empty file is an accident.
    let routes = || tables.iter().flat_map(|table| table.iter());
    let drops_all = || {
        routes().next().is_some()
            && verify(&tables, Equivalence::Strong, |_| ControlFlow::Break(()))
    };
    empty.filter(|_| !drops_all()).map_or(Ok(()), Err)?;
    let name = |hop: &Option<HopId>| match *hop {
        None => "-",
        Some(HopId::BARE) => "listed",
        Some(hop) => hops.name(hop),
    };

    let (mut output, mut written, mut differences) = (Output::create(None)?, Ok(()), 0u64);
    let report = |Difference { prefix, hops, .. }: Difference<'_>| {
        differences += 1;
        written = writeln!(output, "{prefix} {}", hops.iter().map(name).join(" "));
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    let same =
        verify(&tables, if args.weak { Equivalence::Weak } else { Equivalence::Strong }, report);
    if same {
        let except = if args.weak { ", wherever the first has a route" } else { "" };
        written = writeln!(output, "the {} tables forward alike{except}", tables.len());
    }
    let is_whole = written.is_ok();
    unless_unread(written.and_then(|()| output.finish()))?;
    if !same && is_whole {
        let noun = if differences == 1 { "prefix" } else { "prefixes" };
        say(format_args!("the tables differ at {} {noun}", grouped(differences)));
    }
    Ok(if same { ExitStatus::Fine } else { ExitStatus::Differs })
}
