//! What Linux has, and how that differs from what the controller has been told.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::message::{Address, Link, Message, Path, Target};
use super::routes::Routes;
use super::{Changes, Neighbour};
use crate::manager::Interface;
use crate::net::{Family, Port, Prefix, gateway_name};

#[derive(Default)]
struct Linux {
    links: BTreeMap<u32, Link>,
    addresses: BTreeSet<Address>,
    neighbours: BTreeMap<(Port, IpAddr), Neighbour>,
    routes: Routes,
}

#[derive(Default)]
struct Told {
    interfaces: (BTreeMap<Port, Interface>, BTreeSet<IpAddr>),
    neighbours: BTreeMap<(Port, IpAddr), Neighbour>,
    routes: FxHashMap<Prefix, Arc<str>>,
    definitions: FxHashMap<Arc<str>, Arc<str>>,
}

#[derive(Default)]
pub(super) struct Mirror {
    /// By interface index.
    ports: BTreeMap<u32, Port>,
    table: u32,
    linux: Linux,
    told: Told,
    touched_routes: Vec<Prefix>,
    touched_neighbours: Vec<(Port, IpAddr)>,
    touched_objects: bool,
    touched_all: bool,
    /// Linux may have changed routes without a word.
    pub needs_dump: bool,
}

impl Mirror {
    pub fn new(ports: BTreeMap<u32, Port>, table: u32) -> Self {
        Self { ports, table, needs_dump: true, ..Self::default() }
    }

    /// Forgets what Linux had, for a dump to fill in again.
    pub fn clear(&mut self) {
        (self.linux, self.touched_all) = (Linux::default(), true);
    }

    pub fn apply(&mut self, message: Message) {
        let linux = &mut self.linux;
        match message {
            Message::Route(edit, route) if route.table == self.table => {
                if !self.touched_all {
                    self.touched_routes.push(route.prefix);
                }
                linux.routes.edit(edit, route);
            }
            Message::Object(id, target) => {
                self.touched_objects = true;
                // With no ports there is no table of next hops, and each route has its own.
                self.touched_all |= linux.routes.set_object(id, target) || self.ports.is_empty();
            }
            Message::Link(index, Some(link)) => {
                if let Some(&port) = self.ports.get(&index).filter(|_| link.state != (true, true)) {
                    // Linux is about to say so too, but a dump would come first.
                    let lost = linux.neighbours.extract_if(.., |key, _| key.0 == port);
                    self.touched_neighbours.extend(lost.map(|(key, _)| key));
                }
                self.needs_dump |=
                    linux.links.insert(index, link.clone()).is_some_and(|old| old != link);
            }
            Message::Address(address, true) => {
                // An interface's first IPv4 address revives the paths through it.
                let has_ipv4 =
                    linux.subnets(address.interface).any(|subnet| subnet.family() == Family::V4);
                self.needs_dump |= address.local.is_ipv4() && !has_ipv4;
                self.touched_all |= linux.addresses.insert(address);
            }
            Message::Link(_, None) | Message::Address(_, false) => self.needs_dump = true,
            Message::Neighbour(index, address, neighbour) => {
                let Some(key) = self.ports.get(&index).map(|&port| (port, address)) else { return };
                self.touched_neighbours.push(key);
                match neighbour {
                    Some(neighbour) => linux.neighbours.insert(key, neighbour),
                    None => linux.neighbours.remove(&key),
                };
            }
            Message::Route(..) | Message::Done(_) => {}
        }
    }

    /// What has changed since the last call, if anything has. While a dump is due, that leaves out
    /// the routes.
    pub fn changes(&mut self) -> Option<Changes> {
        let mut changes = Changes::default();
        if !self.needs_dump && std::mem::take(&mut self.touched_all) {
            self.touched_routes
                .extend(self.linux.routes.prefixes().chain(self.told.routes.keys().copied()));
            self.touched_neighbours
                .extend(self.linux.neighbours.keys().chain(self.told.neighbours.keys()));
            let interfaces = self.interfaces();
            if interfaces != self.told.interfaces {
                self.told.interfaces = interfaces.clone();
                changes.interfaces = Some(interfaces);
            }
        }
        for key in std::mem::take(&mut self.touched_neighbours) {
            let neighbour = self.linux.neighbours.get(&key).copied();
            let before = match neighbour {
                Some(neighbour) => self.told.neighbours.insert(key, neighbour),
                None => self.told.neighbours.remove(&key),
            };
            changes.neighbours.extend((before != neighbour).then_some((key, neighbour)));
        }
        if std::mem::take(&mut self.touched_objects) && !self.ports.is_empty() {
            for object in self.linux.routes.objects() {
                self.told.name(&self.linux, Family::V4, &object, true, &mut changes);
            }
        }
        if !self.needs_dump {
            self.add_routes(&mut changes);
        }
        let Changes { interfaces, neighbours, definitions, routes } = &changes;
        (interfaces.is_some() || neighbours.len() + definitions.len() + routes.len() > 0)
            .then_some(changes)
    }

    fn add_routes(&mut self, changes: &mut Changes) {
        let mut touched = std::mem::take(&mut self.touched_routes);
        touched.sort_unstable();
        touched.dedup();
        let (Self { linux, told, ports, .. }, mut names) = (self, FxHashMap::default());
        for prefix in touched {
            let family = prefix.family();
            let name = linux.routes.targets(prefix).find_map(|target| {
                names
                    .entry((family, target))
                    .or_insert_with(|| told.name(linux, family, target, !ports.is_empty(), changes))
                    .clone()
            });
            if name.as_ref() != told.routes.get(&prefix) {
                match name.clone() {
                    Some(name) => told.routes.insert(prefix, name),
                    None => told.routes.remove(&prefix),
                };
                changes.routes.push((prefix, name));
            }
        }
    }

    fn interfaces(&self) -> (BTreeMap<Port, Interface>, BTreeSet<IpAddr>) {
        let interfaces = self.ports.iter().filter_map(|(&index, &port)| {
            let link = self.linux.links.get(&index)?;
            Some((
                port,
                Interface {
                    name: link.name.clone(),
                    mac: link.mac?,
                    subnets: self.linux.subnets(index).collect(),
                },
            ))
        });
        let addresses = self.linux.addresses.iter().map(|address| address.local);
        (interfaces.collect(), addresses.filter(|address| !address.is_loopback()).collect())
    }
}

impl Told {
    /// The next hop of a target's routes, unless it is dead. `with_keys`, one that can change under
    /// its routes is named by a key, whose definition is told apart.
    fn name(
        &mut self,
        linux: &Linux,
        family: Family,
        target: &Target,
        with_keys: bool,
        changes: &mut Changes,
    ) -> Option<Arc<str>> {
        let name: Arc<str> = linux.routes.name(target, &|path| linux.name_path(path))?.into();
        let Some(key) = key(family, target).filter(|_| with_keys).map(Arc::<str>::from) else {
            return Some(name);
        };
        if self.definitions.insert(key.clone(), name.clone()).as_ref() != Some(&name) {
            changes.definitions.push((key.clone(), name));
        }
        Some(key)
    }
}

/// A name that stays when an object is replaced, or a path dies. No other name has a tab in it.
fn key(family: Family, target: &Target) -> Option<String> {
    let path = |path: &Path| {
        format!("{}*{}", gateway_name(path.gateway, &path.interface.to_string(), true), path.weight)
    };
    match target {
        Target::Object(id) => Some(format!("nhid\t{id}")),
        Target::Paths(paths) if paths.len() > 1 => {
            let mut paths: Vec<_> = paths.iter().map(path).collect();
            paths.sort();
            Some(format!("{family}\t{}", paths.join(" ")))
        }
        _ => None,
    }
}

impl Linux {
    fn subnets(&self, interface: u32) -> impl Iterator<Item = Prefix> + '_ {
        self.addresses
            .iter()
            .filter(move |address| address.interface == interface)
            .map(|address| address.subnet)
    }

    fn name_path(&self, path: &Path) -> String {
        let holds = |address: &&Address| {
            path.gateway.is_some_and(|gateway| address.subnet.contains(Prefix::host(gateway)))
        };
        let mut holders = self.addresses.iter().filter(holds).peekable();
        let implies_device =
            holders.peek().is_some() && holders.all(|address| address.interface == path.interface);
        let device = self.links.get(&path.interface).map_or("?", |link| &link.name);
        gateway_name(path.gateway, device, path.on_link || !implies_device)
    }
}
