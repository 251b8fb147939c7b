//! Talking to a running controller, and the commands that ask it one thing.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::Subcommand;
use serde::Serialize;
use tokio::runtime::Runtime;
use tonic::transport::Channel;
use tonic::{Code, Response, Status};

use super::output::{say, unless_unread, write_json};
use crate::controller::{self, AdminSocket, DefaultSocket};
use crate::formats::Output;
use crate::proto::admin::{self as api, admin_client::AdminClient};
use crate::text::{grouped, listed, percent};

#[derive(clap::Args, Clone)]
pub(super) struct SocketArgs {
    /// The controller's admin socket [default: /run/cfca/cfca.sock for root, $XDG_RUNTIME_DIR/cfca/cfca.sock for others]
    #[arg(long, global = true, value_name = "PATH", env = "CFCA_SOCKET")]
    socket: Option<PathBuf>,
}

pub(super) struct Remote {
    runtime: Runtime,
    client: AdminClient<Channel>,
}

impl SocketArgs {
    pub fn path(&self) -> PathBuf {
        self.socket.clone().unwrap_or_else(|| DefaultSocket::of_this_user().path())
    }

    /// Finds what `listen` would refuse, and opens and makes nothing.
    pub fn check(&self) -> io::Result<()> {
        match &self.socket {
            Some(path) => AdminSocket::check(path),
            None => DefaultSocket::of_this_user().check(),
        }
    }

    pub fn listen(&self) -> io::Result<AdminSocket> {
        if self.socket.is_none() {
            DefaultSocket::of_this_user().prepare_to_listen()?;
        }
        AdminSocket::bind(&self.path())
    }

    pub fn connect(&self) -> Result<Remote> {
        if self.socket.is_none() {
            DefaultSocket::of_this_user().check_folder_is_trusted()?;
        }
        // The connection has a thread of its own, so it stays up while the output waits for its reader.
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let client = runtime.block_on(controller::connect(&self.path()))?;
        Ok(Remote { runtime, client })
    }
}

impl Remote {
    pub fn call<T>(
        &mut self,
        call: impl AsyncFnOnce(&mut AdminClient<Channel>) -> Result<Response<T>, Status>,
    ) -> Result<T> {
        let answer = self.runtime.block_on(call(&mut self.client)).map_err(|status| {
            match std::error::Error::source(&status) {
                Some(_) => anyhow!("the controller has stopped answering"),
                None => anyhow!("{}", status.message()),
            }
        });
        Ok(answer?.into_inner())
    }

    /// Without this, an empty table or a clean audit would pass for the whole truth.
    pub fn warn_of_incomplete_feeds(&mut self) -> Result<()> {
        let all = self.call(async |client| {
            match client.list_bgp_sessions(api::BgpSessionsRequest {}).await {
                // A controller from before BGP may still be running.
                Err(status) if status.code() == Code::Unimplemented => {
                    Ok(api::BgpSessions::default().into())
                }
                answer => answer,
            }
        })?;
        for feed in all.sessions.iter().filter(|it| it.routes_from && !it.table_complete) {
            let state = match feed.stale_routes {
                0 => "missing: its table is not complete",
                _ => "stale: it is restarting",
            };
            say(format_args!("the routes from {} are {state}. See `cfca show bgp`", feed.peer));
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub(super) struct RemoteArgs {
    #[command(flatten)]
    pub socket: SocketArgs,
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
}

impl RemoteArgs {
    /// Makes one call to the controller, and prints the answer.
    pub fn ask<T: Serialize>(
        &self,
        call: impl AsyncFnOnce(&mut AdminClient<Channel>) -> Result<Response<T>, Status>,
        for_people: impl FnOnce(&mut Output, &T) -> io::Result<()>,
    ) -> Result<()> {
        Ok(self.print(&self.socket.connect()?.call(call)?, for_people)?)
    }

    pub fn print<T: Serialize>(
        &self,
        answer: &T,
        for_people: impl FnOnce(&mut Output, &T) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut output = Output::create(None)?;
        let printed = if self.json {
            write_json(&mut output, answer)
        } else {
            for_people(&mut output, answer)
        };
        unless_unread(printed.and_then(|()| output.finish()))
    }
}

#[derive(clap::Args)]
pub(super) struct LookupArgs {
    /// An IPv4 or IPv6 address
    address: String,
    #[command(flatten)]
    common: RemoteArgs,
}

pub(super) fn lookup(args: &LookupArgs) -> Result<()> {
    let request = api::LookupRequest { address: args.address.clone() };
    args.common.ask(async |client| client.lookup(request).await, explanation)
}

fn explanation(out: &mut Output, found: &api::Explanation) -> io::Result<()> {
    writeln!(out, "address   {}", found.address)?;
    match &found.route {
        Some(route) => writeln!(
            out,
            "route     {route}, from {}{}\nnext hop  {}",
            found.source(),
            found.peer.as_ref().map(|peer| format!(" peer {peer}")).unwrap_or_default(),
            found.next_hop()
        )?,
        None => writeln!(out, "route     none")?,
    }
    match &found.entry {
        Some(entry) => writeln!(out, "entry     {entry}, in {}", found.level())?,
        None => writeln!(out, "entry     none")?,
    }
    if found.entry.is_some() && found.entry_next_hop != found.next_hop {
        writeln!(out, "          its next hop is {}, not the route's", found.entry_next_hop())?;
    }
    if let Some(class) = &found.class {
        writeln!(out, "class     {class}: {}", found.reason())?;
    }
    if let Some(since) = &found.announced_since {
        writeln!(out, "since     {since}")?;
    }
    if let Some(score) = found.score {
        writeln!(out, "score     {} of the traffic, as forecast", percent(score))?;
    }
    if let Some(exit) = &found.last_exit {
        writeln!(out, "seen      leaving by {exit}, at {}", found.last_seen())?;
    }
    found.actions.iter().try_for_each(|action| writeln!(out, "packets   {action}"))
}

#[derive(clap::Args)]
pub(super) struct RouteArgs {
    #[command(subcommand)]
    change: RouteCommand,
    #[command(flatten)]
    common: RemoteArgs,
}

#[derive(Subcommand)]
enum RouteCommand {
    /// Add a route. It overrides those from files, Linux and BGP, and survives a restart
    Add {
        /// Such as 192.0.2.0/24
        prefix: String,
        /// The next hop: an address, a label, or `drop`
        hop: String,
    },
    /// Delete a route that `route add` made, or hide one that came from a file
    Del {
        /// The route's exact prefix
        prefix: String,
    },
}

pub(super) fn route(args: &RouteArgs) -> Result<()> {
    let change = args.common.socket.connect()?.call(async |client| match &args.change {
        RouteCommand::Add { prefix, hop } => {
            client
                .add_route(api::AddRouteRequest { prefix: prefix.clone(), next_hop: hop.clone() })
                .await
        }
        RouteCommand::Del { prefix } => {
            client.delete_route(api::DeleteRouteRequest { prefix: prefix.clone() }).await
        }
    })?;
    if !change.written {
        say("the change is stored, but the switch does not have it yet");
    }
    alarm_lines(&change.alarms, &change.named_alarms).iter().for_each(say);
    Ok(args.common.print(&change, |out, change| match &change.next_hop {
        Some(hop) => writeln!(out, "{} goes to {hop} (from {})", change.prefix, change.source()),
        None => writeln!(out, "{} has no route of its own", change.prefix),
    })?)
}

/// Each alarm, with the name to look up in the manual. An older controller that is still running sends only the texts.
pub(super) fn alarm_lines(texts: &[String], named: &[api::Alarm]) -> Vec<String> {
    if named.is_empty() {
        return texts.to_vec();
    }
    named.iter().map(|alarm| format!("[{}] {}", alarm.name, alarm.text)).collect()
}

pub(super) fn reload(common: &RemoteArgs) -> Result<()> {
    let lines = |out: &mut Output, report: &_| writeln!(out, "{}", reload_lines(report).join("\n"));
    common.ask(async |client| client.reload(api::ReloadRequest {}).await, lines)
}

/// For the command, and for the controller's log.
pub(super) fn reload_lines(report: &api::ReloadReport) -> Vec<String> {
    let mut lines = vec![match &report.applied[..] {
        [] => format!("read {}: nothing to apply", report.config),
        keys => format!("read {}: applied {}", report.config, listed(keys)),
    }];
    if report.applied.iter().any(|key| key.starts_with("l1")) {
        lines.push(format!("the hot set now has room for {}", grouped(report.l1_size)));
    }
    if !report.needs_restart.is_empty() {
        lines.push(format!(
            "not applied, since it needs a restart: {}",
            listed(&report.needs_restart)
        ));
    }
    if !report.overridden.is_empty() {
        lines.push(format!(
            "not applied, since the command line overrides it: {}",
            listed(&report.overridden)
        ));
    }
    lines
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_alarms_of_an_older_controller_are_still_shown() {
        assert_eq!(super::alarm_lines(&["DRAM is full".into()], &[]), ["DRAM is full"]);
    }
}
