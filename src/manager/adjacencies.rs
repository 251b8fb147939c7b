//! What is plugged into the switch: from a next hop's name to a port.

use std::collections::BTreeMap;
use std::net::IpAddr;

use crate::net::{Mac, Port, Prefix, parse_address};
use crate::switch::{Action, NextHopId};

/// The Linux interface behind a port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Interface {
    pub name: String,
    pub mac: Mac,
    pub subnets: Vec<Prefix>,
    pub mtu: u16,
    pub is_up: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Adjacencies {
    /// The ports' own addresses, where they are configured.
    pub macs: BTreeMap<Port, Mac>,
    /// Their MTUs, where they are configured.
    pub mtus: BTreeMap<Port, u16>,
    /// The configured next hops, by their canonical names.
    pub next_hops: BTreeMap<String, (Port, Option<Mac>)>,
    /// The ports that the other next hops are dealt over.
    pub spread: Vec<Port>,
    /// Empty without `--host`.
    pub interfaces: BTreeMap<Port, Interface>,
    /// Those that Linux has resolved.
    pub neighbours: BTreeMap<(Port, IpAddr), Mac>,
    /// The switch has no ports of ours. It takes next hops by their names, multipath sets too.
    pub by_name: bool,
}

/// `02:00:00:00:00:01` for port 1 itself, and `02:00:00:01:00:01` for what is plugged into it.
fn default_mac(port: Port, far_end: bool) -> Mac {
    let [high, low] = port.number().to_be_bytes();
    Mac([2, 0, 0, far_end.into(), high, low])
}

impl Adjacencies {
    pub(super) fn own_mac(&self, port: Port) -> Mac {
        let interface = self.interfaces.get(&port).map(|interface| interface.mac);
        interface.or_else(|| self.macs.get(&port).copied()).unwrap_or(default_mac(port, false))
    }

    /// What to do with packets for a single next hop, or `None` if it is not plugged in.
    pub(super) fn action(&self, name: &str, id: NextHopId) -> Option<Action> {
        let forward = |port, mac: Option<Mac>| Action::Forward {
            port,
            source: self.own_mac(port),
            destination: mac.unwrap_or(default_mac(port, true)),
        };
        let dealt = (id.0 as usize).saturating_sub(1).checked_rem(self.spread.len());
        match self.next_hops.get(name) {
            _ if self.by_name => Some(Action::Punt),
            _ if name == "drop" => Some(Action::Drop),
            Some(&(port, mac)) => Some(forward(port, mac)),
            None => self
                .through_linux(name)
                .or_else(|| dealt.map(|index| forward(self.spread[index], None))),
        }
        .or((!self.interfaces.is_empty()).then_some(Action::Punt))
    }

    /// Whether a path's gateway answers, as far as anyone knows.
    pub(super) fn is_live(&self, path: Action) -> bool {
        !matches!(path, Action::Via { port, gateway } if !self.neighbours.contains_key(&(port, gateway)))
    }

    fn through_linux(&self, name: &str) -> Option<Action> {
        let port_named =
            |device| self.interfaces.iter().find(|port| port.1.name == device).map(|port| *port.0);
        if let Some(device) = name.strip_prefix("dev:") {
            return port_named(device).map(Action::Attached);
        }
        let (gateway, port) = match name.split_once('%') {
            Some((gateway, device)) => (parse_address(gateway)?, port_named(device)?),
            None => parse_address(name)
                .and_then(|gateway| Some((gateway, self.port_towards(gateway)?)))?,
        };
        Some(Action::Via { port, gateway })
    }

    fn port_towards(&self, gateway: IpAddr) -> Option<Port> {
        let subnets = self.interfaces.iter().flat_map(|(&port, interface)| {
            interface.subnets.iter().map(move |&subnet| (subnet, port))
        });
        let holding = subnets.filter(|(subnet, _)| subnet.contains(Prefix::host(gateway)));
        holding.max_by_key(|(subnet, _)| subnet.length()).map(|(_, port)| port)
    }
}
