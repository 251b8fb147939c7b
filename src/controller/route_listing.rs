//! Lists the routes for a client, one page at a time and only as fast as the client reads.

use rustc_hash::FxHashMap;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use super::{Admin, Daemon};
use crate::net::{HopId, NextHop, Page, Prefix};
use crate::proto::admin as api;
use crate::rib::{BestRoute, Rib, RibOwner};

const ROUTES_PER_MESSAGE: usize = 1000;

pub(super) type RouteStream = ReceiverStream<Result<api::Routes, Status>>;

/// The routes of one page and their next hops, to be printed on another thread.
struct ListedPage {
    routes: Vec<BestRoute>,
    next_hops: FxHashMap<HopId, NextHop>,
    /// Where the listing goes on.
    next: Option<Prefix>,
}

fn list_page(rib: &Rib, start: Prefix, within: Option<Prefix>) -> ListedPage {
    let is_wanted = |prefix: Prefix| within.is_none_or(|it| it.contains(prefix));
    let page = rib.page_from(start);
    let (mut routes, mut next_hops) = (rib.routes_in(page), FxHashMap::default());
    routes.retain(|route| is_wanted(route.prefix));
    for route in &routes {
        next_hops.entry(route.hop).or_insert_with(|| rib.next_hop(route.hop).clone());
    }
    ListedPage { routes, next_hops, next: page.end.filter(|&next| is_wanted(next)) }
}

impl ListedPage {
    fn messages(&self) -> impl Iterator<Item = api::Routes> {
        let names: FxHashMap<_, _> =
            self.next_hops.iter().map(|(&hop, next_hop)| (hop, next_hop.to_string())).collect();
        self.routes.chunks(ROUTES_PER_MESSAGE).map(move |routes| {
            let printed = routes.iter().map(|route| api::Route {
                prefix: route.prefix.to_string(),
                next_hop: names[&route.hop].clone(),
                source: route.source.to_string(),
            });
            api::Routes { routes: printed.collect() }
        })
    }
}

impl<D: Daemon> Admin<D> {
    pub(super) fn listing(&self, within: Option<Prefix>) -> RouteStream {
        let ((sender, listing), admin) = (mpsc::channel(1), self.clone());
        tokio::spawn(async move {
            let mut next = Some(within.unwrap_or(Page::all().start));
            while let Some(start) = next {
                let list = move |router: &mut D| list_page(router.parts().1.rib(), start, within);
                let page = match admin.call(list).await {
                    Ok(page) => page,
                    Err(status) => return sender.send(Err(status)).await,
                };
                for message in page.messages() {
                    sender.send(Ok(message)).await?;
                }
                next = page.next;
            }
            Ok(())
        });
        ReceiverStream::new(listing)
    }
}
