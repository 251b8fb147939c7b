//! What the controller has been told of Linux, and how Linux differs from that.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::kernel::{Dirty, Interfaces, KernelState};
use super::message::{Path, RouteAttributes, Target};
use super::routes::LINUX;
use crate::net::{Family, Mac, Port, Prefix, gateway_name};

/// Where the routes lead that have `key` as their next hop.
#[derive(Clone, Debug)]
pub(crate) struct NextHopUpdate {
    pub key: Arc<str>,
    pub name: Arc<str>,
    pub mtu: Option<u16>,
}

/// A step from one state of Linux to another. It must be applied whole, since a part of it may
/// be a table that Linux never had.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    /// If any of them changed.
    pub interfaces: Option<Interfaces>,
    pub neighbours: Vec<((Port, IpAddr), Option<Mac>)>,
    pub definitions: Vec<NextHopUpdate>,
    pub routes: Vec<(Prefix, Option<Arc<str>>)>,
    /// What the switch cannot follow, if that has changed.
    pub alarm: Option<Option<String>>,
}

impl Changes {
    pub(super) fn is_empty(&self) -> bool {
        let Self { interfaces, neighbours, definitions, routes, alarm } = self;
        interfaces.is_none()
            && alarm.is_none()
            && neighbours.len() + definitions.len() + routes.len() == 0
    }
}

#[derive(Default)]
pub(super) struct PublishedRoutes {
    interfaces: Interfaces,
    neighbours: BTreeMap<(Port, IpAddr), Mac>,
    routes: FxHashMap<Prefix, Arc<str>>,
    definitions: FxHashMap<Arc<str>, Arc<str>>,
    alarm: Option<String>,
}

impl PublishedRoutes {
    /// The changes that are true even while a dump is due: those of neighbours and objects.
    pub fn early_changes(&mut self, kernel: &KernelState, dirty: &mut Dirty) -> Changes {
        let mut changes = Changes::default();
        if dirty.all {
            dirty.neighbours.extend(kernel.neighbours.keys().chain(self.neighbours.keys()));
        }
        for key in dirty.neighbours.drain(..) {
            let mac = kernel.neighbours.get(&key).copied();
            let before = match mac {
                Some(mac) => self.neighbours.insert(key, mac),
                None => self.neighbours.remove(&key),
            };
            changes.neighbours.extend((before != mac).then_some((key, mac)));
        }
        if std::mem::take(&mut dirty.objects) {
            for attributes in kernel.routes.with_objects() {
                _ = self.name(kernel, Family::V4, attributes, &mut changes);
            }
        }
        changes
    }

    pub fn changes(&mut self, kernel: &KernelState, dirty: &mut Dirty) -> Changes {
        let mut changes = self.early_changes(kernel, dirty);
        let mut prefixes = std::mem::take(&mut dirty.routes);
        if std::mem::take(&mut dirty.all) {
            prefixes.extend(kernel.routes.prefixes().chain(self.routes.keys().copied()));
            changes.interfaces = Some(kernel.interfaces())
                .filter(|now| *now != std::mem::replace(&mut self.interfaces, now.clone()));
        }
        changes.alarm = Some(kernel.alarm())
            .filter(|now| *now != std::mem::replace(&mut self.alarm, now.clone()));
        prefixes.sort_unstable();
        prefixes.dedup();
        let mut names = FxHashMap::default();
        for prefix in prefixes {
            // A route can be seen before its object. It then stays as it was until the next dump.
            if kernel.routes.candidates(prefix).any(|attributes| {
                attributes.object.is_some_and(|id| kernel.routes.object(id).is_none())
            }) {
                dirty.is_ambiguous = true;
                continue;
            }
            let family = prefix.family();
            let name = kernel.routes.candidates(prefix).find_map(|attributes| {
                names
                    .entry((family, attributes))
                    .or_insert_with(|| self.name(kernel, family, attributes, &mut changes))
                    .clone()
            });
            let is_local = kernel.local_ipv6.iter().any(|local| local.contains(prefix));
            let name = name.map(|name| if is_local { LINUX.into() } else { name });
            if name.as_ref() != self.routes.get(&prefix) {
                match name.clone() {
                    Some(name) => self.routes.insert(prefix, name),
                    None => self.routes.remove(&prefix),
                };
                changes.routes.push((prefix, name));
            }
        }
        changes
    }

    /// A route's next hop, unless it is dead. For a switch with ports, one that can change under its
    /// routes is named by a key, whose definition is told apart.
    fn name(
        &mut self,
        kernel: &KernelState,
        family: Family,
        attributes: &RouteAttributes,
        changes: &mut Changes,
    ) -> Option<Arc<str>> {
        let name: Arc<str> =
            kernel.routes.name(&attributes.target, &|path| kernel.name_path(path))?.into();
        let Some(key) = key(family, attributes, &name)
            .filter(|_| !kernel.ports.is_empty())
            .map(Arc::<str>::from)
        else {
            return Some(name);
        };
        if self.definitions.insert(key.clone(), name.clone()).as_ref() != Some(&name) {
            changes.definitions.push(NextHopUpdate { key: key.clone(), name, mtu: attributes.mtu });
        }
        Some(key)
    }
}

/// A name that stays when an object is replaced, or a path dies. No other name has a tab in it.
fn key(family: Family, attributes: &RouteAttributes, name: &str) -> Option<String> {
    let path = |path: &Path| {
        format!("{}*{}", gateway_name(path.gateway, &path.interface.to_string(), true), path.weight)
    };
    let way = match &attributes.target {
        Target::Object(id) => format!("nhid {id}"),
        Target::Paths(paths) if paths.len() > 1 => {
            let mut paths: Vec<_> = paths.iter().map(path).collect();
            paths.sort();
            format!("{family} {}", paths.join(" "))
        }
        _ => attributes.mtu.map(|_| name.into())?,
    };
    Some(format!("{way}\tmtu {}", attributes.mtu.unwrap_or(0)))
}
