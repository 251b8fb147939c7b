//! Linux's routes as `ip route` tells of them, in text or JSON, and which of them Linux uses.

use std::net::IpAddr;

use rustc_hash::FxHashSet;

use super::record::Context;
use super::vrfs::{self, DEFAULT, Vrfs};
use crate::formats::io::{Place, Problem, Result};
use crate::net::{Family, HopId, MAX_ROUTES, Prefix, gateway_name};

pub(super) const OFFLOAD_FAILED: &str = "rt_offload_failed";
const REJECTING: [&str; 4] = ["blackhole", "unreachable", "prohibit", "throw"];
/// Routes that deliver to the host itself.
const NOT_FORWARDING: [&str; 4] = ["local", "broadcast", "multicast", "anycast"];
/// What an IPv6 route gets when none is given.
const IPV6_METRIC: u32 = 1024;

pub(super) fn is_kind(word: &str) -> bool {
    word == "unicast" || REJECTING.contains(&word) || NOT_FORWARDING.contains(&word)
}

#[derive(Default)]
pub(super) struct IpRoutePath {
    pub gateway: Option<IpAddr>,
    pub device: String,
    pub weight: u32,
    pub on_link: bool,
    pub dead: bool,
}

#[derive(Default)]
pub(super) struct IpRouteEntry {
    pub place: Place,
    pub kind: String,
    /// `None` for `default`.
    pub prefix: Option<Prefix>,
    /// What an attribute shows the family to be.
    pub family: Option<Family>,
    pub table: Option<String>,
    pub metric: Option<u32>,
    /// IPv6's `pref`.
    pub preference: Option<String>,
    pub paths: Vec<IpRoutePath>,
    /// The hardware has not taken it.
    pub offload_failed: bool,
}

/// A route with its next hop named.
struct ResolvedRoute {
    place: Place,
    prefix: Option<Prefix>,
    family: Option<Family>,
    table: Option<String>,
    metric: Option<u32>,
    preference: i8,
    hop: HopId,
    is_connected: bool,
}

#[derive(Default)]
pub(super) struct IpRouteTables {
    routes: Vec<ResolvedRoute>,
    /// So every IPv6 route has one.
    has_preferences: bool,
}

impl IpRouteTables {
    pub fn add(&mut self, route: IpRouteEntry, context: &mut Context<'_>) -> Result<()> {
        let IpRouteEntry {
            place,
            kind,
            prefix,
            family,
            table,
            metric,
            preference,
            paths,
            offload_failed,
        } = route;
        if offload_failed && context.options.only_installed {
            return Ok(());
        }
        let live: Vec<_> = paths.iter().filter(|path| !path.dead).collect();
        if NOT_FORWARDING.contains(&&*kind) || (live.is_empty() && !paths.is_empty()) {
            context.note("left out a route that is local or dead", "");
            return Ok(());
        }
        if kind == "throw" {
            context.note("a `throw` route is read as `drop`, since this table does not forward its addresses", "");
        }
        let name = |path: &&IpRoutePath| {
            (gateway_name(path.gateway, &path.device, path.on_link), path.weight.max(1))
        };
        let hop = match live[..] {
            _ if REJECTING.contains(&&*kind) => HopId::DROP,
            [] => {
                let name = prefix.map_or("default".into(), |prefix| prefix.to_string());
                return Err(Problem::bad(format!("{name} has no `via`, `dev` or `nexthop`")));
            }
            _ => vrfs::next_hop(live.iter().map(name).collect(), context)?,
        };
        self.has_preferences |= preference.is_some();
        let family =
            prefix.map(Prefix::family).or(preference.as_ref().map(|_| Family::V6)).or(family);
        let preference =
            preference.map_or(0, |word| i8::from(word == "high") - i8::from(word == "low"));
        let table = table.filter(|table| !["main", "254"].contains(&&**table));
        let is_connected = matches!(live[..], [only] if only.gateway.is_none());
        self.routes.push(ResolvedRoute {
            place,
            prefix,
            family,
            table,
            metric,
            preference,
            hop,
            is_connected,
        });
        if self.routes.len() > MAX_ROUTES { Err(Problem::TooManyRoutes) } else { Ok(()) }
    }

    /// `default` is spelt alike in both families. IPv4's comes first in its list and IPv6's last, and
    /// an IPv6 route always has a metric.
    fn settle_families(&mut self, context: &mut Context<'_>) {
        let has =
            Family::ALL.map(|family| self.routes.iter().any(|route| route.family == Some(family)));
        let mut before = None;
        for route in &mut self.routes {
            let family = route.family.unwrap_or_else(|| match (has, before) {
                _ if self.has_preferences || route.metric.is_none() => Family::V4,
                ([false, true], _) | (_, Some(Family::V6)) => Family::V6,
                ([true, _], _) if route.metric != Some(IPV6_METRIC) || !has[1] => Family::V4,
                _ => {
                    let guess =
                        if route.metric == Some(IPV6_METRIC) { Family::V6 } else { Family::V4 };
                    context.place = route.place;
                    context.note(
                        "nothing shows the family of `default`",
                        &format!("it is taken to be {}", Prefix::root(guess)),
                    );
                    guess
                }
            });
            (route.prefix, before) = (route.prefix.or(Some(Prefix::root(family))), Some(family));
        }
    }

    pub fn finish(&mut self, context: &mut Context<'_>) -> Result<()> {
        self.settle_families(context);
        let (mut vrfs, mut connected) = (Vrfs::default(), FxHashSet::default());
        for twins in self
            .routes
            .chunk_by(|a, b| (a.prefix, a.metric, &a.table) == (b.prefix, b.metric, &b.table))
        {
            // Of equal metrics Linux uses the first, and so of the many links that have fe80::/64.
            let Some(route @ &ResolvedRoute { place, prefix: Some(prefix), hop, .. }) =
                twins.iter().min_by_key(|route| -route.preference)
            else {
                continue;
            };
            let metric = Some(route.metric.unwrap_or(0));
            if !route.is_connected || connected.insert((prefix, metric, &route.table)) {
                vrfs.enter(route.table.as_deref().unwrap_or(DEFAULT), route.table.is_some());
                vrfs.add(vrfs::ListedRoute { place, prefix, hop, metric })?;
            }
        }
        vrfs.finish(context)
    }
}
