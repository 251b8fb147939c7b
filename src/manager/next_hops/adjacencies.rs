//! What is plugged into the switch: from a next hop to a port and a MAC address.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::manager::rows::ShadowRows;
use crate::net::{Interface, Mac, NextHop, Port, Prefix};
use crate::switch::{Action, NextHopId, RowKey, USUAL_MTU};

#[derive(Clone, Debug, Default)]
pub(crate) struct Adjacencies {
    /// The ports' own addresses and MTUs, where they are configured.
    pub macs: BTreeMap<Port, Mac>,
    pub mtus: BTreeMap<Port, u16>,
    /// The next hops that the configuration gives a port.
    pub configured: BTreeMap<NextHop, (Port, Option<Mac>)>,
    /// The ports that the other next hops are dealt over.
    pub spread: Vec<Port>,

    /// These three are Linux's, and empty without `--host`.
    pub interfaces: BTreeMap<Port, Interface>,
    pub local_addresses: BTreeSet<IpAddr>,
    pub neighbours: BTreeMap<(Port, IpAddr), Mac>,
}

/// A fact that a next hop's action depends on.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Dependency {
    /// Whether there is a Linux to punt to.
    AnyInterface,
    PortMac(Port),
    InterfaceName(Arc<str>),
    /// The subnets that hold this address.
    SubnetOf(IpAddr),
    /// Whether this neighbour is resolved.
    Neighbour(Port, IpAddr),
}

impl Dependency {
    pub fn into_range(self) -> RangeInclusive<Self> {
        self.clone()..=self
    }
}

/// `02:00:00:00:00:01` for port 1 itself, and `02:00:00:01:00:01` for what is plugged into it.
fn default_mac(port: Port, far_end: bool) -> Mac {
    let [high, low] = port.number().to_be_bytes();
    Mac([2, 0, 0, far_end.into(), high, low])
}

impl Adjacencies {
    fn own_mac(&self, port: Port) -> Mac {
        let interface = self.interfaces.get(&port).map(|interface| interface.mac);
        interface.or_else(|| self.macs.get(&port).copied()).unwrap_or(default_mac(port, false))
    }

    /// Whether a next hop takes one action, and so needs no buckets even if it is a group.
    pub(super) fn is_single_path(&self, next_hop: &NextHop) -> bool {
        !matches!(next_hop, NextHop::Group(_)) || self.configured.contains_key(next_hop)
    }

    /// The action for a single next hop, or `None` if it has no port. Adds to `dependencies`.
    pub(super) fn action(
        &self,
        next_hop: &NextHop,
        id: NextHopId,
        dependencies: &mut Vec<Dependency>,
    ) -> Option<Action> {
        if *next_hop == NextHop::Null {
            return Some(Action::Drop);
        }
        if let Some(&(port, mac)) = self.configured.get(next_hop) {
            return Some(self.forward(port, mac, dependencies));
        }
        if let Some(action) = self.through_linux(next_hop, dependencies) {
            return Some(action);
        }
        if !self.spread.is_empty() {
            let index = (id.0 as usize).saturating_sub(1) % self.spread.len();
            return Some(self.forward(self.spread[index], None, dependencies));
        }
        dependencies.push(Dependency::AnyInterface);
        (!self.interfaces.is_empty()).then_some(Action::Punt)
    }

    fn forward(&self, port: Port, mac: Option<Mac>, dependencies: &mut Vec<Dependency>) -> Action {
        dependencies.push(Dependency::PortMac(port));
        let destination = mac.unwrap_or(default_mac(port, true));
        Action::Forward { port, source: self.own_mac(port), destination }
    }

    fn through_linux(
        &self,
        next_hop: &NextHop,
        dependencies: &mut Vec<Dependency>,
    ) -> Option<Action> {
        let (gateway, port) = match next_hop {
            NextHop::Interface(name) => {
                dependencies.push(Dependency::InterfaceName(name.clone()));
                return self.port_named(name).map(Action::Attached);
            }
            NextHop::Gateway { address, interface: Some(name) } => {
                dependencies.push(Dependency::InterfaceName(name.clone()));
                (*address, self.port_named(name)?)
            }
            NextHop::Gateway { address, interface: None } => {
                dependencies.push(Dependency::SubnetOf(*address));
                (*address, self.port_towards(*address)?)
            }
            _ => return None,
        };
        dependencies.push(Dependency::Neighbour(port, gateway));
        Some(Action::Via { port, gateway })
    }

    fn port_named(&self, name: &str) -> Option<Port> {
        self.interfaces.iter().find(|(_, interface)| interface.name == name).map(|(&port, _)| port)
    }

    fn port_towards(&self, gateway: IpAddr) -> Option<Port> {
        let subnets = self.interfaces.iter().flat_map(|(&port, interface)| {
            interface.subnets.iter().map(move |&subnet| (subnet, port))
        });
        let holding = subnets.filter(|(subnet, _)| subnet.contains(Prefix::host(gateway)));
        holding.max_by_key(|(subnet, _)| subnet.length()).map(|(_, port)| port)
    }

    /// A path is live unless it goes through a gateway that Linux has not resolved.
    pub(super) fn is_live(&self, path: Action) -> bool {
        match path {
            Action::Via { port, gateway } => self.neighbours.contains_key(&(port, gateway)),
            _ => true,
        }
    }

    /// Returns the dependencies that have changed.
    pub(super) fn set_interfaces(
        &mut self,
        interfaces: BTreeMap<Port, Interface>,
        rows: &mut ShadowRows,
    ) -> Vec<RangeInclusive<Dependency>> {
        let before = std::mem::replace(&mut self.interfaces, interfaces);
        let mut changed = Vec::new();
        if before.is_empty() != self.interfaces.is_empty() {
            changed.push(Dependency::AnyInterface.into_range());
        }
        let ports: BTreeSet<_> = before.keys().chain(self.interfaces.keys()).collect();
        for &port in ports {
            let (old, new) = (before.get(&port), self.interfaces.get(&port));
            if old == new {
                continue;
            }
            self.want_port(port, new, rows);
            if old.map(|old| old.mac) != new.map(|new| new.mac) {
                changed.push(Dependency::PortMac(port).into_range());
                for (&key, &mac) in self.neighbours.iter().filter(|(key, _)| key.0 == port) {
                    self.want_neighbour(key, Some(mac), rows);
                }
            }
            changed.extend(changed_names_and_subnets(old, new));
        }
        changed
    }

    pub(super) fn set_local_addresses(
        &mut self,
        addresses: BTreeSet<IpAddr>,
        rows: &mut ShadowRows,
    ) {
        for &address in self.local_addresses.symmetric_difference(&addresses) {
            let row = addresses.contains(&address).then(|| Action::Deliver.into());
            rows.want(RowKey::Address(address), row);
        }
        self.local_addresses = addresses;
    }

    /// Returns whether the neighbour has become resolved, or has stopped being so.
    pub(super) fn set_neighbour(
        &mut self,
        key: (Port, IpAddr),
        mac: Option<Mac>,
        rows: &mut ShadowRows,
    ) -> bool {
        let before = match mac {
            Some(mac) => self.neighbours.insert(key, mac),
            None => self.neighbours.remove(&key),
        };
        self.want_neighbour(key, mac, rows);
        before.is_some() != mac.is_some()
    }

    fn want_neighbour(
        &self,
        (port, address): (Port, IpAddr),
        mac: Option<Mac>,
        rows: &mut ShadowRows,
    ) {
        let source = self.own_mac(port);
        let row = mac.map(|destination| Action::Forward { port, source, destination }.into());
        rows.want(RowKey::Neighbour(port, address), row);
    }

    fn want_port(&self, port: Port, interface: Option<&Interface>, rows: &mut ShadowRows) {
        let Some(interface) = interface else { return rows.want(RowKey::Port(port), None) };
        let action =
            if interface.is_up { Action::RouterPort(interface.mac) } else { Action::Closed };
        rows.want(RowKey::Port(port), Some(action.into()));
        want_port_mtu(port, interface.mtu, rows);
    }

    /// A lower MTU in the configuration wins.
    pub(in crate::manager) fn set_port_mtu(&self, port: Port, mtu: u16, rows: &mut ShadowRows) {
        let configured = self.mtus.get(&port).copied().unwrap_or(u16::MAX);
        want_port_mtu(port, mtu.min(configured), rows);
    }
}

fn want_port_mtu(port: Port, mtu: u16, rows: &mut ShadowRows) {
    rows.want(RowKey::PortMtu(port), (mtu != USUAL_MTU).then(|| Action::Limit(mtu).into()));
}

fn changed_names_and_subnets(
    old: Option<&Interface>,
    new: Option<&Interface>,
) -> Vec<RangeInclusive<Dependency>> {
    let mut changed = Vec::new();
    for (one, other) in [(old, new), (new, old)] {
        let Some(one) = one else { continue };
        if other.is_none_or(|other| other.name != one.name) {
            changed.push(Dependency::InterfaceName(one.name.as_str().into()).into_range());
        }
        for subnet in &one.subnets {
            if other.is_none_or(|other| !other.subnets.contains(subnet)) {
                let (first, last) = (subnet.address(), subnet.last().address());
                changed.push(Dependency::SubnetOf(first)..=Dependency::SubnetOf(last));
            }
        }
    }
    changed
}
