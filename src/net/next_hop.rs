//! Next hops as types. `next_hop_text.rs` has their names, for the readers and the printers.

use std::net::IpAddr;
use std::sync::Arc;

use super::{Family, Prefix};

/// Where a route sends its packets.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum NextHop {
    /// The packets are dropped.
    Null,
    /// They go to Linux, which answers with an ICMP error.
    Unreachable,
    /// Only Linux can forward them, as into a tunnel.
    Kernel,
    /// The interface is given only where the address does not imply it.
    Gateway {
        address: IpAddr,
        interface: Option<Arc<str>>,
    },
    /// The destinations themselves are on this link.
    Interface(Arc<str>),
    /// A name that means something only to the configuration. A bare prefix list's is empty.
    Label(Arc<str>),
    Group(Arc<Group>),
}

/// Two or more next hops that share the traffic. None of them is a group.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Group {
    /// Sorted, with their weights. Equal weights are all 1.
    pub members: Vec<(NextHop, u32)>,
    /// How the user wrote it, if we would write it otherwise. It is printed as it came.
    pub(super) spelling: Option<Arc<str>>,
}

impl From<IpAddr> for NextHop {
    fn from(address: IpAddr) -> Self {
        Self::Gateway { address, interface: None }
    }
}

impl NextHop {
    /// The next hop of the routes that lead to the BGP switch itself.
    pub fn the_switch() -> Self {
        Self::Label("switch".into())
    }

    /// The next hop of a route from BGP that cfca cannot read.
    pub fn unreadable() -> Self {
        Self::Label("unreadable".into())
    }

    /// One path of a router's route. A gateway that is `on_link` need not be in a subnet of the interface.
    pub fn path(gateway: Option<IpAddr>, interface: &str, on_link: bool) -> Self {
        let Some(address) = gateway else { return Self::Interface(interface.into()) };
        let needs_interface = on_link || is_link_local(address);
        Self::Gateway { address, interface: needs_interface.then(|| interface.into()) }
    }

    /// The next hop of a route with these paths and weights, in any order. `None` if there are none.
    pub fn of_paths(mut members: Vec<(Self, u32)>) -> Option<Self> {
        if members.len() < 2 {
            return members.pop().map(|(only, _)| only);
        }
        if members.iter().all(|member| member.1 == members[0].1) {
            for (_, weight) in &mut members {
                *weight = 1;
            }
        }
        members.sort();
        Some(Self::Group(Arc::new(Group { members, spelling: None })))
    }

    /// A group's members with their weights, or else the next hop itself.
    pub fn paths(&self) -> Vec<(&Self, u32)> {
        match self {
            Self::Group(group) => {
                group.members.iter().map(|(hop, weight)| (hop, *weight)).collect()
            }
            single => vec![(single, 1)],
        }
    }

    /// [`NextHop::paths`] without the weights.
    pub fn exits(&self) -> Vec<&Self> {
        self.paths().into_iter().map(|(path, _)| path).collect()
    }

    /// A next hop with no address, such as a label, is of both families.
    pub fn is_of_family(&self, family: Family) -> bool {
        self.gateways().all(|address| Prefix::host(address).family() == family)
    }

    /// The address of each of its paths that has one.
    pub fn gateways(&self) -> impl Iterator<Item = IpAddr> {
        self.paths().into_iter().filter_map(|(path, _)| match path {
            Self::Gateway { address, .. } => Some(*address),
            _ => None,
        })
    }
}

pub(crate) fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

/// What routes must have in common to share a row of the switch's next-hop table.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NextHopKey {
    pub identity: HopIdentity,
    /// The route's own MTU, which the row enforces.
    pub mtu: Option<u16>,
}

/// Any but a fixed one can be *redefined*: it then leads elsewhere, and its routes stay as they are.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum HopIdentity {
    Fixed(NextHop),
    /// One of Linux's next-hop objects, by its id.
    Object(u32),
    /// All the paths of a multipath route of Linux, live or dead, sorted.
    Multipath(Family, Vec<KernelPath>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct KernelPath {
    pub gateway: Option<IpAddr>,
    pub interface_index: u32,
    pub weight: u32,
}

impl NextHopKey {
    /// Where it leads, unless that can change.
    pub fn fixed(&self) -> Option<&NextHop> {
        match &self.identity {
            HopIdentity::Fixed(next_hop) => Some(next_hop),
            HopIdentity::Object(_) | HopIdentity::Multipath(..) => None,
        }
    }
}

impl From<NextHop> for NextHopKey {
    fn from(next_hop: NextHop) -> Self {
        Self { identity: HopIdentity::Fixed(next_hop), mtu: None }
    }
}

/// A key, and where it leads now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct KeyedNextHop {
    pub key: Arc<NextHopKey>,
    pub next_hop: NextHop,
}

impl From<NextHop> for KeyedNextHop {
    fn from(next_hop: NextHop) -> Self {
        Self { key: Arc::new(next_hop.clone().into()), next_hop }
    }
}
