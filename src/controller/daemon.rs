//! What the admin API asks of either daemon, and its handle for asking.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, mpsc, oneshot};
use tonic::Status;

use super::Sources;
use super::calls::{Call, Calls};
use super::findings::{Audits, Findings};
use crate::alarm::Alarm;
use crate::fib::TooLarge;
use crate::formats::FlowOptions;
use crate::hot_set::PlannerOptions;
use crate::manager::Adjacencies;
use crate::net::{NextHop, Page, Prefix};
use crate::proto::admin as api;
use crate::rib::RibOwner;
use crate::switch::Level;

/// No switch's forwarding table is larger. It is the limit for all the tables that are being audited at once.
const MAX_FIB_ROUTES: usize = 4_000_000;

/// Where the outcome of a reload goes.
pub(crate) type ReloadReply = oneshot::Sender<Result<api::ReloadReport, String>>;

/// An answer that may have to wait for another task.
pub(crate) trait AnswerFuture<T>: Future<Output = Result<T, Status>> + Send {}

impl<T, F: Future<Output = Result<T, Status>> + Send> AnswerFuture<T> for F {}

/// Whom a summary is for.
#[derive(Clone, Copy)]
pub(crate) enum Audience {
    Operator,
    /// Its counters must neither jump at a failover nor fall.
    Prometheus,
}

/// What the admin API needs of the router of a P4 switch, and of that of a hot set.
pub(crate) trait Daemon: Sized + 'static {
    type Owner: RibOwner;

    fn parts(&mut self) -> (&mut Sources, &mut Self::Owner);
    fn as_hot_set(&mut self) -> Option<&mut dyn HotSetDaemon> {
        None
    }
    /// What a P4 switch knows of ports and neighbours.
    fn adjacencies(&self) -> Option<&Adjacencies>;
    fn alarms(&self) -> Vec<Alarm>;
    /// Adds the switch's side to what the RIB says of an address.
    fn explain(&self, address: IpAddr, of_rib: api::Explanation) -> api::Explanation;

    /// Fails if routes must not be changed here.
    fn check_may_change_routes(&self) -> Result<(), Status>;
    /// Answers once the switch has the route changes for a prefix, or has had time enough, and says which.
    fn await_write(&mut self, prefix: Prefix, reply: oneshot::Sender<bool>);
    fn is_written(&self, prefix: Prefix) -> bool;

    fn summary(admin: &Admin<Self>, audience: Audience) -> impl AnswerFuture<api::Summary>;
    /// The busiest entries of these caches.
    fn cache(
        admin: &Admin<Self>,
        levels: Vec<Level>,
        limit: usize,
    ) -> impl AnswerFuture<api::Cache>;
    fn hitters(admin: &Admin<Self>) -> impl AnswerFuture<api::Hitters>;
    /// Checks the switch against the RIB, and adds to `findings`.
    fn audit(admin: &Admin<Self>, findings: Findings) -> impl AnswerFuture<api::AuditReport>;
    /// Reads the switch again, and writes what differs.
    fn repair(&mut self);
}

/// What only the router of a hot set can do.
pub(crate) trait HotSetDaemon {
    /// `reply` is dropped if the collector is too busy.
    fn ask_for_exporters(&self, reply: oneshot::Sender<api::Exporters>);
    /// The choices of default take a look at all the counts, so the metrics do without them.
    fn exits(&mut self, with_default_choices: bool) -> api::Exits;
    /// The latest `limit` events of the last `span` that overlap `prefix`.
    fn history(&self, prefix: Option<Prefix>, span: Duration, limit: usize) -> api::History;
    fn audit_fib(&self, installed: &BTreeMap<Prefix, NextHop>) -> api::AuditReport;
    /// Takes the settings of a reload. After an error they are as they were.
    fn reconfigure(&mut self, options: PlannerOptions, flows: FlowOptions) -> Result<(), TooLarge>;
}

/// A way to the task that owns the router.
pub(crate) struct Admin<D> {
    calls: mpsc::Sender<Call<D>>,
    /// To the task that reads the configuration again.
    pub(super) reloads: Option<mpsc::Sender<ReloadReply>>,
    pub(super) audits: Arc<Audits>,
    /// A permit for each route of a forwarding table.
    pub(super) fib_room: Arc<Semaphore>,
}

impl<D> Clone for Admin<D> {
    fn clone(&self) -> Self {
        Self {
            calls: self.calls.clone(),
            reloads: self.reloads.clone(),
            audits: self.audits.clone(),
            fib_room: self.fib_room.clone(),
        }
    }
}

impl<D: Daemon> Admin<D> {
    pub(super) fn new() -> (Self, Calls<D>) {
        let (sender, calls) = Calls::open();
        let fib_room = Arc::new(Semaphore::new(MAX_FIB_ROUTES));
        (Self { calls: sender, reloads: None, audits: Arc::default(), fib_room }, calls)
    }

    pub fn with_reloads(&self, reloads: mpsc::Sender<ReloadReply>) -> Self {
        Self { reloads: Some(reloads), ..self.clone() }
    }

    pub(super) async fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut D) -> T + Send + 'static,
    ) -> Result<T, Status> {
        let (reply, answer) = oneshot::channel();
        _ = self.calls.send(Box::new(|router| _ = reply.send(work(router)))).await;
        answer.await.map_err(|_| Status::unavailable("the controller is stopping"))
    }

    /// Fails for the controller of a P4 switch, which has no `what`.
    pub async fn call_hot_set<T: Send + 'static>(
        &self,
        what: &str,
        work: impl FnOnce(&mut dyn HotSetDaemon) -> T + Send + 'static,
    ) -> Result<T, Status> {
        self.call(|router| router.as_hot_set().map(work)).await?.ok_or_else(|| {
            Status::failed_precondition(format!(
                "there are no {what}: the controller runs without --collect"
            ))
        })
    }

    pub(super) async fn exporters(&self) -> Result<api::Exporters, Status> {
        let (reply, answer) = oneshot::channel();
        self.call_hot_set("exporters", |router| router.ask_for_exporters(reply)).await?;
        answer.await.map_err(|_| Status::unavailable("the collector is too busy to answer"))
    }

    pub async fn summary(&self) -> Result<api::Summary, Status> {
        D::summary(self, Audience::Operator).await
    }

    /// Looks at the whole table, in one call for each page. Routes may change between two pages.
    pub(super) async fn each_page<S: Send + 'static>(
        &self,
        mut state: S,
        look: fn(&mut D, Page, &mut S),
    ) -> Result<S, Status> {
        let mut next = Some(Page::all().start);
        while let Some(start) = next {
            let look_at_page = move |router: &mut D| {
                let page = router.parts().1.rib().page_from(start);
                look(router, page, &mut state);
                (state, page.end)
            };
            (state, next) = self.call(look_at_page).await?;
        }
        Ok(state)
    }
}

pub(super) fn internal(error: impl ToString) -> Status {
    Status::internal(error.to_string())
}

/// The alarms as bare texts, and with their names.
pub(super) fn alarm_lists(alarms: Vec<Alarm>) -> (Vec<String>, Vec<api::Alarm>) {
    let both = |Alarm { kind, text }| (text.clone(), api::Alarm { name: kind.name().into(), text });
    alarms.into_iter().map(both).unzip()
}
