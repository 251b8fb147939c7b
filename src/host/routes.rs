//! One of Linux's routing tables: every route of a prefix, and which of them counts.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::message::{Edit, Path, Route, Target};
use crate::net::{Family, Prefix, multipath_name};

/// The next hop of a route that rejects its packets. They go to Linux, which answers them.
pub(crate) const UNREACHABLE: &str = "unreachable";
/// The next hop of a route that only Linux can serve, such as a tunnel's.
pub(crate) const LINUX: &str = "linux";

/// A metric and a target. A prefix's are kept in the order in which Linux prefers them.
type Candidate = (u32, Arc<Target>);

#[derive(Default)]
pub(super) struct Routes {
    table: FxHashMap<Prefix, SmallVec<[Candidate; 1]>>,
    /// A million routes share a few targets.
    targets: FxHashSet<Arc<Target>>,
    objects: BTreeMap<u32, Target>,
}

fn is_same_path(a: &Path, b: &Path) -> bool {
    (a.gateway, a.interface) == (b.gateway, b.interface)
}

impl Routes {
    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> + '_ {
        self.table.keys().copied()
    }

    fn share(targets: &mut FxHashSet<Arc<Target>>, target: Target) -> Arc<Target> {
        targets.get(&target).cloned().unwrap_or_else(|| {
            if targets.len() == targets.capacity() {
                targets.retain(|target| Arc::strong_count(target) > 1);
            }
            let target = Arc::new(target);
            targets.insert(target.clone());
            target
        })
    }

    /// Messages that were queued during a dump come again after it, so each may be a repeat.
    pub fn edit(&mut self, edit: Edit, Route { prefix, metric, target, .. }: Route) {
        let routes = self.table.entry(prefix).or_default();
        let peers = routes.partition_point(|route| route.0 < metric)
            ..routes.partition_point(|route| route.0 <= metric);
        let same = peers.clone().find(|&index| *routes[index].1 == target);
        // IPv6 keeps each path as a route of its own, and tells of one or of all as it sees fit.
        let sibling = peers.clone().find_map(|index| match (&*routes[index].1, &target) {
            (Target::Paths(held), Target::Paths(given)) if prefix.family() == Family::V6 => {
                let rest: Vec<_> = held
                    .iter()
                    .filter(|path| !given.iter().any(|other| is_same_path(path, other)))
                    .copied()
                    .collect();
                (rest.len() < held.len()).then_some((index, rest))
            }
            _ => None,
        });
        let mut share = |target| (metric, Self::share(&mut self.targets, target));
        match (edit, sibling) {
            (Edit::Delete, Some((index, rest))) if rest.is_empty() => _ = routes.remove(index),
            (Edit::Delete, Some((index, rest))) => routes[index] = share(Target::Paths(rest)),
            (Edit::Delete, None) => {
                // A path that has died since makes the message differ from what we hold.
                let has_aged = |&index: &usize| match (&*routes[index].1, &target) {
                    (Target::Paths(held), Target::Paths(given)) => {
                        held.iter().any(|path| given.iter().any(|other| is_same_path(path, other)))
                    }
                    _ => false,
                };
                same.or(peers.clone().find(has_aged).filter(|_| peers.len() == 1))
                    .map(|index| routes.remove(index));
            }
            _ if same.is_some() => {}
            (_, Some((index, _))) => routes[index] = share(target),
            (Edit::Replace, None) if !peers.is_empty() => routes[peers.start] = share(target),
            (Edit::Append, None) => routes.insert(peers.end, share(target)),
            (Edit::Replace | Edit::Prepend, None) => routes.insert(peers.start, share(target)),
        }
        if routes.is_empty() {
            self.table.remove(&prefix);
        }
    }

    /// Returns whether that may have taken routes away.
    pub fn set_object(&mut self, id: u32, target: Option<Target>) -> bool {
        let Some(target) = target else {
            self.objects.remove(&id);
            // Linux removes the IPv4 routes that used it, and says nothing.
            let is_used = self
                .targets
                .get(&Target::Object(id))
                .is_some_and(|target| Arc::strong_count(target) > 1);
            if is_used {
                self.table.retain(|_, routes| {
                    routes.retain(|route| *route.1 != Target::Object(id));
                    !routes.is_empty()
                });
            }
            return is_used;
        };
        self.objects.insert(id, target);
        false
    }

    pub fn objects(&self) -> impl Iterator<Item = Target> + '_ {
        self.objects.keys().map(|&id| Target::Object(id))
    }

    /// A prefix's routes, the preferred one first.
    pub fn targets(&self, prefix: Prefix) -> impl Iterator<Item = &Target> {
        self.table.get(&prefix).into_iter().flatten().map(|route| &*route.1)
    }

    /// The next hop's name, or `None` if it has no live path.
    pub fn name(&self, target: &Target, name_path: &impl Fn(&Path) -> String) -> Option<String> {
        let target = match target {
            Target::Object(id) => self.objects.get(id)?,
            direct => direct,
        };
        let members: Vec<_> = match target {
            Target::Blackhole => return Some("drop".into()),
            Target::Unreachable => return Some(UNREACHABLE.into()),
            Target::Linux | Target::Object(_) => return Some(LINUX.into()),
            Target::Paths(paths) => paths
                .iter()
                .filter(|path| !path.is_dead)
                .map(|path| (name_path(path), path.weight))
                .collect(),
            Target::Group(members) => {
                let member =
                    |id| self.objects.get(id).filter(|member| !matches!(member, Target::Group(_)));
                members
                    .iter()
                    .filter_map(|(id, weight)| Some((self.name(member(id)?, name_path)?, *weight)))
                    .collect()
            }
        };
        (!members.is_empty()).then(|| multipath_name(members))
    }
}
