//! Checks the flags of `cfca run` and reads its files. Nothing here listens, connects or writes.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Context, Error, Result, ensure};

use super::RunArgs;
use super::policy::RunPolicy;
use crate::bgp::{self, SharedAdjRibOut};
use crate::cache::{Parameters, Policy, UsedParameters};
use crate::cli::addresses::HostNames;
use crate::cli::flag_error::{FlagError, ensure_flag};
use crate::cli::given::GivenFlags;
use crate::cli::input::check_one_stdin;
use crate::cli::output::warn;
use crate::cli::scheme::{cache_sizes, warn_if_weak};
use crate::controller::{Config, Pace, UpdateReplay};
use crate::embedded::PortBinding;
use crate::export::{MAX_EXPORTED, ToBgp};
use crate::fib::Fib;
use crate::formats::RouteFile;
use crate::hot_set::{self, ExitInterfaces, Installing, Planner};
use crate::linux::TapSpec;
use crate::manager::{CacheOptions, Manager};
use crate::net::{NextHops, Port, Table, Update};
use crate::p4runtime::{Program, SwitchAddress};
use crate::rib::{Rib, RibOwner, Source};
use crate::switch::{CAPACITY, Level};
use crate::text::listed;

const MAIN_TABLE: u32 = 254;

pub(super) struct RunPlan {
    pub destination: SwitchPlan,
    pub start: StartPlan,
}

/// Where the entries go, and what works them out.
pub(super) enum SwitchPlan {
    /// With no `remote`, it is the embedded switch.
    P4 {
        remote: Option<SwitchAddress>,
        bindings: Vec<PortBinding>,
        program: Box<Program>,
        manager: Box<Manager>,
    },
    HotSet {
        collector: SocketAddr,
        planner: Box<Planner>,
    },
}

/// What a controller starts with, whatever its switch.
pub(super) struct StartPlan {
    pub replay: Option<UpdateReplay>,
    pub taps: Vec<TapSpec>,
    pub bgp: Option<(bgp::BgpSettings, SharedAdjRibOut)>,
    pub metrics: Option<Vec<SocketAddr>>,
}

impl StartPlan {
    /// The way to the switch of `--announce-to`.
    pub fn to_bgp(&self, is_dry_run: bool) -> Option<ToBgp> {
        let (settings, out) = self.bgp.as_ref()?;
        let switch = listed(settings.peers.iter().filter(|peer| peer.is_switch));
        (!switch.is_empty()).then(|| ToBgp::new(switch, out.clone(), is_dry_run))
    }
}

impl RunArgs {
    pub(super) fn plan(&self, config: &Config, given: &GivenFlags) -> Result<RunPlan> {
        self.check_combinations(config)?;
        self.warn_of_unused_flags(given)?;
        let names = if self.check { HostNames::StandIn } else { HostNames::LookUp };
        let (caches, sessions) = (self.caches()?, self.bgp.settings(names)?);
        let collector = self.exporting.address(self.followed_table(), names)?;
        let metrics = self.metrics_addresses(names)?;
        self.socket.check()?;

        let (destination, replay) = match collector {
            Some(collector) => {
                let options = self.planner_options(collector, sessions.as_ref())?;
                let (planner, replay) = self.load(|rib| Planner::new(rib, options))?;
                (SwitchPlan::HotSet { collector, planner: planner.into() }, replay)
            }
            None => self.p4_switch(config, caches)?,
        };
        let bgp = sessions.map(|settings| (settings, SharedAdjRibOut::default()));
        let taps = config.taps.clone();
        Ok(RunPlan { destination, start: StartPlan { replay, taps, bgp, metrics } })
    }

    pub(super) fn metrics_addresses(&self, names: HostNames) -> Result<Option<Vec<SocketAddr>>> {
        let Some(text) = &self.metrics else { return Ok(None) };
        names.resolve_server(text).map(Some).context(FlagError::new("--metrics", ""))
    }

    /// The rules on what goes together that clap cannot state.
    pub(super) fn check_combinations(&self, config: &Config) -> Result<()> {
        check_one_stdin(self.rib.iter().chain(&self.updates))?;
        let has_ports = !config.taps.is_empty();
        ensure!(
            !self.exporting.is_on() || (!has_ports && config.adjacencies.configured.is_empty()),
            "the configuration has [[port]] or [[next_hop]], which are for a P4 switch and not for --collect"
        );
        ensure_flag!(
            !self.host || has_ports,
            "--host",
            "needs at least one [[port]] in the configuration"
        );
        ensure!(
            config.tls.is_none() || self.switch.is_some(),
            "the configuration has [tls], which needs --switch"
        );
        ensure!(
            self.exporting.is_on() || !self.hot_set.is_given(),
            "--fallback, --max-moves, --halve, --keep-out, --ipv6-cost, --l1-ipv6, --exit-group and --upstream need --collect"
        );
        ensure_flag!(
            self.exporting.is_on() || self.policy != Some(RunPolicy::HotSet),
            "--policy",
            "hot-set is for a BGP switch, and needs --collect"
        );
        // clap waives a `requires` when the flag that is needed conflicts with one that is given.
        ensure_flag!(
            !self.bgp.dry_run || (self.bgp.has_switch() && self.exporting.is_on()),
            "--dry-run",
            "needs --collect and --announce-to. It cannot hold back the writes to a Linux table or a P4 switch"
        );
        let has_routes = self.bgp.has_feeds() || self.rib.is_some() || self.table.is_some();
        ensure_flag!(
            !self.bgp.has_switch() || has_routes,
            "--announce-to",
            "needs the routes: give --routes-from, which may be the switch too, or --rib or --table"
        );
        Ok(())
    }

    fn p4_switch(
        &self,
        config: &Config,
        caches: [usize; 2],
    ) -> Result<(SwitchPlan, Option<UpdateReplay>)> {
        let remote = self
            .switch
            .as_deref()
            .map(|address| SwitchAddress::remote(address, config.tls.clone()));
        let remote =
            remote.transpose().map_err(Error::msg).context(FlagError::new("--switch", ""))?;
        let bindings = [&config.bindings[..], &self.interface].concat();
        PortBinding::check_distinct(&bindings)?;
        let program = match &self.program {
            Some(folder) => Program::read(folder)
                .map_err(Error::msg)
                .context(FlagError::new("--program", folder.display()))?,
            None => Program::built_in()?,
        };
        let (policy, parameters) = (self.p4_policy(), self.parameters()?);
        if self.used_parameters()?.lthd_size && !program.has_settable_lthd() {
            warn(
                "--program is built from an earlier release's p4/. Its LTHD always has four stages, and keeps a victim's cell until its slot is hit again",
            );
        }
        let mut adjacencies = config.adjacencies.clone();
        adjacencies.spread = (1..=self.spread.unwrap_or(0))
            .filter_map(|number| Port::try_from(i64::from(number)).ok())
            .collect();
        let options = CacheOptions { caches, policy, parameters, order: self.order };
        let (manager, replay) = self.load(|rib| Manager::new(rib, adjacencies, options))?;
        Ok((
            SwitchPlan::P4 { remote, bindings, program: program.into(), manager: manager.into() },
            replay,
        ))
    }

    fn p4_policy(&self) -> Policy {
        if let Some(RunPolicy::P4(policy)) = self.policy { policy } else { Policy::default() }
    }

    pub(super) fn used_parameters(&self) -> Result<UsedParameters> {
        let caches = if self.exporting.is_on() { [0, 0] } else { self.caches()? };
        Ok(self.p4_policy().uses(caches))
    }

    pub(super) fn parameters(&self) -> Result<Parameters> {
        self.parameters.only_combination(self.used_parameters()?)
    }

    pub(super) fn state_path(&self) -> PathBuf {
        self.state.clone().unwrap_or_else(|| self.socket.path().with_added_extension("state"))
    }

    pub(super) fn traffic_path(&self) -> PathBuf {
        self.state_path().with_added_extension("traffic")
    }

    pub(super) fn followed_table(&self) -> Option<u32> {
        let has_no_routes = self.rib.is_none() && self.updates.is_none() && !self.bgp.has_feeds();
        self.table
            .or((self.host || (self.exporting.is_on() && has_no_routes)).then_some(MAIN_TABLE))
    }

    pub(super) fn caches(&self) -> Result<[usize; 2]> {
        if self.exporting.is_on() {
            ensure!(
                self.scheme.is_cacheable(),
                "the entries of {} overlap, so a part of them cannot be exported safely. Choose cfca, pfca or block",
                self.scheme
            );
            let [l1, _] = cache_sizes(self.scheme, [self.l1, None])?;
            ensure_flag!(
                l1 <= MAX_EXPORTED,
                "--l1",
                "{l1}: the hot set can have at most {MAX_EXPORTED} entries"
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

    pub(super) fn planner_options(
        &self,
        collector: SocketAddr,
        sessions: Option<&bgp::BgpSettings>,
    ) -> Result<hot_set::PlannerOptions> {
        let [l1, _] = self.caches()?;
        self.warn_of_slips(collector, l1, sessions);
        let mut options = self.hot_set.options(l1, &self.tuning.pin, true)?;
        options.exits.interfaces.clone_from(&self.exporting.exit_interface);
        options.exits.installing = match (self.bgp.has_switch(), self.exporting.export_table) {
            (_, Some(_)) => Installing::AllPaths,
            (true, _) if !self.bgp.dry_run => Installing::FirstPath,
            _ => Installing::Nothing,
        };
        for name in options.exits.interfaces.iter().filter_map(ExitInterfaces::name) {
            ensure_flag!(
                options.exits.has_group(&name) || self.rib.is_some(),
                "--exit-interface",
                "{name}: that is neither an address nor an --exit-group"
            );
        }
        let rules = &mut options.rules;
        if let Some(settings) = sessions {
            rules.keeps_off_links = true;
            rules.switch_addresses.clone_from(&settings.switch_addresses);
            rules.full_table_at =
                self.bgp.full_table_at.iter().map(|&address| address.into()).collect();
        }
        let mut named = self.hot_set.named_next_hops();
        if let Some((flag, label)) = named.find(|(_, it)| it.gateways().next().is_none()) {
            ensure_flag!(
                !self.bgp.has_feeds() || self.rib.is_some(),
                flag,
                "{label}: with routes from BGP, it must be an IP address"
            );
        }
        Ok(options)
    }

    /// Reads the files' routes into a RIB, which `own` makes an owner for.
    fn load<T: RibOwner>(&self, own: impl FnOnce(Rib) -> T) -> Result<(T, Option<UpdateReplay>)> {
        warn_if_weak(self.scheme);
        let mut names = NextHops::default();
        let file = self.rib.as_deref().map_or(Ok(RouteFile::default()), |path| {
            self.input.table_as_listed(0, path, &mut names)
        })?;
        let updates = self.input.updates(self.updates.as_deref(), &file, &mut names)?;
        ensure_flag!(
            self.speed.is_none() || updates.origin.is_some(),
            "--speed",
            "needs updates that have times; use --update-rate"
        );
        let pace =
            self.speed.map(Pace::Speed).or(self.update_rate.map(Pace::Rate)).unwrap_or(Pace::Full);
        let replay =
            self.updates.is_some().then(|| UpdateReplay::new(updates.updates, pace, self.looping));

        self.hot_set.warn_of_unused_next_hops(&file.table, &names);
        let mut owner =
            own(self.first_rib(&file.table, &names).context("cannot aggregate the table")?);
        if self.bgp.has_feeds() {
            for (prefix, hop) in file.table.iter() {
                owner.edit_rib(|rib| rib.update(Source::File, Update::announce(prefix, hop)))?;
            }
        }
        Ok((owner, replay))
    }

    /// Beside a BGP feed it is empty, and the file's routes come in as a second source's.
    fn first_rib(&self, file: &Table, names: &NextHops) -> Result<Rib> {
        let (bulk, routes) = match self.followed_table() {
            _ if self.bgp.has_feeds() => (Source::Bgp, &Table::default()),
            Some(_) if self.rib.is_none() => (Source::Linux, file),
            _ => (Source::File, file),
        };
        let fib = Fib::with_lazy_defaults(routes, self.scheme, &self.tuning.options(routes))?;
        Ok(Rib::new(fib, names, bulk))
    }
}
