//! The router's state in the admin API's terms.

use std::cmp::Reverse;
use std::net::IpAddr;

use rustc_hash::FxHashMap;

use super::Router;
use super::router::{CacheHits, Phase};
use crate::alarm::Alarm;
use crate::export::Destination;
use crate::net::{Family, HopId, NextHop, Prefix};
use crate::proto::admin as api;
use crate::rib::{BestRoute, Source};
use crate::switch::{Action, Column, Entry, Level, NextHopId, Reason, RowKey};

impl Router {
    pub(super) fn summary(&self, while_primary: bool) -> api::Summary {
        let (manager, stats) = (&self.manager, self.manager.stats());
        let export = self.export.as_ref().map(|export| export.status().clone());
        let counts = self.counters.counts(while_primary);
        let counters = export.as_ref().map_or(counts.packets, |export| export.served);
        let (export_to, export_table) = match export.as_ref().map(|export| export.destination) {
            Some(Destination::Bgp) => ("bgp", 0),
            Some(Destination::Table(number)) => ("table", number),
            Some(Destination::Nowhere) => ("nowhere", 0),
            None => ("", 0),
        };
        let export = export.unwrap_or_default();
        let [l1_entries, l2_entries, dram_entries] =
            manager.tables().0.each_ref().map(|table| table.len() as u64);
        let [l1_size, l2_size, dram_size] =
            manager.tables().0.each_ref().map(|table| table.capacity as u64);
        let [l1_hits, l2_hits, dram_hits] = counters.hits.0;
        let [l1_route_writes, l2_route_writes, dram_route_writes] = stats.route_writes.0;
        let state = match self.phase {
            Phase::Connecting => "connecting",
            Phase::Standby => "standby",
            Phase::Reading => "reading",
            Phase::Primary if self.is_inheriting => "holding",
            Phase::Primary => "primary",
        };
        let (alarms, named_alarms) = self.alarm_lists();
        api::Summary {
            ready: self.is_ready(),
            state: state.into(),
            switch: self.switch_name.clone(),
            program: self.program.clone(),
            scheme: manager.rib().fib().scheme().to_string(),
            policy: manager.options().policy.to_string(),
            uptime_seconds: self.now().as_secs_f64(),
            alarms,
            named_alarms,
            routes: manager.rib().fib().route_count() as u64,
            entries: manager.rib().fib().entry_count() as u64,
            l1_entries,
            l2_entries,
            dram_entries,
            l1_size,
            l2_size,
            dram_size,
            backlog: manager.backlog() as u64,
            packets: counters.packets(),
            l1_hits,
            l2_hits,
            dram_hits,
            unrouted: counters.unrouted,
            l1_installs: stats.installs[Level::L1],
            l1_evictions: stats.evictions[Level::L1],
            l1_route_writes,
            l2_installs: stats.installs[Level::L2],
            l2_evictions: stats.evictions[Level::L2],
            l2_route_writes,
            dram_route_writes,
            route_updates: stats.route_updates,
            writes: stats.writes,
            refused_writes: stats.refused,
            hot_reports: stats.reports,
            takeovers: self.takeovers,
            drops: Reason::NAMES
                .into_iter()
                .map(String::from)
                .zip(counts.drops)
                .filter(|_| self.export.is_none())
                .collect(),
            bgp_sessions: self.bgp_sessions(),
            weight: export.weight.noun().into(),
            collector: export.collector,
            export_table,
            export_to: export_to.into(),
            bgp_messages: export.bgp_messages,
            fallback_hits: export.fallback_hits,
            flow_datagrams: export.datagrams,
            bad_datagrams: export.flows.bad_datagrams,
            unlisted_datagrams: export.unlisted,
            dropped_datagrams: export.dropped,
            flow_records: export.flows.flow_records,
            flow_records_without_rate: export.flows.flow_records_without_rate,
            flow_records_without_size: export.flows.flow_records_without_size,
            flow_records_without_destination: export.flows.flow_records_without_destination,
            flow_sets_without_template: export.flows.flow_sets_without_template,
            flow_sets_read_late: export.flows.flow_sets_read_late,
            flow_records_in_other_direction: export.flows.flow_records_in_other_direction,
            repeated_datagrams: export.flows.repeated_datagrams,
            lost_datagrams: export.flows.lost_datagrams,
            lost_records: export.flows.lost_records,
        }
    }

    /// The alarms as bare texts, and with their names.
    fn alarm_lists(&self) -> (Vec<String>, Vec<api::Alarm>) {
        let both =
            |Alarm { kind, text }| (text.clone(), api::Alarm { name: kind.name().into(), text });
        self.alarms().into_iter().map(both).unzip()
    }

    pub(super) fn bgp_sessions(&self) -> Vec<api::BgpSession> {
        self.bgp.iter().flat_map(|bgp| bgp.sessions()).collect()
    }

    fn name_of(&self, id: NextHopId) -> Option<String> {
        self.manager.next_hops().next_hop(id).map(NextHop::to_string)
    }

    pub(super) fn cache(&self, levels: &[Level], hits: &CacheHits, limit: usize) -> api::Cache {
        let mut all: Vec<_> = levels
            .iter()
            .flat_map(|&level| {
                hits[level as usize]
                    .iter()
                    .map(move |&(prefix, packets)| (Reverse(packets), level, prefix))
            })
            .collect();
        all.sort_unstable();
        let entries = all.into_iter().filter_map(|(Reverse(packets), level, prefix)| {
            let entry = self.manager.tables()[level].get(prefix)?;
            let next_hop = self.name_of(entry.next_hop).unwrap_or_else(|| "?".into());
            Some(api::CachedEntry {
                level: level.to_string(),
                prefix: prefix.to_string(),
                next_hop,
                packets,
            })
        });
        api::Cache { entries: entries.take(if limit == 0 { usize::MAX } else { limit }).collect() }
    }

    pub(super) fn hitters(&self, columns: &[Column]) -> api::Hitters {
        let mut all = Vec::new();
        for Column { level, stages, .. } in columns {
            for (stage, hitter) in
                (1..).zip(stages).filter_map(|(stage, hitter)| Some((stage, (*hitter)?)))
            {
                all.extend(
                    self.manager.tables()[*level]
                        .identify(hitter)
                        .map(|(prefix, _)| (*level, hitter.count, prefix, stage)),
                );
            }
        }
        all.sort_unstable();
        let hitter = |(level, count, prefix, stage): (Level, u16, Prefix, u32)| api::Hitter {
            level: level.to_string(),
            prefix: prefix.to_string(),
            count: count.into(),
            stage,
        };
        api::Hitters { hitters: all.into_iter().map(hitter).collect() }
    }

    /// The routes and their next hops, to be printed on another thread.
    pub(super) fn routes(
        &self,
        within: Option<Prefix>,
    ) -> (Vec<BestRoute>, FxHashMap<HopId, NextHop>) {
        let rib = self.manager.rib();
        let routes = match within {
            Some(within) => rib.routes_within(within),
            None => Family::ALL
                .into_iter()
                .flat_map(|family| rib.routes_within(Prefix::root(family)))
                .collect(),
        };
        let mut next_hops = FxHashMap::default();
        for route in &routes {
            next_hops.entry(route.hop).or_insert_with(|| rib.next_hop(route.hop).clone());
        }
        (routes, next_hops)
    }

    pub(super) fn explain(&self, address: IpAddr) -> api::Explanation {
        let (manager, host) = (&self.manager, Prefix::host(address));
        let route = manager.rib().longest_match(host);
        let entry = Level::ALL
            .into_iter()
            .find_map(|level| Some((level, manager.tables()[level].longest_match(host)?)));
        let id = entry.map(|(_, (_, entry))| entry.next_hop);
        api::Explanation {
            address: address.to_string(),
            route: route.map(|route| route.prefix.to_string()),
            source: route.map(|route| route.source.to_string()),
            next_hop: route.map(|route| manager.rib().next_hop(route.hop).to_string()),
            entry: entry.map(|(_, (prefix, _))| prefix.to_string()),
            level: entry.map(|(level, _)| level.to_string()),
            entry_next_hop: id.and_then(|id| self.name_of(id)),
            peer: (route.filter(|route| route.source == Source::Bgp))
                .and_then(|route| self.bgp.as_ref()?.peer_of(route.prefix)),
            actions: match manager.action(RowKey::Address(address)) {
                _ if let Some(export) = &self.export => {
                    vec![self.exported_action(export.status().destination, entry)]
                }
                Some(_) => vec!["to Linux, since it is the router's own address".into()],
                None => id.map(|id| self.actions(id, address)).unwrap_or_default(),
            },
        }
    }

    fn exported_action(
        &self,
        destination: Destination,
        entry: Option<(Level, (Prefix, Entry))>,
    ) -> String {
        let (manager, switch) = (&self.manager, &self.switch_name);
        match entry {
            Some((Level::L1, _)) => match destination {
                Destination::Bgp => format!("take the route that is announced to {switch}"),
                Destination::Table(_) => format!("take the route that is exported to {switch}"),
                Destination::Nowhere => "would take a route of the hot set".into(),
            },
            Some((_, (_, entry))) if manager.is_own(entry.next_hop) => {
                "take the switch's own route".into()
            }
            Some((_, (_, entry))) if manager.falls_back(entry.next_hop) => {
                "follow the default route, which has this next hop".into()
            }
            Some((_, (prefix, _))) if manager.is_barred(prefix) => {
                let why = match prefix {
                    _ if manager.is_suspended(prefix.family()) => "cfca is waiting for BGP",
                    _ if prefix.is_host() => "its filter must install this host route",
                    _ => "cfca keeps out of this prefix",
                };
                format!("are left to the switch: {why}")
            }
            _ => "follow the default route, unless the switch has installed its own route for them"
                .into(),
        }
    }

    fn actions(&self, id: NextHopId, address: IpAddr) -> Vec<String> {
        let action = |key| self.manager.action(key);
        let mut paths: Vec<_> = match action(RowKey::NextHop(id)) {
            Some(Action::Multipath(buckets)) => {
                (0..buckets).filter_map(|bucket| action(RowKey::Path(id, bucket))).collect()
            }
            single => single.into_iter().collect(),
        };
        paths.sort();
        paths.dedup();
        let neighbour = |port, address| match action(RowKey::Neighbour(port, address)) {
            Some(forward) => forward.to_string(),
            None => format!("port {port}, once {address} is resolved"),
        };
        let describe = |path| match path {
            Action::Via { port, gateway } => neighbour(port, gateway),
            Action::Attached(port) => neighbour(port, address),
            other => other.to_string(),
        };
        paths.into_iter().map(describe).collect()
    }

    pub(super) fn route_change(&self, prefix: Prefix) -> api::RouteChange {
        let route = self.manager.rib().route(prefix);
        let (alarms, named_alarms) = self.alarm_lists();
        api::RouteChange {
            prefix: prefix.to_string(),
            next_hop: route.map(|route| self.manager.rib().next_hop(route.hop).to_string()),
            source: route.map(|route| route.source.to_string()),
            written: self.manager.is_written(prefix),
            alarms,
            named_alarms,
        }
    }
}
