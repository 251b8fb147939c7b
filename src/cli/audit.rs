//! `cfca audit`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::input::InputArgs;
use super::output::{ExitStatus, say};
use super::remote::RemoteArgs;
use crate::net::{Family, NextHops, Prefix};
use crate::proto::admin as api;
use crate::text::{count_of, grouped};

const ROUTES_PER_MESSAGE: usize = 2000;

#[derive(clap::Args)]
pub(super) struct AuditArgs {
    /// Repair what is wrong, and check again
    #[arg(long)]
    repair: bool,
    /// Check a BGP switch's forwarding table, as in the output of `ip route` or `show ip route`
    #[arg(long, value_name = "FILE", conflicts_with = "repair")]
    fib: Option<PathBuf>,
    #[command(flatten)]
    common: RemoteArgs,
    #[command(flatten)]
    input: InputArgs,
}

pub(super) fn run(args: &AuditArgs) -> Result<ExitStatus> {
    let is_clean = match &args.fib {
        Some(path) => against_forwarding_table(args, path)?,
        None => against_routes(args)?,
    };
    Ok(if is_clean { ExitStatus::Fine } else { ExitStatus::Differs })
}

fn against_routes(args: &AuditArgs) -> Result<bool> {
    let mut remote = args.common.socket.connect()?;
    remote.warn_of_incomplete_feeds()?;
    let report = remote
        .call(async |client| client.audit(api::AuditRequest { repair: args.repair }).await)?;
    args.common.print(&report, |out, report| {
        report.findings.iter().try_for_each(|finding| writeln!(out, "{finding}"))?;
        if report.repaired > 0 {
            writeln!(out, "repaired {} faults", grouped(report.repaired))?;
        }
        let [routes, l1, l2, dram] = [report.routes, report.l1_entries, report.l2_entries, report.dram_entries].map(grouped);
        match report.faults {
            0 => writeln!(out, "clean: the entries agree with the {routes} routes ({dram} in DRAM, {l2} in L2, {l1} in L1)"),
            faults if args.repair => writeln!(out, "faults that remain: {}. `cfca show summary` has the alarms", grouped(faults)),
            faults => writeln!(out, "faults: {}. `cfca audit --repair` repairs them", grouped(faults)),
        }
    })?;
    Ok(report.clean)
}

fn against_forwarding_table(args: &AuditArgs, path: &Path) -> Result<bool> {
    let mut names = NextHops::default();
    let table = args.input.installed_routes(path, &mut names)?.table;
    ensure!(!table.is_empty(), "--fib {}: it has no route at all", path.display());
    let routes = table.iter().map(|(prefix, hop)| api::Route {
        prefix: prefix.to_string(),
        next_hop: names.name(hop).into(),
        source: String::new(),
    });
    let routes: Vec<_> = routes.collect();
    let parts: Vec<_> =
        routes.chunks(ROUTES_PER_MESSAGE).map(|part| api::Routes { routes: part.into() }).collect();

    let mut remote = args.common.socket.connect()?;
    remote.warn_of_incomplete_feeds()?;
    let report = remote.call(async |client| client.audit_fib(tokio_stream::iter(parts)).await)?;
    let subjects =
        report.findings.iter().filter_map(|it| it.split_once(": ")?.0.parse::<Prefix>().ok());
    for family in
        Family::ALL.into_iter().filter(|&family| subjects.clone().any(|it| it.family() == family))
    {
        if table.iter().all(|(prefix, _)| prefix.family() != family) {
            say(format_args!(
                "the file has no {family} route. If the switch has some, add their listing to the file"
            ));
        }
    }
    args.common.print(&report, |out, report| {
        report.findings.iter().try_for_each(|finding| writeln!(out, "{finding}"))?;
        let (routes, entries) = (count_of(report.routes, "route"), grouped(report.l1_entries));
        match report.faults {
            0 => writeln!(out, "clean: among its {routes}, the switch has the {entries} announced entries and all resident routes"),
            faults if faults > report.findings.len() as u64 => {
                writeln!(out, "faults: {}, of which these are the first", grouped(faults))
            }
            faults => writeln!(out, "faults: {}", grouped(faults)),
        }
    })?;
    Ok(report.clean)
}
