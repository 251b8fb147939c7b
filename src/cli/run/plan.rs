//! Checks the flags of `cfca run` and reads its files. Nothing here listens, connects or writes.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};

use super::Args;
use crate::bgp::{self, SharedAdjRibOut};
use crate::cli::addresses::Names;
use crate::cli::flows::warn_of_unused_fallback;
use crate::cli::input::check_one_stdin;
use crate::cli::scheme::{cache_sizes, warn_if_weak};
use crate::controller::{Config, Pace, UpdateReplay};
use crate::embedded::PortBinding;
use crate::export::{MAX_EXPORTED, ToBgp};
use crate::formats::RouteFile;
use crate::linux::TapSpec;
use crate::manager::{Adjacencies, Manager, Options, Placement};
use crate::net::{NextHop, NextHops, Port, Prefix, Table, Update};
use crate::p4runtime::{Program, Target, Tls};
use crate::rib::{Rib, Source};
use crate::switch::{CAPACITY, Level};

const MAIN_TABLE: u32 = 254;

pub(super) struct Plan {
    pub destination: Destination,
    pub start: Start,
}

/// Where the entries go.
pub(super) enum Destination {
    /// With no `remote`, it is the embedded switch.
    P4 {
        remote: Option<Target>,
        bindings: Vec<PortBinding>,
        program: Box<Program>,
    },
    HotSet {
        collector: SocketAddr,
    },
}

/// What a controller starts with, whatever its switch.
pub(super) struct Start {
    pub manager: Manager,
    pub replay: Option<UpdateReplay>,
    pub taps: Vec<TapSpec>,
    pub bgp: Option<(bgp::Settings, SharedAdjRibOut)>,
    pub metrics: Option<Vec<SocketAddr>>,
}

impl Start {
    /// The way to the switch of `--announce-to`.
    pub fn to_bgp(&self) -> Option<ToBgp> {
        let (settings, out) = self.bgp.as_ref()?;
        let switch = settings.peers.iter().find(|peer| peer.is_switch)?;
        Some(ToBgp { switch: switch.to_string(), out: out.clone() })
    }
}

impl Args {
    pub(super) fn plan(&self, config: Config) -> Result<Plan> {
        self.check_combinations(&config)?;
        let Config { mut adjacencies, taps, bindings, tls, .. } = config;
        let names = if self.check { Names::StandIn } else { Names::LookUp };
        let (caches, sessions) = (self.caches()?, self.bgp.settings(names)?);
        let destination = match self.exporting.address(self.followed_table(), names)? {
            Some(collector) => Destination::HotSet { collector },
            None => self.p4_switch(bindings, tls)?,
        };
        let metrics = self.metrics.as_deref().map(|text| names.resolve_server(text));
        let metrics = metrics.transpose().context("--metrics")?;
        self.socket.check()?;
        if let Destination::HotSet { collector } = destination {
            self.warn_of_slips(collector, caches[0], sessions.as_ref());
        }

        adjacencies.spread = (1..=self.spread.unwrap_or(0))
            .filter_map(|number| Port::try_from(i64::from(number)).ok())
            .collect();
        adjacencies.is_export = self.exporting.is_on();
        let (manager, replay) = self.load(adjacencies, caches, sessions.as_ref())?;
        let bgp = sessions.map(|settings| (settings, SharedAdjRibOut::default()));
        Ok(Plan { destination, start: Start { manager, replay, taps, bgp, metrics } })
    }

    /// The rules on what goes together that clap cannot state.
    fn check_combinations(&self, config: &Config) -> Result<()> {
        check_one_stdin(self.rib.iter().chain(&self.updates))?;
        let has_ports = !config.taps.is_empty();
        ensure!(
            !self.exporting.is_on() || (!has_ports && config.adjacencies.configured.is_empty()),
            "the configuration has [[port]] or [[next_hop]], which are for a P4 switch and not for --collect"
        );
        ensure!(!self.host || has_ports, "--host needs at least one [[port]] in the configuration");
        ensure!(
            config.tls.is_none() || self.switch.is_some(),
            "the configuration has [tls], which needs --switch"
        );
        ensure!(
            self.exporting.is_on() || !self.default_route.is_given(),
            "--fallback, --max-moves, --halve and --keep-out need --collect"
        );
        let has_routes = self.bgp.has_feeds() || self.rib.is_some() || self.table.is_some();
        ensure!(
            self.bgp.announce_to.is_none() || has_routes,
            "--announce-to needs the routes: give --routes-from, which may be the switch too, or --rib or --table"
        );
        Ok(())
    }

    fn p4_switch(&self, mut bindings: Vec<PortBinding>, tls: Option<Tls>) -> Result<Destination> {
        let remote = self.switch.as_deref().map(|address| Target::remote(address, tls));
        let remote = remote.transpose().map_err(|cause| anyhow!("--switch: {cause}"))?;
        bindings.extend(self.interface.iter().cloned());
        PortBinding::check_distinct(&bindings)?;
        let program = match &self.program {
            Some(folder) => Program::read(folder)
                .map_err(|cause| anyhow!("--program {}: {cause}", folder.display()))?,
            None => Program::built_in()?,
        };
        Ok(Destination::P4 { remote, bindings, program: program.into() })
    }

    pub(super) fn state_path(&self) -> PathBuf {
        self.state.clone().unwrap_or_else(|| self.socket.path().with_added_extension("state"))
    }

    pub(super) fn followed_table(&self) -> Option<u32> {
        let has_no_routes = self.rib.is_none() && self.updates.is_none() && !self.bgp.has_feeds();
        self.table
            .or((self.host || (self.exporting.is_on() && has_no_routes)).then_some(MAIN_TABLE))
    }

    fn caches(&self) -> Result<[usize; 2]> {
        if self.exporting.is_on() {
            ensure!(
                self.scheme.is_cacheable(),
                "the entries of {} overlap, so a part of them cannot be exported safely. Choose cfca, pfca or block",
                self.scheme
            );
            let [l1, _] = cache_sizes(self.scheme, [self.l1, None])?;
            ensure!(
                l1 <= MAX_EXPORTED,
                "--l1 {l1}: the hot set can have at most {MAX_EXPORTED} entries"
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
        let replay =
            self.updates.is_some().then(|| UpdateReplay::new(updates.updates, pace, self.looping));

        let placement = self.placement(sessions, &mut names)?;
        if self.bgp.has_feeds() && self.rib.is_none() {
            for name in placement.fallback.iter().map(|&hop| names.name(hop)) {
                let has_address = NextHop::from_name(name).gateways().next().is_some();
                ensure!(
                    has_address,
                    "--fallback {name}: with routes from BGP, it must be an IP address"
                );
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
        Ok((manager, replay))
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
