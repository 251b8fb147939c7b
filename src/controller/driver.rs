//! The controller's dealings with its switch.
//!
//! ```text
//! connecting ─► standby ─► reading ─► primary
//!     ▲                       ▲──────────┤ the switch is not as recorded
//!     └──────────────────────────────────┘ any call fails, or another controller takes over
//! ```
//!
//! After a failure nothing is assumed: the switch is read, and only the difference is written.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::task::JoinSet;

use super::FatalError;
use super::counters::PacketCounts;
use super::router::{AuditQuery, P4Router, SwitchPhase};
use crate::manager::{MAX_BATCH, SwitchAudit, WritesDuringAudit};
use crate::switch::{
    Counters, Drops, Level, LthdColumn, Notifiers, PerLevel, Probe, Refusal, Request, Session,
    Strays, Switch, SwitchError, TableDump, Write,
};

const FIRST_RECONNECT: Duration = Duration::from_millis(50);
const LAST_RECONNECT: Duration = Duration::from_secs(2);
/// How long an audit waits for the switch to catch up before it looks anyway.
const AUDIT_TIMEOUT: Duration = Duration::from_secs(30);
const AUDIT_PAUSES_REPLAY_AFTER: Duration = Duration::from_secs(5);

/// bmv2 queues 64 packets for its CPU port, and the answers to probes must leave room for BGP.
const PROBE_WINDOW: usize = 24;
const MAX_PROBES: usize = 1 << 16;

/// What a job comes back with.
pub(super) enum JobOutput<T> {
    Connected(T),
    Elected,
    TakenOver(PerLevel<usize>, TableDump),
    Written(Vec<Write>, Vec<(usize, Refusal)>),
    Counted((Counters, Drops), Vec<oneshot::Sender<()>>),
    /// An audit has had its reading.
    Audited(AuditQuery, Box<SwitchAudit>, TableDump),
    Answered,
}

type JobResult<T> = Result<JobOutput<T>, SwitchError>;

pub(super) struct SwitchDriver<S: Switch> {
    switch: Arc<S>,
    notifiers: Notifiers,
    session: Option<Arc<S::Session>>,
    jobs: JoinSet<JobResult<S::Session>>,
    reconnect_delay: Duration,
    /// A batch is out, or a reading that must not meet one.
    pub busy: bool,
    counting: bool,
    /// While an audit reads the switch.
    audited: Option<WritesDuringAudit>,
    probes: VecDeque<Probe>,
    /// Probes sent since the last tick that have had no answer.
    unanswered: usize,
}

impl<S: Switch> SwitchDriver<S> {
    pub fn new(switch: S, notifiers: Notifiers) -> Self {
        let mut driver = Self {
            switch: Arc::new(switch),
            notifiers,
            session: None,
            jobs: JoinSet::new(),
            reconnect_delay: Duration::ZERO,
            busy: false,
            counting: false,
            audited: None,
            probes: VecDeque::new(),
            unanswered: 0,
        };
        driver.connect();
        driver
    }

    /// The pause before the next attempt. It grows until the switch has caught up.
    fn back_off(&mut self) -> Duration {
        let longer = (2 * self.reconnect_delay).clamp(FIRST_RECONNECT, LAST_RECONNECT);
        std::mem::replace(&mut self.reconnect_delay, longer)
    }

    fn connect(&mut self) {
        (self.session, self.jobs, self.busy, self.counting) = (None, JoinSet::new(), false, false);
        self.audited = None;
        let (switch, notifiers, delay) =
            (self.switch.clone(), self.notifiers.clone(), self.back_off());
        self.jobs.spawn(async move {
            tokio::time::sleep(delay).await;
            switch.connect(notifiers).await.map(JobOutput::Connected)
        });
    }

    fn start<F>(&mut self, job: impl FnOnce(Arc<S::Session>) -> F)
    where
        F: Future<Output = JobResult<S::Session>> + Send + 'static,
    {
        if let Some(session) = self.session.clone() {
            self.jobs.spawn(job(session));
        }
    }

    /// There is always a job: the one that connects, or the one that waits for the end.
    pub async fn next(&mut self) -> JobResult<S::Session> {
        match self.jobs.join_next().await {
            Some(Ok(outcome)) => outcome,
            _ => Err(SwitchError("a call to the switch was cut off".into())),
        }
    }

    pub fn handle(
        &mut self,
        outcome: JobResult<S::Session>,
        router: &mut P4Router,
    ) -> Result<(), FatalError> {
        match outcome {
            Ok(JobOutput::Connected(session)) => {
                self.session = Some(Arc::new(session));
                router.phase = SwitchPhase::Standby;
                self.start(|session| async move { Err(session.ended().await) });
                self.start(
                    |session| async move { session.lead().await.map(|()| JobOutput::Elected) },
                );
            }
            Ok(JobOutput::Elected) => self.take_over(router, Duration::ZERO),
            Ok(JobOutput::TakenOver(capacity, snapshot)) => {
                self.busy = false;
                router.attach(capacity, snapshot)?;
            }
            Ok(JobOutput::Written(batch, refusals)) => {
                self.busy = false;
                // Every takeover writes at least the settings, so a switch that works gets here.
                router.failure = None;
                if let Err(error) = router.manager.acknowledge(&batch, &refusals) {
                    tracing::warn!("{error}; reading it again");
                    router.must_read_again = true;
                }
            }
            Ok(JobOutput::Counted((packets, drops), waiting)) => {
                self.counting = false;
                if router.manager.is_settled() {
                    self.reconnect_delay = FIRST_RECONNECT;
                }
                router.count(PacketCounts { packets, drops });
                for waiter in waiting {
                    _ = waiter.send(());
                }
            }
            Ok(JobOutput::Audited(query, expected, rest)) => {
                _ = query.reply.send((*expected, rest, self.audited.take().unwrap_or_default()))
            }
            Ok(JobOutput::Answered) => {}
            Err(error) => {
                router.lose_switch(error);
                self.connect();
            }
        }
        Ok(())
    }

    fn take_over(&mut self, router: &mut P4Router, delay: Duration) {
        router.manager.detach();
        self.probes.clear();
        (router.phase, router.must_read_again, self.busy) = (SwitchPhase::Reading, false, true);
        self.start(|session| async move {
            tokio::time::sleep(delay).await;
            Ok(JobOutput::TakenOver(session.prepare().await?, session.read(Strays::Remove).await?))
        });
    }

    pub fn receive(&mut self, column: LthdColumn, router: &mut P4Router) {
        self.unanswered = self.unanswered.saturating_sub(1);
        router.receive(column);
    }

    pub fn tick(&mut self, router: &mut P4Router) {
        self.unanswered = 0;
        // The Route Manager's tick comes with the counters, unless those are held up.
        let counters_will_come = router.phase == SwitchPhase::Primary && !self.counting;
        router.tick(counters_will_come);
        if counters_will_come {
            self.count(router);
        }
    }

    fn count(&mut self, router: &mut P4Router) {
        self.counting = true;
        let waiting = std::mem::take(&mut router.queries.counters);
        self.start(
            |session| async move { Ok(JobOutput::Counted(session.counters().await?, waiting)) },
        );
    }

    /// An audit starts at a moment when the switch has caught up. A replay at full speed leaves no such
    /// moment, so it is paused. Routes from Linux and BGP never are.
    pub fn lets_replay_in(&self, router: &P4Router) -> bool {
        let is_overdue =
            |query: &AuditQuery| router.now() > query.asked + AUDIT_PAUSES_REPLAY_AFTER;
        router.phase != SwitchPhase::Primary
            || self.audited.is_some()
            || router.manager.is_refused()
            || !router.queries.audits.front().is_some_and(is_overdue)
    }

    pub fn send(&self, request: Request) {
        if let Some(session) = &self.session {
            session.send(request);
        }
    }

    /// Starts whatever there is to do.
    pub fn pump(&mut self, router: &mut P4Router) {
        if router.phase != SwitchPhase::Primary {
            return;
        }
        if !self.counting && !router.queries.counters.is_empty() {
            self.count(router);
        }
        for reply in std::mem::take(&mut router.queries.hits) {
            self.start(|session| async move {
                _ = reply.send([session.hits(Level::L1).await?, session.hits(Level::L2).await?]);
                Ok(JobOutput::Answered)
            });
        }
        for request in router.keepalive() {
            self.send(request);
        }
        if !self.busy {
            self.write_or_read(router);
        }
        self.probes.extend(router.take_probes().take(MAX_PROBES - self.probes.len()));
        while self.unanswered < PROBE_WINDOW
            && let Some(probe) = self.probes.pop_front()
        {
            self.unanswered += usize::from(matches!(probe, Probe::Read { .. }));
            self.send(Request::Probe(probe));
        }
        router.review();
    }

    fn write_or_read(&mut self, router: &mut P4Router) {
        if router.must_read_again {
            let delay = self.back_off();
            return self.take_over(router, delay);
        }
        let (now, is_final) =
            (router.now(), router.manager.is_settled() || router.manager.is_stuck());
        if let Some(query) = router.queries.audits.pop_front_if(|query| {
            self.audited.is_none() && (is_final || now > query.asked + AUDIT_TIMEOUT)
        }) {
            self.audit(query, Box::new(router.manager.start_audit()));
        }
        let batch = router.manager.next_batch(MAX_BATCH);
        if let Some(written) = &mut self.audited {
            written.add(&batch, router.manager.tables());
        }
        if !batch.is_empty() {
            self.busy = true;
            self.start(|session| async move {
                session.write(&batch).await.map(|refusals| JobOutput::Written(batch, refusals))
            });
        }
    }

    fn audit(&mut self, query: AuditQuery, mut expected: Box<SwitchAudit>) {
        self.audited = Some(WritesDuringAudit::default());
        self.start(|session| async move {
            let rest = session
                .scan(Strays::Count, |level, prefix, entry| {
                    expected.add_entry(level, prefix, entry)
                })
                .await?;
            Ok(JobOutput::Audited(query, expected, rest))
        });
    }
}
