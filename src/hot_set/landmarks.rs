//! The few prefixes that bear on all the address space inside them, whatever routes lie there.

use std::collections::{BTreeMap, BTreeSet};

use super::piece::ClassReason;
use crate::net::{Nested, NextHop, Prefix};

/// What one prefix is to the switch. It may be several things at once.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Landmark {
    /// The next hop of a route that the switch installs without cfca.
    pub resident: Option<NextHop>,
    pub is_originated: bool,
    pub is_blackhole: bool,
    pub is_unreadable: bool,
    pub is_kept_out: bool,
    /// How many next hops and sessions have an address in it.
    pub link_users: usize,
}

impl Landmark {
    /// Why no entry may lie inside it.
    pub fn bars(&self) -> Option<ClassReason> {
        let reasons = [
            (self.is_blackhole, ClassReason::Blackhole),
            (self.is_unreadable, ClassReason::Unreadable),
            (self.is_originated, ClassReason::Originated),
            (self.is_kept_out, ClassReason::KeptOut),
            (self.link_users > 0, ClassReason::Link),
        ];
        reasons.into_iter().find_map(|(holds, reason)| holds.then_some(reason))
    }
}

#[derive(Default)]
pub(super) struct Landmarks(BTreeMap<Prefix, Landmark>);

impl Landmarks {
    pub fn edit(&mut self, prefix: Prefix, edit: impl FnOnce(&mut Landmark)) {
        let mut landmark = self.0.remove(&prefix).unwrap_or_default();
        edit(&mut landmark);
        if landmark != Landmark::default() {
            self.0.insert(prefix, landmark);
        }
    }

    pub fn prefixes(&self) -> BTreeSet<Prefix> {
        self.0.keys().copied().collect()
    }

    pub fn residents(&self) -> impl Iterator<Item = (Prefix, &Landmark)> {
        self.0
            .iter()
            .filter(|(_, it)| it.resident.is_some())
            .map(|(&prefix, landmark)| (prefix, landmark))
    }

    /// Whether one lies inside `prefix`, and is not `prefix` itself.
    pub fn any_inside(&self, prefix: Prefix) -> bool {
        self.0.within(prefix).any(|inner| inner != prefix)
    }

    /// Those that contain `prefix`, the longest first.
    pub fn containing(&self, prefix: Prefix) -> impl Iterator<Item = (Prefix, &Landmark)> {
        let all = std::iter::successors(self.0.containing(prefix), |&inner| self.0.around(inner));
        all.map(|outer| (outer, &self.0[&outer]))
    }

    /// The longest resident route that contains `prefix`, other than a default.
    pub fn resident_around(&self, prefix: Prefix) -> Option<(Prefix, &NextHop)> {
        self.containing(prefix).find_map(|(outer, it)| Some((outer, it.resident.as_ref()?)))
    }
}
