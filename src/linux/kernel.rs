//! What Linux has, as its messages tell.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::message::{Address, Edit, Link, Message, Path, Route, Rule, Target};
use super::routes::Routes;
use crate::manager::Interface;
use crate::net::{Family, Mac, Port, Prefix, gateway_name};

const LOCAL_TABLE: u32 = 255;
/// What Linux's own rules look up: the tables `default`, `main` and `local`.
const STOCK_TABLES: [u32; 3] = [253, 254, LOCAL_TABLE];

/// The ports' interfaces, and all local addresses.
pub(crate) type Interfaces = (BTreeMap<Port, Interface>, BTreeSet<IpAddr>);

#[derive(Default)]
pub(super) struct KernelState {
    /// By interface index.
    pub ports: BTreeMap<u32, Port>,
    pub table: u32,
    links: BTreeMap<u32, Link>,
    addresses: BTreeSet<Address>,
    rules: Vec<Rule>,
    /// IPv6's added `local` routes, which hide even the longer routes of the table.
    pub local_ipv6: BTreeSet<Prefix>,
    pub neighbours: BTreeMap<(Port, IpAddr), Mac>,
    pub routes: Routes,
}

/// What messages have touched.
#[derive(Default)]
pub(super) struct Dirty {
    pub routes: Vec<Prefix>,
    pub neighbours: Vec<(Port, IpAddr)>,
    pub objects: bool,
    pub all: bool,
    /// Linux may have changed routes without a word.
    pub needs_resync: bool,
    /// A message did not make clear which of several routes it was about.
    pub is_ambiguous: bool,
}

impl KernelState {
    pub fn new(ports: BTreeMap<u32, Port>, table: u32) -> Self {
        Self { ports, table, ..Self::default() }
    }

    /// Its rank, if it counts. A `local` route that someone has added comes before the table's for its prefix.
    pub fn metric(&self, route: &Route) -> Option<i64> {
        let is_added =
            route.table == LOCAL_TABLE && route.is_local && route.protocol != libc::RTPROT_KERNEL;
        let first =
            (is_added && !self.ports.is_empty()).then(|| i64::from(route.metric) - (1 << 32));
        (route.table == self.table).then_some(route.metric.into()).or(first)
    }

    /// A message that `may_repeat` came during a dump.
    pub fn apply(&mut self, message: Message, may_repeat: bool, dirty: &mut Dirty) {
        match message {
            Message::Route(edit, route) => {
                let Some(metric) = self.metric(&route) else { return };
                if metric < 0 && route.prefix.family() == Family::V6 {
                    dirty.all |= match edit {
                        Edit::Delete => self.local_ipv6.remove(&route.prefix),
                        _ => self.local_ipv6.insert(route.prefix),
                    };
                }
                dirty.routes.extend((!dirty.all).then_some(route.prefix));
                dirty.is_ambiguous |=
                    !self.routes.edit(edit, route.prefix, metric, route.attributes, may_repeat);
            }
            Message::Object(id, target) => {
                // Routes through a blackhole are reported as `blackhole` routes, whatever they are.
                dirty.needs_resync |= self.routes.object(id) == Some(&Target::Blackhole)
                    && target.as_ref().is_some_and(|new| *new != Target::Blackhole);
                dirty.objects = true;
                // With no ports there is no table of next hops, and each route has its own.
                dirty.all |= self.routes.set_object(id, target) || self.ports.is_empty();
            }
            Message::Link(index, Some(link)) => {
                let before = self.links.insert(index, link.clone());
                let has_changed = before.is_some_and(|before| before != link);
                if let Some(&port) =
                    self.ports.get(&index).filter(|_| has_changed && link.state != (true, true))
                {
                    // Linux is about to say so too, but a dump would come first.
                    dirty.neighbours.extend(
                        self.neighbours.extract_if(.., |key, _| key.0 == port).map(|(key, _)| key),
                    );
                }
                dirty.needs_resync |= has_changed;
            }
            Message::Address(address, true) => {
                // An interface's first IPv4 address revives the paths through it.
                let others = self
                    .addresses
                    .iter()
                    .filter(|other| other.interface == address.interface && other.local.is_ipv4());
                dirty.needs_resync |=
                    address.local.is_ipv4() && (may_repeat || others.count() == 0);
                dirty.all |= self.addresses.insert(address);
            }
            Message::Link(_, None) | Message::Address(_, false) | Message::Setting => {
                dirty.needs_resync = true
            }
            Message::Neighbour(neighbour) => {
                let Some(key) =
                    self.ports.get(&neighbour.interface).map(|&port| (port, neighbour.address))
                else {
                    return;
                };
                dirty.neighbours.push(key);
                match neighbour.mac {
                    Some(mac) => self.neighbours.insert(key, mac),
                    None => self.neighbours.remove(&key),
                };
            }
            Message::Rule(rule, exists) => {
                dirty.is_ambiguous |= may_repeat;
                match self.rules.iter().position(|held| *held == rule) {
                    _ if exists => self.rules.push(rule),
                    found => _ = found.map(|index| self.rules.remove(index)),
                }
            }
            Message::Interrupted => dirty.is_ambiguous = true,
            Message::Done(_) => {}
        }
    }

    pub fn interfaces(&self) -> Interfaces {
        let interfaces = self.ports.iter().filter_map(|(&index, &port)| {
            let Link { name, mac, mtu, state } = self.links.get(&index)?.clone();
            let subnets = self
                .addresses
                .iter()
                .filter(|address| address.interface == index)
                .map(|address| address.subnet)
                .collect();
            Some((
                port,
                Interface {
                    name,
                    mac: mac?,
                    subnets,
                    mtu: mtu.try_into().unwrap_or(u16::MAX),
                    is_up: state.0,
                },
            ))
        });
        let addresses = self.addresses.iter().map(|address| address.local);
        (interfaces.collect(), addresses.filter(|address| !address.is_loopback()).collect())
    }

    /// Says so if a policy rule makes Linux forward otherwise than the table alone would.
    pub fn alarm(&self) -> Option<String> {
        let is_port = |name: &String| {
            self.ports
                .keys()
                .any(|index| self.links.get(index).is_some_and(|link| link.name == *name))
        };
        let rules = || {
            self.rules.iter().filter(|rule| {
                !self.ports.is_empty() && rule.interface.as_ref().is_none_or(is_port)
            })
        };
        let is_harmless = |rule: &Rule| match rule.table {
            Some(table) if table == self.table || table == LOCAL_TABLE => true,
            table => {
                table.is_some_and(|table| STOCK_TABLES.contains(&table))
                    && !rule.is_selective
                    && rule.interface.is_none()
            }
        };
        let lacks_main = |&family: &Family| {
            let mut own = rules().filter(|rule| rule.family == family).peekable();
            self.table == STOCK_TABLES[1]
                && own.peek().is_some()
                && !own.any(|rule| rule.table == Some(self.table) && !rule.is_selective)
        };
        let cause = match (
            rules().find(|rule| !is_harmless(rule)),
            Family::ALL.into_iter().find(lacks_main),
        ) {
            (Some(rule), _) => format!(
                "Linux has an {} policy rule, at priority {}, that can change forwarding",
                rule.family, rule.priority
            ),
            (None, family) => format!(
                "Linux has no {} policy rule that looks up the main table for every packet",
                family?
            ),
        };
        Some(format!("{cause}. The switch forwards by table {} alone: see `ip rule`", self.table))
    }

    pub fn name_path(&self, path: &Path) -> String {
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
