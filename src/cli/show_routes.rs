//! `cfca show routes`. The routes are printed as they come, so a full table needs no more memory than a small one.

use std::cell::RefCell;
use std::io::Write;

use anyhow::Result;
use serde::{Serialize, Serializer};

use super::output::write_json;
use super::remote::RemoteArgs;
use crate::formats::{Output, write_route};
use crate::net::NextHop;
use crate::proto::admin as api;
use crate::text::TextTable;

pub(super) fn run(common: &RemoteArgs, within: Option<String>, is_plain: bool) -> Result<()> {
    let mut remote = common.socket.connect()?;
    remote.warn_of_incomplete_feeds()?;
    let request = api::RoutesRequest { within: within.unwrap_or_default() };
    let mut stream = remote.call(async |client| client.list_routes(request).await)?;
    let next_part = || remote.call(async |_| stream.message().await.map(Into::into)).transpose();
    let (parts, mut output) = (std::iter::from_fn(next_part), Output::create(None)?);
    match (is_plain, common.json) {
        (false, false) => table(&mut output, parts)?,
        (true, _) => plain(&mut output, parts)?,
        (false, true) => {
            write_json(&mut output, &AllRoutes { routes: StreamedRoutes(RefCell::new(parts)) })?
        }
    }
    Ok(output.finish()?)
}

fn table(output: &mut Output, mut parts: impl Iterator<Item = Result<api::Routes>>) -> Result<()> {
    let mut widths = Vec::new();
    // With no route at all, there are still the headings.
    let first = parts.next().unwrap_or_else(|| Ok(api::Routes::default()));
    for part in [first].into_iter().chain(parts) {
        TextTable::of(&part?.routes)
            .left("Prefix", |route| &route.prefix)
            .left("Next hop", |route| &route.next_hop)
            .left("Source", |route| &route.source)
            .write_part(output, &mut widths)?;
    }
    Ok(())
}

fn plain(output: &mut Output, parts: impl Iterator<Item = Result<api::Routes>>) -> Result<()> {
    let (unreachable, mut line) = (NextHop::Unreachable.to_string(), Vec::new());
    for part in parts {
        for route in part?.routes {
            // As when `ip route` is read from a file.
            let is_null = route.source == "linux" && route.next_hop == unreachable;
            line.clear();
            write_route(
                &mut line,
                route.prefix.parse()?,
                if is_null { "drop" } else { &route.next_hop },
            );
            output.write_all(&line)?;
        }
    }
    Ok(())
}

/// It is serialised as [`api::Routes`] is.
#[derive(Serialize)]
struct AllRoutes<T> {
    routes: T,
}

struct StreamedRoutes<I>(RefCell<I>);

impl<I: Iterator<Item = Result<api::Routes>>> Serialize for StreamedRoutes<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::{Error, SerializeSeq};
        let mut list = serializer.serialize_seq(None)?;
        for part in &mut *self.0.borrow_mut() {
            for route in part.map_err(S::Error::custom)?.routes {
                list.serialize_element(&route)?;
            }
        }
        list.end()
    }
}
