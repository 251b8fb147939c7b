//! One of Linux's routing tables: every route of a prefix, and which of them counts.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::message::{Edit, Path, RouteAttributes, Target};
use crate::net::{Family, Prefix, multipath_name};

/// The next hop of a route that rejects its packets. They go to Linux, which answers them.
pub(crate) const UNREACHABLE: &str = "unreachable";
/// The next hop of a route that only Linux can serve, such as a tunnel's.
pub(crate) const LINUX: &str = "linux";

/// A metric and a route. A prefix's are kept in Linux's order.
type Candidate = (i64, Arc<RouteAttributes>);

#[derive(Default)]
pub(super) struct Routes {
    table: FxHashMap<Prefix, SmallVec<[Candidate; 1]>>,
    /// A million routes share a few.
    shared_attributes: FxHashSet<Arc<RouteAttributes>>,
    objects: BTreeMap<u32, Target>,
}

fn is_same_path(a: &Path, b: &Path) -> bool {
    (a.gateway, a.interface) == (b.gateway, b.interface)
}

/// Whether two messages are about one route, whose paths may have died in between.
fn is_same_route(a: &RouteAttributes, b: &RouteAttributes, family: Family) -> bool {
    let as_if_live = |path: &Path| Path { is_dead: false, ..*path };
    let has_same_target = match (&a.target, &b.target) {
        _ if a.object.is_some() || b.object.is_some() => a.object == b.object,
        // IPv6 keeps each path as a route of its own, and tells of one or of all as it sees fit.
        (Target::Paths(a), Target::Paths(b)) if family == Family::V6 => {
            a.iter().any(|path| b.iter().any(|other| is_same_path(path, other)))
        }
        (Target::Paths(a), Target::Paths(b)) => {
            a.iter().map(as_if_live).eq(b.iter().map(as_if_live))
        }
        (a, b) => a == b,
    };
    has_same_target && a.variant == b.variant
}

impl Routes {
    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> + '_ {
        self.table.keys().copied()
    }

    fn share(
        shared_attributes: &mut FxHashSet<Arc<RouteAttributes>>,
        attributes: RouteAttributes,
    ) -> Arc<RouteAttributes> {
        shared_attributes.get(&attributes).cloned().unwrap_or_else(|| {
            if shared_attributes.len() == shared_attributes.capacity() {
                shared_attributes.retain(|attributes| Arc::strong_count(attributes) > 1);
            }
            let attributes = Arc::new(attributes);
            shared_attributes.insert(attributes.clone());
            attributes
        })
    }

    /// Returns whether the result is sure to be what Linux has. A message that `may_repeat` came during
    /// a dump, which may have seen its effect already, and those of later ones.
    pub fn edit(
        &mut self,
        edit: Edit,
        prefix: Prefix,
        metric: i64,
        attributes: RouteAttributes,
        may_repeat: bool,
    ) -> bool {
        let (routes, family) = (self.table.entry(prefix).or_default(), prefix.family());
        let peers = routes.partition_point(|route| route.0 < metric)
            ..routes.partition_point(|route| route.0 <= metric);
        let is_same = |&index: &usize| is_same_route(&routes[index].1, &attributes, family);
        let same = peers.clone().find(is_same);
        let mut share = |attributes| (metric, Self::share(&mut self.shared_attributes, attributes));
        let is_sure = match (edit, same) {
            _ if may_repeat => {
                peers.len() < 2 && (peers.is_empty() || same.is_some() || edit == Edit::Replace)
            }
            (Edit::Create, _) => peers.is_empty(),
            // A dump hides an IPv6 route that lies between two paths of another. This may be one,
            // told of because its object has changed.
            (Edit::Replace, None) if family == Family::V6 && attributes.object.is_some() => {
                peers.len() < 2
                    && !routes[peers.clone()].iter().any(
                        |peer| matches!(&peer.1.target, Target::Paths(paths) if paths.len() > 1),
                    )
            }
            (Edit::Replace, _) => {
                // IPv6 replaces the first route of its kind, even if a later one is the same as the new.
                let is_repeat = |same: usize| {
                    *routes[same].1 == attributes && (family == Family::V4 || same == peers.start)
                };
                peers.len() < 2 || same.map_or(family == Family::V4, is_repeat)
            }
            (Edit::Delete, _) => peers.is_empty() || peers.clone().filter(is_same).count() == 1,
            (Edit::Prepend | Edit::Append, _) => same.is_none() || peers.len() < 2,
        };
        match (edit, same) {
            (Edit::Delete, None) => {}
            (Edit::Delete, Some(index)) => {
                let rest = match (&routes[index].1.target, &attributes.target) {
                    (Target::Paths(held), Target::Paths(gone)) => held
                        .iter()
                        .filter(|path| !gone.iter().any(|other| is_same_path(path, other)))
                        .copied()
                        .collect(),
                    _ => Vec::new(),
                };
                match rest.is_empty() {
                    true => _ = routes.remove(index),
                    false => {
                        routes[index] = share(RouteAttributes {
                            target: Target::Paths(rest),
                            ..RouteAttributes::clone(&routes[index].1)
                        })
                    }
                }
            }
            (_, Some(index)) => routes[index] = share(attributes),
            (Edit::Create | Edit::Replace, None) if !peers.is_empty() => {
                routes[peers.start] = share(attributes)
            }
            (Edit::Append, None) => routes.insert(peers.end, share(attributes)),
            (_, None) => routes.insert(peers.start, share(attributes)),
        }
        if routes.is_empty() {
            self.table.remove(&prefix);
        }
        is_sure
    }

    /// Takes over from `old` the prefixes that a dump did not list, but `may_have_skipped`.
    pub fn inherit(&mut self, old: Self, may_have_skipped: impl Fn(Prefix) -> bool) {
        for (prefix, routes) in old.table.into_iter().filter(|route| may_have_skipped(route.0)) {
            if routes
                .iter()
                .all(|route| route.1.object.is_none_or(|id| self.objects.contains_key(&id)))
            {
                self.table.entry(prefix).or_insert_with(|| {
                    routes
                        .into_iter()
                        .map(|(metric, attributes)| {
                            (
                                metric,
                                Self::share(
                                    &mut self.shared_attributes,
                                    RouteAttributes::clone(&attributes),
                                ),
                            )
                        })
                        .collect()
                });
            }
        }
    }

    pub fn object(&self, id: u32) -> Option<&Target> {
        self.objects.get(&id)
    }

    /// Returns whether that has taken routes away.
    pub fn set_object(&mut self, id: u32, target: Option<Target>) -> bool {
        let Some(target) = target else {
            self.objects.remove(&id);
            // Linux removes the IPv4 routes that used it, and says nothing.
            let is_used = self.shared_attributes.iter().any(|attributes| {
                attributes.object == Some(id) && Arc::strong_count(attributes) > 1
            });
            if is_used {
                self.table.retain(|_, routes| {
                    routes.retain(|route| route.1.object != Some(id));
                    !routes.is_empty()
                });
            }
            return is_used;
        };
        self.objects.insert(id, target);
        false
    }

    /// The routes that go through objects, each kind once.
    pub fn with_objects(&self) -> impl Iterator<Item = &RouteAttributes> {
        self.shared_attributes
            .iter()
            .filter(|attributes| attributes.object.is_some())
            .map(|attributes| &**attributes)
    }

    /// A prefix's routes, the preferred one first.
    pub fn candidates(&self, prefix: Prefix) -> impl Iterator<Item = &RouteAttributes> {
        let mut all: SmallVec<[_; 4]> = self.table.get(&prefix).into_iter().flatten().collect();
        all.sort_by_key(|route| (route.0, Reverse(route.1.preference)));
        all.into_iter().map(|route| &*route.1)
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
            Target::Kernel | Target::Object(_) => return Some(LINUX.into()),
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
