//! Linux's next-hop objects.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use super::index::{Dependents, Resource};
use super::message::{RoutePath, RouteTarget};

#[derive(Default)]
pub(super) struct NextHopObjects {
    targets: FxHashMap<u32, RouteTarget>,
    dependents: Dependents<u32>,
}

impl NextHopObjects {
    pub fn get(&self, id: u32) -> Option<&RouteTarget> {
        self.targets.get(&id)
    }

    /// Returns the object's former target.
    pub fn set(&mut self, id: u32, target: Option<RouteTarget>) -> Option<RouteTarget> {
        let before = self.targets.remove(&id);
        if let Some(before) = &before {
            self.dependents.remove(&id, Resource::of_target(before));
        }
        if let Some(target) = target {
            self.dependents.add(&id, Resource::of_target(&target));
            self.targets.insert(id, target);
        }
        before
    }

    /// The objects that depend on any of `resources`, and the groups that contain those objects.
    pub fn using(&self, resources: RangeInclusive<Resource>) -> BTreeSet<u32> {
        let mut ids = BTreeSet::new();
        for &id in self.dependents.of(resources) {
            ids.insert(id);
            ids.extend(self.dependents.of(Resource::Object(id).into_range()));
        }
        ids
    }

    /// The target itself, or its object's target. `None` if the object is unknown.
    pub fn resolve<'a>(&'a self, target: &'a RouteTarget) -> Option<&'a RouteTarget> {
        match target {
            RouteTarget::Object(id) => self.get(*id),
            direct => Some(direct),
        }
    }

    /// A group's members with their weights. Linux allows no group among them.
    pub fn members<'a>(
        &'a self,
        group: &'a [(u32, u32)],
    ) -> impl Iterator<Item = (&'a RouteTarget, u32)> {
        let members = group.iter().filter_map(|&(id, weight)| Some((self.get(id)?, weight)));
        members.filter(|(target, _)| !matches!(target, RouteTarget::Group(_)))
    }

    pub fn live_paths(&self, target: &RouteTarget) -> Vec<RoutePath> {
        match self.resolve(target) {
            Some(RouteTarget::Paths(paths)) => {
                paths.iter().filter(|path| !path.is_dead).copied().collect()
            }
            Some(RouteTarget::Group(group)) => {
                self.members(group).flat_map(|(member, _)| self.live_paths(member)).collect()
            }
            _ => Vec::new(),
        }
    }
}
