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
            Message::Object(id, target) => self.touched_all |= linux.routes.set_object(id, target),
            Message::Link(index, Some(link)) => {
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

    /// What has changed since the last call, if anything has.
    pub fn changes(&mut self) -> Option<Changes> {
        let mut changes = Changes::default();
        if std::mem::take(&mut self.touched_all) {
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
        changes.routes = self.changed_routes();
        (changes.interfaces.is_some()
            || !changes.neighbours.is_empty()
            || !changes.routes.is_empty())
        .then_some(changes)
    }

    fn changed_routes(&mut self) -> Vec<(Prefix, Option<Arc<str>>)> {
        let mut touched = std::mem::take(&mut self.touched_routes);
        touched.sort_unstable();
        touched.dedup();
        let (linux, mut names, mut changed) =
            (&self.linux, FxHashMap::<&Target, Option<Arc<str>>>::default(), Vec::new());
        for prefix in touched {
            let name = linux.routes.targets(prefix).find_map(|target| {
                names
                    .entry(target)
                    .or_insert_with(|| {
                        linux.routes.name(target, &|path| linux.name_path(path)).map(Arc::from)
                    })
                    .clone()
            });
            if name.as_ref() != self.told.routes.get(&prefix) {
                match name.clone() {
                    Some(name) => self.told.routes.insert(prefix, name),
                    None => self.told.routes.remove(&prefix),
                };
                changed.push((prefix, name));
            }
        }
        changed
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
