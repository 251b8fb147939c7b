//! What is behind the ports: interfaces, neighbours, and next hops that change in place.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::{Interface, Manager};
use crate::net::{Mac, Port};
use crate::switch::{Action, RowKey, USUAL_MTU};

impl Manager {
    /// Says where a next hop leads whose name is only a key, such as that of Linux's next-hop object.
    /// Its entries stay as they are.
    pub fn define(&mut self, key: &str, name: &str, mtu: Option<u16>) {
        self.next_hops.define(key, name, mtu, &mut self.rows);
    }

    /// Sets the Linux interfaces behind the ports, and the addresses that are the router's own.
    pub fn set_interfaces(
        &mut self,
        interfaces: BTreeMap<Port, Interface>,
        addresses: &BTreeSet<IpAddr>,
    ) {
        if self.next_hops.adjacencies.by_name {
            return;
        }
        self.rows.forget(|key| matches!(key, RowKey::Port(_) | RowKey::Address(_)));
        for (&port, interface) in &interfaces {
            let action =
                if interface.is_up { Action::RouterPort(interface.mac) } else { Action::Closed };
            self.rows.want(RowKey::Port(port), Some(action.into()));
            self.set_mtu(port, interface.mtu);
        }
        for &address in addresses {
            self.rows.want(RowKey::Address(address), Some(Action::Deliver.into()));
        }
        self.next_hops.adjacencies.interfaces = interfaces;
        self.next_hops.rewire(&mut self.rows);
        for ((port, address), mac) in self.next_hops.adjacencies.neighbours.clone() {
            self.set_neighbour(port, address, Some(mac));
        }
    }

    pub fn set_neighbour(&mut self, port: Port, address: IpAddr, mac: Option<Mac>) {
        self.next_hops.set_neighbour(port, address, mac, &mut self.rows);
        let source = self.next_hops.adjacencies.own_mac(port);
        let row = mac.map(|destination| Action::Forward { port, source, destination }.into());
        self.rows.want(RowKey::Neighbour(port, address), row);
    }

    pub(super) fn set_mtu(&mut self, port: Port, mtu: u16) {
        self.rows
            .want(RowKey::PortMtu(port), (mtu != USUAL_MTU).then(|| Action::Limit(mtu).into()));
    }

    /// The switch's word for a port's MTU, which counts unless the configuration has a lower one.
    pub fn learn_mtu(&mut self, port: Port, mtu: u16) {
        self.set_mtu(
            port,
            self.next_hops
                .adjacencies
                .mtus
                .get(&port)
                .map_or(mtu, |&configured| configured.min(mtu)),
        );
    }
}
