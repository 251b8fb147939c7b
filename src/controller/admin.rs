//! The admin API of `proto/admin.proto`.

use std::pin::Pin;
use std::time::Duration;

use rustc_hash::FxHashMap;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::Stream;
use tonic::{Request, Response, Status};

use super::router::Phase;
use super::{Call, Router};
use crate::net::{NextHop, Prefix, is_null_name, parse_address};
use crate::proto::admin::{self as api, admin_server};
use crate::rib::Source;
use crate::switch::Level;

type Answer<T> = Result<Response<T>, Status>;

const ROUTES_PER_MESSAGE: usize = 10_000;

/// A way to the task that owns the router.
#[derive(Clone)]
pub(crate) struct Admin(mpsc::Sender<Call>);

fn prefix(text: &str) -> Result<Prefix, Status> {
    text.parse()
        .map_err(|error: crate::net::PrefixError| Status::invalid_argument(error.to_string()))
}

impl Router {
    fn check_switch(&self) -> Result<(), Status> {
        match (self.phase, &self.failure) {
            (Phase::Primary | Phase::Reading, _) => Ok(()),
            (Phase::Standby, _) => {
                Err(Status::failed_precondition("this controller is a standby; ask the primary"))
            }
            (_, Some(failure)) => {
                Err(Status::unavailable(format!("switch {}: {failure}", self.switch_name)))
            }
            (_, None) => {
                Err(Status::unavailable("the controller is still connecting to the switch"))
            }
        }
    }
}

impl Admin {
    pub(super) fn new(calls: mpsc::Sender<Call>) -> Self {
        Self(calls)
    }

    pub(super) async fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Router) -> T + Send + 'static,
    ) -> Result<T, Status> {
        let (reply, answer) = oneshot::channel();
        _ = self.0.send(Box::new(|router| _ = reply.send(work(router)))).await;
        answer.await.map_err(|_| Status::unavailable("the controller is stopping"))
    }

    /// Leaves a question with the router, and waits for the switch's answer.
    pub(super) async fn ask<T: Send + 'static>(
        &self,
        leave: impl FnOnce(&mut Router, oneshot::Sender<T>) + Send + 'static,
    ) -> Result<T, Status> {
        let (reply, answer) = oneshot::channel();
        self.call(|router| router.check_switch().map(|()| leave(router, reply))).await??;
        answer.await.map_err(|_| Status::unavailable("the connection to the switch was lost"))
    }

    pub async fn summary(&self) -> Result<api::Summary, Status> {
        self.fresh_summary(false).await
    }

    /// With the switch's own totals, or with those that this controller has `while_primary`.
    pub(super) async fn fresh_summary(&self, while_primary: bool) -> Result<api::Summary, Status> {
        let fresh = self.ask(|router, reply| {
            router.queries.counters.extend((router.phase == Phase::Primary).then_some(reply))
        });
        // The last counters will do if the switch is slow or gone.
        _ = tokio::time::timeout(Duration::from_secs(1), fresh).await;
        self.call(move |router| router.summary(while_primary)).await
    }

    pub(super) async fn exporters(&self) -> Result<api::Exporters, Status> {
        let export = self.call(|router| router.export.clone()).await?.ok_or_else(|| {
            Status::failed_precondition(
                "there are no exporters: the controller runs without --collect",
            )
        })?;
        export.exporters().await.map_err(|error| Status::unavailable(error.0))
    }

    async fn change_route(
        &self,
        prefix: Prefix,
        change: impl FnOnce(&mut Router) -> Result<(), Status> + Send + 'static,
    ) -> Answer<api::RouteChange> {
        let (reply, written) = oneshot::channel();
        let work = move |router: &mut Router| {
            if router.phase == Phase::Standby {
                router.check_switch()?;
            }
            change(router).map(|()| router.await_write(prefix, reply))
        };
        self.call(work).await??;
        // Another change may be waiting for the same addresses by now.
        let was_written = written.await == Ok(true);
        let change = self.call(move |router| router.route_change(prefix)).await?;
        Ok(Response::new(api::RouteChange { written: was_written || change.written, ..change }))
    }

    /// Applies an update as `--updates` does, and waits for its writes. Returns whether it had any.
    #[cfg(feature = "bench")]
    pub async fn update(&self, update: crate::net::Update) -> Result<bool, Status> {
        let (reply, written) = oneshot::channel();
        let work = move |router: &mut Router| {
            router.await_write(update.prefix, reply);
            router.manager.edit_rib(|rib| rib.update(Source::File, update)).is_ok()
                && !router.manager.is_written(update.prefix)
        };
        Ok(self.call(work).await? && written.await == Ok(true))
    }
}

#[tonic::async_trait]
impl admin_server::Admin for Admin {
    type ListRoutesStream = Pin<Box<dyn Stream<Item = Result<api::Routes, Status>> + Send>>;

    async fn get_summary(&self, _: Request<api::SummaryRequest>) -> Answer<api::Summary> {
        self.summary().await.map(Response::new)
    }

    async fn list_cache(&self, request: Request<api::CacheRequest>) -> Answer<api::Cache> {
        let api::CacheRequest { level, limit } = request.into_inner();
        let levels: Vec<_> = Level::CACHES
            .into_iter()
            .filter(|cache| level.is_empty() || level.eq_ignore_ascii_case(&cache.to_string()))
            .collect();
        if levels.is_empty() {
            return Err(Status::invalid_argument(format!("{level:?} is neither L1 nor L2")));
        }
        let hits = self.ask(|router, reply| router.queries.hits.push(reply)).await?;
        self.call(move |router| router.cache(&levels, &hits, limit as usize).into()).await
    }

    async fn list_hitters(&self, _: Request<api::HittersRequest>) -> Answer<api::Hitters> {
        let columns = self.ask(Router::ask_for_hitters).await?;
        self.call(move |router| router.hitters(&columns).into()).await
    }

    async fn list_routes(
        &self,
        request: Request<api::RoutesRequest>,
    ) -> Answer<Self::ListRoutesStream> {
        let within = Some(&request.get_ref().within)
            .filter(|text| !text.is_empty())
            .map(|text| prefix(text))
            .transpose()?;
        let (routes, next_hops) = self.call(move |router| router.routes(within)).await?;
        let names: FxHashMap<_, _> =
            next_hops.iter().map(|(&hop, next_hop)| (hop, next_hop.to_string())).collect();
        let mut routes = routes.into_iter().map(move |route| api::Route {
            prefix: route.prefix.to_string(),
            next_hop: names[&route.hop].clone(),
            source: route.source.to_string(),
        });
        let messages = std::iter::from_fn(move || {
            let routes: Vec<_> = routes.by_ref().take(ROUTES_PER_MESSAGE).collect();
            (!routes.is_empty()).then_some(Ok(api::Routes { routes }))
        });
        Ok(Response::new(Box::pin(tokio_stream::iter(messages))))
    }

    async fn list_bgp_sessions(
        &self,
        _: Request<api::BgpSessionsRequest>,
    ) -> Answer<api::BgpSessions> {
        self.call(|router| api::BgpSessions { sessions: router.bgp_sessions() }.into()).await
    }

    async fn list_exporters(&self, _: Request<api::ExportersRequest>) -> Answer<api::Exporters> {
        self.exporters().await.map(Response::new)
    }

    async fn lookup(&self, request: Request<api::LookupRequest>) -> Answer<api::Explanation> {
        let text = &request.get_ref().address;
        let address = parse_address(text).ok_or_else(|| {
            Status::invalid_argument(format!("{text:?} is not an IPv4 or IPv6 address"))
        })?;
        self.call(move |router| router.explain(address).into()).await
    }

    async fn add_route(&self, request: Request<api::AddRouteRequest>) -> Answer<api::RouteChange> {
        let (prefix, name) =
            (prefix(&request.get_ref().prefix)?, request.get_ref().next_hop.trim());
        if name.is_empty() || name.len() > 1024 || name.contains(char::is_control) {
            return Err(Status::invalid_argument(
                "a next hop is an address or a label of 1 to 1,024 printable characters",
            ));
        }
        let hop = if is_null_name(name) { NextHop::Null } else { NextHop::from_name(name) };
        let add = move |router: &mut Router| {
            let added = router.manager.edit_rib(|rib| router.state.add(rib, prefix, hop));
            added.map_err(|error| Status::aborted(error.to_string()))
        };
        self.change_route(prefix, add).await
    }

    async fn delete_route(
        &self,
        request: Request<api::DeleteRouteRequest>,
    ) -> Answer<api::RouteChange> {
        let prefix = prefix(&request.get_ref().prefix)?;
        let delete = move |router: &mut Router| {
            let rib = router.manager.rib();
            // The CLI's own route can always go, even if a BGP switch's outranks it.
            let source = match rib.route_of(Source::Cli, prefix) {
                Some(_) => Some(Source::Cli),
                None => rib.route(prefix).map(|route| route.source),
            };
            match source {
                None => Err(Status::not_found(format!("there is no route for exactly {prefix}"))),
                Some(Source::Linux) => Err(Status::failed_precondition(format!(
                    "the route for {prefix} is Linux's; remove it there"
                ))),
                Some(Source::Bgp) => Err(Status::failed_precondition(format!(
                    "the route for {prefix} is from BGP; withdraw it at the peer"
                ))),
                Some(Source::Cli | Source::File) => {
                    let deleted = router.manager.edit_rib(|rib| router.state.delete(rib, prefix));
                    deleted.map_err(|error| Status::aborted(error.to_string()))
                }
            }
        };
        self.change_route(prefix, delete).await
    }

    async fn audit(&self, request: Request<api::AuditRequest>) -> Answer<api::AuditReport> {
        self.check(request.get_ref().repair).await.map(Response::new)
    }
}
