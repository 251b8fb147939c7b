//! The admin API of `proto/admin.proto`.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use tokio::sync::oneshot;
use tonic::{Request, Response, Status, Streaming};

use super::Sources;
use super::daemon::{Admin, Daemon, HotSetDaemon, alarm_lists};
use super::route_listing::RouteStream;
use crate::limits::{ERROR_LENGTH, shortened};
use crate::net::{NextHop, Prefix, is_null_name, parse_address};
use crate::proto::admin::{self as api, admin_server};
use crate::rib::{RibOwner, Source};
use crate::switch::Level;

type AdminResult<T> = Result<Response<T>, Status>;

fn invalid(cause: impl ToString) -> Status {
    Status::invalid_argument(shortened(&cause.to_string(), ERROR_LENGTH))
}

fn prefix(text: &str) -> Result<Prefix, Status> {
    text.parse().map_err(invalid)
}

/// An empty field stands for no prefix.
fn optional_prefix(text: &str) -> Result<Option<Prefix>, Status> {
    (!text.is_empty()).then(|| prefix(text)).transpose()
}

fn explain(router: &mut impl Daemon, address: IpAddr) -> api::Explanation {
    let (sources, owner) = router.parts();
    let route = owner.rib().longest_match(Prefix::host(address));
    let of_bgp = route.filter(|route| route.source == Source::Bgp);
    let of_rib = api::Explanation {
        address: address.to_string(),
        route: route.map(|route| route.prefix.to_string()),
        source: route.map(|route| route.source.to_string()),
        next_hop: route.map(|route| owner.rib().next_hop(route.hop).to_string()),
        peer: of_bgp.and_then(|route| sources.bgp.as_ref()?.peer_of(route.prefix)),
        ..Default::default()
    };
    router.explain(address, of_rib)
}

fn route_change(router: &mut impl Daemon, prefix: Prefix) -> api::RouteChange {
    let ((alarms, named_alarms), written) =
        (alarm_lists(router.alarms()), router.is_written(prefix));
    let rib = router.parts().1.rib();
    let route = rib.route(prefix);
    api::RouteChange {
        prefix: prefix.to_string(),
        next_hop: route.map(|route| rib.next_hop(route.hop).to_string()),
        source: route.map(|route| route.source.to_string()),
        written,
        alarms,
        named_alarms,
    }
}

impl<D: Daemon> Admin<D> {
    async fn change_route(
        &self,
        prefix: Prefix,
        change: impl FnOnce(&mut Sources, &mut D::Owner) -> Result<(), Status> + Send + 'static,
    ) -> AdminResult<api::RouteChange> {
        let (reply, written) = oneshot::channel();
        let work = move |router: &mut D| {
            router.check_may_change_routes()?;
            let (sources, owner) = router.parts();
            change(sources, owner).map(|()| router.await_write(prefix, reply))
        };
        self.call(work).await??;
        // Another change may be waiting for the same addresses by now.
        let was_written = written.await == Ok(true);
        let change = self.call(move |router| route_change(router, prefix)).await?;
        Ok(Response::new(api::RouteChange { written: was_written || change.written, ..change }))
    }

    /// Applies an update as `--updates` does, and waits for its writes. Returns whether it had any.
    #[cfg(feature = "bench")]
    pub async fn update(&self, update: crate::net::Update) -> Result<bool, Status> {
        let (reply, written) = oneshot::channel();
        let work = move |router: &mut D| {
            router.await_write(update.prefix, reply);
            router.parts().1.edit_rib(|rib| rib.update(Source::File, update)).is_ok()
                && !router.is_written(update.prefix)
        };
        Ok(self.call(work).await? && written.await == Ok(true))
    }
}

#[tonic::async_trait]
impl<D: Daemon> admin_server::Admin for Admin<D> {
    type ListRoutesStream = RouteStream;

    async fn get_summary(&self, _: Request<api::SummaryRequest>) -> AdminResult<api::Summary> {
        self.summary().await.map(Response::new)
    }

    async fn list_cache(&self, request: Request<api::CacheRequest>) -> AdminResult<api::Cache> {
        let api::CacheRequest { level, limit } = request.into_inner();
        let levels: Vec<_> = Level::CACHES
            .into_iter()
            .filter(|cache| level.is_empty() || level.eq_ignore_ascii_case(&cache.to_string()))
            .collect();
        if levels.is_empty() {
            return Err(invalid(format!("{level:?} is neither L1 nor L2")));
        }
        let limit = if limit == 0 { usize::MAX } else { limit as usize };
        D::cache(self, levels, limit).await.map(Response::new)
    }

    async fn list_hitters(&self, _: Request<api::HittersRequest>) -> AdminResult<api::Hitters> {
        D::hitters(self).await.map(Response::new)
    }

    async fn list_routes(
        &self,
        request: Request<api::RoutesRequest>,
    ) -> AdminResult<Self::ListRoutesStream> {
        let within = optional_prefix(&request.get_ref().within)?;
        Ok(Response::new(self.listing(within)))
    }

    async fn list_bgp_sessions(
        &self,
        _: Request<api::BgpSessionsRequest>,
    ) -> AdminResult<api::BgpSessions> {
        self.call(|router| api::BgpSessions { sessions: router.parts().0.bgp_sessions() }.into())
            .await
    }

    async fn list_exporters(
        &self,
        _: Request<api::ExportersRequest>,
    ) -> AdminResult<api::Exporters> {
        self.exporters().await.map(Response::new)
    }

    async fn list_exits(&self, _: Request<api::ExitsRequest>) -> AdminResult<api::Exits> {
        self.call_hot_set("figures by exit", |router| router.exits(true).into()).await
    }

    async fn list_history(
        &self,
        request: Request<api::HistoryRequest>,
    ) -> AdminResult<api::History> {
        let api::HistoryRequest { prefix: text, seconds, limit } = request.into_inner();
        let prefix = optional_prefix(&text)?;
        let span = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok());
        let limit = if limit == 0 { usize::MAX } else { limit as usize };
        let list = move |router: &mut dyn HotSetDaemon| {
            router.history(prefix, span.unwrap_or(Duration::MAX), limit)
        };
        self.call_hot_set("records of a hot set's history", list).await.map(Response::new)
    }

    async fn lookup(&self, request: Request<api::LookupRequest>) -> AdminResult<api::Explanation> {
        let text = &request.get_ref().address;
        let address = parse_address(text)
            .ok_or_else(|| invalid(format!("{text:?} is not an IPv4 or IPv6 address")))?;
        self.call(move |router| explain(router, address).into()).await
    }

    async fn add_route(
        &self,
        request: Request<api::AddRouteRequest>,
    ) -> AdminResult<api::RouteChange> {
        let (prefix, name) =
            (prefix(&request.get_ref().prefix)?, request.get_ref().next_hop.trim());
        if name.is_empty() || name.len() > 1024 || name.contains(char::is_control) {
            return Err(invalid(
                "a next hop is an address or a label of 1 to 1,024 printable characters",
            ));
        }
        let hop = if is_null_name(name) { NextHop::Null } else { NextHop::from_name(name) };
        let add = move |sources: &mut Sources, owner: &mut D::Owner| {
            let added = owner.edit_rib(|rib| sources.state.add(rib, prefix, hop));
            added.map_err(|error| Status::aborted(error.to_string()))
        };
        self.change_route(prefix, add).await
    }

    async fn delete_route(
        &self,
        request: Request<api::DeleteRouteRequest>,
    ) -> AdminResult<api::RouteChange> {
        let prefix = prefix(&request.get_ref().prefix)?;
        let delete = move |sources: &mut Sources, owner: &mut D::Owner| {
            let rib = owner.rib();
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
                    let deleted = owner.edit_rib(|rib| sources.state.delete(rib, prefix));
                    deleted.map_err(|error| Status::aborted(error.to_string()))
                }
            }
        };
        self.change_route(prefix, delete).await
    }

    async fn audit(&self, request: Request<api::AuditRequest>) -> AdminResult<api::AuditReport> {
        self.check(request.get_ref().repair).await.map(Response::new)
    }

    async fn audit_fib(
        &self,
        request: Request<Streaming<api::Routes>>,
    ) -> AdminResult<api::AuditReport> {
        let mut permits = Vec::new();
        let (mut parts, mut installed) = (request.into_inner(), BTreeMap::new());
        while let Some(part) = parts.message().await? {
            let room = self.fib_room.try_acquire_many(part.routes.len() as u32).map_err(|_| {
                invalid(
                    "a forwarding table can have at most 4,000,000 routes, less those of any other that is being audited",
                )
            })?;
            permits.extend((room.num_permits() > 0).then_some(room));
            for route in part.routes {
                installed.insert(prefix(&route.prefix)?, NextHop::from_name(&route.next_hop));
            }
        }
        // The table comes back, so that it is freed on this thread.
        let audit = move |router: &mut dyn HotSetDaemon| (router.audit_fib(&installed), installed);
        Ok(self.call_hot_set("announced entries to look for", audit).await?.0.into())
    }

    async fn reload(&self, _: Request<api::ReloadRequest>) -> AdminResult<api::ReloadReport> {
        let stopping = || Status::unavailable("the controller is stopping");
        let (reply, outcome) = oneshot::channel();
        _ = self.reloads.as_ref().ok_or_else(stopping)?.send(reply).await;
        let outcome = outcome.await.map_err(|_| stopping())?;
        outcome.map(Response::new).map_err(Status::failed_precondition)
    }
}
