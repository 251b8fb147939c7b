//! The summary as Prometheus metrics.

use std::cmp::Reverse;
use std::iter::zip;
use std::net::SocketAddr;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;
use serde_json::{Value, json};

use super::daemon::{Admin, Audience, Daemon};
use super::numbers::{self, SummaryKeys};
use crate::alarm::AlarmKind;
use crate::proto::admin::{BgpSession, Exit, ExitTraffic, Exporter, Summary};

const LEVELS: [&str; 4] = ["l1", "l2", "dram", "unrouted"];

/// Each exporter is several series, and anyone who can reach the collector can make up more exporters.
const MAX_EXPORTERS: usize = 256;

/// An exchange has hundreds of next hops. The exits beyond the busiest so many are summed as one.
const MAX_EXITS: usize = 32;
const OTHER_EXITS: &str = "(others)";

/// The collector's thread lists the exporters. If it is stuck, the other metrics are still served.
const EXPORTERS_TIMEOUT: Duration = Duration::from_secs(2);

type MetricLabels = Vec<(&'static str, String)>;

/// In the OpenMetrics text format. `None` if the controller is stopping.
pub(super) async fn scrape<D: Daemon>(admin: &Admin<D>) -> Option<String> {
    let summary = D::summary(admin, Audience::Prometheus).await.ok()?;
    let mut registry = Registry::with_prefix("cfca");
    register_state(&summary, &mut registry);
    register_numbers(&summary, &mut registry);
    if !summary.bgp_sessions.is_empty() {
        register_sessions(&summary.bgp_sessions, registry.sub_registry_with_prefix("bgp"));
    }
    if !summary.collector.is_empty()
        && let Ok(Ok(known)) = tokio::time::timeout(EXPORTERS_TIMEOUT, admin.exporters()).await
    {
        register_exporters(known.exporters, &mut registry);
    }
    if let Ok(recent) = admin.call_hot_set("exits", |router| router.exits(false)).await {
        register_exits(&recent.exits, registry.sub_registry_with_prefix("exit"));
    }
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry).ok()?;
    Some(text)
}

fn gauge(series: impl IntoIterator<Item = (MetricLabels, u64)>) -> Family<MetricLabels, Gauge> {
    let family = Family::<MetricLabels, Gauge>::default();
    for (labels, value) in series {
        family.get_or_create(&labels).set(value as i64);
    }
    family
}

fn float_gauge(
    series: impl IntoIterator<Item = (MetricLabels, f64)>,
) -> Family<MetricLabels, Gauge<f64, AtomicU64>> {
    let family = Family::<MetricLabels, Gauge<f64, AtomicU64>>::default();
    for (labels, value) in series {
        family.get_or_create(&labels).inc_by(value);
    }
    family
}

fn counter(series: impl IntoIterator<Item = (MetricLabels, u64)>) -> Family<MetricLabels, Counter> {
    let family = Family::<MetricLabels, Counter>::default();
    for (labels, value) in series {
        family.get_or_create(&labels).inc_by(value);
    }
    family
}

/// Each attempt on a switch that keeps failing passes through standby too.
fn is_healthy_standby(summary: &Summary) -> bool {
    let is_unreachable =
        summary.named_alarms.iter().any(|alarm| alarm.name == AlarmKind::SwitchUnreachable.name());
    summary.state == "standby" && !is_unreachable
}

fn register_numbers(summary: &Summary, registry: &mut Registry) {
    let (fields, collects) = (json!(summary), !summary.collector.is_empty());
    for number in numbers::all().into_iter().filter(|number| collects || number.of_p4.is_some()) {
        let series: Vec<(MetricLabels, &Value)> = match number.keys {
            SummaryKeys::One(key) => vec![(Vec::new(), &fields[key])],
            SummaryKeys::ByLevel(keys) => zip(LEVELS, keys)
                .map(|(level, key)| (vec![("level", level.into())], &fields[key]))
                .collect(),
            SummaryKeys::Map { key, label } => {
                let counts = fields[key].as_object().into_iter().flatten();
                counts.map(|(name, count)| (vec![(label, name.clone())], count)).collect()
            }
        };
        // A share that is null has no series.
        let whole = series.iter().filter_map(|(labels, it)| Some((labels.clone(), it.as_u64()?)));
        let floats = series.iter().filter_map(|(labels, it)| Some((labels.clone(), it.as_f64()?)));
        let (name, help) = (number.metric, number.help);
        match number.kind {
            MetricType::Counter => registry.register(name, help, counter(whole)),
            _ if series.iter().all(|(_, value)| value.is_u64()) => {
                registry.register(name, help, gauge(whole))
            }
            _ => registry.register(name, help, float_gauge(floats)),
        }
    }
}

/// What the summary has in words.
fn register_state(summary: &Summary, registry: &mut Registry) {
    let flag = |is_so: bool| gauge([(Vec::new(), is_so.into())]);
    registry.register(
        "ready",
        "Connected, with no route change left to write. A healthy standby counts as ready",
        flag(summary.ready || is_healthy_standby(summary)),
    );
    let is_primary = matches!(&*summary.state, "primary" | "holding");
    registry.register("primary", "This controller drives the switch", flag(is_primary));
    if !summary.collector.is_empty() {
        let only_measures = summary.export_to == "nowhere";
        registry.register("measuring_only", "The switch is given no entries", flag(only_measures));
    }
    let raised = gauge([(Vec::new(), summary.alarms.len() as u64)]);
    registry.register("alarms", "Conditions that need the operator", raised);
    // Every name has a series at all times, so that an alarm at 0 is seen to be fine.
    let series = AlarmKind::ALL.iter().map(|kind| {
        let raised = summary.named_alarms.iter().filter(|alarm| alarm.name == kind.name());
        (vec![("name", kind.name().into())], raised.count() as u64)
    });
    registry.register("alarm", "Alarms of this name that are raised", gauge(series));
}

/// A metric's name and help, and its value for one session or exporter.
type ItemMetric<T> = (&'static str, &'static str, fn(&T) -> u64);

fn register_for_each<T>(
    items: &[T],
    labels: impl Fn(&T) -> MetricLabels,
    gauges: &[ItemMetric<T>],
    counters: &[ItemMetric<T>],
    registry: &mut Registry,
) {
    for &(name, help, value) in gauges {
        registry.register(name, help, gauge(items.iter().map(|it| (labels(it), value(it)))));
    }
    for &(name, help, value) in counters {
        registry.register(name, help, counter(items.iter().map(|it| (labels(it), value(it)))));
    }
}

fn register_sessions(sessions: &[BgpSession], registry: &mut Registry) {
    let gauges: [ItemMetric<BgpSession>; 7] = [
        ("session_up", "The session is established", |s| (s.state == "established").into()),
        ("table_complete", "The peer has sent its whole table", |s| s.table_complete.into()),
        ("uptime_seconds", "Since the session was established", |s| s.uptime_seconds as u64),
        ("routes_received", "Paths that the peer has sent", |s| s.routes_received),
        ("routes_stale", "Paths that are kept while the peer restarts", |s| s.stale_routes),
        ("routes_unreadable", "Paths that cfca cannot read", |s| s.unreadable_routes),
        ("routes_announced", "Routes that cfca has announced to the peer", |s| s.routes_announced),
    ];
    let counters: [ItemMetric<BgpSession>; 4] = [
        ("sessions_established", "Times that the session came up", |s| s.times_established),
        ("updates_received", "UPDATEs from the peer", |s| s.updates_received),
        ("updates_sent", "UPDATEs to the peer", |s| s.updates_sent),
        ("malformed_updates", "UPDATEs that were malformed", |s| s.malformed_updates),
    ];
    let peer = |session: &BgpSession| vec![("peer", session.peer.clone())];
    register_for_each(sessions, peer, &gauges, &counters, registry);
}

fn register_exits(exits: &[Exit], registry: &mut Registry) {
    let (mut entries, mut shares, mut rates) = (Vec::new(), Vec::new(), Vec::new());
    let are_others_measured = exits.iter().skip(MAX_EXITS).all(|exit| exit.measured.is_some());
    for (rank, exit) in exits.iter().enumerate() {
        let name = ("exit", String::from(if rank < MAX_EXITS { &exit.name } else { OTHER_EXITS }));
        entries.push((vec![name.clone()], exit.entries as f64));
        let views = [
            ("default_only", exit.default_only),
            ("predicted", exit.predicted),
            ("measured", exit.measured.filter(|_| rank < MAX_EXITS || are_others_measured)),
            ("full_table", exit.full_table),
        ];
        for (view, traffic) in views {
            let Some(ExitTraffic { share, bits_per_second }) = traffic else { continue };
            let labels = vec![name.clone(), ("view", view.into())];
            shares.push((labels.clone(), share));
            rates.extend(bits_per_second.map(|rate| (labels, rate)));
        }
    }
    registry.register("entries", "Entries that lead to the exit", float_gauge(entries));
    registry.register("share", "The exit's share of the recent traffic", float_gauge(shares));
    registry.register("bits_per_second", "The exit's recent traffic", float_gauge(rates));
}

fn register_exporters(mut exporters: Vec<Exporter>, registry: &mut Registry) {
    let known = ConstGauge::new(exporters.len() as i64);
    registry.register("exporters", "Exporters that have been heard from", known);

    exporters.sort_by_key(|exporter| Reverse(exporter.datagrams));
    exporters.truncate(MAX_EXPORTERS);
    let gauges: [ItemMetric<Exporter>; 3] = [
        ("sampling_rate", "One packet in this many is sampled, for most of its records", |e| {
            e.rates.first().map_or(0, |rate| rate.one_in.round() as u64)
        }),
        ("lost_datagrams", "Datagrams that its sequence numbers show to be missing", |e| {
            e.lost_datagrams
        }),
        ("lost_records", "Records that its sequence numbers show to be missing", |e| {
            e.lost_records
        }),
    ];
    let counters: [ItemMetric<Exporter>; 3] = [
        ("datagrams", "Datagrams from the exporter", |e| e.datagrams),
        ("records", "Its records and samples that were counted", |e| e.records),
        ("bad_datagrams", "Its datagrams that were corrupt", |e| e.bad_datagrams),
    ];
    let registry = registry.sub_registry_with_prefix("exporter");
    register_for_each(&exporters, exporter_labels, &gauges, &counters, registry);
}

/// The source port has a label of its own, since an exporter may take a new one when it restarts.
fn exporter_labels(exporter: &Exporter) -> MetricLabels {
    let (address, port) = match exporter.exporter.parse::<SocketAddr>() {
        Ok(source) => (source.ip().to_string(), source.port().to_string()),
        Err(_) => (exporter.exporter.clone(), String::new()),
    };
    vec![("exporter", address), ("port", port), ("protocol", exporter.protocol.clone())]
}
