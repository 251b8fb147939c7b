//! Every number of the summary: its key, its kind, its help text, and where each daemon has it.
//!
//! The RPC, `show summary --json` and the metrics all follow from [`all`]. A key that has no field of its
//! own in `admin.proto` travels in `Summary::more_numbers`, and looks like any other in the JSON.

use std::collections::BTreeMap;

use prometheus_client::metrics::MetricType;
use serde::Serialize;
use serde_json::{Value, json};
use strum::VariantNames;
use tonic::Status;

use super::daemon::{Audience, internal};
use super::{HotSetRouter, P4Router};
use crate::hot_set::Class;
use crate::proto::admin::Summary;
use crate::rib::{Rib, RibOwner};
use crate::switch::{DropReason, Level};

/// A hot set's DRAM is no table of a switch. This is more entries than the RIB can have.
const HOT_SET_DRAM_SIZE: usize = 80_000_000;

/// In a hot set, L1 is the set itself, there is no L2, and DRAM is cfca's own table.
pub(super) fn all() -> Vec<SummaryNumber> {
    vec![
        gauge("uptime_seconds", "Since the controller started")
            .of_p4(|router, _| router.now().as_secs_f64())
            .of_hot_set(|router, _| router.sources.now().as_secs_f64()),
        gauge("routes", "Routes in force").of_rib(|rib| rib.fib().route_count()),
        gauge("scheme_entries", "Entries that the scheme makes of the routes")
            .under(SummaryKeys::One("entries"))
            .of_rib(|rib| rib.fib().entry_count()),
        gauge("entries", "Entries in the switch")
            .under(SummaryKeys::ByLevel(&["l1_entries", "l2_entries", "dram_entries"]))
            .of_p4(|router, _| router.manager.tables().0.each_ref().map(|table| table.len()))
            .of_hot_set(|HotSetRouter { planner, .. }, _| {
                [planner.entries().len(), 0, planner.rib().fib().entry_count()]
            }),
        gauge("capacity", "Entries that a level may hold")
            .under(SummaryKeys::ByLevel(&["l1_size", "l2_size", "dram_size"]))
            .of_p4(|router, _| router.manager.tables().0.each_ref().map(|table| table.capacity))
            .of_hot_set(|router, _| [router.planner.capacity().total(), 0, HOT_SET_DRAM_SIZE]),
        gauge("backlog", "Writes that route changes still need")
            .of_p4(|router, _| router.manager.backlog())
            .of_hot_set(|router, _| router.planner.retiring().len()),
        counter("packets", "Packets by where their lookup ended")
            .under(SummaryKeys::ByLevel(&["l1_hits", "l2_hits", "dram_hits", "unrouted"]))
            .of_p4(|router, audience| {
                let packets = router.counters.counts(audience).packets;
                [&packets.hits.0[..], &[packets.unrouted]].concat()
            })
            .of_hot_set(|router, _| {
                let traffic = router.planner.traffic();
                [traffic.served(), 0, traffic.missed, traffic.unrouted]
            }),
        counter("drops", "Packets that were dropped")
            .under(SummaryKeys::Map { key: "drops", label: "reason" })
            .of_p4(|router, audience| {
                named(DropReason::VARIANTS, &router.counters.counts(audience).drops)
            }),
        counter("installs", "Entries put into a cache")
            .under(SummaryKeys::ByLevel(&["l1_installs", "l2_installs"]))
            .of_p4(|router, _| Level::CACHES.map(|cache| router.manager.stats().installs[cache]))
            .of_hot_set(|router, _| [router.planner.entry_counts().installs, 0]),
        counter("evictions", "Entries moved out of a cache")
            .under(SummaryKeys::ByLevel(&["l1_evictions", "l2_evictions"]))
            .of_p4(|router, _| Level::CACHES.map(|cache| router.manager.stats().evictions[cache]))
            .of_hot_set(|router, _| [router.planner.entry_counts().evictions, 0]),
        counter("route_writes", "Writes that route changes caused")
            .under(SummaryKeys::ByLevel(&[
                "l1_route_writes",
                "l2_route_writes",
                "dram_route_writes",
            ]))
            .of_p4(|router, _| router.manager.stats().route_writes.0)
            .of_hot_set(|HotSetRouter { planner, .. }, _| {
                [planner.entry_counts().route_writes, 0, planner.space().counts.entry_changes]
            }),
        counter("route_updates", "Announcements and withdrawals")
            .of_p4(|router, _| router.manager.stats().route_updates)
            .of_hot_set(|router, _| router.planner.space().counts.updates),
        counter("writes", "Writes that the switch applied")
            .of_p4(|router, _| router.manager.stats().writes)
            .of_hot_set(|router, _| router.publisher.writes),
        counter("refused_writes", "Writes that the switch refused")
            .of_p4(|router, _| router.manager.stats().refused)
            .of_hot_set(|router, _| router.publisher.refused_writes),
        counter("hot_reports", "Digests of hot entries")
            .of_p4(|router, _| router.manager.stats().reports),
        counter("takeovers", "Times that the switch was read and taken over")
            .of_p4(|router, _| router.takeovers)
            .of_hot_set(|router, _| router.publisher.takeovers),
        counter("bgp_messages", "UPDATEs that the hot set has cost, or would have")
            .of_hot_set(|router, _| router.publisher.backend.bgp_messages()),
        counter("fallback_hits", "The hits of L1 that the default route served")
            .of_hot_set(|router, _| router.planner.traffic().by_default),
        counter(
            "own_traffic",
            "Traffic that the switch's own routes delivered. It is in no other count",
        )
        .of_hot_set(|router, _| router.planner.traffic().by_own_route),
        counter("class_traffic", "Routed traffic by the class of its address")
            .under(SummaryKeys::Map { key: "traffic_by_class", label: "class" })
            .of_hot_set(|router, _| named(&Class::ALL, &router.planner.traffic().by_class)),
        gauge("places_used", "Places that the hot set takes, with --ipv6-cost")
            .under(SummaryKeys::One("l1_places"))
            .of_hot_set(|router, _| router.planner.places_used()),
        gauge("required_entries", "Entries that the hot set needs whatever the traffic")
            .of_hot_set(|router, _| router.planner.required_count()),
        gauge(
            "predicted_share",
            "Of the recent traffic: what would leave by a best exit if every entry were installed",
        )
        .of_hot_set(|router, _| router.planner.shares().predicted),
        gauge(
            "verified_share",
            "Of the recent traffic: what left by a best exit. Absent if the records do not tell",
        )
        .of_hot_set(|router, _| router.planner.shares().verified),
        counter("flow_datagrams", "Datagrams that came to the collector")
            .of_hot_set(|router, _| router.collector.status.datagrams),
        counter("unlisted_datagrams", "Datagrams from an exporter that is not listed")
            .of_hot_set(|router, _| router.collector.status.unlisted),
        counter("dropped_datagrams", "Datagrams that were dropped because the socket was full")
            .of_hot_set(|router, _| router.collector.status.dropped),
        counter("bad_datagrams", "Datagrams that were corrupt").of_flows(),
        counter("repeated_datagrams", "Datagrams that were dropped as repeats").of_flows(),
        // The losses are gauges, since they fall when what was missing comes after all.
        gauge("lost_datagrams", "Datagrams that the sequence numbers show to be missing")
            .of_flows(),
        gauge("lost_records", "Records that the sequence numbers show to be missing").of_flows(),
        counter("flow_records", "Records and samples that had a destination").of_flows(),
        counter("flow_records_without_rate", "Records that stated no sampling rate").of_flows(),
        counter("flow_records_without_size", "Records that stated no size").of_flows(),
        counter("flow_records_without_destination", "Records that had no IP destination")
            .of_flows(),
        counter("flow_records_in_other_direction", "Records that --direction left out").of_flows(),
        counter("flow_records_dropped", "Records of packets that the switch dropped").of_flows(),
        counter("flow_sets_without_template", "Sets of records that came before their template")
            .of_hot_set(|router, audience| {
                let flows = router.collector.status.flows;
                match audience {
                    Audience::Operator => flows.flow_sets_without_template,
                    Audience::Prometheus => {
                        flows.flow_sets_without_template + flows.flow_sets_read_late
                    }
                }
            }),
        counter(
            "flow_sets_read_late",
            "Sets of records that waited for their template, and were then read",
        )
        .of_flows(),
    ]
}

/// One metric, and the keys of the summary that have its values.
pub(super) struct SummaryNumber {
    pub metric: &'static str,
    pub kind: MetricType,
    pub help: &'static str,
    pub keys: SummaryKeys,
    pub of_p4: NumberSource<P4Router>,
    pub of_hot_set: NumberSource<HotSetRouter>,
}

type NumberSource<D> = Option<Box<dyn Fn(&D, Audience) -> Value>>;

pub(super) enum SummaryKeys {
    One(&'static str),
    /// The keys for L1, L2, DRAM and unrouted packets, as far as there are any. The source gives a list.
    ByLevel(&'static [&'static str]),
    /// The source gives a map, whose keys become the values of the metric's `label`.
    Map {
        key: &'static str,
        label: &'static str,
    },
}

/// The metric's name is also its key, unless [`SummaryNumber::under`] gives others.
fn gauge(metric: &'static str, help: &'static str) -> SummaryNumber {
    let (kind, keys) = (MetricType::Gauge, SummaryKeys::One(metric));
    SummaryNumber { metric, kind, help, keys, of_p4: None, of_hot_set: None }
}

fn counter(metric: &'static str, help: &'static str) -> SummaryNumber {
    SummaryNumber { kind: MetricType::Counter, ..gauge(metric, help) }
}

fn named(names: &[impl ToString], counts: &[u64]) -> BTreeMap<String, u64> {
    names.iter().map(ToString::to_string).zip(counts.iter().copied()).collect()
}

impl SummaryNumber {
    fn under(self, keys: SummaryKeys) -> Self {
        Self { keys, ..self }
    }

    fn of_p4<T: Serialize>(self, read: impl Fn(&P4Router, Audience) -> T + 'static) -> Self {
        Self {
            of_p4: Some(Box::new(move |router, audience| json!(read(router, audience)))),
            ..self
        }
    }

    fn of_hot_set<T: Serialize>(
        self,
        read: impl Fn(&HotSetRouter, Audience) -> T + 'static,
    ) -> Self {
        Self {
            of_hot_set: Some(Box::new(move |router, audience| json!(read(router, audience)))),
            ..self
        }
    }

    fn of_rib(self, read: fn(&Rib) -> usize) -> Self {
        self.of_p4(move |router, _| read(router.manager.rib()))
            .of_hot_set(move |router, _| read(router.planner.rib()))
    }

    /// For a field of the collector's `FlowTally` that has the metric's name.
    fn of_flows(self) -> Self {
        let key = self.metric;
        self.of_hot_set(move |router, _| json!(router.collector.status.flows)[key].take())
    }
}

/// Adds to a summary each number that `read` has a value for.
pub(super) fn add_to(
    summary: Summary,
    read: impl Fn(&SummaryNumber) -> Option<Value>,
) -> Result<Summary, Status> {
    let mut fields = json!(summary);
    for number in all() {
        let Some(value) = read(&number) else { continue };
        match number.keys {
            SummaryKeys::One(key) | SummaryKeys::Map { key, .. } => fields[key] = value,
            SummaryKeys::ByLevel(keys) => {
                for (level, key) in keys.iter().enumerate() {
                    fields[key] = value[level].clone();
                }
            }
        }
    }
    let summary: Summary = serde_json::from_value(fields).map_err(internal)?;
    let ends = [summary.l1_hits, summary.l2_hits, summary.dram_hits, summary.unrouted];
    Ok(Summary { packets: ends.into_iter().fold(0, u64::saturating_add), ..summary })
}
