//! `cfca run`. Everything that the user gave is checked before the switch is touched.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use clap::value_parser;

use super::bgp::BgpArgs;
use super::daemon::{Logging, listen, until_stopped};
use super::export::{ExportArgs, while_exporting};
use super::flows::{DefaultRouteArgs, warn_of_unused_fallback};
use super::input::{Input, check_one_stdin, progress};
use super::remote::Socket;
use super::scheme::{SchemeArgs, cache_sizes, warn_if_weak};
use crate::bgp::{self, SharedAdjRibOut, Speaker};
use crate::cache::Policy;
use crate::controller::{
    Admin, AdminSocket, Config, Controller, LinuxSource, Pace, Router, StateFile, UpdateReplay,
    serve_metrics,
};
use crate::embedded::{Embedded, PortBinding};
use crate::export::{MAX_EXPORTED, ToBgp, View};
use crate::fib::Scheme;
use crate::formats::RouteFile;
use crate::linux::{Host, TapSpec};
use crate::manager::{Adjacencies, Manager, Options, Order, Placement};
use crate::net::{NextHop, NextHops, Port, Prefix, Table, Update};
use crate::p4runtime::{Client, Target};
use crate::rib::{Rib, Source};
use crate::switch::{CAPACITY, Level, Switch};
use crate::text::parse;

const MAIN_TABLE: u32 = 254;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("takes_grace").multiple(true))]
pub(super) struct Args {
    /// The P4Runtime switch to drive [default: the embedded one]
    #[arg(long, value_name = "HOST:PORT")]
    switch: Option<String>,
    /// The routing table to load
    #[arg(long, value_name = "FILE")]
    rib: Option<PathBuf>,
    /// Updates to replay once the table is in the switch, as fast as they can be taken
    #[arg(long, value_name = "FILE")]
    updates: Option<PathBuf>,
    /// Replay this many updates a second instead
    #[arg(long, value_name = "N", requires = "updates", value_parser = parse::positive)]
    update_rate: Option<f64>,
    /// Replay them by their own times instead, this many times as fast
    #[arg(long, value_name = "FACTOR", requires = "updates", conflicts_with = "update_rate", value_parser = parse::positive)]
    speed: Option<f64>,
    /// Replay them again and again
    #[arg(long = "loop", requires = "updates")]
    looping: bool,
    /// A TOML file of these flags, and of ports, next hops and TLS. The command line wins over it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Entries in L1 [default: 15000]
    #[arg(long, value_name = "N")]
    l1: Option<usize>,
    /// Entries in L2 [default: 20000]
    #[arg(long, value_name = "N")]
    l2: Option<usize>,
    /// How routes become entries: any scheme of `cfca aggregate`. Only cfca, pfca and block are cached
    #[arg(long, value_enum, default_value_t, hide_possible_values = true)]
    scheme: Scheme,
    /// What is cached
    #[arg(long, value_enum, default_value_t)]
    policy: Policy,
    /// Which route writes go first
    #[arg(long, value_enum, default_value_t)]
    order: Order,
    /// Deal the next hops that have no configured port over ports 1 to PORTS
    #[arg(long, value_name = "PORTS", conflicts_with = "host", value_parser = value_parser!(u8).range(1..255))]
    spread: Option<u8>,
    /// Use an interface as a port of the embedded switch; may be repeated
    #[arg(short, long, value_name = "PORT@INTERFACE", conflicts_with = "switch")]
    interface: Vec<PortBinding>,
    /// Give each configured port a TAP interface, and follow Linux's routes and neighbours
    #[arg(long, requires = "config", groups = ["follows", "takes_grace"])]
    host: bool,
    /// The Linux routing table to follow [default: 254 with --host, or with --collect and no other routes]
    #[arg(long, value_name = "NUMBER", requires = "follows")]
    table: Option<u32>,
    /// After a restart, how long Linux's or BGP's routes may take to return
    #[arg(long, value_name = "SECONDS", requires = "takes_grace", default_value = "60", value_parser = parse::seconds)]
    grace: Duration,
    /// The P4Runtime device id
    #[arg(long, value_name = "N", default_value_t = 1)]
    device_id: u64,
    /// Of the controllers of one switch, the highest is the primary
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u64).range(1..))]
    election_id: u64,
    #[command(flatten)]
    socket: Socket,
    /// Where routes from `cfca route` are kept [default: beside the socket]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// Serve Prometheus metrics at /metrics. A bare port is on loopback
    #[arg(long, value_name = "[HOST:]PORT")]
    metrics: Option<String>,
    #[command(flatten)]
    bgp: BgpArgs,
    #[command(flatten)]
    exporting: ExportArgs,
    #[command(flatten)]
    default_route: DefaultRouteArgs,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    tuning: SchemeArgs,
}

pub(super) fn run(args: Args, config: Config) -> Result<()> {
    check_one_stdin(args.rib.iter().chain(&args.updates))?;
    let Config { mut adjacencies, taps, mut bindings, tls, .. } = config;
    ensure!(
        !args.exporting.is_on() || (taps.is_empty() && adjacencies.configured.is_empty()),
        "the configuration has [[port]] or [[next_hop]], which are for a P4 switch and not for --collect"
    );
    ensure!(
        !args.host || !taps.is_empty(),
        "--host needs at least one [[port]] in the configuration"
    );
    ensure!(
        tls.is_none() || args.switch.is_some(),
        "the configuration has [tls], which needs --switch"
    );
    let remote = args
        .switch
        .as_deref()
        .map(|address| Target::remote(address, tls))
        .transpose()
        .map_err(|cause| anyhow!("--switch: {cause}"))?;
    adjacencies.spread = (1..=args.spread.unwrap_or(0))
        .filter_map(|number| Port::try_from(i64::from(number)).ok())
        .collect();
    bindings.extend(args.interface.iter().cloned());
    adjacencies.is_export = args.exporting.is_on();
    ensure!(
        adjacencies.is_export || !args.default_route.is_given(),
        "--fallback, --max-moves, --halve and --keep-out need --collect"
    );
    let (socket_path, caches) = (args.socket.path()?, args.caches()?);
    let (sessions, out) = (args.bgp.settings()?, SharedAdjRibOut::default());
    let switch = sessions.iter().flat_map(|settings| &settings.peers).find(|peer| peer.is_switch);
    let to_bgp = switch.map(|switch| ToBgp { switch: switch.to_string(), out: out.clone() });
    ensure!(
        to_bgp.is_none() || args.bgp.has_feeds() || args.rib.is_some() || args.table.is_some(),
        "--announce-to needs the routes: give --routes-from, which may be the switch too, or --rib or --table"
    );
    let export = args.exporting.open(args.followed_table(), to_bgp)?;
    let (manager, feed) = args.load(adjacencies, caches, sessions.as_ref())?;
    let (socket, bgp) =
        (AdminSocket::bind(&socket_path)?, sessions.map(|settings| (settings, out)));
    let start = Start { socket, socket_path, manager, feed, taps, bgp };

    args.logging.start();
    let Some(export) = export else {
        return until_stopped(async {
            let target = remote.map_or_else(
                || Embedded::start(args.device_id, &bindings).map(Embedded::into_target),
                Ok,
            )?;
            let name = target.to_string();
            args.control(start, Client::new(target, args.device_id, args.election_id)?, name, None)
                .await
        });
    };
    let (name, fallback) = (export.backend.name(), start.manager.fallback());
    while_exporting(export, fallback, |export| {
        until_stopped(args.control(start, export.switch(), name, Some(export.view())))
    })
}

/// What a controller starts with, whatever its switch.
struct Start {
    socket: AdminSocket,
    socket_path: PathBuf,
    manager: Manager,
    feed: Option<UpdateReplay>,
    taps: Vec<TapSpec>,
    bgp: Option<(bgp::Settings, SharedAdjRibOut)>,
}

impl Args {
    async fn control(
        &self,
        start: Start,
        switch: impl Switch,
        name: String,
        export: Option<View>,
    ) -> Result<()> {
        let Start { socket, socket_path, manager, feed, taps, bgp } = start;
        let metrics = match &self.metrics {
            Some(address) => Some(listen(address).await?),
            None => None,
        };
        let (host, events) =
            self.followed_table().map(|table| Host::start(&taps, table)).transpose()?.unzip();
        // An exported route that the table no longer backs must go at once.
        let grace = if export.is_some() { Duration::ZERO } else { self.grace };
        let linux = host.map(|host| LinuxSource::new(host, grace));
        let state = self.state.clone().unwrap_or_else(|| socket_path.with_added_extension("state"));
        let mut router =
            Router::new(manager, name.clone(), StateFile::new(Some(state)), feed, linux)?;
        router.export = export;
        tracing::info!(switch = name, socket = %socket_path.display(), scheme = %self.scheme, policy = %self.policy, "starting");
        let (mut controller, admin) = Controller::new(router, switch, events);
        if let Some((settings, out)) = bgp {
            let (speaker, events) = Speaker::start(settings, out)?;
            controller.speak_bgp(speaker, events, grace);
        }
        socket.serve(admin.clone())?;
        if let Some(listener) = metrics {
            tracing::info!(address = %listener.local_addr()?, "serving metrics");
            tokio::spawn(serve_metrics(listener, admin.clone()));
        }
        if std::io::stderr().is_terminal() {
            tokio::spawn(show_loading(admin));
        }
        match controller.run().await? {}
    }

    fn followed_table(&self) -> Option<u32> {
        let has_no_routes = self.rib.is_none() && self.updates.is_none() && !self.bgp.has_feeds();
        self.table
            .or((self.host || (self.exporting.is_on() && has_no_routes)).then_some(MAIN_TABLE))
    }

    fn caches(&self) -> Result<[usize; 2]> {
        if self.exporting.is_on() {
            ensure!(
                self.scheme.is_cacheable(),
                "the entries of {} overlap, so only all of them could be exported. Choose cfca, pfca or block",
                self.scheme
            );
            let [l1, _] = cache_sizes(self.scheme, [self.l1, None])?;
            ensure!(
                l1 <= MAX_EXPORTED,
                "--l1 {l1}: at most {MAX_EXPORTED} entries can be exported"
            );
            return Ok([l1, 0]);
        }
        let caches = cache_sizes(self.scheme, [self.l1, self.l2])?;
        for (level, size) in Level::CACHES.into_iter().zip(caches) {
            ensure!(
                size <= CAPACITY[level],
                "{level} cannot have {size} entries: the P4 program has room for {}",
                CAPACITY[level]
            );
        }
        Ok(caches)
    }

    fn load(
        &self,
        adjacencies: Adjacencies,
        caches: [usize; 2],
        sessions: Option<&bgp::Settings>,
    ) -> Result<(Manager, Option<UpdateReplay>)> {
        warn_if_weak(self.scheme);
        let mut names = NextHops::default();
        let file = self.rib.as_deref().map_or(Ok(RouteFile::default()), |path| {
            self.input.table_as_listed(0, path, &mut names)
        })?;
        let updates = self.input.updates(self.updates.as_deref(), &file, &mut names)?;
        ensure!(
            self.speed.is_none() || updates.origin.is_some(),
            "--speed needs updates that have times; use --update-rate"
        );
        let pace =
            self.speed.map(Pace::Speed).or(self.update_rate.map(Pace::Rate)).unwrap_or(Pace::Full);
        let feed =
            self.updates.is_some().then(|| UpdateReplay::new(updates.updates, pace, self.looping));

        let placement = self.placement(sessions, &mut names)?;
        if self.bgp.has_feeds() && self.rib.is_none() {
            for name in placement.fallback.iter().map(|&hop| names.name(hop)) {
                let has_address = NextHop::from_name(name).gateways().next().is_some();
                ensure!(has_address, "--fallback {name}: a next hop of BGP is an IP address");
            }
        } else {
            warn_of_unused_fallback(&placement, &file.table, &names);
        }
        let rib = self
            .first_rib(&file.table, &placement, &names)
            .context("cannot aggregate the table")?;
        let options = Options { caches, policy: self.policy, order: self.order };
        let mut manager = Manager::new(rib, adjacencies, options);
        manager.place(&placement);
        if self.bgp.has_feeds() {
            for (prefix, hop) in file.table.iter() {
                manager.edit_rib(|rib| rib.update(Source::File, Update::announce(prefix, hop)))?;
            }
        }
        Ok((manager, feed))
    }

    /// Beside a BGP feed it is empty, and the file's routes come in as a second source's.
    fn first_rib(&self, file: &Table, placement: &Placement, names: &NextHops) -> Result<Rib> {
        let (bulk, routes) = match self.followed_table() {
            _ if self.bgp.has_feeds() => (Source::Bgp, &Table::default()),
            Some(_) if self.rib.is_none() => (Source::Linux, file),
            _ => (Source::File, file),
        };
        Ok(Rib::new(placement.fib(routes, self.scheme, &self.tuning.options(routes))?, names, bulk))
    }

    /// The flags' placement, with what BGP adds to it.
    fn placement(
        &self,
        sessions: Option<&bgp::Settings>,
        names: &mut NextHops,
    ) -> Result<Placement> {
        let is_export = self.exporting.is_on();
        let mut placement = self.default_route.placement(is_export, &self.tuning.pin, names)?;
        let Some(settings) = sessions.filter(|_| is_export) else { return Ok(placement) };
        let peers = settings.peers.iter().map(|peer| Prefix::link_of(peer.address.ip()));
        placement.clearance.get_or_insert_default().keep_out.extend(peers);
        if !settings.switch_addresses.is_empty() {
            let addresses = settings.switch_addresses.iter().map(|&address| address.into());
            let own = addresses.chain([bgp::the_switch()]);
            placement.own = own.map(|next_hop| names.intern(&next_hop.to_string())).collect();
        }
        Ok(placement)
    }
}

/// A bar for as long as the first table is being written.
async fn show_loading(admin: Admin) {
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
