//! Asks Linux which route it uses, for the IPv6 prefixes where its messages cannot tell.
//!
//! Linux keeps each path of an IPv6 multipath route as a route of its own, with its own `pref` and its own place in the
//! prefix's list. Netlink messages show neither, and the dump of some kernels, such as 6.18, skips any route that lies
//! between two of the paths:
//!
//! ```text
//! Linux has    via A, dev eth1 pref high, via B      and uses eth1
//! its dump     via A and B
//! ```
//!
//! So each prefix that has had a multipath route since the last dump is looked up, as by `ip route get`.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::Ipv6Addr;

use rustc_hash::FxHashSet;

use super::kernel::{Dirty, KernelState};
use super::message::{NetlinkRoute, RouteAttributes, RoutePath, RouteTarget};
use crate::alarm::{Alarm, AlarmKind};
use crate::net::{Family, Nested, Prefix};

/// Outside this range are the loopback, link-local and multicast addresses, which take other routes.
const FIRST_ROUTED: u128 = 0x0100 << 112;
const LAST_ROUTED: u128 = (0xfe80 << 112) - 1;
/// How many flows are looked up to tell one next-hop object from another.
const FLOWS_FOR_OBJECTS: u32 = 256;
/// If more prefixes than this need such a search, a dump is quicker.
const MAX_OBJECT_SEARCHES: usize = 1000;

/// What Linux does with a packet.
pub(super) enum LookupAnswer {
    Route(NetlinkRoute),
    /// A blackhole or an unreachable route. Linux does not say of which prefix.
    Rejected(RouteTarget),
    NoRoute,
}

pub(super) trait RouteLookups {
    /// The whole matching route. If it has a next-hop object, Linux may name any other route that shares the path.
    fn route(&self, address: Ipv6Addr) -> io::Result<LookupAnswer>;

    fn path(&self, address: Ipv6Addr, flow: u32) -> io::Result<Option<RoutePath>>;
}

/// The result of a lookup that does not simply confirm the messages.
#[derive(Clone, PartialEq, Eq)]
enum Ipv6Finding {
    /// Linux uses this route instead.
    Uses(RouteAttributes),
    /// Linux uses these paths, of an object that it does not name. Their weights are unknown.
    UsesUnknownObject(RouteAttributes),
    /// The answer says nothing of this prefix until a route around or inside it changes.
    Inconclusive,
    /// The prefix's routes tie and no lookup reaches their table, or the lookups found no path.
    CannotAsk,
}

#[derive(Default)]
pub(super) struct Ipv6Choices {
    has_had_multipath: FxHashSet<Prefix>,
    findings: BTreeMap<Prefix, Ipv6Finding>,
    /// The prefixes whose finding is worth an alarm.
    unknown: BTreeSet<Prefix>,
    /// The prefixes where a lookup has overruled the messages. A link, neighbour or object can change that.
    overridden: BTreeSet<Prefix>,
    /// The prefixes that no lookup reaches, and that had two routes of one metric.
    tied: BTreeSet<Prefix>,
    object_searches: usize,
}

impl Ipv6Choices {
    pub fn see(&mut self, route: &NetlinkRoute, kernel: &KernelState) {
        if route.prefix.family() == Family::V6
            && route.table == kernel.table
            && route.attributes.is_multipath()
        {
            self.has_had_multipath.insert(route.prefix);
        }
    }

    /// A new dump may hide a known route for as long as the prefix has its multipath route.
    pub fn inherit(&mut self, old: &Self) {
        let is_multipath = |prefix: &&Prefix| self.has_had_multipath.contains(prefix);
        self.tied = old.tied.iter().filter(is_multipath).copied().collect();
        self.overridden = old.overridden.iter().filter(is_multipath).copied().collect();
    }

    /// The route that Linux uses for a prefix, if the messages point to another.
    pub fn route_in_use(&self, prefix: Prefix) -> Option<&RouteAttributes> {
        match self.findings.get(&prefix)? {
            Ipv6Finding::Uses(route) | Ipv6Finding::UsesUnknownObject(route) => Some(route),
            Ipv6Finding::Inconclusive | Ipv6Finding::CannotAsk => None,
        }
    }

    pub fn alarm(&self) -> Option<Alarm> {
        Some(AlarmKind::LinuxIpv6RouteUnknown.raise(format!(
            "Linux does not tell which route it uses for {} IPv6 prefixes, such as {}, so the switch may forward them otherwise. \
             Give a multipath route a metric that no other route of its prefix has",
            self.unknown.len(),
            self.unknown.first()?
        )))
    }

    /// Looks up the prefixes that `dirty` concerns. Returns whether that has changed any route.
    pub fn review(
        &mut self,
        kernel: &KernelState,
        dirty: &mut Dirty,
        linux: &impl RouteLookups,
    ) -> io::Result<bool> {
        let mut has_changed = false;
        self.object_searches = 0;
        // Outer prefixes come first, since an inner prefix's expected route can depend on them.
        for prefix in self.to_look_up(dirty) {
            if self.object_searches > MAX_OBJECT_SEARCHES && !dirty.all {
                dirty.needs_resync = true;
                break;
            }
            let before = self.route_in_use(prefix).cloned();
            let finding = self.look_up(prefix, kernel, linux)?;
            // Once the multipath route is gone, a dump shows every route of the prefix.
            let is_multipath =
                kernel.routes.of(prefix).iter().any(|route| route.attributes.is_multipath());
            dirty.is_ambiguous |= finding == Some(Ipv6Finding::CannotAsk) && !is_multipath;
            self.store(prefix, finding);
            if self.route_in_use(prefix) != before.as_ref() {
                dirty.routes.push(prefix);
                has_changed = true;
            }
        }
        Ok(has_changed)
    }

    fn to_look_up(&self, dirty: &Dirty) -> BTreeSet<Prefix> {
        if dirty.all || self.has_had_multipath.is_empty() {
            return self.has_had_multipath.iter().copied().collect();
        }
        let mut to_look_up = BTreeSet::new();
        for &prefix in dirty.routes.iter().filter(|prefix| prefix.family() == Family::V6) {
            to_look_up.extend(self.has_had_multipath.get(&prefix));
            to_look_up.extend(self.findings.all_around(prefix));
            to_look_up.extend(self.findings.within(prefix));
        }
        if dirty.interfaces || !dirty.objects.is_empty() || !dirty.neighbours.is_empty() {
            to_look_up.extend(&self.overridden);
        }
        to_look_up
    }

    fn store(&mut self, prefix: Prefix, finding: Option<Ipv6Finding>) {
        self.findings.remove(&prefix);
        self.unknown.remove(&prefix);
        let Some(finding) = finding else { return };
        if matches!(finding, Ipv6Finding::UsesUnknownObject(_) | Ipv6Finding::CannotAsk) {
            self.unknown.insert(prefix);
        }
        if matches!(finding, Ipv6Finding::Uses(_) | Ipv6Finding::UsesUnknownObject(_)) {
            self.overridden.insert(prefix);
        }
        self.findings.insert(prefix, finding);
    }

    fn look_up(
        &mut self,
        prefix: Prefix,
        kernel: &KernelState,
        linux: &impl RouteLookups,
    ) -> io::Result<Option<Ipv6Finding>> {
        if !kernel.rules.ipv6_lookups_reach(kernel.table) {
            let routes = kernel.routes.of(prefix);
            if routes.windows(2).any(|pair| pair[0].metric == pair[1].metric) {
                self.tied.insert(prefix);
            }
            return Ok(self.tied.contains(&prefix).then_some(Ipv6Finding::CannotAsk));
        }
        let Some(address) = probe_address(prefix, kernel) else {
            return Ok(Some(Ipv6Finding::Inconclusive));
        };
        let best = best_route(prefix, kernel);
        let found = match linux.route(address)? {
            LookupAnswer::Rejected(target) => {
                RouteAttributes { target, ..RouteAttributes::default() }
            }
            LookupAnswer::Route(route) if route.attributes.object.is_some() => {
                return self.find_object(prefix, address, route, kernel, linux);
            }
            LookupAnswer::Route(route) if route.table != kernel.table => {
                return Ok(Some(Ipv6Finding::Inconclusive));
            }
            LookupAnswer::Route(route) if route.prefix == prefix => route.attributes,
            // Linux is ahead of its messages, or some of the prefix's routes are dead.
            _ if !kernel.routes.of(prefix).is_empty() => {
                return Ok(Some(Ipv6Finding::Inconclusive));
            }
            LookupAnswer::Route(_) | LookupAnswer::NoRoute => {
                self.has_had_multipath.remove(&prefix);
                self.overridden.remove(&prefix);
                return Ok(None);
            }
        };
        let forwards_alike = |route: &RouteAttributes| {
            kernel.next_hop(&route.target) == kernel.next_hop(&found.target)
        };
        let is_rejected = matches!(found.target, RouteTarget::Blackhole | RouteTarget::Unreachable);
        Ok(match best {
            Some(best) if forwards_alike(best) && (is_rejected || best.object.is_none()) => None,
            None if is_rejected
                && self.covering_route(prefix, kernel).is_some_and(forwards_alike) =>
            {
                Some(Ipv6Finding::Inconclusive)
            }
            _ => Some(Ipv6Finding::Uses(found)),
        })
    }

    /// A lookup may name the wrong next-hop object, so the object is identified by the paths that flows take.
    fn find_object(
        &mut self,
        prefix: Prefix,
        address: Ipv6Addr,
        named: NetlinkRoute,
        kernel: &KernelState,
        linux: &impl RouteLookups,
    ) -> io::Result<Option<Ipv6Finding>> {
        self.object_searches += 1;
        let mut taken = BTreeMap::new();
        for flow in 0..FLOWS_FOR_OBJECTS {
            taken.extend(linux.path(address, flow)?.map(|path| (path.id(), path)));
        }
        // Linux passes over a member whose gateway does not answer.
        let is_idle = |path: &RoutePath| {
            let neighbour = kernel.ports.get(&path.interface).copied().zip(path.gateway);
            neighbour.is_none_or(|neighbour| !kernel.neighbours.contains_key(&neighbour))
        };
        let fits = |route: &RouteAttributes| {
            let paths = kernel.objects.live_paths(&route.target);
            let ids: BTreeSet<_> = paths.iter().map(RoutePath::id).collect();
            route.object.is_some()
                && taken.keys().all(|id| ids.contains(id))
                && paths.iter().all(|path| taken.contains_key(&path.id()) || is_idle(path))
        };
        match best_route(prefix, kernel) {
            Some(best) if fits(best) => return Ok(None),
            None if self.covering_route(prefix, kernel).is_some_and(fits) => {
                return Ok(Some(Ipv6Finding::Inconclusive));
            }
            _ => {}
        }
        let mut known = kernel
            .ranked_routes(prefix)
            .chain((named.prefix == prefix).then_some(&named.attributes));
        Ok(Some(match known.find(|route| fits(route)) {
            Some(route) => Ipv6Finding::Uses(route.clone()),
            None if taken.is_empty() => Ipv6Finding::CannotAsk,
            None => {
                let target = RouteTarget::Paths(taken.into_values().collect());
                Ipv6Finding::UsesUnknownObject(RouteAttributes {
                    target,
                    ..RouteAttributes::default()
                })
            }
        }))
    }

    fn covering_route<'a>(
        &'a self,
        prefix: Prefix,
        kernel: &'a KernelState,
    ) -> Option<&'a RouteAttributes> {
        let mut around = (0..prefix.length()).rev().map(|length| prefix.shortened(length));
        around.find_map(|outer| self.route_in_use(outer).or_else(|| best_route(outer, kernel)))
    }
}

fn best_route(prefix: Prefix, kernel: &KernelState) -> Option<&RouteAttributes> {
    kernel.ranked_routes(prefix).find(|route| kernel.next_hop(&route.target).is_some())
}

/// An address of `prefix` that no more specific route covers.
fn probe_address(prefix: Prefix, kernel: &KernelState) -> Option<Ipv6Addr> {
    let (mut first, mut last) = (prefix.bits(), prefix.last().bits());
    if prefix.length() < 8 {
        (first, last) = (first.max(FIRST_ROUTED), last.min(LAST_ROUTED));
    }
    for inner in kernel.routes.inside(prefix).filter(|&inner| best_route(inner, kernel).is_some()) {
        if inner.bits() > first {
            last = last.min(inner.bits() - 1);
            break;
        }
        first = first.max(inner.last().bits().checked_add(1)?);
    }
    // Use the last address, since a subnet's first is the routers' anycast address.
    (first <= last).then(|| last.into())
}
