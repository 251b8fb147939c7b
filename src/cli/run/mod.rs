//! `cfca run`: its flags, and starting the controller. `plan` checks all that the user gave first.

mod check;
mod plan;
mod policy;
mod reload;
mod slips;
mod unused;

use std::fmt::Display;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::value_parser;
use plan::{RunPlan, StartPlan, SwitchPlan};
use policy::RunPolicy;
use reload::RunningSettings;
use tokio::net::TcpListener;
use tokio::signal::unix::Signal;
use tokio::sync::mpsc;

use super::bgp::BgpArgs;
use super::configured::{Invocation, with_its_line};
use super::daemon::{listen, start_runtime, until_stopped};
use super::export::ExportArgs;
use super::given::GivenFlags;
use super::hot_set::HotSetArgs;
use super::input::{InputArgs, progress};
use super::log::LogArgs;
use super::parameters::ParameterArgs;
use super::remote::SocketArgs;
use super::scheme::SchemeArgs;
use crate::bgp::Speaker;
use crate::controller::{
    Admin, AdminSocket, BgpSource, Controller, Daemon, HotSetRouter, LinuxSource, P4Router,
    SourceQueues, Sources, StateFile, TrafficFile, serve_metrics,
};
use crate::embedded::{Embedded, PortBinding};
use crate::export::CollectorThread;
use crate::fib::Scheme;
use crate::linux::Host;
use crate::manager::Order;
use crate::p4runtime::Client;
use crate::rib::RibOwner;
use crate::text::parse;

const EXAMPLES: &str = "\
Examples:
  Measure what 1,000 routes would serve on the BGP switch 10.0.0.2:
    cfca run --asn 65000 --routes-from 10.0.0.2 --announce-to 10.0.0.2 \\
        --collect 10.0.0.1:6343 --exporter 10.0.0.2 --l1 1000 --dry-run
  To announce them, leave out --dry-run.

  Drive bmv2:
    cfca run --switch 127.0.0.1:9559 --rib table.txt --spread 4
  To install your own build of the P4 program, add --program p4/build.

  Check the packaged service's configuration:
    cfca run --check --config /etc/cfca/cfca.toml";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("takes_grace").multiple(true))]
pub(super) struct RunArgs {
    /// Read flags, ports, next hops and TLS settings from this TOML file. A flag on the command line overrides the file. SIGHUP and `cfca reload` read it again
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Check the flags, the configuration and the files, say what would run, and exit. It opens no socket
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    socket: SocketArgs,
    /// The file that keeps the changes made with `cfca route`. A hot set's traffic counts go beside it, with .traffic added [default: the socket's path, with .state added]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// Serve Prometheus metrics at /metrics. With no HOST, only on 127.0.0.1
    #[arg(long, value_name = "[HOST:]PORT")]
    metrics: Option<String>,

    /// Load the routes from this file
    #[arg(long, value_name = "FILE", help_heading = "Routes")]
    rib: Option<PathBuf>,
    /// Replay these route updates at full speed, once the table is in the switch
    #[arg(long, value_name = "FILE", help_heading = "Routes")]
    updates: Option<PathBuf>,
    /// Replay --updates at this many a second
    #[arg(long, value_name = "N", requires = "updates", value_parser = parse::positive, help_heading = "Routes")]
    update_rate: Option<f64>,
    /// Replay --updates by their timestamps. 1 is real time, and 10 is ten times as fast
    #[arg(long, value_name = "FACTOR", requires = "updates", conflicts_with = "update_rate", value_parser = parse::positive, help_heading = "Routes")]
    speed: Option<f64>,
    /// Replay --updates again and again
    #[arg(long = "loop", requires = "updates", help_heading = "Routes")]
    looping: bool,
    /// Take the routes from this Linux routing table [default: 254 with --host, or with --collect and no other source of routes]
    #[arg(long, value_name = "NUMBER", requires = "follows", help_heading = "Routes")]
    table: Option<u32>,
    /// After a restart, leave a P4 switch's old routes in place for up to this long, while Linux or BGP brings them back
    #[arg(long, value_name = "SECONDS", requires = "takes_grace", default_value = "60", value_parser = parse::seconds, help_heading = "Routes")]
    grace: Duration,

    /// The size of L1, in entries. With --collect, the most routes that the switch gets [default: 15000]
    #[arg(long, value_name = "N", help_heading = "Cache")]
    l1: Option<usize>,
    /// The size of L2, in entries [default: 20000]
    #[arg(long, value_name = "N", help_heading = "Cache")]
    l2: Option<usize>,
    /// The aggregation scheme: any that `cfca aggregate` has. Only cfca, pfca and block work with the caches or with --collect
    #[arg(long, value_enum, default_value_t, hide_possible_values = true, help_heading = "Cache")]
    scheme: Scheme,
    /// How entries are chosen for the caches [default: adaptive, and hot-set with --collect]
    #[arg(long, value_enum, help_heading = "Cache")]
    policy: Option<RunPolicy>,
    /// Which route writes go first
    #[arg(long, value_enum, default_value_t, help_heading = "Cache")]
    order: Order,

    /// The P4Runtime address of the switch [default: a software switch inside this process]
    #[arg(long, value_name = "HOST:PORT", help_heading = "P4 switch")]
    switch: Option<String>,
    /// Install your own build of the P4 program, from a folder with cfca.json and cfca.p4info.bin
    #[arg(long, value_name = "FOLDER", requires = "switch", help_heading = "P4 switch")]
    program: Option<PathBuf>,
    /// Use an interface as a port of the embedded switch; may be repeated
    #[arg(
        short,
        long,
        value_name = "PORT@INTERFACE",
        conflicts_with = "switch",
        help_heading = "P4 switch"
    )]
    interface: Vec<PortBinding>,
    /// Give each next hop that has no configured port one of the ports 1 to PORTS
    #[arg(long, value_name = "PORTS", conflicts_with = "host", value_parser = value_parser!(u8).range(1..255), help_heading = "P4 switch")]
    spread: Option<u8>,
    /// Forward for this Linux host: give each configured port a TAP interface, and copy Linux's routes and neighbours to the switch
    #[arg(long, requires = "config", groups = ["follows", "takes_grace"], help_heading = "P4 switch")]
    host: bool,
    /// The P4Runtime device id
    #[arg(long, value_name = "N", default_value_t = 1, help_heading = "P4 switch")]
    device_id: u64,
    /// The P4Runtime election id. Of several controllers, the one with the highest drives the switch
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u64).range(1..), help_heading = "P4 switch")]
    election_id: u64,

    #[command(flatten)]
    parameters: ParameterArgs,
    #[command(flatten)]
    bgp: BgpArgs,
    #[command(flatten)]
    exporting: ExportArgs,
    #[command(flatten)]
    hot_set: HotSetArgs,
    #[command(flatten)]
    logging: LogArgs,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    tuning: SchemeArgs,
}

pub(super) fn run(args: RunArgs, given: &GivenFlags, invocation: Invocation) -> Result<()> {
    let Invocation { command_line, mut config, added, .. } = invocation;
    let (flags, sections) =
        (std::mem::take(&mut config.flags), std::mem::take(&mut config.sections));
    let plan = || args.plan(config, given).map_err(|error| with_its_line(error, &flags));
    if args.check {
        return check::report(&args, plan()?);
    }
    // Before the table is read, which takes long enough for a SIGHUP to come.
    let (runtime, hangups) = start_runtime()?;
    let RunPlan { destination, start } = plan()?;
    let sessions = start.bgp.as_ref().map(|(settings, _)| settings.clone());
    let running = RunningSettings {
        config: args.config.clone(),
        command_line,
        added,
        sections,
        collector: None,
        sessions,
    };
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
                args.log_start(&backend.name(), RunPolicy::HotSet);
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
            started
                .as_mut()
                .map(HotSetRouter::close)
                .transpose()
                .context("cannot remove the exported routes")?;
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
    while let Some(summary) = admin
        .summary()
        .await
        .ok()
        .filter(|summary| summary.takeovers == 0 || summary.backlog > 20_000)
    {
        if summary.state == "primary" {
            let bar =
                bar.get_or_insert_with(|| progress("writing the table", Some(summary.backlog)));
            bar.set_position(bar.length().unwrap_or(0).saturating_sub(summary.backlog));
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}
