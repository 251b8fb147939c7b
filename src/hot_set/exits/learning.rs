//! Learns which interface leads to which next hop, from the switch's records of one family.
//!
//! It never assumes that an entry is installed, or that a record's next hop belongs to its interface. Either
//! would teach a wrong answer about a switch that installs nothing. It rests on two facts instead:
//!
//! 1. Traffic that the default route serves leaves by the default's interfaces, whatever else is installed.
//! 2. Traffic leaves by any other interface only if the switch has a route for it, which leads to its best exit.
//!
//! When the default gets a new interface, it takes some records to show that. Until then the misses on it look like
//! the second fact. So another next hop keeps an interface beyond the recent records only once that is *proven*.

use std::collections::{BTreeMap, BTreeSet};

use crate::hot_set::sighting::{Certainty, Sighting};
use crate::net::NextHop;

/// So many records show the default's interfaces.
const MIN_DEFAULT_RECORDS: f64 = 20.0;
/// An interface with less than this share of a next hop's records is taken for a stray.
const LEAST_SHARE: f64 = 0.02;
/// One flow stays on one link of a bundle, but hardly all the flows to so many entries.
const MIN_ENTRIES_ON_ONE_LINK: u32 = 8;
/// Unless the link has more than this share of all flows.
const MAX_LINK_SHARE: f64 = 0.75;
/// So many records prove an interface, if as many of the default's would have taken it were it the default's.
const MIN_PROOF: f64 = 10.0;
/// This share of those may have taken it all the same, as by a route change that cfca has not heard of yet.
const MAX_STRAYS_IN_PROOF: f64 = 0.002;
/// So many misses show what the records' next hop is worth.
const MIN_MISSES: f64 = 10.0;

pub(super) type IfIndexes = BTreeSet<u32>;

/// A sighting's recent records.
pub(super) struct Evidence<'a> {
    pub sighting: &'a Sighting,
    pub records: f64,
    /// The next hop that they name.
    pub named: Option<NextHop>,
    /// How many announced entries have this as their latest sighting.
    pub entries: u32,
    pub is_announced: bool,
}

/// What the next hop in an exporter's records comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum NextHopOrigin {
    #[default]
    Unknown,
    /// A miss is reported with the default's next hop.
    Forwarding,
    /// A miss is reported with its best exit, so the field says nothing of what is installed.
    FullTable,
}

#[derive(Clone, Default)]
struct InterfaceCounts(BTreeMap<u32, f64>);

impl InterfaceCounts {
    fn add(&mut self, interface: u32, records: f64) {
        *self.0.entry(interface).or_default() += records;
    }

    fn total(&self) -> f64 {
        self.0.values().sum()
    }

    fn records_on(&self, interface: u32) -> f64 {
        self.0.get(&interface).copied().unwrap_or(0.0)
    }

    fn share_of(&self, interface: u32) -> f64 {
        self.0.get(&interface).map_or(0.0, |records| records / self.total())
    }

    fn without_strays(&self) -> IfIndexes {
        self.0.keys().copied().filter(|&it| self.share_of(it) >= LEAST_SHARE).collect()
    }
}

/// The traffic whose best exit is one next hop, and which the default route does not serve.
#[derive(Default)]
struct TrafficTowards {
    records: f64,
    off_default: InterfaceCounts,
    by_entries: InterfaceCounts,
    entries: u32,
}

impl TrafficTowards {
    /// Whether this traffic cannot have come to an interface by following the default.
    fn proves(&self, interface: u32, by_default: &InterfaceCounts) -> bool {
        let records = self.off_default.records_on(interface);
        let expected_of_default = by_default.total() * records / self.records;
        records.min(expected_of_default) >= MIN_PROOF
            && by_default.records_on(interface) <= MAX_STRAYS_IN_PROOF * expected_of_default
    }
}

#[derive(Default)]
pub(super) struct LearntExits {
    /// Those of the default and the proven ones are kept until newer records say otherwise.
    pub interfaces: BTreeMap<NextHop, IfIndexes>,
    proven: BTreeMap<NextHop, IfIndexes>,
    /// The default has more interfaces than next hops. They may be a bundle, or paths that cfca cannot see.
    pub has_spare_interface: bool,
    /// Each of these interfaces is another next hop's, but may lead to this one too.
    pub doubted: BTreeSet<(NextHop, u32)>,
    pub lookup: NextHopOrigin,
}

impl LearntExits {
    /// `stated` has the interfaces of the configuration, and `may_share` says whether two next hops may be on one link.
    pub fn learn(
        &mut self,
        evidence: &[Evidence<'_>],
        defaults: &[NextHop],
        stated: &BTreeMap<NextHop, IfIndexes>,
        may_share: impl Fn(&NextHop, &NextHop) -> bool,
    ) {
        self.learn_lookup(evidence, defaults);
        let by_default = spread_of_default(evidence, defaults);
        let known = |next_hop| stated.get(next_hop).or(self.interfaces.get(next_hop));
        let mut of_default = by_default.without_strays();
        if of_default.is_empty() {
            of_default = defaults.iter().filter_map(known).flatten().copied().collect();
        }
        if of_default.is_empty() {
            return;
        }
        let bound = by_best_exit(evidence, defaults, &of_default);
        self.forget_unproven(defaults);
        self.learn_off_default(&bound, &by_default, defaults, stated, may_share);

        let mut unsettled_defaults: BTreeSet<_> =
            defaults.iter().filter(|it| !stated.contains_key(it)).collect();
        let mut undecided = Vec::new();
        for (&next_hop, bound) in bound.iter().filter(|(_, bound)| bound.off_default.0.is_empty()) {
            let used = bound.by_entries.without_strays();
            let is_one_of_several =
                |&it: &u32| (f64::MIN_POSITIVE..=MAX_LINK_SHARE).contains(&by_default.share_of(it));
            if used.len() == 1
                && bound.entries >= MIN_ENTRIES_ON_ONE_LINK
                && used.iter().all(is_one_of_several)
            {
                self.interfaces.insert(next_hop.clone(), used);
                unsettled_defaults.remove(next_hop);
            } else if used.len() <= 1 {
                undecided.push(next_hop);
            }
        }

        // An interface that is known to be another's stays so. The misses then leave by an unexpected exit.
        let others =
            self.interfaces.iter().chain(stated).filter(|it| !unsettled_defaults.contains(it.0));
        let taken: IfIndexes = others.flat_map(|(_, interfaces)| interfaces).copied().collect();
        let left = &of_default - &taken;
        self.has_spare_interface =
            !unsettled_defaults.is_empty() && left.len() > unsettled_defaults.len();
        for default in unsettled_defaults.into_iter().filter(|_| !left.is_empty()) {
            self.interfaces.insert(default.clone(), left.clone());
        }
        for next_hop in undecided.into_iter().filter(|_| self.has_spare_interface) {
            self.doubted.extend(left.iter().map(|&interface| (next_hop.clone(), interface)));
        }
    }

    pub fn retain(&mut self, is_wanted: impl Fn(&NextHop) -> bool) {
        self.interfaces.retain(|next_hop, _| is_wanted(next_hop));
        self.proven.retain(|next_hop, _| is_wanted(next_hop));
    }

    fn forget_unproven(&mut self, defaults: &[NextHop]) {
        self.doubted.clear();
        self.interfaces.retain(|next_hop, _| defaults.contains(next_hop));
        for (next_hop, proven) in &self.proven {
            self.interfaces.entry(next_hop.clone()).or_insert_with(|| proven.clone());
        }
    }

    /// An interface belongs to one link. If the traffic for another link leaves by it too, the two may be VLANs of
    /// one port, or the switch may send that traffic the wrong way.
    fn learn_off_default(
        &mut self,
        bound: &BTreeMap<&NextHop, TrafficTowards>,
        by_default: &InterfaceCounts,
        defaults: &[NextHop],
        stated: &BTreeMap<NextHop, IfIndexes>,
        may_share: impl Fn(&NextHop, &NextHop) -> bool,
    ) {
        let mut owners = BTreeMap::new();
        for (next_hop, interfaces) in self.interfaces.iter().chain(stated) {
            owners.extend(interfaces.iter().map(|&interface| (interface, next_hop.clone())));
        }
        let mut busiest_first: Vec<_> =
            bound.iter().filter(|it| !defaults.contains(it.0)).collect();
        busiest_first.sort_by(|a, b| b.1.off_default.total().total_cmp(&a.1.off_default.total()));
        for (&next_hop, traffic) in busiest_first {
            let is_own = |&interface: &u32| {
                let owner = owners.entry(interface).or_insert_with(|| next_hop.clone());
                owner == next_hop || may_share(next_hop, owner)
            };
            let (own, foreign): (IfIndexes, IfIndexes) =
                traffic.off_default.without_strays().into_iter().partition(is_own);
            let proven: IfIndexes =
                own.iter().copied().filter(|&it| traffic.proves(it, by_default)).collect();
            if !proven.is_empty() {
                self.proven.insert(next_hop.clone(), proven);
            }
            if own.is_empty() {
                self.doubted
                    .extend(foreign.into_iter().map(|interface| (next_hop.clone(), interface)));
            } else {
                self.interfaces.insert(next_hop.clone(), own);
            }
        }
    }

    fn learn_lookup(&mut self, evidence: &[Evidence<'_>], defaults: &[NextHop]) {
        let (mut to_best, mut elsewhere) = (0.0, 0.0);
        for Evidence { sighting, records, named, is_announced, .. } in evidence {
            let course = &sighting.course;
            let is_miss =
                !is_announced && !course.is_served && sighting.certainty == Certainty::Settled;
            let best = course.best.exits();
            if let Some(named) =
                named.as_ref().filter(|_| is_miss && !defaults.iter().any(|it| best.contains(&it)))
            {
                *if best.contains(&named) { &mut to_best } else { &mut elsewhere } += records;
            }
        }
        if to_best + elsewhere >= MIN_MISSES {
            self.lookup = if to_best > 9.0 * elsewhere {
                NextHopOrigin::FullTable
            } else {
                NextHopOrigin::Forwarding
            };
        }
    }
}

/// The records that can teach: they have an interface, their miss would follow the default route, and they name
/// no other next hop than that or a best exit.
fn with_interfaces<'a, 'b>(
    evidence: &'a [Evidence<'b>],
    defaults: &'a [NextHop],
) -> impl Iterator<Item = (u32, &'a Evidence<'b>)> {
    evidence.iter().filter_map(|it| {
        let Sighting { egress, course, certainty, .. } = it.sighting;
        let is_expected = |named| defaults.contains(named) || course.best.exits().contains(&named);
        let can_teach = *certainty >= Certainty::SameRoute
            && course.resident.is_none()
            && it.named.as_ref().is_none_or(is_expected);
        Some((egress.interface.filter(|_| can_teach)?.get(), it))
    })
}

/// It is empty if the records do not show the default's interfaces.
///
/// A default that is no route's best exit serves nothing, so the misses must show them. But a switch with no
/// install filter sends its misses to all its exits. So misses count only if they keep to one interface for each path.
fn spread_of_default(evidence: &[Evidence<'_>], defaults: &[NextHop]) -> InterfaceCounts {
    let (mut served, mut with_misses) = (InterfaceCounts::default(), InterfaceCounts::default());
    for (interface, it) in with_interfaces(evidence, defaults) {
        let is_served = it.sighting.course.is_served;
        if is_served {
            served.add(interface, it.records);
        }
        if is_served || (!it.is_announced && it.sighting.certainty == Certainty::Settled) {
            with_misses.add(interface, it.records);
        }
    }
    if served.total() >= MIN_DEFAULT_RECORDS {
        served
    } else if with_misses.total() >= MIN_DEFAULT_RECORDS
        && with_misses.without_strays().len() <= defaults.len()
    {
        with_misses
    } else {
        InterfaceCounts::default()
    }
}

/// A route with several best exits does not say which of them a packet took, so it teaches nothing.
fn by_best_exit<'a>(
    evidence: &[Evidence<'a>],
    defaults: &[NextHop],
    of_default: &IfIndexes,
) -> BTreeMap<&'a NextHop, TrafficTowards> {
    let mut all = BTreeMap::<_, TrafficTowards>::new();
    for (interface, it) in with_interfaces(evidence, defaults) {
        let Sighting { course, certainty, .. } = it.sighting;
        if course.is_served || matches!(course.best, NextHop::Group(_)) {
            continue;
        }
        let bound = all.entry(&course.best).or_default();
        bound.records += it.records;
        if !of_default.contains(&interface) {
            bound.off_default.add(interface, it.records);
        } else if it.is_announced && *certainty == Certainty::Settled {
            bound.by_entries.add(interface, it.records);
            bound.entries += it.entries;
        }
    }
    all
}
