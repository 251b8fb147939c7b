//! `cfca show`.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::Result;
use clap::Subcommand;

use super::remote::{RemoteArgs, alarm_lines};
use super::{show_bgp, show_exits, show_exporters, show_history, show_hot_set, show_routes};
use crate::formats::Output;
use crate::proto::admin as api;
use crate::text::{TextTable, count_of, grouped, share};

/// People get this many cached entries or events unless they ask for more.
const USUAL_LIMIT: u64 = 40;

#[derive(clap::Args)]
pub(super) struct ShowArgs {
    #[command(subcommand)]
    topic: ShowTopic,
    #[command(flatten)]
    common: RemoteArgs,
}

#[derive(Subcommand)]
enum ShowTopic {
    /// State, sizes, hit ratios and alarms
    Summary,
    /// The cached entries, busiest first
    Cache {
        /// Only this cache
        #[arg(long, value_parser = ["l1", "l2"], ignore_case = true)]
        level: Option<String>,
        /// How many, or 0 for all [default: 40, and all with --json]
        #[arg(long, value_name = "N")]
        limit: Option<u64>,
    },
    /// The eviction candidates, least used first: those that a P4 switch has found with LTHD, or a hot set's weakest entries
    Hitters,
    /// The BGP sessions
    Bgp,
    /// Each flow exporter: its records, its sampling rates, and what was lost or skipped
    Exporters,
    /// The recent traffic of each exit, predicted and measured, and which default route would serve best
    Exits,
    /// The hot set's recent installs, withdrawals and changes of next hop, with their causes
    History {
        /// Only the entries that overlap this prefix or address
        prefix: Option<String>,
        /// Only since so long ago, such as 10m, or since a time in UTC, such as 2026-05-11T14:30:00Z
        #[arg(long, value_name = "TIME", value_parser = show_history::since)]
        since: Option<Duration>,
        /// How many of the latest, or 0 for all [default: 40, and all with --since or --json]
        #[arg(long, value_name = "N")]
        limit: Option<u64>,
    },
    /// The best route for each prefix
    Routes {
        /// Only those within this prefix
        within: Option<String>,
        /// Print a table that `cfca verify` and `--rib` can read
        #[arg(long, conflicts_with = "json")]
        plain: bool,
    },
}

pub(super) fn run(ShowArgs { topic, common }: &ShowArgs) -> Result<()> {
    match topic {
        ShowTopic::Summary => {
            common.ask(async |client| client.get_summary(api::SummaryRequest {}).await, summary)
        }
        ShowTopic::Cache { level, limit } => {
            let limit = limit.unwrap_or(if common.json { 0 } else { USUAL_LIMIT });
            let request = api::CacheRequest { level: level.clone().unwrap_or_default(), limit };
            let table = |out: &mut Output, cache: &_| cached_entries(out, cache, limit);
            common.ask(async |client| client.list_cache(request).await, table)
        }
        ShowTopic::Hitters => {
            common.ask(async |client| client.list_hitters(api::HittersRequest {}).await, hitters)
        }
        ShowTopic::Exporters => common.ask(
            async |client| client.list_exporters(api::ExportersRequest {}).await,
            show_exporters::with_warnings,
        ),
        ShowTopic::Exits => common
            .ask(async |client| client.list_exits(api::ExitsRequest {}).await, show_exits::live),
        ShowTopic::History { prefix, since, limit } => {
            let wants_all = common.json || since.is_some();
            let request = api::HistoryRequest {
                prefix: prefix.clone().unwrap_or_default(),
                seconds: since.map(|span| span.as_secs_f64()),
                limit: limit.unwrap_or(if wants_all { 0 } else { USUAL_LIMIT }),
            };
            common.ask(async |client| client.list_history(request).await, show_history::table)
        }
        ShowTopic::Bgp => common.ask(
            async |client| client.list_bgp_sessions(api::BgpSessionsRequest {}).await,
            show_bgp::sessions,
        ),
        ShowTopic::Routes { within, plain } => show_routes::run(common, within.clone(), *plain),
    }
}

fn cached_entries(out: &mut Output, cache: &api::Cache, limit: u64) -> io::Result<()> {
    TextTable::of(&cache.entries)
        .left("Level", |entry| &entry.level)
        .left("Entry", |entry| &entry.prefix)
        .left("Next hop", |entry| &entry.next_hop)
        .count("Packets", |entry| entry.packets)
        .write(out)?;
    if limit > 0 && cache.entries.len() as u64 == limit {
        writeln!(out, "(the hottest {limit}; --limit 0 shows all)")?;
    }
    Ok(())
}

fn hitters(out: &mut Output, all: &api::Hitters) -> io::Result<()> {
    TextTable::of(&all.hitters)
        .left("Level", |hitter| &hitter.level)
        .left("Entry", |hitter| &hitter.prefix)
        .count("Count", |hitter| hitter.count)
        .right("Stage", |hitter| hitter.stage)
        .write(out)
}

pub(super) fn status(s: &api::Summary) -> String {
    match &*s.state {
        _ if s.ready => "ready".into(),
        "primary" if s.backlog == 0 && !s.bgp_sessions.is_empty() => "waiting for BGP".into(),
        "primary" => format!("writing, {} to go", grouped(s.backlog)),
        "reading" => "installing the program, or reading the switch's tables".into(),
        "holding" => "keeping the switch's old routes until the new ones are loaded".into(),
        other => other.into(),
    }
}

fn summary(out: &mut Output, s: &api::Summary) -> io::Result<()> {
    writeln!(out, "switch   {}: {}", s.switch, status(s))?;
    if !s.program.is_empty() {
        writeln!(out, "program  {}", s.program)?;
    }
    writeln!(
        out,
        "routes   {}, as {} entries (scheme {}); {}",
        grouped(s.routes),
        grouped(s.entries),
        s.scheme,
        count_of(s.route_updates, "update")
    )?;
    if !s.bgp_sessions.is_empty() {
        writeln!(out, "bgp      {}", show_bgp::in_brief(&s.bgp_sessions))?;
    }
    let weight = if s.weight.is_empty() { "packets" } else { &s.weight };
    writeln!(out, "{weight:8} {}, of which {} unrouted", grouped(s.packets), grouped(s.unrouted))?;
    let drops: Vec<_> = s
        .drops
        .iter()
        .filter(|(_, count)| **count > 0)
        .map(|(reason, &count)| format!("{} {}", grouped(count), reason.replace('_', " ")))
        .collect();
    if !drops.is_empty() {
        writeln!(out, "dropped  {}", drops.join(", "))?;
    }
    writeln!(out, "policy   {}", s.policy)?;
    if s.collector.is_empty() {
        levels(out, s)?
    } else {
        show_hot_set::summary(out, s)?
    }
    for warning in &s.warnings {
        writeln!(out, "\nwarning: {warning}")?;
    }
    let alarms = alarm_lines(&s.alarms, &s.named_alarms);
    alarms.iter().try_for_each(|alarm| writeln!(out, "\nALARM: {alarm}"))
}

fn levels(out: &mut Output, s: &api::Summary) -> io::Result<()> {
    let moves = |count: Option<&u64>| count.copied().map_or("-".into(), grouped);
    let hits = [s.l1_hits, s.l2_hits, s.dram_hits];
    writeln!(out)?;
    TextTable::of(0..3)
        .left("Level", |level| ["L1", "L2", "DRAM"][level])
        .count("Entries", |level| [s.l1_entries, s.l2_entries, s.dram_entries][level])
        .count("Size", |level| [s.l1_size, s.l2_size, s.dram_size][level])
        .count("Hits", |level| hits[level])
        .right("Share", |level| share(hits[level], s.packets - s.unrouted))
        .right("Installs", |level| moves([s.l1_installs, s.l2_installs].get(level)))
        .right("Evictions", |level| moves([s.l1_evictions, s.l2_evictions].get(level)))
        .count("Route writes", |level| {
            [s.l1_route_writes, s.l2_route_writes, s.dram_route_writes][level]
        })
        .write(out)
}
