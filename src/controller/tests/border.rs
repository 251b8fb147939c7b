//! A naive model of a BGP switch, which works out each address on its own. It shares no code with the planner.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::hot_set::Class;
use crate::net::{Family, Prefix};

/// Next hops go by number. The two upstreams send nearly the whole table.
pub const UPSTREAMS: [u8; 2] = [1, 2];
pub const EXCHANGE: u8 = 3;
pub const CUSTOMER: u8 = 4;
pub const OTHER_SWITCH: u8 = 5;
pub const THE_SWITCH: u8 = 6;

pub fn address_of(hop: u8, family: Family) -> IpAddr {
    match family {
        Family::V4 => Ipv4Addr::new(192, 0, 2, hop).into(),
        Family::V6 => Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, hop.into()).into(),
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Path {
    pub local_pref: u32,
    pub is_tagged: bool,
    pub is_blackhole: bool,
}

#[derive(Debug, Default)]
pub struct Border {
    /// By prefix, and then by next hop.
    pub paths: BTreeMap<Prefix, BTreeMap<u8, Path>>,
    pub has_sent_default: [bool; 2],
    pub add_path: bool,
    pub multipath: bool,
    pub fallback: Vec<u8>,
    pub other_switch_has_full_table: bool,
    pub keep_out: Vec<Prefix>,
    pub pins: Vec<Prefix>,
}

/// What the model makes of one address.
#[derive(Clone, Debug)]
pub struct Verdict {
    pub class: Class,
    pub exits: BTreeSet<u8>,
    pub is_own: bool,
    pub miss_is_right: bool,
    pub miss_arrives: bool,
}

impl Border {
    /// The equally good paths of a prefix, the lowest next hop first.
    pub fn best(&self, prefix: Prefix) -> Vec<(u8, Path)> {
        let paths = self.paths.get(&prefix).into_iter().flatten().map(|(&hop, &path)| (hop, path));
        let rank = |&(hop, path): &(u8, Path)| (hop == THE_SWITCH, path.local_pref);
        let top = paths.clone().map(|path| rank(&path)).max();
        paths.filter(|path| Some(rank(path)) == top).collect()
    }

    fn exits(&self, prefix: Prefix) -> BTreeSet<u8> {
        let used = if self.multipath && self.add_path { usize::MAX } else { 1 };
        self.best(prefix).iter().take(used).map(|path| path.0).collect()
    }

    fn default_hops(&self, family: Family) -> BTreeSet<u8> {
        let (root, fallback) = (Prefix::root(family), self.fallback.iter().copied().collect());
        let seen = self.best(root).into_iter().take(if self.add_path { usize::MAX } else { 1 });
        match seen.map(|path| path.0).collect::<Vec<_>>()[..] {
            [] if self.has_sent_default[family as usize] => BTreeSet::new(),
            [] | [THE_SWITCH] => fallback,
            ref seen if seen.iter().any(|hop| self.fallback.contains(hop)) => fallback,
            ref seen => seen.iter().copied().collect(),
        }
    }

    /// `None` if the address has no route. Two rules depend on how the planner has cut the `piece` around
    /// it: a host route is barred unless it has been merged, and a pin holds all of any piece that it overlaps.
    pub fn judge(&self, address: Prefix, piece: Prefix) -> Option<Verdict> {
        // The longest comes last.
        let around: Vec<_> = self.paths.keys().copied().filter(|it| it.contains(address)).collect();
        let (route, family) = (*around.last()?, address.family());
        let specific = || around.iter().copied().filter(|it| it.length() > 0);
        let first = |prefix| self.best(prefix)[0];
        let bars = |prefix| first(prefix).0 == THE_SWITCH || first(prefix).1.is_blackhole;
        let resident = specific().rfind(|&it| bars(it) || first(it).1.is_tagged);

        let exits = self.exits(route);
        let miss = resident.map_or_else(|| self.default_hops(family), |it| self.exits(it));
        let is_right = route.length() == 0 || (!miss.is_empty() && miss.is_subset(&exits));
        let lacks_route = |hop: &u8| {
            self.add_path
                && UPSTREAMS.contains(hop)
                && !specific().any(|it| self.paths[&it].contains_key(hop))
        };
        let miss_arrives = is_right || (resident.is_none() && !miss.iter().any(lacks_route));

        let is_kept_out = self.keep_out.iter().any(|it| it.contains(address));
        let is_barred = is_kept_out
            || specific().any(bars)
            || (route.is_host() && piece.is_host())
            || (exits.contains(&OTHER_SWITCH) && !self.other_switch_has_full_table);
        let is_pinned = self.pins.iter().any(|&it| it.contains(piece) || piece.contains(it))
            && !exits.contains(&THE_SWITCH);
        let class = match () {
            () if is_barred => Class::Barred,
            () if !miss_arrives || is_pinned => Class::Required,
            () if is_right => Class::Served,
            () => Class::Candidate,
        };
        let is_own = is_right && resident.is_some();
        Some(Verdict {
            class,
            exits,
            is_own,
            miss_is_right: is_right && !is_kept_out,
            miss_arrives,
        })
    }
}
