//! Compares the switch's own forwarding table with what the planner takes it to hold.

use std::collections::BTreeMap;

use super::options::SwitchDefault;
use super::planner::Planner;
use crate::net::{Family, Nested, NextHop, Prefix, is_link_local};
use crate::rib::RibOwner;

/// Whether a listed route may lead where `wanted` does. A listing may have no next hops, or link-local ones.
fn may_agree(listed: &NextHop, wanted: &NextHop) -> bool {
    let wanted = wanted.paths();
    listed.paths().into_iter().all(|(path, _)| match path {
        NextHop::Label(name) if name.is_empty() => true,
        NextHop::Gateway { address, .. } => {
            is_link_local(*address) || wanted.iter().any(|(it, _)| it.gateways().eq([*address]))
        }
        NextHop::Null | NextHop::Unreachable => {
            wanted.iter().any(|(it, _)| matches!(it, NextHop::Null | NextHop::Unreachable))
        }
        other => wanted.iter().any(|&(it, _)| it == other),
    })
}

impl Planner {
    /// The worst faults come first. Unless `is_announcing`, the switch is not meant to have the entries.
    pub fn audit_fib(
        &self,
        installed: &BTreeMap<Prefix, NextHop>,
        is_announcing: bool,
        mut report: impl FnMut(String),
    ) {
        self.find_overridden(installed, is_announcing, &mut report);
        for prefix in
            self.resident_routes(installed).filter(|prefix| !installed.contains_key(prefix))
        {
            report(format!(
                "{prefix}: cfca takes this route to be resident, but the switch has not installed it"
            ));
        }
        for (&prefix, wanted) in self.entries().iter().filter(|_| is_announcing) {
            let found = match installed.get(&prefix) {
                Some(listed) if may_agree(listed, wanted) => continue,
                Some(listed) => format!("the switch has it with {listed}"),
                None => "it is missing in the switch".into(),
            };
            let since = self.entry_time_and_score(prefix.first()).and_then(|(since, _)| since);
            let age =
                since.map(|second| format!(" (announced {} s ago)", self.tracker.second - second));
            report(format!(
                "{prefix}: the entry goes to {wanted}, but {found}{}",
                age.unwrap_or_default()
            ));
        }
    }

    /// `--fallback` may be given for a family that the switch does not route at all.
    fn resident_routes(
        &self,
        installed: &BTreeMap<Prefix, NextHop>,
    ) -> impl Iterator<Item = Prefix> {
        let has_default = |&family: &Family| {
            let is_seen =
                matches!(self.space.switch.defaults[family as usize], SwitchDefault::Via(_));
            let has_routes = installed.has_within(Prefix::root(family));
            is_seen || (has_routes && !self.space.rules.fallback_of(family).is_empty())
        };
        Family::ALL
            .into_iter()
            .filter(has_default)
            .map(Prefix::root)
            .chain(self.space.landmarks.residents())
    }

    /// An entry overrides the longest installed route around it. That is meant for a default, or a route that cfca knows.
    fn find_overridden(
        &self,
        installed: &BTreeMap<Prefix, NextHop>,
        is_announcing: bool,
        report: &mut impl FnMut(String),
    ) {
        let is_known = |prefix| {
            let route = self.rib().route(prefix);
            let is_resident =
                self.space.landmarks.resident_around(prefix).is_some_and(|(it, _)| it == prefix);
            is_resident
                || route
                    .is_some_and(|it| may_agree(&installed[&prefix], self.rib().next_hop(it.hop)))
        };
        let mut overridden = BTreeMap::<_, Vec<_>>::new();
        for (&entry, next_hop) in self.entries() {
            let route =
                installed.all_around(entry).find(|outer| !self.entries().contains_key(outer));
            if let Some(route) = route.filter(|&it| {
                it.length() > 0 && !is_known(it) && !may_agree(&installed[&it], next_hop)
            }) {
                overridden.entry(route).or_default().push(entry);
            }
        }
        for (route, entries) in overridden {
            let more = if entries.len() > 1 {
                format!(" and {} more", entries.len() - 1)
            } else {
                String::new()
            };
            report(format!(
                "{route}: the switch has a route to {} that cfca does not know, and cfca {} it with {}{more}. \
                 Send cfca that route, or give it to --keep-out",
                installed[&route],
                if is_announcing { "overrides" } else { "would override" },
                entries[0]
            ));
        }
    }
}
