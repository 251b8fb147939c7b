//! The summary as Prometheus metrics.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;

use super::Admin;
use crate::proto::admin::{BgpSession, Summary};

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const LEVELS: [&str; 4] = ["l1", "l2", "dram", "unrouted"];

type Labels = Vec<(&'static str, &'static str)>;

pub(crate) async fn serve_metrics(listener: TcpListener, admin: Admin) -> std::io::Result<()> {
    axum::serve(
        listener,
        axum::Router::new().route("/metrics", axum::routing::get(scrape)).with_state(admin),
    )
    .await
}

async fn scrape(State(admin): State<Admin>) -> Result<impl IntoResponse, StatusCode> {
    let summary = admin.fresh_summary(true).await.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry(&summary))
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(([(header::CONTENT_TYPE, CONTENT_TYPE)], text))
}

/// One value has no labels, and several are labelled with their levels.
fn labelled(values: &[u64]) -> impl Iterator<Item = (Labels, u64)> + '_ {
    LEVELS.into_iter().zip(values).map(|(level, &value)| {
        (if values.len() > 1 { vec![("level", level)] } else { Vec::new() }, value)
    })
}

fn registry(s: &Summary) -> Registry {
    let gauges: [(_, _, &[u64]); 7] = [
        (
            "ready",
            "Connected, with nothing left to write, as a standby is too",
            &[(s.ready || s.state == "standby").into()],
        ),
        (
            "primary",
            "This controller drives the switch",
            &[matches!(&*s.state, "primary" | "holding").into()],
        ),
        ("alarms", "Conditions that need the operator", &[s.alarms.len() as u64]),
        ("routes", "Routes in force", &[s.routes]),
        ("backlog", "Writes that route changes still need", &[s.backlog]),
        ("entries", "Entries in the switch", &[s.l1_entries, s.l2_entries, s.dram_entries]),
        ("capacity", "Entries that a level may hold", &[s.l1_size, s.l2_size, s.dram_size]),
    ];
    let counters: [(_, _, &[u64]); 9] = [
        (
            "packets",
            "Packets by where their lookup ended",
            &[s.l1_hits, s.l2_hits, s.dram_hits, s.unrouted],
        ),
        ("installs", "Entries put into a cache", &[s.l1_installs, s.l2_installs]),
        ("evictions", "Entries moved out of a cache", &[s.l1_evictions, s.l2_evictions]),
        (
            "route_writes",
            "Writes that follow from routes",
            &[s.l1_route_writes, s.l2_route_writes, s.dram_route_writes],
        ),
        ("route_updates", "Announcements and withdrawals", &[s.route_updates]),
        ("writes", "Writes that the switch applied", &[s.writes]),
        ("refused_writes", "Writes that the switch refused", &[s.refused_writes]),
        ("hot_reports", "Digests of hot entries", &[s.hot_reports]),
        ("takeovers", "Times that the switch was read and taken over", &[s.takeovers]),
    ];
    let of_flows: [(_, _, &[u64]); 13] = [
        ("bgp_messages", "UPDATEs that the hot set has cost, or would have", &[s.bgp_messages]),
        ("fallback_hits", "The hits of L1 that the default route served", &[s.fallback_hits]),
        ("flow_datagrams", "Datagrams that came to the collector", &[s.flow_datagrams]),
        ("bad_datagrams", "Datagrams that were corrupt", &[s.bad_datagrams]),
        (
            "unlisted_datagrams",
            "Datagrams from an exporter that is not listed",
            &[s.unlisted_datagrams],
        ),
        ("dropped_datagrams", "Datagrams that found the socket full", &[s.dropped_datagrams]),
        ("flow_records", "Records and samples that had a destination", &[s.flow_records]),
        (
            "flow_records_without_rate",
            "Records that stated no sampling rate",
            &[s.flow_records_without_rate],
        ),
        (
            "flow_records_without_destination",
            "Records that had no IP destination",
            &[s.flow_records_without_destination],
        ),
        (
            "flow_sets_without_template",
            "Sets of records that came before their template",
            &[s.flow_sets_without_template + s.flow_sets_read_late],
        ),
        (
            "flow_sets_read_late",
            "Of those, the ones that were read when it came",
            &[s.flow_sets_read_late],
        ),
        ("repeated_datagrams", "Datagrams that were dropped as repeats", &[s.repeated_datagrams]),
        (
            "flow_records_in_other_direction",
            "Records that --direction left out",
            &[s.flow_records_in_other_direction],
        ),
    ];
    // No counters, since they fall when what was missing comes after all.
    let losses: [(_, _, &[u64]); 2] = [
        (
            "lost_datagrams",
            "Datagrams that the sequence numbers show to be missing",
            &[s.lost_datagrams],
        ),
        ("lost_records", "The same for exporters that number their records", &[s.lost_records]),
    ];
    let collects = !s.collector.is_empty();
    let mut registry = Registry::with_prefix("cfca");
    for (name, help, values) in gauges.into_iter().chain(losses.into_iter().filter(|_| collects)) {
        let family = Family::<Labels, Gauge>::default();
        for (labels, value) in labelled(values) {
            _ = family.get_or_create(&labels).set(value as i64);
        }
        registry.register(name, help, family);
    }
    for (name, help, values) in
        counters.into_iter().chain(of_flows.into_iter().filter(|_| collects))
    {
        let family = Family::<Labels, Counter>::default();
        for (labels, value) in labelled(values) {
            _ = family.get_or_create(&labels).inc_by(value);
        }
        registry.register(name, help, family);
    }
    let drops = Family::<Vec<(&str, String)>, Counter>::default();
    for (reason, &count) in &s.drops {
        _ = drops.get_or_create(&vec![("reason", reason.clone())]).inc_by(count);
    }
    registry.register("drops", "Packets that were dropped", drops);
    if !s.bgp_sessions.is_empty() {
        register_sessions(&s.bgp_sessions, registry.sub_registry_with_prefix("bgp"));
    }
    registry
}

/// A metric's name and help, and its value for one session.
type SessionMetric = (&'static str, &'static str, fn(&BgpSession) -> u64);

fn register_sessions(sessions: &[BgpSession], registry: &mut Registry) {
    let gauges: [SessionMetric; 5] = [
        ("session_up", "The session is established", |s| (s.state == "established").into()),
        ("table_complete", "The peer has sent its whole table", |s| s.table_complete.into()),
        ("uptime_seconds", "Since the session was established", |s| s.uptime_seconds as u64),
        ("routes_received", "Paths that the peer has sent", |s| s.routes_received),
        ("routes_announced", "Routes that the peer has of ours", |s| s.routes_announced),
    ];
    let counters: [SessionMetric; 4] = [
        ("sessions_established", "Times that the session came up", |s| s.times_established),
        ("updates_received", "UPDATEs from the peer", |s| s.updates_received),
        ("updates_sent", "UPDATEs to the peer", |s| s.updates_sent),
        ("malformed_updates", "UPDATEs that were malformed", |s| s.malformed_updates),
    ];
    let peer = |session: &BgpSession| vec![("peer", session.peer.clone())];
    for (name, help, value) in gauges {
        let family = Family::<Vec<(&str, String)>, Gauge>::default();
        for session in sessions {
            family.get_or_create(&peer(session)).set(value(session) as i64);
        }
        registry.register(name, help, family);
    }
    for (name, help, value) in counters {
        let family = Family::<Vec<(&str, String)>, Counter>::default();
        for session in sessions {
            family.get_or_create(&peer(session)).inc_by(value(session));
        }
        registry.register(name, help, family);
    }
}
