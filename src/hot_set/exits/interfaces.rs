//! Tells from a record's interface and next hop which way its packets took.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::learning::{Evidence, IfIndexes, LearntExits, NextHopOrigin};
use crate::hot_set::exit_rules::ExitRules;
use crate::hot_set::sighting::{Certainty, Sighting};
use crate::hot_set::space::AddressSpace;
use crate::net::{Family, NextHop, is_link_local};
use crate::rib::RibOwner;
use crate::text::listed;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum ExitVerdict {
    /// It names none, or its route has changed since.
    Unnamed,
    /// What it names may be a best exit, and may be another.
    Unclear,
    Left {
        by: SeenExit,
        is_best: bool,
        /// A miss was expected to leave that way.
        is_miss_exit: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SeenExit {
    NextHop(NextHop),
    /// It may lead to several next hops, or to none that is known.
    Interface(u32),
}

/// The single next hops that the routes and the defaults use.
#[derive(Default)]
pub(super) struct KnownNextHops {
    all: BTreeSet<NextHop>,
    by_address: BTreeMap<IpAddr, NextHop>,
    /// Some recent record names one of them. Otherwise the exporter has other addresses for the same exits.
    are_named: bool,
}

impl KnownNextHops {
    pub fn of<'a>(
        space: &AddressSpace,
        recent: impl Iterator<Item = &'a Sighting> + Clone,
    ) -> Self {
        let of_routes = space.rib().next_hops().in_use().flat_map(|(it, _)| it.exits());
        let mut all: BTreeSet<_> = of_routes.cloned().collect();
        all.extend(Family::ALL.into_iter().flat_map(|family| space.default_exits(family)));
        // A route may have gone since its records came.
        let of_records = recent.clone().flat_map(|it| it.course.best.exits());
        let addressed = all
            .iter()
            .chain(of_records)
            .flat_map(|it| it.gateways().map(|address| (address, it.clone())));
        let by_address: BTreeMap<_, _> = addressed.collect();
        let mut named =
            recent.flat_map(|it| [it.egress.next_hop, it.egress.bgp_next_hop]).flatten();
        Self { are_named: named.any(|address| by_address.contains_key(&address)), by_address, all }
    }

    /// The next hop that a record names. The router's own is nearer to what it does than BGP's. But it may be a
    /// link-local address, or only a neighbour on the way unless the expected exits are on the switch's own links.
    pub fn named_by(
        &self,
        Sighting { egress, course, .. }: &Sighting,
        space: &AddressSpace,
    ) -> Option<NextHop> {
        let known = |address: Option<IpAddr>| self.by_address.get(&address?).cloned();
        let unknown = |address: Option<IpAddr>| {
            address.filter(|&it| self.are_named && !is_link_local(it)).map(NextHop::from)
        };
        let are_exits_adjacent = |_: &NextHop| {
            let defaults = space.default_exits(course.family);
            let exits = [course.best.exits(), course.miss_exits(&defaults)].concat();
            exits.into_iter().all(|it| space.link_of(it).is_some())
        };
        known(egress.next_hop)
            .or_else(|| unknown(egress.next_hop).filter(are_exits_adjacent))
            .or_else(|| known(egress.bgp_next_hop))
            .or_else(|| unknown(egress.bgp_next_hop))
    }
}

/// The switch's interfaces, for the routes of one family.
#[derive(Default)]
pub(super) struct InterfaceMap {
    learnt: LearntExits,
    pub defaults: Vec<NextHop>,
    /// What has been stated, and else what has been learnt.
    pub interfaces: BTreeMap<NextHop, IfIndexes>,
    next_hops: BTreeMap<u32, Vec<NextHop>>,
}

/// Two next hops are taken to have different interfaces only if they are known to be on different links.
fn may_share(space: &AddressSpace, one: &NextHop, other: &NextHop) -> bool {
    space.link_of(one).zip(space.link_of(other)).is_none_or(|(one, other)| one == other)
}

impl InterfaceMap {
    pub fn review(
        &mut self,
        family: Family,
        evidence: &[Evidence<'_>],
        known: &KnownNextHops,
        rules: &ExitRules,
        space: &AddressSpace,
    ) {
        self.defaults = space.default_exits(family);
        let in_records = evidence.iter().flat_map(|it| it.sighting.course.best.exits());
        let of_family = known.all.iter().filter(|it| it.is_of_family(family));
        let mut stated = BTreeMap::new();
        for next_hop in of_family.chain(in_records).chain(&self.defaults) {
            let interfaces: IfIndexes = rules.stated_interfaces(next_hop).collect();
            stated.extend((!interfaces.is_empty()).then(|| (next_hop.clone(), interfaces)));
        }
        self.learnt.learn(evidence, &self.defaults, &stated, |a, b| may_share(space, a, b));
        self.learnt.retain(|it| known.all.contains(it) && !stated.contains_key(it));

        self.interfaces = self.learnt.interfaces.clone().into_iter().chain(stated).collect();
        self.next_hops.clear();
        for (next_hop, interfaces) in &self.interfaces {
            for &interface in interfaces {
                self.next_hops.entry(interface).or_default().push(next_hop.clone());
            }
        }
    }

    /// The next hops that a way may lead to.
    pub fn next_hops_of<'a>(&'a self, via: &'a SeenExit) -> &'a [NextHop] {
        match via {
            SeenExit::NextHop(next_hop) => std::slice::from_ref(next_hop),
            SeenExit::Interface(interface) => {
                self.next_hops.get(interface).map_or(&[], Vec::as_slice)
            }
        }
    }

    pub fn why_unclear(&self, Sighting { egress, course, .. }: &Sighting) -> String {
        let Some(interface) = egress.interface.map(u32::from) else {
            return "the records have no output interface, and their next hop is the best exit even where cfca has \
                    no entry. Have the exporter give the output interface".into();
        };
        let (via, best) = (SeenExit::Interface(interface), course.best.exits());
        let mut others = self.next_hops_of(&via).iter();
        if self.learnt.has_spare_interface && others.clone().any(|it| self.defaults.contains(it)) {
            format!(
                "the misses leave by more interfaces than {} should have. If those are a bundle, state them with \
                 --exit-interface. If the default has more paths, give them with --fallback",
                listed(&self.defaults)
            )
        } else if let Some(other) = others.find(|it| !best.contains(it)) {
            format!(
                "interface {interface} may lead to {} or to {other}. State their interfaces with --exit-interface. \
                 If they share one, have the exporter give the next hop",
                course.best
            )
        } else {
            format!(
                "it is not known whether interface {interface} leads to {}. State its interface with --exit-interface",
                course.best
            )
        }
    }

    pub fn describe(&self, via: &SeenExit) -> String {
        match (via, self.next_hops_of(via)) {
            (SeenExit::NextHop(next_hop), _) => next_hop.to_string(),
            (SeenExit::Interface(interface), [only]) => format!("{only} (interface {interface})"),
            (SeenExit::Interface(interface), _) => format!("interface {interface}"),
        }
    }

    fn may_use(&self, next_hop: &NextHop, interface: u32, space: &AddressSpace) -> bool {
        if let Some(known) = self.interfaces.get(next_hop) {
            return known.contains(&interface);
        }
        let Some(owner) = self.next_hops.get(&interface).and_then(|owners| owners.first()) else {
            return true;
        };
        may_share(space, next_hop, owner) || self.is_doubted(next_hop, interface)
    }

    fn is_doubted(&self, next_hop: &NextHop, interface: u32) -> bool {
        !self.interfaces.contains_key(next_hop)
            && self.learnt.doubted.contains(&(next_hop.clone(), interface))
    }

    /// The interface decides wherever it can, since a record's next hop may come from a lookup in software.
    pub fn way_of(
        &self,
        sighting: &Sighting,
        known: &KnownNextHops,
        space: &AddressSpace,
    ) -> ExitVerdict {
        let Sighting { egress, course, certainty, .. } = sighting;
        let miss = course.miss_exits(&self.defaults);
        let mut best = course.best.exits();
        best.extend(miss.iter().filter(|_| course.is_served));
        let (named, lookup) = (known.named_by(sighting, space), self.learnt.lookup);
        let by_next_hop = |named: NextHop| ExitVerdict::Left {
            is_best: best.contains(&&named),
            is_miss_exit: miss.contains(&&named),
            by: SeenExit::NextHop(named),
        };
        let interface = match (egress.interface, &named) {
            _ if *certainty == Certainty::Rerouted => return ExitVerdict::Unnamed,
            (None, None) => return ExitVerdict::Unnamed,
            (None, Some(_)) if lookup == NextHopOrigin::FullTable => return ExitVerdict::Unclear,
            (None, Some(named)) => return by_next_hop(named.clone()),
            (Some(interface), _) => interface.get(),
        };
        let may_use = |next_hop: &NextHop| self.may_use(next_hop, interface, space);
        let may_be_best = best.iter().any(|it| may_use(it));
        let may_be_miss = miss.iter().any(|it| may_use(it));
        let may_be_wrong = miss.iter().any(|it| !best.contains(it) && may_use(it));

        if let Some(named) = named.filter(|_| lookup != NextHopOrigin::FullTable) {
            // A lookup in the full table names the best exit whatever the switch does.
            let may_flatter =
                lookup == NextHopOrigin::Unknown && may_be_wrong && best.contains(&&named);
            if may_use(&named) && !may_flatter {
                return by_next_hop(named);
            }
            // Either two links share this port, as VLANs do, or the hardware lacks what the software has.
            if lookup == NextHopOrigin::Forwarding && !self.interfaces.contains_key(&named) {
                return ExitVerdict::Unclear;
            }
        }
        let is_unknown = !self.next_hops.contains_key(&interface);
        let is_doubted = best.iter().any(|it| self.is_doubted(it, interface));
        // Only the traffic of an entry says something even on a path of the default that cfca cannot see.
        let may_be_unseen_path = self.learnt.has_spare_interface
            && may_be_miss
            && (course.is_served || !course.has_entry);
        if (may_be_best && (may_be_wrong || is_unknown || is_doubted)) || may_be_unseen_path {
            return ExitVerdict::Unclear;
        }
        ExitVerdict::Left {
            by: SeenExit::Interface(interface),
            is_best: may_be_best,
            is_miss_exit: may_be_miss,
        }
    }
}
