//! All that the controller of a P4 switch knows, and what it does that needs no call to the switch.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tokio::sync::oneshot;

use super::alarm_log::AlarmLog;
use super::counters::{PacketCounts, SwitchCounters};
use super::{FatalError, Sources};
use crate::alarm::{Alarm, AlarmKind};
use crate::linux::KernelUpdate;
use crate::manager::{Manager, SwitchAudit, WritesDuringAudit};
use crate::net::Prefix;
use crate::os;
use crate::rib::RibOwner;
use crate::switch::{
    LTHD_COLUMNS, Level, LthdColumn, PerLevel, PortState, Probe, Punt, Request, SwitchError,
    TableDump,
};

/// How long a route change or a look at LTHD is waited for.
pub(super) const TIMEOUT: Duration = Duration::from_secs(5);
/// How often the switch is asked whether its CPU port works, and for its ports' states.
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(1);
/// In writes: about 2 MB of backlog.
const WORTH_RELEASING: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SwitchPhase {
    Connecting,
    Standby,
    Reading,
    Primary,
}

pub(super) struct AuditQuery {
    pub asked: Duration,
    pub reply: oneshot::Sender<(SwitchAudit, TableDump, WritesDuringAudit)>,
}

/// The packets that each entry of L1 and of L2 has served.
pub(super) type CacheHits = [Vec<(Prefix, u64)>; 2];

/// A look at both LTHDs.
struct HitterQuery {
    until: Duration,
    wanted: usize,
    columns: BTreeMap<(Level, u16), LthdColumn>,
    reply: oneshot::Sender<Vec<LthdColumn>>,
}

/// Users' questions that wait for the switch. To drop one is to say that it is out of reach.
#[derive(Default)]
pub(super) struct Queries {
    pub counters: Vec<oneshot::Sender<()>>,
    pub hits: Vec<oneshot::Sender<CacheHits>>,
    pub audits: VecDeque<AuditQuery>,
    hitters: Vec<HitterQuery>,
    probes: Vec<Probe>,
    pub writes: Vec<(Prefix, Duration, oneshot::Sender<bool>)>,
}

pub(crate) struct P4Router {
    pub(super) manager: Manager,
    pub(super) switch_name: String,
    /// Where the P4 program is from, or empty for the built-in one.
    pub program: String,
    pub(super) phase: SwitchPhase,
    pub(super) must_read_again: bool,
    pub(super) takeovers: u64,
    /// The switch keeps the routes that it was found with.
    pub(super) is_inheriting: bool,
    /// Why the switch is out of reach. It outlasts each new attempt, until the switch answers a
    /// write or this controller is a lasting standby.
    pub(super) failure: Option<SwitchError>,
    pub(super) counters: SwitchCounters,
    /// Since when probes have been sent to this switch without any answer.
    unanswered_since: Option<Duration>,
    next_keepalive: Duration,
    pub(super) queries: Queries,
    pub(super) sources: Sources,
    alarm_log: AlarmLog,
    logged_ready: bool,
    standby_ticks: u32,
    /// The longest that the backlog has been since memory was last given back.
    longest_backlog: usize,
}

impl P4Router {
    pub fn new(manager: Manager, switch_name: String, sources: Sources) -> Self {
        Self {
            manager,
            switch_name,
            program: String::new(),
            phase: SwitchPhase::Connecting,
            must_read_again: false,
            takeovers: 0,
            is_inheriting: false,
            failure: None,
            counters: SwitchCounters::default(),
            unanswered_since: None,
            next_keepalive: Duration::ZERO,
            queries: Queries::default(),
            sources,
            alarm_log: AlarmLog::default(),
            logged_ready: false,
            standby_ticks: 0,
            longest_backlog: 0,
        }
    }

    pub(super) fn now(&self) -> Duration {
        self.sources.now()
    }

    pub(super) fn is_ready(&self) -> bool {
        self.manager.is_settled()
            && self.failure.is_none()
            && !self.must_read_again
            && !self.sources.is_waiting()
            && !self.is_inheriting
    }

    pub(super) fn attach(
        &mut self,
        capacity: PerLevel<usize>,
        snapshot: TableDump,
    ) -> Result<(), FatalError> {
        // A standby that shares the state file learns here what the primary was told.
        if let Err(error) = self.sources.state.load(&mut self.manager) {
            tracing::error!("{error}");
        }
        let (needed, [l1, l2, dram]) =
            (self.manager.rib().fib().entry_count(), snapshot.entries.0.each_ref().map(Vec::len));
        // A switch that is forwarding already is better off with an alarm than with no controller.
        if self.takeovers == 0 && dram == 0 && needed > capacity[Level::Dram] {
            return Err(FatalError::DoesNotFit { needed, capacity: capacity[Level::Dram] });
        }
        let now = self.now();
        // What an earlier controller left stays until our own routes have got as far as its had.
        self.is_inheriting = l1 + dram > 0 && (self.takeovers == 0 || self.is_inheriting);
        if self.is_inheriting {
            self.sources.start_replay();
        }
        self.counters.attach(dram == 0 && snapshot.rows.len() <= 1);
        (self.unanswered_since, self.next_keepalive) = (Some(now), now);
        self.manager.tick(now, None);
        self.manager.attach(capacity, snapshot);
        tracing::info!(
            switch = self.switch_name,
            l1,
            l2,
            dram,
            to_write = self.manager.backlog(),
            "took over the switch"
        );
        (self.phase, self.logged_ready) = (SwitchPhase::Primary, false);
        self.takeovers += 1;
        self.review_hold();
        if self.is_inheriting {
            tracing::info!("keeping the switch's old routes until the new ones are loaded");
        }
        Ok(())
    }

    fn review_hold(&mut self) {
        let (now, Sources { linux, bgp, replay, .. }) = (self.now(), &self.sources);
        self.is_inheriting &=
            linux.as_ref().is_some_and(|linux| linux.is_returning(&self.manager, now))
                || bgp.as_ref().is_some_and(|bgp| bgp.is_returning(now))
                || replay.as_ref().is_some_and(|replay| replay.is_catching_up(now));
        self.manager.hold(self.is_inheriting);
    }

    pub(super) fn lose_switch(&mut self, error: SwitchError) {
        // The alarm is logged too, but not for a short outage, nor again when the cause changes.
        if self.failure.as_ref() != Some(&error) {
            tracing::warn!(switch = self.switch_name, "{error}; will keep trying");
        }
        self.manager.detach();
        self.counters.stand_by();
        (self.phase, self.failure, self.queries) =
            (SwitchPhase::Connecting, Some(error), Queries::default());
    }

    pub(super) fn count(&mut self, counts: PacketCounts) {
        self.counters.read(counts);
        self.manager.tick(self.now(), Some(counts.packets));
    }

    /// What to ask of the switch now and then: a sign that its CPU port works, and its ports' states.
    pub(super) fn keepalive(&mut self) -> Vec<Request> {
        if self.phase != SwitchPhase::Primary || self.now() < self.next_keepalive {
            return Vec::new();
        }
        self.next_keepalive = self.now() + KEEPALIVE_INTERVAL;
        let probe = Request::Probe(Probe::Read {
            level: Level::L1,
            column: LTHD_COLUMNS - 1,
            clear: false,
        });
        [Request::WatchPorts].into_iter().chain(self.unanswered_since.map(|_| probe)).collect()
    }

    pub(super) fn follow_port(&mut self, state: PortState) {
        match self.sources.linux.as_mut().map(|linux| linux.host.follow_port(state)) {
            Some(Err(error)) => {
                tracing::debug!(port = %state.port, %error, "cannot set the TAP's state")
            }
            Some(Ok(())) => {}
            None => self.manager.learn_mtu(state.port, state.mtu),
        }
    }

    pub(super) fn tick(&mut self, counters_will_come: bool) {
        let now = self.now();
        if !counters_will_come {
            self.manager.tick(now, None);
        }
        if let Some(linux) = &mut self.sources.linux {
            linux.tick(&self.manager, now);
        }
        if self.phase == SwitchPhase::Primary {
            self.review_hold();
        }
        self.release_written_backlog();
        // A primary too passes through standby, but only for a moment.
        self.standby_ticks = if self.phase == SwitchPhase::Standby {
            self.standby_ticks.saturating_add(1)
        } else {
            0
        };
        if self.standby_ticks == 10 {
            self.failure = None;
            self.manager.stand_by();
            self.counters.stand_by();
            tracing::info!(
                switch = self.switch_name,
                "standing by. The primary's routes from `cfca route` survive a failover only if both have the same --state"
            );
            self.sources.start_replay();
        }
        self.alarm_log.review(&self.alarms());
    }

    /// The tables that a load fills cannot reuse the small pieces that its backlog frees.
    fn release_written_backlog(&mut self) {
        let backlog = self.manager.backlog();
        self.longest_backlog = self.longest_backlog.max(backlog);
        if self.longest_backlog - backlog > WORTH_RELEASING {
            os::release_free_memory();
            self.longest_backlog = backlog;
        }
    }

    pub(super) fn alarms(&self) -> Vec<Alarm> {
        let mut alarms = Vec::new();
        if let Some(failure) = &self.failure {
            let text = format!("switch {}: {failure}", self.switch_name);
            alarms.push(AlarmKind::SwitchUnreachable.raise(text));
        }
        alarms.extend(self.manager.alarms());
        alarms.extend(self.sources.alarms());
        let is_unresponsive =
            self.unanswered_since.is_some_and(|since| self.now() > since + 3 * KEEPALIVE_INTERVAL);
        if is_unresponsive && self.phase == SwitchPhase::Primary {
            alarms.push(AlarmKind::CpuPortSilent.raise(
                "the switch does not answer on its CPU port, so nothing is evicted and nothing \
                 reaches Linux. Start bmv2 with `-- --cpu-port 255`",
            ));
        }
        alarms
    }

    /// Acts on what the last event has brought about.
    pub(super) fn review(&mut self) {
        let now = self.now();
        let Queries { writes, hitters, .. } = &mut self.queries;
        let written = writes
            .extract_if(.., |(prefix, until, _)| self.manager.is_written(*prefix) || now >= *until);
        for (prefix, _, reply) in written {
            _ = reply.send(self.manager.is_written(prefix));
        }
        for query in hitters
            .extract_if(.., |query| query.columns.len() >= query.wanted || now >= query.until)
        {
            _ = query.reply.send(query.columns.into_values().collect());
        }
        if self.manager.is_settled() {
            self.sources.start_replay();
        }
        if !self.logged_ready && self.is_ready() {
            self.logged_ready = true;
            tracing::info!(
                routes = self.manager.rib().fib().route_count(),
                entries = self.manager.rib().fib().entry_count(),
                "ready"
            );
        }
    }

    pub(super) fn follow_linux(&mut self, step: KernelUpdate) -> Result<(), FatalError> {
        let (mut changes, waiting) = step?;
        if let Some((interfaces, addresses)) = changes.interfaces.take() {
            self.manager.set_interfaces(interfaces, addresses);
        }
        for ((port, address), mac) in std::mem::take(&mut changes.neighbours) {
            self.manager.set_neighbour(port, address, mac);
        }
        self.sources.follow_linux(Ok((changes, waiting)), &mut self.manager)
    }

    pub(super) fn punt(&mut self, punt: &Punt) {
        if let Some(Err(reason)) =
            self.sources.linux.as_ref().map(|linux| linux.deliver(punt, &self.manager))
        {
            self.counters.drop_one(reason);
        }
    }

    pub(super) fn receive(&mut self, column: LthdColumn) {
        self.unanswered_since = None;
        self.manager.receive(&column);
        for query in &mut self.queries.hitters {
            query.columns.insert((column.level, column.column), column);
        }
    }

    pub(super) fn take_probes(&mut self) -> impl Iterator<Item = Probe> + use<> {
        self.manager.take_probes().into_iter().chain(std::mem::take(&mut self.queries.probes))
    }

    pub(super) fn ask_for_hitters(&mut self, reply: oneshot::Sender<Vec<LthdColumn>>) {
        let columns = self.manager.settings().columns;
        for (level, columns) in Level::CACHES.into_iter().zip(columns) {
            self.queries.probes.extend((0..columns).map(|column| Probe::Read {
                level,
                column,
                clear: false,
            }));
        }
        let (until, wanted) = (self.now() + TIMEOUT, columns.into_iter().map(usize::from).sum());
        self.queries.hitters.push(HitterQuery { until, wanted, columns: BTreeMap::new(), reply });
    }
}
