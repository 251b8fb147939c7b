//! A hot set's state in the admin API's terms. There L1 is the hot set, and DRAM is cfca's own table.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::time::Duration;

use itertools::Itertools;
use tokio::sync::oneshot;
use tonic::Status;

use super::daemon::{Audience, HotSetDaemon, alarm_lists, internal};
use super::findings::Findings;
use super::linux_source::sole_gateway_alarm;
use super::{Admin, Daemon, HotSetRouter, Sources, numbers};
use crate::alarm::Alarm;
use crate::export::BackendKind;
use crate::hot_set::{Miss, POLICY_NAME, Piece, Planner};
use crate::manager::Adjacencies;
use crate::net::{Family, NextHop, Prefix};
use crate::proto::admin as api;
use crate::rib::RibOwner;
use crate::switch::Level;

/// How many of the weakest entries `show hitters` lists.
const HITTERS: usize = 40;

impl Daemon for HotSetRouter {
    type Owner = Planner;

    fn parts(&mut self) -> (&mut Sources, &mut Planner) {
        (&mut self.sources, &mut self.planner)
    }

    fn as_hot_set(&mut self) -> Option<&mut dyn HotSetDaemon> {
        Some(self)
    }

    fn adjacencies(&self) -> Option<&Adjacencies> {
        None
    }

    fn alarms(&self) -> Vec<Alarm> {
        let mut alarms: Vec<_> = self.publisher.alarms().collect();
        alarms.extend(self.collector.status.alarms.iter().cloned());
        alarms.extend(self.sources.alarms());
        if let Some(bgp) = &self.sources.bgp {
            alarms.extend(bgp.missing_family(|family| self.planner.requires_any(family)));
        }
        if self.sources.linux.is_some() {
            alarms.extend(sole_gateway_alarm(self.planner.rib().next_hops()));
        }
        alarms.extend(self.planner.alarms());
        alarms.extend(self.traffic_file.alarm());
        alarms
    }

    fn explain(&self, address: IpAddr, of_rib: api::Explanation) -> api::Explanation {
        let host = Prefix::host(address);
        let piece = self.planner.piece_at(host);
        let has_entry = self.planner.entries().contains_key(&piece.prefix);
        let class = piece.reason.class();
        let (since, score) = self.planner.entry_time_and_score(host).unzip();
        let (last_exit, last_seen) = self.planner.last_exit(host).unzip();
        let time_of = |second: u32| {
            humantime::format_rfc3339_seconds(self.wall_time(Duration::from_secs(second.into())))
                .to_string()
        };
        api::Explanation {
            entry: class.map(|_| piece.prefix.to_string()),
            level: class.map(|_| if has_entry { Level::L1 } else { Level::Dram }.to_string()),
            entry_next_hop: piece.next_hop.as_ref().map(NextHop::to_string),
            class: class.map(|class| class.to_string()),
            reason: class.map(|_| self.planner.reason_for(&piece)),
            actions: vec![self.action(&piece, has_entry)],
            announced_since: since.flatten().map(time_of),
            score,
            last_exit,
            last_seen: last_seen.map(time_of),
            ..of_rib
        }
    }

    fn check_may_change_routes(&self) -> Result<(), Status> {
        Ok(())
    }

    /// The second plan withdraws what the first has replaced.
    fn await_write(&mut self, prefix: Prefix, reply: oneshot::Sender<bool>) {
        self.publish();
        self.publish();
        _ = reply.send(self.is_written(prefix));
    }

    fn is_written(&self, _: Prefix) -> bool {
        self.publisher.is_in_step()
    }

    async fn summary(admin: &Admin<Self>, audience: Audience) -> Result<api::Summary, Status> {
        admin.call(move |router| router.summary(audience)).await?
    }

    async fn cache(
        admin: &Admin<Self>,
        levels: Vec<Level>,
        limit: usize,
    ) -> Result<api::Cache, Status> {
        let limit = if levels.contains(&Level::L1) { limit } else { 0 };
        admin.call(move |router| router.cache(limit)).await
    }

    async fn hitters(admin: &Admin<Self>) -> Result<api::Hitters, Status> {
        admin.call(|router| router.weakest_entries()).await
    }

    async fn audit(admin: &Admin<Self>, findings: Findings) -> Result<api::AuditReport, Status> {
        let check_entries = |router: &mut Self, page, findings: &mut Findings| {
            router.planner.audit(page, |finding| findings.add(finding));
        };
        let mut findings = admin.each_page(findings, check_entries).await?;
        let check = |Self { planner, publisher, .. }: &mut Self| {
            publisher.audit(planner, |finding| findings.add(finding)).map_err(internal)?;
            let fib = planner.rib().fib();
            Ok(findings
                .into_report(fib.route_count(), [planner.entries().len(), 0, fib.entry_count()]))
        };
        admin.call(check).await?
    }

    fn repair(&mut self) {
        self.publisher.mend_now();
    }
}

impl HotSetRouter {
    fn summary(&mut self, audience: Audience) -> Result<api::Summary, Status> {
        self.planner.review_exits(self.sources.now());
        let Self { planner, publisher, collector, .. } = &*self;
        let (export_to, export_table) = match publisher.backend.destination() {
            BackendKind::Bgp => ("bgp", 0),
            BackendKind::Table(number) => ("table", number),
            BackendKind::Nowhere => ("nowhere", 0),
        };
        let defaults = Family::ALL.into_iter().flat_map(|it| planner.space().default_next_hops(it));
        let (alarms, named_alarms) = alarm_lists(self.alarms());
        let summary = api::Summary {
            ready: self.is_ready(),
            state: if publisher.is_in_step() { "primary" } else { "reading" }.into(),
            switch: publisher.backend.name(),
            scheme: planner.rib().fib().scheme().to_string(),
            policy: POLICY_NAME.into(),
            alarms,
            named_alarms,
            bgp_sessions: self.sources.bgp_sessions(),
            weight: collector.status.weight.noun().into(),
            collector: collector.status.address.to_string(),
            export_table,
            export_to: export_to.into(),
            default_next_hops: defaults.sorted().dedup().map(NextHop::to_string).collect(),
            warnings: self.warnings(),
            ..Default::default()
        };
        numbers::add_to(summary, |number| {
            number.of_hot_set.as_ref().map(|read| read(self, audience))
        })
    }

    fn cache(&self, limit: usize) -> api::Cache {
        let mut uses: Vec<_> = self.planner.entry_uses().collect();
        uses.sort_unstable_by_key(|entry| (Reverse(entry.hits), entry.prefix));
        let entries = uses.into_iter().take(limit).map(|entry| api::CachedEntry {
            level: Level::L1.to_string(),
            prefix: entry.prefix.to_string(),
            next_hop: self.planner.entries()[&entry.prefix].to_string(),
            packets: entry.hits,
        });
        api::Cache { entries: entries.collect() }
    }

    fn weakest_entries(&self) -> api::Hitters {
        let mut uses: Vec<_> =
            self.planner.entry_uses().filter(|entry| !entry.is_required).collect();
        uses.sort_by(|a, b| a.score.total_cmp(&b.score));
        let hitters = uses.into_iter().take(HITTERS).map(|entry| api::Hitter {
            level: Level::L1.to_string(),
            prefix: entry.prefix.to_string(),
            count: entry.hits.try_into().unwrap_or(u32::MAX),
            stage: 0,
        });
        api::Hitters { hitters: hitters.collect() }
    }

    /// What becomes of a piece's packets.
    fn action(&self, piece: &Piece, has_entry: bool) -> String {
        let (switch, family) = (self.publisher.backend.name(), piece.prefix.family());
        match (self.publisher.backend.destination(), piece.miss) {
            (BackendKind::Bgp, _) if has_entry => format!("take the route that is announced to {switch}"),
            (BackendKind::Table(_), _) if has_entry => format!("take the route that is exported to {switch}"),
            (BackendKind::Nowhere, _) if has_entry => "would take a route of the hot set".into(),
            (_, Miss::OwnRoute) => "take the switch's own route".into(),
            (_, Miss::BestExit) => "follow the default route, which has this next hop".into(),
            _ if self.planner.is_suspended(family) => {
                format!("are left to the switch: cfca is waiting for BGP to bring {family} in full")
            }
            _ if let Some(cause) = self.planner.refusal_of(piece) => {
                format!("are left to the switch, which cannot be given their next hop: {cause}")
            }
            (_, Miss::Lost) => "do not arrive".into(),
            (_, Miss::Detour) if self.planner.has_lost_default(family) => {
                "do not arrive: the switch has withdrawn its default route".into()
            }
            (_, Miss::Detour) => {
                "follow the default route, unless the switch has a route for them that cfca does not know".into()
            }
        }
    }
}
