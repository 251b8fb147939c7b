//! Linux's routes, links and neighbours as its messages tell them, and which of a prefix's routes it uses.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::RangeInclusive;

use smallvec::SmallVec;

use super::index::Resource;
use super::message::{
    Address, KernelLink, KernelMessage, Neighbour, NetlinkRoute, RouteAttributes, RouteEdit,
    RoutePath, RouteTarget,
};
use super::netlink::LOOPBACK;
use super::objects::NextHopObjects;
use super::policy::{LOCAL_TABLE, PolicyRules};
use super::routes::{KernelRoute, KernelRoutes};
use crate::alarm::Alarm;
use crate::net::{Family, Interface, Mac, NextHop, Port, Prefix, is_link_local};

const MIN_IPV6_MTU: u32 = 1280;

/// The ports' interfaces, and all local addresses.
pub(crate) type HostInterfaces = (BTreeMap<Port, Interface>, BTreeSet<IpAddr>);

#[derive(Default)]
pub(super) struct KernelState {
    /// By interface index.
    pub ports: BTreeMap<u32, Port>,
    pub table: u32,
    links: BTreeMap<u32, KernelLink>,
    addresses: BTreeSet<Address>,
    pub rules: PolicyRules,
    /// Added IPv6 `local` routes, which hide even longer routes of the followed table.
    pub local_ipv6: BTreeSet<Prefix>,
    pub neighbours: BTreeMap<(Port, IpAddr), Mac>,
    pub routes: KernelRoutes,
    pub objects: NextHopObjects,
}

/// What messages have changed since the last publication, and what they have left in doubt.
#[derive(Default)]
pub(super) struct Dirty {
    pub routes: Vec<Prefix>,
    pub neighbours: Vec<(Port, IpAddr)>,
    pub objects: BTreeSet<u32>,
    pub interfaces: bool,
    /// Everything has changed, as after a dump.
    pub all: bool,
    /// Linux may have changed the routes and objects of these links without a message.
    pub links: BTreeSet<u32>,
    /// Linux may have changed any route without a message.
    pub needs_resync: bool,
    /// A message did not make clear which of several routes it was about.
    pub is_ambiguous: bool,
}

impl Dirty {
    pub fn all() -> Self {
        Self { all: true, ..Self::default() }
    }
}

impl KernelState {
    pub fn new(ports: BTreeMap<u32, Port>, table: u32) -> Self {
        Self { ports, table, ..Self::default() }
    }

    /// `None` if the route is not followed. An added `local` route beats the table's routes, so its metric is negative.
    pub fn metric(&self, route: &NetlinkRoute) -> Option<i64> {
        let is_added_local =
            route.table == LOCAL_TABLE && route.is_local && route.protocol != libc::RTPROT_KERNEL;
        if route.table == self.table {
            Some(route.metric.into())
        } else if is_added_local && !self.ports.is_empty() {
            Some(i64::from(route.metric) - (1 << 32))
        } else {
            None
        }
    }

    /// `during_dump` is for a notification that a dump may have overtaken.
    pub fn apply(&mut self, message: KernelMessage, during_dump: bool, dirty: &mut Dirty) {
        match message {
            KernelMessage::Route(edit, route) => self.apply_route(edit, route, during_dump, dirty),
            KernelMessage::Object(id, target) => {
                // If the object's link is in doubt, the object and its routes may have gone, and its id been reused.
                let paths = self.objects.live_paths(&RouteTarget::Object(id));
                dirty.needs_resync |=
                    paths.iter().any(|path| dirty.links.contains(&path.interface));
                self.set_object(id, target, dirty);
            }
            KernelMessage::Link(index, link) => self.apply_link(index, link, dirty),
            KernelMessage::Address(address, exists) => {
                self.apply_address(address, exists, during_dump, dirty)
            }
            KernelMessage::Neighbour(neighbour) => self.apply_neighbour(neighbour, dirty),
            KernelMessage::Rule(rule, exists) => {
                dirty.is_ambiguous |= during_dump;
                // Whether Linux can be asked for its IPv6 routes depends on its rules.
                dirty.needs_resync |= rule.family == Family::V6;
                self.rules.apply(rule, exists);
            }
            KernelMessage::LinkdownSetting => dirty.needs_resync = true,
            KernelMessage::Interrupted => dirty.is_ambiguous = true,
            KernelMessage::Done(_) => {}
        }
    }

    fn apply_route(
        &mut self,
        edit: RouteEdit,
        route: NetlinkRoute,
        during_dump: bool,
        dirty: &mut Dirty,
    ) {
        let (Some(metric), prefix) = (self.metric(&route), route.prefix) else { return };
        if metric < 0 && prefix.family() == Family::V6 {
            match edit {
                RouteEdit::Delete => self.local_ipv6.remove(&prefix),
                _ => self.local_ipv6.insert(prefix),
            };
            dirty.routes.extend(self.routes.inside(prefix));
        }
        if !dirty.all {
            dirty.routes.push(prefix);
        }
        // Linux replaces its first route, but our first may have gone with its link.
        dirty.is_ambiguous |= edit == RouteEdit::Replace
            && !dirty.links.is_empty()
            && self.routes.of(prefix).len() > 1;
        dirty.is_ambiguous |=
            !self.routes.edit(edit, prefix, metric, route.attributes, during_dump);
    }

    pub fn set_object(&mut self, id: u32, target: Option<RouteTarget>, dirty: &mut Dirty) {
        let (is_gone, is_blackhole) = (target.is_none(), target == Some(RouteTarget::Blackhole));
        let was_blackhole = self.objects.set(id, target) == Some(RouteTarget::Blackhole);
        // Routes through a blackhole object are reported as `blackhole` routes, whatever their own type.
        dirty.needs_resync |= was_blackhole && !is_blackhole && !is_gone;
        self.mark_objects(self.objects.using(Resource::Object(id).into_range()), dirty);
        self.mark_objects([id].into(), dirty);
        if !is_gone && !is_blackhole {
            return;
        }
        let users: Vec<_> = self.routes.index.using(Resource::Object(id).into_range()).collect();
        for &prefix in users.iter().filter(|_| is_gone) {
            // Linux removes a deleted object's routes, and need not say so.
            self.routes.update_each(prefix, |route| {
                (route.attributes.object != Some(id))
                    .then(|| RouteAttributes::clone(&route.attributes))
            });
        }
        dirty.routes.extend(users);
    }

    fn mark_objects(&self, ids: BTreeSet<u32>, dirty: &mut Dirty) {
        // With no ports there is no next-hop table to redefine, so each of the object's routes changes.
        for &id in ids.iter().filter(|_| self.ports.is_empty() && !dirty.all) {
            dirty.routes.extend(self.routes.index.using(Resource::Object(id).into_range()));
        }
        dirty.objects.extend(ids);
    }

    /// Marks the routes and objects that depend on `resources`, whose next hops must be worked out again.
    fn mark_users(&self, resources: RangeInclusive<Resource>, dirty: &mut Dirty) {
        dirty.routes.extend(self.routes.index.using(resources.clone()));
        self.mark_objects(self.objects.using(resources), dirty);
    }

    fn is_used(&self, resource: Resource) -> bool {
        self.routes.index.using(resource.into_range()).next().is_some()
            || !self.objects.using(resource.into_range()).is_empty()
    }

    /// Linux removes and revives the routes of a link without a message.
    fn doubt_link(&self, index: u32, dirty: &mut Dirty) {
        // Blackholes are tied to the loopback interface.
        if index == LOOPBACK || self.is_used(Resource::UnknownLink) {
            dirty.needs_resync = true;
        } else {
            dirty.links.insert(index);
        }
    }

    fn apply_link(&mut self, index: u32, link: Option<KernelLink>, dirty: &mut Dirty) {
        let before = match link.clone() {
            Some(link) => self.links.insert(index, link),
            None => self.links.remove(&index),
        };
        dirty.interfaces |= before != link && self.ports.contains_key(&index);
        let Some(before) = before else { return };
        let Some(link) = link else { return self.doubt_link(index, dirty) };
        if before.name != link.name {
            self.mark_users(Resource::Link(index).into_range(), dirty);
        }
        if before.mtu != link.mtu {
            dirty.needs_resync |=
                before.mtu.min(link.mtu) < MIN_IPV6_MTU || self.is_used(Resource::LinkMtu);
        }
        let state = |link: &KernelLink| (link.is_up, link.has_carrier, link.is_running);
        if state(&before) == state(&link) {
            return;
        }
        self.doubt_link(index, dirty);
        if let Some(&port) = self.ports.get(&index).filter(|_| !link.is_up || !link.has_carrier) {
            // Linux will report these neighbours as lost, but only after the link's routes have been read.
            let lost = self.neighbours.extract_if(.., |key, _| key.0 == port);
            dirty.neighbours.extend(lost.map(|(key, _)| key));
        }
    }

    fn apply_address(
        &mut self,
        address: Address,
        exists: bool,
        during_dump: bool,
        dirty: &mut Dirty,
    ) {
        let is_sibling = |other: &Address| {
            *other != address
                && other.interface == address.interface
                && other.local.is_ipv4() == address.local.is_ipv4()
        };
        let is_known = exists && !during_dump && self.addresses.contains(&address);
        if address.local.is_ipv4() && !exists {
            // Routes with this source address go with it, whatever their links.
            dirty.needs_resync = true;
        } else if !is_known && (during_dump || !self.addresses.iter().any(is_sibling)) {
            // A link's first address of a family revives the paths through the link. The loss of its last may mean that
            // IPv6 was turned off there, which no other message says.
            self.doubt_link(address.interface, dirty);
        }
        let has_changed =
            if exists { self.addresses.insert(address) } else { self.addresses.remove(&address) };
        dirty.interfaces |= has_changed;
        // A link-local gateway always has its interface named.
        if has_changed && !is_link_local(address.local) {
            self.mark_users(Resource::gateways_in(address.subnet), dirty);
        }
    }

    fn apply_neighbour(&mut self, neighbour: Neighbour, dirty: &mut Dirty) {
        let Some(&port) = self.ports.get(&neighbour.interface) else { return };
        let key = (port, neighbour.address);
        dirty.neighbours.push(key);
        match neighbour.mac {
            Some(mac) => self.neighbours.insert(key, mac),
            None => self.neighbours.remove(&key),
        };
    }

    /// Takes over from `old` the prefixes that a dump did not list, but `may_have_skipped`.
    pub fn inherit_routes(&mut self, old: &Self, may_have_skipped: impl Fn(Prefix) -> bool) {
        for prefix in old.routes.prefixes().filter(|&prefix| may_have_skipped(prefix)) {
            let routes = old.routes.of(prefix);
            if self.routes.of(prefix).is_empty() && self.knows_objects_of(routes) {
                self.routes.restore(prefix, routes);
            }
        }
    }

    pub fn knows_objects_of(&self, routes: &[KernelRoute]) -> bool {
        routes
            .iter()
            .filter_map(|route| route.attributes.object)
            .all(|id| self.objects.get(id).is_some())
    }

    pub fn interfaces(&self) -> HostInterfaces {
        let interfaces =
            self.ports.iter().filter_map(|(&index, &port)| Some((port, self.interface(index)?)));
        let addresses = self.addresses.iter().map(|address| address.local);
        (interfaces.collect(), addresses.filter(|address| !address.is_loopback()).collect())
    }

    fn interface(&self, index: u32) -> Option<Interface> {
        let KernelLink { name, mac, mtu, is_up, .. } = self.links.get(&index)?.clone();
        let addresses = self.addresses.iter().filter(|address| address.interface == index);
        let subnets = addresses.map(|address| address.subnet).collect();
        Some(Interface { name, mac: mac?, subnets, mtu: mtu.try_into().unwrap_or(u16::MAX), is_up })
    }

    pub fn policy_alarm(&self) -> Option<Alarm> {
        let port_links = || self.ports.keys().filter_map(|index| self.links.get(index));
        let is_port = |name: &str| port_links().any(|link| link.name == name);
        self.rules.alarm(self.table, is_port).filter(|_| !self.ports.is_empty())
    }

    /// A prefix's routes, the preferred one first. Linux uses the first that has a live path.
    pub fn ranked_routes(&self, prefix: Prefix) -> impl Iterator<Item = &RouteAttributes> {
        // Among IPv6 routes of one metric, one through a blackhole object beats any `pref`.
        let is_blackhole = |route: &RouteAttributes| {
            prefix.family() == Family::V6
                && route.object.and_then(|id| self.objects.get(id)) == Some(&RouteTarget::Blackhole)
        };
        let mut routes: SmallVec<[_; 4]> = self.routes.of(prefix).iter().collect();
        routes.sort_by_key(|route| {
            (route.metric, Reverse((is_blackhole(&route.attributes), route.attributes.preference)))
        });
        routes.into_iter().map(|route| &*route.attributes)
    }

    /// `None` if the target has no live path.
    pub fn next_hop(&self, target: &RouteTarget) -> Option<NextHop> {
        match self.objects.resolve(target)? {
            RouteTarget::Blackhole => Some(NextHop::Null),
            RouteTarget::Unreachable => Some(NextHop::Unreachable),
            RouteTarget::Kernel | RouteTarget::Object(_) => Some(NextHop::Kernel),
            RouteTarget::Paths(paths) => {
                let live = paths.iter().filter(|path| !path.is_dead);
                let members = live.map(|path| (self.path_next_hop(path), path.weight));
                NextHop::of_paths(members.collect())
            }
            RouteTarget::Group(group) => {
                let live = |(member, weight)| Some((self.next_hop(member)?, weight));
                NextHop::of_paths(self.objects.members(group).filter_map(live).collect())
            }
        }
    }

    fn path_next_hop(&self, path: &RoutePath) -> NextHop {
        let holds_gateway = |address: &&Address| {
            path.gateway.is_some_and(|gateway| address.subnet.contains(Prefix::host(gateway)))
        };
        let mut holders = self.addresses.iter().filter(holds_gateway).peekable();
        let implies_interface =
            holders.peek().is_some() && holders.all(|address| address.interface == path.interface);
        let interface = self.links.get(&path.interface).map_or("?", |link| &link.name);
        NextHop::path(path.gateway, interface, path.on_link || !implies_interface)
    }
}
