//! The contents of the switch's tables, and writes to them.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use crate::net::{Mac, NextHopKey, Port, Prefix};

/// Where an entry is looked up, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, strum::Display)]
#[strum(serialize_all = "UPPERCASE")]
pub(crate) enum Level {
    L1,
    L2,
    Dram,
}

impl Level {
    pub const ALL: [Self; 3] = [Self::L1, Self::L2, Self::Dram];
    pub const CACHES: [Self; 2] = [Self::L1, Self::L2];
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PerLevel<T>(pub [T; 3]);

impl<T> PerLevel<T> {
    pub fn from_fn(make: impl FnMut(Level) -> T) -> Self {
        Self(Level::ALL.map(make))
    }
}

impl<T> Index<Level> for PerLevel<T> {
    type Output = T;

    fn index(&self, level: Level) -> &T {
        &self.0[level as usize]
    }
}

impl<T> IndexMut<Level> for PerLevel<T> {
    fn index_mut(&mut self, level: Level) -> &mut T {
        &mut self.0[level as usize]
    }
}

/// An entry's index into its level's hit counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot(pub u32);

impl Slot {
    /// Never given to an entry.
    pub const NONE: Self = Self(u32::MAX);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Tells an entry from the earlier holders of its slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Generation(pub u16);

/// The key of the switch's next-hop table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct NextHopId(pub u32);

impl NextHopId {
    /// Never given to a next hop.
    pub const NONE: Self = Self(0);
}

/// What a level holds for a prefix.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Entry {
    pub next_hop: NextHopId,
    pub slot: Slot,
    pub generation: Generation,
}

/// `settings_t` of `p4/headers.p4`. Pairs are L1, then L2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CacheSettings {
    pub epoch: u16,
    pub decay: u8,
    /// The count at which an entry of each level is reported, or 0 for never.
    pub reports_at: PerLevel<u16>,
    pub stages: u8,
    pub columns: [u16; 2],
    pub sweep: [u32; 2],
    pub hits_sweep: bool,
    pub sample_every: u32,
    /// By family.
    pub defaults: [Slot; 2],
}

/// Names a row of any table but the three levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, strum::EnumDiscriminants)]
#[strum_discriminants(name(RowKind))]
pub(crate) enum RowKey {
    Settings,
    Port(Port),
    Address(IpAddr),
    Neighbour(Port, IpAddr),
    Path(NextHopId, u16),
    NextHop(NextHopId),
    PortMtu(Port),
    RouteMtu(NextHopId),
}

impl RowKey {
    /// The next hop that the row is a part of.
    pub fn next_hop(self) -> Option<NextHopId> {
        match self {
            Self::NextHop(id) | Self::Path(id, _) | Self::RouteMtu(id) => Some(id),
            _ => None,
        }
    }
}

impl fmt::Display for RowKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Settings => write!(f, "the settings"),
            Self::Port(port) => write!(f, "port {port}"),
            Self::Address(address) => write!(f, "local address {address}"),
            Self::Neighbour(port, address) => write!(f, "neighbour {address} on port {port}"),
            Self::Path(id, bucket) => write!(f, "bucket {bucket} of next hop {}", id.0),
            Self::NextHop(id) => write!(f, "next hop {}", id.0),
            Self::PortMtu(port) => write!(f, "the MTU of port {port}"),
            Self::RouteMtu(id) => write!(f, "the MTU of next hop {}", id.0),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Action {
    Forward {
        port: Port,
        source: Mac,
        destination: Mac,
    },
    Via {
        port: Port,
        gateway: IpAddr,
    },
    Attached(Port),
    /// With its number of buckets.
    Multipath(u16),
    Punt,
    Drop,
    RouterPort(Mac),
    /// A port that takes nothing in.
    Closed,
    Deliver,
    Limit(u16),
    Configure(CacheSettings),
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Forward { port, destination, .. } => write!(f, "port {port}, {destination}"),
            Self::Via { port, gateway } => write!(f, "port {port}, neighbour {gateway}"),
            Self::Attached(port) => write!(f, "port {port}, attached"),
            Self::Multipath(buckets) => write!(f, "multipath over {buckets} buckets"),
            Self::Punt | Self::Deliver => write!(f, "to Linux"),
            Self::Drop => write!(f, "dropped"),
            Self::RouterPort(mac) => write!(f, "{mac}"),
            Self::Closed => write!(f, "down"),
            Self::Limit(mtu) => write!(f, "{mtu}"),
            Self::Configure(settings) => write!(f, "{settings:?}"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Row {
    pub action: Action,
    /// Which next hop the row is. The switch keeps this for whichever controller comes next.
    pub next_hop: Option<Arc<NextHopKey>>,
}

impl From<Action> for Row {
    fn from(action: Action) -> Self {
        Self { action, next_hop: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    Insert,
    Modify,
    Delete,
}

/// A delete carries what it removes; only its key counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Write {
    Entry { op: Op, level: Level, prefix: Prefix, entry: Entry },
    Row { op: Op, key: RowKey, row: Row },
}

impl Write {
    pub fn op(&self) -> Op {
        match *self {
            Self::Entry { op, .. } | Self::Row { op, .. } => op,
        }
    }
}

impl fmt::Display for Write {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = ["insert", "modify", "delete"][self.op() as usize];
        match self {
            Self::Entry { level, prefix, .. } => write!(f, "{verb} {prefix} in {level}"),
            Self::Row { key, .. } => write!(f, "{verb} {key}"),
        }
    }
}

/// Why the switch did not apply one write.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("the table is full")]
    Full,
    #[error("the entry exists already")]
    Exists,
    #[error("there is no such entry")]
    Missing,
    #[error("{0}")]
    Other(String),
}

/// Everything in the switch's tables.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct TableDump {
    pub entries: PerLevel<Vec<(Prefix, Entry)>>,
    pub rows: BTreeMap<RowKey, Row>,
    /// How many further entries make no sense.
    pub strays: usize,
    /// Where the switch itself knows that it does not do what these tables say.
    pub faults: Vec<String>,
}
