//! The text of `ip route` and `ip -6 route`, alone or one after the other.

use super::cells::starts_with_address;
use super::linux::{IpRouteEntry, IpRoutePath, IpRouteTables, OFFLOAD_FAILED, is_kind};
use super::record::{Context, LineReader, is_address_like};
use crate::formats::io::{Problem, Result, excerpt};
use crate::net::{Family, Prefix, parse_address};

#[derive(Default)]
pub(super) struct IpRoute {
    /// A route that `nexthop` lines may still add to. `None` after a bad line, whose own are skipped too.
    pending: Option<IpRouteEntry>,
    tables: IpRouteTables,
}

pub(super) fn recognises(line: &str) -> bool {
    let words: Vec<_> = line.split_ascii_whitespace().take(3).collect();
    let is_destination = |word: &str| word == "default" || starts_with_address(word);
    match words[..] {
        ["default"] | ["nexthop", "via" | "dev", _] | ["nh_info", ..] => true,
        [kind, destination, ..] if is_kind(kind) => is_destination(destination),
        [
            destination,
            "via" | "dev" | "proto" | "nhid" | "metric" | "table" | "from" | "encap" | "tos",
            _,
        ] => is_destination(destination),
        _ => false,
    }
}

impl IpRoute {
    fn flush(&mut self, context: &mut Context<'_>) -> Result<()> {
        let Some(route) = self.pending.take() else { return Ok(()) };
        context.back_at(route.place, |context| self.tables.add(route, context))
    }
}

impl LineReader for IpRoute {
    fn line(&mut self, line: &str, context: &mut Context<'_>) -> Result<()> {
        let mut words = line.split_ascii_whitespace().filter(|word| *word != "\\").peekable();
        let mut route = if matches!(words.peek(), Some(&("nexthop" | "nh_info"))) {
            match self.pending.take() {
                Some(route) => route,
                None => return Err(Problem::bad(format!("{} follows no route", excerpt(line)))),
            }
        } else {
            self.flush(context)?;
            let kind = words.next_if(|word| is_kind(word)).unwrap_or_default().into();
            let prefix = match words.next().unwrap_or_default() {
                "default" => None,
                text => Some(context.prefix(text.parse())?),
            };
            IpRouteEntry { place: context.place, kind, prefix, ..IpRouteEntry::default() }
        };
        read_attributes(&mut route, words)?;
        self.pending = Some(route);
        Ok(())
    }

    fn end(&mut self, _: bool, context: &mut Context<'_>) -> Result<()> {
        self.flush(context)?;
        self.tables.finish(context)
    }
}

fn path(route: &mut IpRouteEntry) -> &mut IpRoutePath {
    if route.paths.is_empty() {
        route.paths.push(IpRoutePath::default());
    }
    let last = route.paths.len() - 1;
    &mut route.paths[last]
}

fn read_attributes<'a>(
    route: &mut IpRouteEntry,
    mut words: impl Iterator<Item = &'a str>,
) -> Result<()> {
    // Within `nh_info`, whose object may be of another family than the route.
    let mut is_object = false;
    while let Some(word) = words.next() {
        let mut value =
            || words.next().ok_or_else(|| Problem::bad(format!("nothing follows `{word}`")));
        let wrong = |text: &str| Problem::bad(format!("{} cannot follow `{word}`", excerpt(text)));
        let number = |text: &str| text.parse::<u32>().map_err(|_| wrong(text));
        let address = |text| parse_address(text).ok_or_else(|| wrong(text));
        match word {
            "nh_info" => is_object = true,
            "nexthop" => route.paths.push(IpRoutePath::default()),
            "via" => {
                let first = value()?;
                let is_other_family = matches!(first, "inet" | "inet6");
                let gateway = address(if is_other_family { value()? } else { first })?;
                if path(route).gateway.replace(gateway).is_some_and(|other| other != gateway) {
                    return Err(Problem::bad("a path has two gateways"));
                }
                let family =
                    if is_other_family { Family::V4 } else { Prefix::host(gateway).family() };
                route.family =
                    route.family.or((!is_object || family == Family::V4).then_some(family));
            }
            "dev" => path(route).device = value()?.into(),
            "weight" => path(route).weight = number(value()?)?,
            "onlink" => path(route).on_link = true,
            "dead" => path(route).dead = true,
            OFFLOAD_FAILED => route.offload_failed = true,
            "blackhole" => route.kind = word.into(),
            "metric" => route.metric = Some(number(value()?)?),
            "table" => route.table = Some(value()?.into()),
            "src" => route.family = Some(Prefix::host(address(value()?)?).family()),
            "pref" => route.preference = Some(value()?.into()),
            "scope" if !is_object => {
                route.family = route.family.or((value()? != "global").then_some(Family::V4))
            }
            "proto" | "scope" | "realm" | "group" => _ = value()?,
            "from" | "tos" | "encap" => {
                return Err(Problem::bad(format!("a route with `{word}` has no plain next hop")));
            }
            _ if word == "on" || word.starts_with('[') || is_address_like(word) => {
                return Err(Problem::bad(format!(
                    "{} is not something that `ip route` prints there",
                    excerpt(word)
                )));
            }
            _ => {}
        }
    }
    Ok(())
}
