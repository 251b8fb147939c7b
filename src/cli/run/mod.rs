//! `cfca run`: starts the controller. `plan` checks all that the user gave first.

mod args;
mod check;
mod plan;
mod policy;
mod reload;
mod slips;
mod unused;

use std::fmt::Display;
use std::io::IsTerminal;
use std::time::Duration;

use anyhow::{Context, Result};
pub(super) use args::RunArgs;
use plan::{RunPlan, StartPlan, SwitchPlan};
use reload::RunningSettings;
use tokio::net::TcpListener;
use tokio::signal::unix::Signal;
use tokio::sync::mpsc;

use super::configured::{Invocation, with_its_line};
use super::daemon::{listen, start_runtime, until_stopped};
use super::given::GivenFlags;
use super::input::progress;
use crate::bgp::Speaker;
use crate::controller::{
    Admin, AdminSocket, BgpSource, Controller, Daemon, HotSetRouter, LinuxSource, P4Router,
    SourceQueues, Sources, StateFile, TrafficFile, serve_metrics,
};
use crate::embedded::Embedded;
use crate::export::CollectorThread;
use crate::hot_set::POLICY_NAME;
use crate::linux::Host;
use crate::p4runtime::Client;
use crate::rib::RibOwner;

pub(super) fn run(args: RunArgs, given: &GivenFlags, invocation: Invocation) -> Result<()> {
    let config = &invocation.config;
    let plan = || args.plan(config, given).map_err(|error| with_its_line(error, &config.flags));
    if args.check {
        return check::report(&args, plan()?);
    }
    // Before the table is read, which takes long enough for a SIGHUP to come.
    let (runtime, hangups) = start_runtime()?;
    let RunPlan { destination, start } = plan()?;
    let sessions = start.bgp.as_ref().map(|(settings, _)| settings.clone());
    let running =
        RunningSettings { config: args.config.clone(), invocation, collector: None, sessions };
    match destination {
        SwitchPlan::P4 { remote, bindings, program, mut manager } => {
            let socket = args.socket.listen()?;
            args.logging.start();
            until_stopped(runtime, async {
                let target = match remote {
                    Some(target) => target,
                    None => Embedded::start(args.device_id, &bindings)?.into_target(),
                };
                let name = target.to_string();
                let client = Client::new(target, args.device_id, args.election_id, *program);
                let (metrics, policy) =
                    (start.listen_for_metrics().await?, manager.options().policy);
                let (sources, queues) = args.start_sources(start, &mut *manager)?;
                args.log_start(&name, policy);
                let mut router = P4Router::new(*manager, name, sources);
                router.program =
                    args.program.as_ref().map(|it| it.display().to_string()).unwrap_or_default();
                let (controller, admin) = Controller::new(router, client, queues);
                serve(&socket, metrics, &admin, running, hangups)?;
                if std::io::stderr().is_terminal() {
                    tokio::spawn(show_loading(admin));
                }
                match controller.run().await? {}
            })
        }
        SwitchPlan::HotSet { collector, mut planner } => {
            let (collector, backend) =
                args.exporting.open(collector, start.to_bgp(args.bgp.dry_run))?;
            let socket = args.socket.listen()?;
            args.logging.start();
            tracing::info!(address = %collector.address, "collecting flows");
            let running = RunningSettings { collector: Some(collector.address), ..running };
            let traffic_file =
                TrafficFile::new(args.traffic_path(), args.exporting.flows.options().weight);
            let mut started = None;
            let result = until_stopped(runtime, async {
                let metrics = start.listen_for_metrics().await?;
                let (sources, queues) = args.start_sources(start, &mut *planner)?;
                args.log_start(&backend.name(), POLICY_NAME);
                let (router, admin) = HotSetRouter::new(
                    *planner,
                    backend,
                    CollectorThread::start(collector)?,
                    sources,
                    traffic_file,
                );
                let router = started.insert(router);
                serve(&socket, metrics, &admin, running, hangups)?;
                match router.run(queues).await? {}
            });
            if let Some(router) = &mut started {
                router.close().context("cannot remove the exported routes")?;
            }
            result
        }
    }
}

impl StartPlan {
    async fn listen_for_metrics(&self) -> Result<Option<TcpListener>> {
        let Some(addresses) = &self.metrics else { return Ok(None) };
        listen(addresses).await.map(Some)
    }
}

impl RunArgs {
    fn start_sources(
        &self,
        start: StartPlan,
        owner: &mut impl RibOwner,
    ) -> Result<(Sources, SourceQueues)> {
        let StartPlan { replay, taps, bgp, .. } = start;
        let (host, of_linux) =
            self.followed_table().map(|table| Host::start(&taps, table)).transpose()?.unzip();
        let mut state = StateFile::new(Some(self.state_path()));
        state.load(owner)?;
        let (speaker, of_bgp) =
            bgp.map(|(settings, out)| Speaker::start(settings, out)).transpose()?.unzip();
        let linux = host.map(|host| LinuxSource::new(host, self.grace));
        let bgp =
            speaker.map(|speaker| BgpSource::new(speaker, self.grace, self.exporting.is_on()));
        Ok((Sources::new(state, replay, linux, bgp), SourceQueues { linux: of_linux, bgp: of_bgp }))
    }

    fn log_start(&self, switch: &str, policy: impl Display) {
        tracing::info!(switch, socket = %self.socket.path().display(), scheme = %self.scheme, %policy, "starting");
    }
}

fn serve(
    socket: &AdminSocket,
    metrics: Option<TcpListener>,
    admin: &Admin<impl Daemon>,
    running: RunningSettings,
    hangups: Signal,
) -> Result<()> {
    let (reloads, requests) = mpsc::channel(1);
    tokio::spawn(running.serve(admin.clone(), hangups, requests));
    socket.serve(admin.with_reloads(reloads))?;
    if let Some(listener) = metrics {
        tracing::info!(address = %listener.local_addr()?, "serving metrics");
        tokio::spawn(serve_metrics(listener, admin.clone()));
    }
    Ok(())
}

/// A bar for as long as the first table is being written.
async fn show_loading(admin: Admin<P4Router>) {
    let mut bar = None;
    while let Ok(summary) = admin.summary().await
        && (summary.takeovers == 0 || summary.backlog > 20_000)
    {
        if summary.state == "primary" {
            let bar =
                bar.get_or_insert_with(|| progress("writing the table", Some(summary.backlog)));
            bar.set_position(bar.length().unwrap_or(0).saturating_sub(summary.backlog));
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}
