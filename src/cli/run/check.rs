//! `cfca run --check`: says what would run.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Result;

use super::RunArgs;
use super::plan::{RunPlan, StartPlan, SwitchPlan};
use crate::bgp::FillerPath;
use crate::cache::Parameters;
use crate::cli::addresses::with_host;
use crate::cli::output::{unless_unread, warn};
use crate::controller::{FatalError, StateFile};
use crate::hot_set::Planner;
use crate::limits::TRAFFIC_FILE;
use crate::manager::Manager;
use crate::rib::RibOwner;
use crate::switch::{CAPACITY, Level};
use crate::text::{grouped, listed};

/// Lines of a label and a text.
#[derive(Default)]
struct CheckReport(String);

impl CheckReport {
    fn add(&mut self, label: &str, text: impl Display) {
        self.0 += &format!("{label:10}{text}\n");
    }
}

pub(super) fn report(args: &RunArgs, RunPlan { destination, start }: RunPlan) -> Result<()> {
    let mut report = CheckReport::default();
    match destination {
        SwitchPlan::HotSet { mut planner, .. } => {
            describe_routes(args, &start, &mut *planner, &mut report)?;
            let traffic = args.traffic_path();
            if let Err(error) = TRAFFIC_FILE.read(&traffic)
                && error.kind() == io::ErrorKind::FileTooLarge
            {
                warn(format_args!("{} would not be read: {error}", traffic.display()));
            }
            describe_hot_set(args, &start, &planner, &mut report);
        }
        SwitchPlan::P4 { mut manager, .. } => {
            describe_routes(args, &start, &mut *manager, &mut report)?;
            // The controller itself finds this only once it has started.
            let (needed, capacity) = (manager.rib().fib().entry_count(), CAPACITY[Level::Dram]);
            if needed > capacity {
                return Err(FatalError::DoesNotFit { needed, capacity }.into());
            }
            // With --host, it is Linux that knows the ports, and --check does not ask it.
            if !args.host {
                manager.alarms().into_iter().for_each(warn);
            }
            describe_p4_switch(args, &start, &manager, &mut report);
        }
    }
    report.add("socket", args.socket.path().display());
    report.add("state", args.state_path().display());
    if let Some(address) = &args.metrics {
        report.add("metrics", format_args!("http://{}/metrics", with_host(address)));
    }
    let verdict =
        "No error found. Nothing was started or contacted, and no host name was looked up.";
    Ok(unless_unread(writeln!(io::stdout(), "{}\n{verdict}", report.0))?)
}

/// It also reads the state file.
fn describe_routes(
    args: &RunArgs,
    start: &StartPlan,
    owner: &mut impl RibOwner,
    report: &mut CheckReport,
) -> Result<()> {
    if let Some((settings, _)) = &start.bgp {
        let md5 = match &args.bgp.password_file[..] {
            [] => "no TCP MD5".into(),
            files => format!("TCP MD5 from {}", listed(files)),
        };
        report.add(
            "bgp",
            format_args!("AS {}, hold time {} s, {md5}", settings.asn, settings.hold_time),
        );
    }
    if args.bgp.has_feeds() {
        report.add("routes", format_args!("over BGP from {}", listed(&args.bgp.routes_from)));
    }
    if let Some(path) = &args.rib {
        let fib = owner.rib().fib();
        let [routes, entries] = [fib.route_count(), fib.entry_count()].map(grouped);
        report
            .add("routes", format_args!("{routes} from {}, as {entries} entries", path.display()));
    }
    if let Some(path) = &args.updates {
        report.add("routes", format_args!("updates from {}", path.display()));
    }
    if let Some(table) = args.followed_table() {
        report.add("routes", format_args!("from Linux table {table}"));
    }
    Ok(StateFile::new(Some(args.state_path())).load(owner)?)
}

fn describe_hot_set(
    args: &RunArgs,
    start: &StartPlan,
    planner: &Planner,
    report: &mut CheckReport,
) {
    let exporters = match args.exporting.flows.options().exporters {
        any if any.is_empty() => "any exporter".into(),
        some => listed(some),
    };
    let address = with_host(args.exporting.collect.as_deref().unwrap_or_default());
    report.add("flows", format_args!("on UDP {address}, from {exporters}"));
    let switch = listed(&args.bgp.announce_to);
    let destination = match (args.bgp.has_switch(), args.exporting.export_table) {
        (true, _) if args.bgp.dry_run => format!("only measured: nothing is sent to {switch}"),
        (true, _) => format!("announced to {switch}"),
        (false, Some(table)) => format!("written to Linux table {table}"),
        (false, None) => "only measured: nothing is announced".into(),
    };
    let capacity = planner.capacity();
    report.add("hot set", format_args!("up to {} entries, {destination}", grouped(capacity.l1)));
    match (capacity.l1_ipv6, capacity.ipv6_cost) {
        (Some(size), _) => {
            report.add("ipv6", format_args!("up to {} more, in a table of its own", grouped(size)))
        }
        (None, 1) => {}
        (None, cost) => report.add("ipv6", format_args!("each entry counts as {cost}")),
    }
    match &args.hot_set.fallback[..] {
        [] if args.bgp.has_switch() => {
            report.add("fallback", "the default routes that the switch sends")
        }
        [] => report.add("fallback", "none, so all traffic needs entries"),
        some => report.add("fallback", listed(some)),
    }
    if let Some((settings, _)) = start.bgp.as_ref().filter(|_| args.bgp.has_switch()) {
        let FillerPath { asn, length } = settings.as_path;
        report.add("as path", format_args!("{asn}, {length} times"));
        let communities = listed(&settings.installed_communities);
        report.add(
            "resident",
            format_args!("the switch's own routes, blackholes, and routes with {communities}"),
        );
    }
    if !args.bgp.full_table_at.is_empty() {
        report
            .add("routers", format_args!("with a full table: {}", listed(&args.bgp.full_table_at)));
    }
    if args.hot_set.halve {
        report.add("halving", "of every route");
    }
    if !args.hot_set.keep_out.is_empty() {
        report.add("keep out", listed(&args.hot_set.keep_out));
    }
    if !args.tuning.pin.is_empty() {
        report.add("pinned", listed(&args.tuning.pin));
    }
}

fn describe_p4_switch(
    args: &RunArgs,
    start: &StartPlan,
    manager: &Manager,
    report: &mut CheckReport,
) {
    match &args.switch {
        Some(address) => report.add("switch", format_args!("{address}, device {}", args.device_id)),
        None => report.add("switch", "the embedded one"),
    }
    if let Some(folder) = &args.program {
        report.add("program", folder.display());
    }
    if args.host {
        report.add("taps", listed(start.taps.iter().map(|tap| &tap.name)));
    }
    let [l1, l2] = manager.options().caches.map(grouped);
    let (scheme, policy) = (args.scheme, manager.options().policy);
    report.add("caches", format_args!("L1 {l1}, L2 {l2}, scheme {scheme}, policy {policy}"));
    let Parameters { thresholds, window, stages, columns } = manager.options().parameters;
    let used = policy.uses(manager.options().caches);
    for cache in Level::CACHES.into_iter().filter(|&cache| used.thresholds[cache as usize]) {
        let (hits, seconds) = (thresholds[cache as usize], window.as_secs_f64());
        report.add("threshold", format_args!("{hits} hits in {seconds} s, for a full {cache}"));
    }
    if used.lthd_size {
        report.add("lthd", format_args!("{stages} stages of {columns} columns"));
    }
}
