//! Reads the configuration again, on SIGHUP or `cfca reload`.
//!
//! The file is checked whole, as at a start. The controller then takes the new values of the flags that can
//! change while it runs, and keeps the others as they were.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::FromArgMatches;
use itertools::Itertools;
use tokio::signal::unix::Signal;
use tokio::sync::mpsc;

use super::RunArgs;
use crate::bgp;
use crate::cli::addresses::HostNames;
use crate::cli::configured::{Invocation, with_its_line};
use crate::cli::output::brief;
use crate::cli::remote::reload_lines;
use crate::controller::{Admin, Daemon, ReloadReply};
use crate::proto::admin as api;

/// The flags that a hot set's controller takes while it runs.
const RELOADABLE: [&str; 16] = [
    "l1",
    "l1-ipv6",
    "ipv6-cost",
    "max-moves",
    "pin",
    "keep-out",
    "halve",
    "fallback",
    "full-table-at",
    "exporter",
    "sampling",
    "force-sampling",
    "direction",
    "exit-group",
    "exit-interface",
    "upstream",
];

/// What the controller runs with.
pub(super) struct RunningSettings {
    pub config: Option<PathBuf>,
    pub invocation: Invocation,
    /// `None` for a P4 switch, whose controller can be restarted without losing anything.
    pub collector: Option<SocketAddr>,
    pub sessions: Option<bgp::BgpSettings>,
}

fn parse(invocation: &Invocation) -> Result<RunArgs> {
    let matches = invocation.matches().map_err(|error| {
        // What follows the first paragraph is the usage, which is for a command line.
        let text = error.to_string();
        let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
        anyhow!("{}", cause.split_whitespace().join(" "))
    })?;
    let of_run = matches.subcommand_matches("run").context("this is not `cfca run`")?;
    Ok(RunArgs::from_arg_matches(of_run)?)
}

fn key_of(flag: &str) -> String {
    flag.replace('-', "_")
}

/// The keys whose values differ.
fn changed<'a, V: PartialEq + 'a>(
    old: impl IntoIterator<Item = (&'a String, V)>,
    new: impl IntoIterator<Item = (&'a String, V)>,
) -> BTreeSet<String> {
    let (old, new): (BTreeMap<_, _>, BTreeMap<_, _>) =
        (old.into_iter().collect(), new.into_iter().collect());
    old.keys()
        .chain(new.keys())
        .filter(|&key| old.get(key) != new.get(key))
        .map(|&key| key.clone())
        .collect()
}

impl RunningSettings {
    pub async fn serve(
        mut self,
        admin: Admin<impl Daemon>,
        mut hangups: Signal,
        mut requests: mpsc::Receiver<ReloadReply>,
    ) {
        loop {
            let reply = tokio::select! {
                Some(()) = hangups.recv() => None,
                Some(reply) = requests.recv() => Some(reply),
                else => return,
            };
            let outcome = self.reload(&admin).await.map_err(|error| {
                format!("not reloaded, so the settings stay as they were: {}", brief(error))
            });
            match &outcome {
                Ok(report) if report.needs_restart.is_empty() => {
                    tracing::info!("{}", reload_lines(report).join("; "))
                }
                Ok(report) => tracing::warn!("{}", reload_lines(report).join("; ")),
                Err(error) => tracing::error!("{error}"),
            }
            if let Some(reply) = reply {
                _ = reply.send(outcome);
            }
        }
    }

    async fn reload(&mut self, admin: &Admin<impl Daemon>) -> Result<api::ReloadReport> {
        let path = self.config.clone().context("the controller was started without --config")?;
        // A pipe would now read as an empty file, or wait for ever.
        ensure!(
            !path.exists() || path.is_file(),
            "{} is not a file that can be read again",
            path.display()
        );
        let mut new = self.invocation.read_again()?;
        let old = &mut self.invocation;
        let whole = parse(&new).with_context(|| path.display().to_string())?;
        whole.check_flags(&new).map_err(|error| with_its_line(error, &new.config.flags))?;

        // A file that is for another mode, or has been cut short, must not reset the sizes.
        let is_same_mode = self.collector.is_some() && whole.exporting.is_on();
        let is_reloadable = |flag: &String| is_same_mode && RELOADABLE.contains(&flag.as_str());
        let (applied, waiting): (Vec<_>, Vec<_>) =
            changed(&old.added, &new.added).into_iter().partition(is_reloadable);
        if let Some(collector) = self.collector.filter(|_| !applied.is_empty()) {
            new.added.retain(|flag, _| is_reloadable(flag));
            new.added
                .extend(old.added.clone().into_iter().filter(|(flag, _)| !is_reloadable(flag)));
            let args =
                parse(&new).context("the new settings do not go with those that need a restart")?;
            args.exporting.check_exporters(collector)?;
            let options = args.planner_options(collector, self.sessions.as_ref());
            let options = options.map_err(|error| with_its_line(error, &new.config.flags))?;
            let flows = args.exporting.flows.options();
            let outcome = admin
                .call_hot_set("settings to change", |router| router.reconfigure(options, flows))
                .await;
            outcome.map_err(|status| anyhow!("{}", status.message()))??;
            old.added = new.added;
        }
        let sections = changed(&old.config.sections, &new.config.sections)
            .into_iter()
            .map(|name| format!("[{name}]"));
        Ok(api::ReloadReport {
            l1_size: admin.summary().await.map_or(0, |summary| summary.l1_size),
            config: path.display().to_string(),
            applied: applied.iter().map(|flag| key_of(flag)).collect(),
            needs_restart: waiting.iter().map(|flag| key_of(flag)).chain(sections).collect(),
            overridden: new.overridden.iter().map(|flag| key_of(flag)).collect(),
        })
    }
}

impl RunArgs {
    /// The checks of a start that read no table and look up no host name.
    fn check_flags(&self, invocation: &Invocation) -> Result<()> {
        self.check_combinations(&invocation.config)?;
        self.caches()?;
        self.parameters()?;
        self.bgp.settings(HostNames::StandIn)?;
        self.metrics_addresses(HostNames::StandIn)?;
        for path in [&self.rib, &self.updates, &self.program]
            .into_iter()
            .flatten()
            .filter(|it| *it != Path::new("-"))
        {
            path.metadata().with_context(|| path.display().to_string())?;
        }
        self.exporting.address(self.followed_table(), HostNames::StandIn).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_reloadable_flag_exists() {
        let run = <RunArgs as clap::Args>::augment_args(clap::Command::new("run"));
        let flags: Vec<_> = run.get_arguments().filter_map(|it| it.get_long()).collect();
        assert!(RELOADABLE.iter().all(|flag| flags.contains(flag)));
    }
}
