//! Finds the routes and next-hop objects that depend on a link, gateway or object, without a walk of the table.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::message::{RouteAttributes, RouteTarget};
use crate::net::Prefix;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Resource {
    /// By interface index.
    Link(u32),
    /// The link of a tunnel or a `local` route, which is not recorded.
    UnknownLink,
    /// Linux changes an IPv6 route's own MTU with its link's.
    LinkMtu,
    Gateway(IpAddr),
    Object(u32),
}

impl Resource {
    pub fn into_range(self) -> RangeInclusive<Self> {
        self..=self
    }

    pub fn gateways_in(subnet: Prefix) -> RangeInclusive<Self> {
        Self::Gateway(subnet.address())..=Self::Gateway(subnet.last().address())
    }

    pub fn of_target(target: &RouteTarget) -> Vec<Self> {
        let mut resources = Vec::new();
        match target {
            RouteTarget::Paths(paths) => {
                for path in paths {
                    resources.push(Self::Link(path.interface));
                    resources.extend(path.gateway.map(Self::Gateway));
                }
            }
            RouteTarget::Group(members) => {
                resources.extend(members.iter().map(|&(id, _)| Self::Object(id)))
            }
            RouteTarget::Kernel => resources.push(Self::UnknownLink),
            RouteTarget::Object(_) | RouteTarget::Blackhole | RouteTarget::Unreachable => {}
        }
        resources
    }

    fn of_route(attributes: &RouteAttributes) -> Vec<Self> {
        let mut resources = Self::of_target(&attributes.target);
        resources.extend(attributes.object.map(Self::Object));
        resources.extend(attributes.mtu.map(|_| Self::LinkMtu));
        resources
    }
}

#[derive(Default)]
pub(super) struct Dependents<T>(BTreeMap<Resource, FxHashSet<T>>);

impl<T: Clone + Eq + Hash> Dependents<T> {
    pub fn add(&mut self, dependent: &T, resources: Vec<Resource>) {
        for resource in resources {
            self.0.entry(resource).or_default().insert(dependent.clone());
        }
    }

    pub fn remove(&mut self, dependent: &T, resources: Vec<Resource>) {
        for resource in resources {
            let Some(dependents) = self.0.get_mut(&resource) else { continue };
            dependents.remove(dependent);
            if dependents.is_empty() {
                self.0.remove(&resource);
            }
        }
    }

    pub fn of(&self, resources: RangeInclusive<Resource>) -> impl Iterator<Item = &T> {
        self.0.range(resources).flat_map(|(_, dependents)| dependents)
    }
}

/// A million routes share a few sets of attributes. Each is kept once, with the prefixes that have it.
#[derive(Default)]
pub(super) struct AttributeIndex {
    prefixes: FxHashMap<Arc<RouteAttributes>, FxHashSet<Prefix>>,
    dependents: Dependents<Arc<RouteAttributes>>,
}

impl AttributeIndex {
    pub fn acquire(&mut self, prefix: Prefix, attributes: RouteAttributes) -> Arc<RouteAttributes> {
        let shared = match self.prefixes.get_key_value(&attributes) {
            Some((shared, _)) => shared.clone(),
            None => {
                let shared = Arc::new(attributes);
                self.dependents.add(&shared, Resource::of_route(&shared));
                shared
            }
        };
        self.prefixes.entry(shared.clone()).or_default().insert(prefix);
        shared
    }

    /// Call once no route of `prefix` has these attributes.
    pub fn release(&mut self, prefix: Prefix, attributes: &Arc<RouteAttributes>) {
        let Some(prefixes) = self.prefixes.get_mut(attributes) else { return };
        prefixes.remove(&prefix);
        if prefixes.is_empty() {
            self.prefixes.remove(attributes);
            self.dependents.remove(attributes, Resource::of_route(attributes));
        }
    }

    /// The prefixes with a route that depends on any of `resources`. A prefix may come more than once.
    pub fn using(&self, resources: RangeInclusive<Resource>) -> impl Iterator<Item = Prefix> + '_ {
        let attributes = self.dependents.of(resources);
        attributes.filter_map(|attributes| self.prefixes.get(attributes)).flatten().copied()
    }
}
