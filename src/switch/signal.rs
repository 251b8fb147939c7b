//! Digests, packet-ins, packet-outs and counters.

use std::ops::Sub;

use super::{Entry, Generation, LTHD_STAGES, Level, PerLevel, Slot};
use crate::net::{Port, Prefix};

/// An entry and its hit count, as the data plane names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Hitter {
    pub count: u16,
    pub slot: Slot,
    pub generation: Generation,
}

impl Hitter {
    #[inline(always)]
    pub fn of(Entry { slot, generation, .. }: Entry, count: u16) -> Self {
        Self { count, slot, generation }
    }

    /// The form that an LTHD cell has. It is never 0.
    pub fn to_cell(self) -> u64 {
        u64::from(self.slot.0.wrapping_add(1)) << 32
            | u64::from(self.generation.0) << 16
            | u64::from(self.count)
    }

    pub fn from_cell(cell: u64) -> Option<Self> {
        let slot = Slot(((cell >> 32) as u32).checked_sub(1)?);
        Some(Self { count: cell as u16, slot, generation: Generation((cell >> 16) as u16) })
    }
}

/// An entry has reached its level's threshold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct HotEntry {
    pub level: Level,
    pub hitter: Hitter,
}

/// What the data plane reports unasked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Digest {
    Hot(HotEntry),
    /// The destination of a packet that was unrouted, or followed a default route.
    Sample(Prefix),
}

/// A request that goes to a cache's registers in band.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Probe {
    /// Asks for one column of LTHD.
    Read { level: Level, column: u16, clear: bool },
    /// Empties one cell of LTHD. The first stage is 1.
    Erase { level: Level, column: u16, stage: u16 },
    /// Adds to an entry's hit count, so that it does not look idle in its new level.
    Seed { level: Level, hitter: Hitter },
}

/// The answer to [`Probe::Read`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LthdColumn {
    pub level: Level,
    pub column: u16,
    pub stages: [Option<Hitter>; LTHD_STAGES],
}

/// A packet-out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Request {
    Probe(Probe),
    Send(Port, Vec<u8>),
    /// Asks for each [`PortState`], now and when it changes. Only the embedded switch answers.
    WatchPorts,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PortState {
    pub port: Port,
    pub has_carrier: bool,
    pub mtu: u16,
}

/// Why a packet goes to Linux. The numbers are the indices of the meters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::VariantArray)]
pub(crate) enum PuntClass {
    /// ARP and neighbour discovery.
    Discovery = 1,
    Local,
    Expired,
    /// No route, no neighbour, or a route that only Linux can serve.
    Unresolved,
    /// Any other multicast or broadcast frame.
    Group,
    /// IS-IS and LLDP.
    Link,
    /// For Linux to fragment or answer.
    TooBig,
}

impl PuntClass {
    pub const ALL: &[Self] = <Self as strum::VariantArray>::VARIANTS;

    pub fn from_number(number: u128) -> Option<Self> {
        Self::ALL.iter().copied().find(|&class| class as u128 == number)
    }

    /// Packets a second that may reach Linux. A burst may be a tenth of that.
    pub fn rate(self) -> u32 {
        match self {
            Self::Discovery | Self::Group | Self::TooBig => 1_000,
            Self::Local | Self::Link => 10_000,
            Self::Expired | Self::Unresolved => 300,
        }
    }
}

/// Why a packet is dropped. The numbers are the indices of the counters. The summary shows the names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum DropReason {
    NullRoute,
    Malformed,
    PortDown,
    OtherMac,
    NotIp,
    NotRoutable,
    Martian,
    SourceRoute,
    TtlExpired,
    NoRoute,
    Unresolved,
    TooBig,
    RateLimit,
}

/// Packets by their [`DropReason`].
pub(crate) type Drops = [u64; <DropReason as strum::VariantNames>::VARIANTS.len()];

/// A frame for Linux.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Punt {
    pub class: PuntClass,
    pub port: Port,
    pub frame: Vec<u8>,
}

/// Packets by where their lookup ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counters {
    pub hits: PerLevel<u64>,
    pub unrouted: u64,
}

impl Counters {
    pub fn packets(self) -> u64 {
        self.routed().saturating_add(self.unrouted)
    }

    pub fn routed(self) -> u64 {
        self.hits[Level::L1].saturating_add(self.l1_misses())
    }

    /// Routed packets that L1 did not serve.
    pub fn l1_misses(self) -> u64 {
        self.hits[Level::L2].saturating_add(self.hits[Level::Dram])
    }

    /// A flow record can claim any weight, so the sums saturate.
    #[inline(always)]
    pub fn add(&mut self, level: Option<Level>, weight: u64) {
        let sum = level.map_or(&mut self.unrouted, |level| &mut self.hits[level]);
        *sum = sum.saturating_add(weight);
    }
}

/// Stops at zero, since a switch that restarts counts from there.
impl Sub for Counters {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            hits: PerLevel::from_fn(|level| self.hits[level].saturating_sub(earlier.hits[level])),
            unrouted: self.unrouted.saturating_sub(earlier.unrouted),
        }
    }
}
