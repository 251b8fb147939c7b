//! What the controller has been told of Linux, and how Linux differs from that.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::linux::{Interfaces, Linux, Touched};
use super::message::{Body, Path, Target};
use super::routes::LINUX;
use crate::net::{Family, Mac, Port, Prefix, gateway_name};

/// Where the routes lead that have `key` as their next hop.
#[derive(Clone, Debug)]
pub(crate) struct Definition {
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
    pub definitions: Vec<Definition>,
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
pub(super) struct Told {
    interfaces: Interfaces,
    neighbours: BTreeMap<(Port, IpAddr), Mac>,
    routes: FxHashMap<Prefix, Arc<str>>,
    definitions: FxHashMap<Arc<str>, Arc<str>>,
    alarm: Option<String>,
}

impl Told {
    /// The changes that are true even while a dump is due: those of neighbours and objects.
    pub fn first_changes(&mut self, linux: &Linux, touched: &mut Touched) -> Changes {
        let mut changes = Changes::default();
        if touched.all {
            touched.neighbours.extend(linux.neighbours.keys().chain(self.neighbours.keys()));
        }
        for key in touched.neighbours.drain(..) {
            let mac = linux.neighbours.get(&key).copied();
            let before = match mac {
                Some(mac) => self.neighbours.insert(key, mac),
                None => self.neighbours.remove(&key),
            };
            changes.neighbours.extend((before != mac).then_some((key, mac)));
        }
        if std::mem::take(&mut touched.objects) {
            linux
                .routes
                .with_objects()
                .for_each(|body| _ = self.name(linux, Family::V4, body, &mut changes));
        }
        changes
    }

    pub fn changes(&mut self, linux: &Linux, touched: &mut Touched) -> Changes {
        let mut changes = self.first_changes(linux, touched);
        let mut prefixes = std::mem::take(&mut touched.routes);
        if std::mem::take(&mut touched.all) {
            prefixes.extend(linux.routes.prefixes().chain(self.routes.keys().copied()));
            changes.interfaces = Some(linux.interfaces())
                .filter(|now| *now != std::mem::replace(&mut self.interfaces, now.clone()));
        }
        changes.alarm = Some(linux.alarm())
            .filter(|now| *now != std::mem::replace(&mut self.alarm, now.clone()));
        prefixes.sort_unstable();
        prefixes.dedup();
        let mut names = FxHashMap::default();
        for prefix in prefixes {
            // A route can be seen before its object. It then stays as it was until the next dump.
            if linux
                .routes
                .candidates(prefix)
                .any(|body| body.object.is_some_and(|id| linux.routes.object(id).is_none()))
            {
                touched.unclear = true;
                continue;
            }
            let family = prefix.family();
            let name = linux.routes.candidates(prefix).find_map(|body| {
                names
                    .entry((family, body))
                    .or_insert_with(|| self.name(linux, family, body, &mut changes))
                    .clone()
            });
            let is_local = linux.local_ipv6.iter().any(|local| local.contains(prefix));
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
        linux: &Linux,
        family: Family,
        body: &Body,
        changes: &mut Changes,
    ) -> Option<Arc<str>> {
        let name: Arc<str> = linux.routes.name(&body.target, &|path| linux.name_path(path))?.into();
        let Some(key) =
            key(family, body, &name).filter(|_| !linux.ports.is_empty()).map(Arc::<str>::from)
        else {
            return Some(name);
        };
        if self.definitions.insert(key.clone(), name.clone()).as_ref() != Some(&name) {
            changes.definitions.push(Definition { key: key.clone(), name, mtu: body.mtu });
        }
        Some(key)
    }
}

/// A name that stays when an object is replaced, or a path dies. No other name has a tab in it.
fn key(family: Family, body: &Body, name: &str) -> Option<String> {
    let path = |path: &Path| {
        format!("{}*{}", gateway_name(path.gateway, &path.interface.to_string(), true), path.weight)
    };
    let way = match &body.target {
        Target::Object(id) => format!("nhid {id}"),
        Target::Paths(paths) if paths.len() > 1 => {
            let mut paths: Vec<_> = paths.iter().map(path).collect();
            paths.sort();
            format!("{family} {}", paths.join(" "))
        }
        _ => body.mtu.map(|_| name.into())?,
    };
    Some(format!("{way}\tmtu {}", body.mtu.unwrap_or(0)))
}
