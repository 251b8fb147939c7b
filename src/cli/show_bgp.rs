//! `cfca show bgp`.

use std::io::{self, Write};
use std::time::Duration;

use itertools::Itertools;

use crate::proto::admin as api;
use crate::text::{TextTable, grouped};

/// A session that is established shows as `loading` until its table is complete.
fn state(session: &api::BgpSession) -> &str {
    match &*session.state {
        "established" if !session.table_complete => "loading",
        state => state,
    }
}

fn role(session: &api::BgpSession) -> &str {
    match (session.routes_from, session.announce_to) {
        (true, true) => "feed, switch",
        (true, false) => "feed",
        (false, _) => "switch",
    }
}

fn while_up(session: &api::BgpSession, cell: impl ToString) -> String {
    if session.state == "established" { cell.to_string() } else { "-".into() }
}

pub(super) fn sessions(out: &mut impl Write, all: &api::BgpSessions) -> io::Result<()> {
    if all.sessions.is_empty() {
        return writeln!(out, "no BGP sessions: the controller runs without --asn");
    }
    let uptime = |seconds| humantime::format_duration(Duration::from_secs(seconds as u64));
    TextTable::of(&all.sessions)
        .left("Peer", |it| &it.peer)
        .left("Role", role)
        .right("AS", |it| while_up(it, it.asn))
        .left("State", state)
        .left("Uptime", |it| while_up(it, uptime(it.uptime_seconds)))
        .left("Families", |it| {
            let add_path = if it.add_path.is_empty() { "" } else { ", ADD-PATH" };
            while_up(it, it.families.join(", ") + add_path)
        })
        .right("Received", |it| while_up(it, grouped(it.routes_received)))
        .right("Announced", |it| match it.announce_to {
            true => while_up(it, grouped(it.routes_announced)),
            false => "-".into(),
        })
        .write(out)?;
    for session @ api::BgpSession { peer, .. } in &all.sessions {
        if let Some(error) = &session.last_error {
            writeln!(out, "\n{peer}, last error: {error}")?;
        }
        if session.stale_routes > 0 {
            let count = grouped(session.stale_routes);
            writeln!(out, "\n{peer}, stale routes that are kept while it restarts: {count}")?;
        }
        if let Some(cause) = &session.last_malformed {
            let count = grouped(session.malformed_updates);
            writeln!(out, "\n{peer}, malformed UPDATEs: {count}. The last: {cause}")?;
        }
    }
    Ok(())
}

/// All the sessions in one line.
pub(super) fn in_brief(sessions: &[api::BgpSession]) -> String {
    let brief = |session: &api::BgpSession| match &*session.state {
        "established" => {
            format!(
                "{} {}, {} routes",
                session.peer,
                state(session),
                grouped(session.routes_received)
            )
        }
        _ => format!("{} down", session.peer),
    };
    sessions.iter().map(brief).join("; ")
}
