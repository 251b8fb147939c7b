//! Compares the switch's own forwarding table with what the planner takes it to hold.

use std::collections::BTreeMap;

use super::options::SwitchDefault;
use super::planner::Planner;
use crate::net::{Family, Nested, NextHop, Prefix, is_link_local};
use crate::rib::RibOwner;

/// Whether a listed route may lead where `wanted` does. A listing may have no next hops, or link-local ones.
fn may_agree(listed: &NextHop, wanted: &NextHop) -> bool {
    let wanted = wanted.exits();
    listed.exits().into_iter().all(|path| match path {
        NextHop::Label(name) if name.is_empty() => true,
        NextHop::Gateway { address, .. } => {
            is_link_local(*address) || wanted.iter().any(|it| it.gateways().eq([*address]))
        }
        NextHop::Null | NextHop::Unreachable => {
            wanted.iter().any(|it| matches!(it, NextHop::Null | NextHop::Unreachable))
        }
        other => wanted.contains(&other),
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
        for (prefix, wanted) in self.resident_routes(installed) {
            match (installed.get(&prefix), wanted) {
                (None, _) => report(format!(
                    "{prefix}: cfca takes this route to be resident, but the switch has not installed it"
                )),
                (Some(listed), Some(wanted)) if !may_agree(listed, &wanted) => report(format!(
                    "{prefix}: cfca takes this resident route to go to {wanted}, but the switch has it with {listed}"
                )),
                _ => {}
            }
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

    /// Each has its next hop, unless BGP does not show how the switch installs it, as for its own routes and blackholes.
    fn resident_routes(
        &self,
        installed: &BTreeMap<Prefix, NextHop>,
    ) -> Vec<(Prefix, Option<NextHop>)> {
        let mut routes = Vec::new();
        for family in Family::ALL {
            let is_seen = matches!(self.space.switch.defaults[family], SwitchDefault::Via(_));
            // `--fallback` may be given for a family that the switch does not route at all.
            let has_routes = installed.has_within(Prefix::root(family));
            if is_seen || (has_routes && !self.space.rules.fallback_of(family).is_empty()) {
                let paths =
                    self.space.default_next_hops(family).iter().map(|path| (path.clone(), 1));
                routes.push((Prefix::root(family), NextHop::of_paths(paths.collect())));
            }
        }
        for (prefix, landmark) in self.space.landmarks.residents() {
            let is_shown = !landmark.is_originated && !landmark.is_blackhole;
            routes.push((prefix, landmark.resident.clone().filter(|_| is_shown)));
        }
        routes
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
            let is_own = |route: &Prefix| is_announcing && self.entries().contains_key(route);
            let same = installed.contains_key(&entry).then_some(entry);
            let route = same.into_iter().chain(installed.all_around(entry)).find(|it| !is_own(it));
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
