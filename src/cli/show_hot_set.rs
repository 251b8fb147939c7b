//! A hot set's part of `cfca show summary`.

use std::io::{self, Write};

use crate::formats::Output;
use crate::hot_set::Class;
use crate::proto::admin as api;
use crate::text::{TextTable, grouped, listed, percent, share};

/// What has become of the hot set's BGP messages, if cfca knows of them.
pub(super) fn messages_verb(s: &api::Summary) -> Option<&'static str> {
    match &*s.export_to {
        "bgp" => Some("sent"),
        "nowhere" => Some("that would be sent"),
        _ => None,
    }
}

pub(super) fn recent_shares(predicted: Option<f64>, verified: Option<f64>) -> String {
    let verified =
        verified.map_or("not verified".into(), |share| format!("{} verified", percent(share)));
    format!("{} predicted, {verified}", predicted.map_or("nothing".into(), percent))
}

pub(super) fn summary(out: &mut Output, s: &api::Summary) -> io::Result<()> {
    flows(out, s)?;
    entries(out, s)?;
    if s.predicted_share.is_some() {
        writeln!(
            out,
            "recent   by a best exit: {}",
            recent_shares(s.predicted_share, s.verified_share)
        )?;
    }
    writeln!(out)?;
    shares(out, s)
}

fn flows(out: &mut Output, s: &api::Summary) -> io::Result<()> {
    let [records, datagrams] = [s.flow_records, s.flow_datagrams].map(grouped);
    writeln!(out, "flows    {records} records in {datagrams} datagrams to {}", s.collector)?;
    for (count, what) in [
        (s.bad_datagrams, "datagrams were bad"),
        (s.unlisted_datagrams, "datagrams came from an address that --exporter does not list"),
        (s.dropped_datagrams, "more datagrams were dropped because the socket was full"),
        (s.repeated_datagrams, "datagrams were repeats"),
        (s.lost_datagrams, "datagrams were lost, by the sequence numbers"),
        (s.lost_records, "records were lost, by the sequence numbers"),
        (s.flow_sets_without_template, "sets of records had no template"),
        (s.flow_records_without_destination, "more records had no IP destination"),
        (s.flow_records_in_other_direction, "more records were of the other direction"),
        (s.flow_records_dropped, "records were of packets that the switch dropped"),
        (s.flow_records_without_rate, "records stated no sampling rate"),
        (s.flow_records_without_size, "records stated no size"),
    ] {
        if count > 0 {
            writeln!(out, "         {} {what}", grouped(count))?;
        }
    }
    Ok(())
}

fn entries(out: &mut Output, s: &api::Summary) -> io::Result<()> {
    match &s.default_next_hops[..] {
        [] => writeln!(out, "default  none is known, so all traffic needs entries")?,
        next_hops => writeln!(out, "default  {}", listed(next_hops))?,
    }
    let label = if s.export_to == "table" { "exported" } else { "hot set" };
    let [entries, size, installs, evictions, changes] =
        [s.l1_entries, s.l1_size, s.l1_installs, s.l1_evictions, s.l1_route_writes].map(grouped);
    writeln!(
        out,
        "{label:8} {entries} of {size}; {installs} installs, {evictions} evictions, {changes} route writes"
    )?;
    if s.l1_places > s.l1_entries {
        writeln!(out, "         they take {} places, with --ipv6-cost", grouped(s.l1_places))?;
    }
    if s.required_entries > 0 {
        writeln!(out, "         {} required, whatever the traffic", grouped(s.required_entries))?;
    }
    if let Some(verb) = messages_verb(s) {
        let (count, rate) =
            (grouped(s.bgp_messages), s.bgp_messages as f64 / s.uptime_seconds.max(1.0));
        writeln!(out, "         BGP messages {verb}: {count}, or {rate:.1} a second")?;
    }
    Ok(())
}

fn shares(out: &mut Output, s: &api::Summary) -> io::Result<()> {
    let table = |heading, rows: &[(&str, u64)], out: &mut Output| {
        TextTable::of(rows)
            .left(heading, |(name, _)| name)
            .count("Hits", |&(_, hits)| hits)
            .right("Share", |&(_, hits)| share(hits, s.packets - s.unrouted))
            .write(out)
    };
    let hit = match &*s.export_to {
        "bgp" => "an announced route",
        "nowhere" => "a route that would be announced",
        _ => "an exported route",
    };
    let ways = [
        (hit, s.l1_hits - s.fallback_hits),
        ("the default route, to the right next hop", s.fallback_hits),
        ("the default route, as a miss", s.dram_hits),
    ];
    table("Served by (predicted)", &ways, out)?;
    writeln!(out)?;
    let classes = Class::ALL.map(|class| class.to_string());
    let classes = classes
        .each_ref()
        .map(|name| (&**name, s.traffic_by_class.get(name).copied().unwrap_or(0)));
    table("Class", &classes, out)?;
    if s.own_traffic > 0 {
        let own = grouped(s.own_traffic);
        writeln!(
            out,
            "\nThe switch's own routes delivered {own} more {}, which are in no share.",
            s.weight
        )?;
    }
    Ok(())
}
