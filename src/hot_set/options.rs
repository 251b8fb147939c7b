//! What the operator has chosen, and what BGP tells of the switch.

use std::net::IpAddr;

use super::exit_rules::ExitRules;
use crate::net::{Family, NextHop, Prefix};

#[derive(Clone, Debug, Default)]
pub(crate) struct PlannerOptions {
    pub capacity: Capacity,
    /// Installs and evictions together. Route changes and required entries do not count.
    pub moves_per_second: Option<f64>,
    pub rules: ClassRules,
    pub exits: ExitRules,
}

/// The room in the switch, in places. An IPv4 entry takes one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    pub l1: usize,
    /// IPv6 has a table of its own with this many places, and takes none of `l1`.
    pub l1_ipv6: Option<usize>,
    /// The places that an IPv6 entry takes in a shared table.
    pub ipv6_cost: usize,
}

impl Default for Capacity {
    fn default() -> Self {
        Self { l1: 0, l1_ipv6: None, ipv6_cost: 1 }
    }
}

impl Capacity {
    /// The sizes of the shared table and of IPv6's own.
    pub(super) fn tables(self) -> [usize; 2] {
        [self.l1, self.l1_ipv6.unwrap_or(0)]
    }

    /// An index into [`Capacity::tables`].
    pub(super) fn table_of(self, prefix: Prefix) -> usize {
        usize::from(prefix.family() == Family::V6 && self.l1_ipv6.is_some())
    }

    pub fn takes_from_l1(self, prefix: Prefix) -> bool {
        self.table_of(prefix) == 0
    }

    pub(super) fn cost_of(self, prefix: Prefix) -> usize {
        if prefix.family() == Family::V6 && self.l1_ipv6.is_none() { self.ipv6_cost } else { 1 }
    }

    pub fn total(self) -> usize {
        self.tables().iter().sum()
    }
}

/// The flags that sort address space into classes.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ClassRules {
    pub pins: Vec<Prefix>,
    pub keep_out: Vec<Prefix>,
    /// The next hops of the default routes, of both families.
    pub fallback: Vec<NextHop>,
    /// The routers that forward everything, so that an exit behind them may be announced.
    pub full_table_at: Vec<NextHop>,
    /// A route from a file or the CLI with one of these next hops is the switch's own.
    pub switch_addresses: Vec<IpAddr>,
    /// No entry may equal any route, whether or not the switch has sent it.
    pub halves_every_route: bool,
    /// No entry may overlap the link of a next hop. A BGP switch would resolve the next hop through it.
    pub keeps_off_links: bool,
}

/// What the BGP sessions tell of the switch, beside its routes. Arrays are by family.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct SwitchView {
    pub defaults: [SwitchDefault; 2],
    /// The family's table is not whole, or the switch cannot take it. So the family gets no entry.
    pub is_suspended: [bool; 2],
    /// The two ends of each session.
    pub session_addresses: Vec<IpAddr>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum SwitchDefault {
    #[default]
    Unseen,
    Withdrawn,
    /// The next hops of its equally good default routes. cfca cannot know which of them the switch uses.
    Via(Vec<IpAddr>),
}

impl ClassRules {
    /// The paths of `--fallback` that are given for a family. A label is given for both.
    pub(super) fn fallback_of(&self, family: Family) -> Vec<NextHop> {
        self.fallback
            .iter()
            .flat_map(NextHop::exits)
            .filter(|path| path.is_of_family(family))
            .cloned()
            .collect()
    }

    /// The next hops among which a family's misses are shared. It is empty if there is none, or cfca cannot tell.
    pub(super) fn default_next_hops(&self, family: Family, seen: &SwitchDefault) -> Vec<NextHop> {
        let mut fallback = self.fallback_of(family);
        if fallback.is_empty() && family == Family::V4 {
            // An IPv4 default route may have an IPv6 next hop (RFC 8950).
            fallback.extend(self.fallback.iter().flat_map(NextHop::exits).cloned());
        }
        match seen {
            SwitchDefault::Unseen => fallback,
            SwitchDefault::Withdrawn => Vec::new(),
            SwitchDefault::Via(sent) if sent.iter().any(|&it| fallback.contains(&it.into())) => {
                fallback
            }
            SwitchDefault::Via(sent) => sent.iter().map(|&address| address.into()).collect(),
        }
    }
}
