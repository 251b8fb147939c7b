//! The routes that were last passed to the RIB, and how Linux's state has changed since.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::ipv6_choice::Ipv6Choices;
use super::kernel::{Dirty, HostInterfaces, KernelState};
use super::message::{RouteAttributes, RoutePath, RouteTarget};
use crate::alarm::Alarm;
use crate::net::{
    Family, HopIdentity, KernelPath, KeyedNextHop, Mac, NextHop, NextHopKey, Port, Prefix,
};

/// A step from one state of Linux to another. It must be applied whole, since a part of it may
/// be a table that Linux never had.
#[derive(Debug, Default)]
pub(crate) struct KernelChanges {
    /// `None` if no interface or address has changed.
    pub interfaces: Option<HostInterfaces>,
    pub neighbours: Vec<((Port, IpAddr), Option<Mac>)>,
    pub redefinitions: Vec<KeyedNextHop>,
    pub routes: Vec<(Prefix, Option<Arc<KeyedNextHop>>)>,
    /// The alarms about what the switch cannot follow. `None` if they are unchanged.
    pub alarms: Option<Vec<Alarm>>,
}

impl KernelChanges {
    pub(super) fn is_empty(&self) -> bool {
        let Self { interfaces, neighbours, redefinitions, routes, alarms } = self;
        interfaces.is_none()
            && alarms.is_none()
            && neighbours.len() + redefinitions.len() + routes.len() == 0
    }
}

struct PublishedNextHop {
    next_hop: NextHop,
    routes: usize,
}

#[derive(Default)]
pub(super) struct PublishedRoutes {
    interfaces: HostInterfaces,
    neighbours: BTreeMap<(Port, IpAddr), Mac>,
    routes: FxHashMap<Prefix, Arc<NextHopKey>>,
    /// The next hops that `routes` use.
    next_hops: FxHashMap<Arc<NextHopKey>, PublishedNextHop>,
    /// The id and MTU of each of `next_hops` that is a next-hop object.
    objects: BTreeSet<(u32, Option<u16>)>,
    alarms: Vec<Alarm>,
}

/// The next hops of one step, each worked out once.
type NextHopCache<'a> = FxHashMap<(Family, &'a RouteAttributes), Option<Arc<KeyedNextHop>>>;

impl PublishedRoutes {
    /// Neighbour changes may go out while the routes are in doubt. A redefinition may not, since it must not overtake
    /// the route changes before it.
    pub fn neighbour_changes(&mut self, kernel: &KernelState, dirty: &mut Dirty) -> KernelChanges {
        let mut changes = KernelChanges::default();
        if dirty.all {
            dirty.neighbours.extend(kernel.neighbours.keys().chain(self.neighbours.keys()));
        }
        for key in std::mem::take(&mut dirty.neighbours) {
            let mac = kernel.neighbours.get(&key).copied();
            let before = match mac {
                Some(mac) => self.neighbours.insert(key, mac),
                None => self.neighbours.remove(&key),
            };
            if before != mac {
                changes.neighbours.push((key, mac));
            }
        }
        changes
    }

    pub fn changes(
        &mut self,
        kernel: &KernelState,
        choices: &Ipv6Choices,
        dirty: &mut Dirty,
    ) -> KernelChanges {
        let mut changes = self.neighbour_changes(kernel, dirty);
        let (mut prefixes, is_all) =
            (std::mem::take(&mut dirty.routes), std::mem::take(&mut dirty.all));
        if is_all {
            prefixes.extend(kernel.routes.prefixes());
            prefixes
                .extend(self.routes.keys().filter(|&&prefix| kernel.routes.of(prefix).is_empty()));
        }
        if std::mem::take(&mut dirty.interfaces) || is_all {
            changes.interfaces = if_changed(&mut self.interfaces, kernel.interfaces());
        }
        let alarms = kernel.policy_alarm().into_iter().chain(choices.alarm()).collect();
        changes.alarms = if_changed(&mut self.alarms, alarms);
        for id in std::mem::take(&mut dirty.objects) {
            self.follow_object(id, kernel, &mut changes);
        }

        prefixes.sort_unstable();
        prefixes.dedup();
        let mut cache = NextHopCache::default();
        for prefix in prefixes {
            // A route can be seen before its object. The prefix then keeps its old route until the next dump.
            if !kernel.knows_objects_of(kernel.routes.of(prefix)) {
                dirty.is_ambiguous = true;
                continue;
            }
            let mut routes =
                choices.route_in_use(prefix).into_iter().chain(kernel.ranked_routes(prefix));
            let mut best = routes.find_map(|route| {
                let work_out = || self.next_hop_of(route, prefix.family(), kernel, &mut changes);
                cache.entry((prefix.family(), route)).or_insert_with(work_out).clone()
            });
            if best.is_some() && kernel.local_ipv6.iter().any(|local| local.contains(prefix)) {
                best = Some(Arc::new(NextHop::Kernel.into()));
            }
            if self.set_route(prefix, best.as_deref()) {
                changes.routes.push((prefix, best));
            }
        }
        changes
    }

    fn follow_object(&mut self, id: u32, kernel: &KernelState, changes: &mut KernelChanges) {
        let Some(next_hop) = kernel.next_hop(&RouteTarget::Object(id)) else { return };
        let mtus: Vec<_> =
            self.objects.range((id, None)..=(id, Some(u16::MAX))).map(|&(_, mtu)| mtu).collect();
        for mtu in mtus {
            let key = Arc::new(NextHopKey { identity: HopIdentity::Object(id), mtu });
            self.redefine(&KeyedNextHop { key, next_hop: next_hop.clone() }, changes);
        }
    }

    /// `None` if the route has no live path.
    fn next_hop_of(
        &mut self,
        route: &RouteAttributes,
        family: Family,
        kernel: &KernelState,
        changes: &mut KernelChanges,
    ) -> Option<Arc<KeyedNextHop>> {
        let next_hop = kernel.next_hop(&route.target)?;
        // Only a switch with ports has a table of next hops, whose rows can change under their routes.
        let keyed = match kernel.ports.is_empty() {
            true => next_hop.into(),
            false => KeyedNextHop { key: Arc::new(key(route, family, &next_hop)), next_hop },
        };
        self.redefine(&keyed, changes);
        Some(Arc::new(keyed))
    }

    fn redefine(&mut self, keyed: &KeyedNextHop, changes: &mut KernelChanges) {
        if let Some(published) = self.next_hops.get_mut(&keyed.key)
            && published.next_hop != keyed.next_hop
        {
            published.next_hop = keyed.next_hop.clone();
            changes.redefinitions.push(keyed.clone());
        }
    }

    /// Returns whether the route has changed.
    fn set_route(&mut self, prefix: Prefix, new: Option<&KeyedNextHop>) -> bool {
        if self.routes.get(&prefix) == new.map(|new| &new.key) {
            return false;
        }
        let old = match new {
            Some(new) => {
                let key = self.acquire(new);
                self.routes.insert(prefix, key)
            }
            None => self.routes.remove(&prefix),
        };
        if let Some(old) = old {
            self.release(&old);
        }
        true
    }

    /// Returns the one copy of the key that all its routes share.
    fn acquire(&mut self, keyed: &KeyedNextHop) -> Arc<NextHopKey> {
        if let HopIdentity::Object(id) = keyed.key.identity {
            self.objects.insert((id, keyed.key.mtu));
        }
        let entry = self.next_hops.entry(keyed.key.clone());
        let key = entry.key().clone();
        entry
            .or_insert_with(|| PublishedNextHop { next_hop: keyed.next_hop.clone(), routes: 0 })
            .routes += 1;
        key
    }

    fn release(&mut self, key: &NextHopKey) {
        let Some(published) = self.next_hops.get_mut(key) else { return };
        published.routes -= 1;
        if published.routes == 0 {
            self.next_hops.remove(key);
            if let HopIdentity::Object(id) = key.identity {
                self.objects.remove(&(id, key.mtu));
            }
        }
    }
}

fn if_changed<T: Clone + PartialEq>(published: &mut T, now: T) -> Option<T> {
    if *published == now {
        return None;
    }
    *published = now.clone();
    Some(now)
}

/// The key stays the same when an object is replaced, or a path dies.
fn key(route: &RouteAttributes, family: Family, next_hop: &NextHop) -> NextHopKey {
    let identity = match &route.target {
        RouteTarget::Object(id) => HopIdentity::Object(*id),
        RouteTarget::Paths(paths) if paths.len() > 1 => {
            let path = |path: &RoutePath| KernelPath {
                gateway: path.gateway,
                interface_index: path.interface,
                weight: path.weight,
            };
            let mut paths: Vec<_> = paths.iter().map(path).collect();
            paths.sort();
            HopIdentity::Multipath(family, paths)
        }
        _ => HopIdentity::Fixed(next_hop.clone()),
    };
    NextHopKey { identity, mtu: route.mtu }
}
