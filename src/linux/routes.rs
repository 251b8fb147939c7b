//! One of Linux's routing tables: every route of each prefix, in Linux's order.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::index::AttributeIndex;
use super::message::{RouteAttributes, RouteEdit, RoutePath, RouteTarget};
use crate::net::{Family, Nested, Prefix};

#[derive(Clone)]
pub(super) struct KernelRoute {
    pub metric: i64,
    pub attributes: Arc<RouteAttributes>,
}

type RouteList = SmallVec<[KernelRoute; 1]>;

#[derive(Default)]
pub(super) struct KernelRoutes {
    table: BTreeMap<Prefix, RouteList>,
    pub index: AttributeIndex,
}

/// Whether two messages are about one route, whose paths may have died in between.
pub(super) fn is_same_route(a: &RouteAttributes, b: &RouteAttributes, family: Family) -> bool {
    let as_if_live = |path: &RoutePath| RoutePath { is_dead: false, ..*path };
    let has_same_target = match (&a.target, &b.target) {
        _ if a.object.is_some() || b.object.is_some() => a.object == b.object,
        // IPv6 keeps each path as a route of its own, and a message may list one path or all.
        (RouteTarget::Paths(a), RouteTarget::Paths(b)) if family == Family::V6 => {
            a.iter().any(|path| b.iter().any(|other| path.id() == other.id()))
        }
        (RouteTarget::Paths(a), RouteTarget::Paths(b)) => {
            a.iter().map(as_if_live).eq(b.iter().map(as_if_live))
        }
        (a, b) => a == b,
    };
    has_same_target && a.fingerprint == b.fingerprint
}

/// Where a message's route stands among the routes of its prefix.
struct RoutePosition {
    same_metric: Range<usize>,
    /// The routes among `same_metric` that may be the message's route.
    matches: SmallVec<[usize; 2]>,
}

impl RoutePosition {
    fn find(
        routes: &[KernelRoute],
        metric: i64,
        attributes: &RouteAttributes,
        family: Family,
    ) -> Self {
        let same_metric = routes.partition_point(|route| route.metric < metric)
            ..routes.partition_point(|route| route.metric <= metric);
        let is_match =
            |&index: &usize| is_same_route(&routes[index].attributes, attributes, family);
        Self { matches: same_metric.clone().filter(is_match).collect(), same_metric }
    }

    /// Whether the message leaves no doubt about which route Linux has changed.
    fn is_certain(
        &self,
        edit: RouteEdit,
        routes: &[KernelRoute],
        attributes: &RouteAttributes,
        family: Family,
    ) -> bool {
        let (same_metric, same) =
            (&routes[self.same_metric.clone()], self.matches.first().copied());
        match (edit, same) {
            (RouteEdit::Create, _) => same_metric.is_empty(),
            // A dump may hide an IPv6 route that lies between two paths of another route. The message may be about such
            // a route, whose object has changed.
            (RouteEdit::Replace, None) if family == Family::V6 && attributes.object.is_some() => {
                same_metric.len() < 2
                    && !same_metric.iter().any(|peer| peer.attributes.is_multipath())
            }
            (RouteEdit::Replace, _) if same_metric.len() < 2 => true,
            (RouteEdit::Replace, None) => family == Family::V4,
            // IPv6 replaces the first route of its kind, even if a later route equals the new one.
            (RouteEdit::Replace, Some(same)) => {
                *routes[same].attributes == *attributes
                    && (family == Family::V4 || same == self.same_metric.start)
            }
            (RouteEdit::Delete, _) => same_metric.is_empty() || self.matches.len() == 1,
            (RouteEdit::Prepend | RouteEdit::Append, _) => same.is_none() || same_metric.len() < 2,
        }
    }

    /// For a message that came during a dump, which may already show this change and later ones.
    fn is_certain_after_dump(&self, edit: RouteEdit) -> bool {
        match self.same_metric.len() {
            0 => true,
            1 => !self.matches.is_empty() || edit == RouteEdit::Replace,
            _ => false,
        }
    }
}

impl KernelRoutes {
    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> + '_ {
        self.table.keys().copied()
    }

    /// The prefixes strictly inside `prefix`, in order.
    pub fn inside(&self, prefix: Prefix) -> impl Iterator<Item = Prefix> + '_ {
        self.table.within(prefix).filter(move |&inner| inner != prefix)
    }

    /// By metric, and then in Linux's order.
    pub fn of(&self, prefix: Prefix) -> &[KernelRoute] {
        self.table.get(&prefix).map_or(&[], |routes| routes)
    }

    /// Applies a message, and returns whether the result is sure to be what Linux has.
    pub fn edit(
        &mut self,
        edit: RouteEdit,
        prefix: Prefix,
        metric: i64,
        attributes: RouteAttributes,
        during_dump: bool,
    ) -> bool {
        self.change(prefix, |routes, shared| {
            let position = RoutePosition::find(routes, metric, &attributes, prefix.family());
            let is_certain = match during_dump {
                true => position.is_certain_after_dump(edit),
                false => position.is_certain(edit, routes, &attributes, prefix.family()),
            };
            let mut route =
                |attributes| KernelRoute { metric, attributes: shared.acquire(prefix, attributes) };
            let RoutePosition { same_metric, matches } = position;
            match (edit, matches.first().copied()) {
                (RouteEdit::Delete, None) => {}
                (RouteEdit::Delete, Some(index)) => {
                    let gone = attributes.own_paths();
                    let is_gone =
                        |path: &RoutePath| gone.iter().any(|other| path.id() == other.id());
                    match routes[index].attributes.without_paths(is_gone) {
                        Some(rest) if !gone.is_empty() => routes[index] = route(rest),
                        _ => _ = routes.remove(index),
                    }
                }
                (_, Some(index)) => routes[index] = route(attributes),
                (RouteEdit::Create | RouteEdit::Replace, None) if !same_metric.is_empty() => {
                    routes[same_metric.start] = route(attributes)
                }
                (RouteEdit::Append, None) => routes.insert(same_metric.end, route(attributes)),
                (_, None) => routes.insert(same_metric.start, route(attributes)),
            }
            is_certain
        })
    }

    /// Replaces each route of a prefix with what `update` returns. `None` removes the route.
    pub fn update_each(
        &mut self,
        prefix: Prefix,
        mut update: impl FnMut(&KernelRoute) -> Option<RouteAttributes>,
    ) {
        self.change(prefix, |routes, shared| {
            routes.retain(|route| {
                let Some(attributes) = update(route) else { return false };
                route.attributes = shared.acquire(prefix, attributes);
                true
            });
        });
    }

    /// The prefix must have no routes.
    pub fn restore(&mut self, prefix: Prefix, old: &[KernelRoute]) {
        self.change(prefix, |routes, shared| {
            for KernelRoute { metric, attributes } in old {
                let attributes = shared.acquire(prefix, RouteAttributes::clone(attributes));
                routes.push(KernelRoute { metric: *metric, attributes });
            }
        });
    }

    /// Keeps the shared attributes in step with whatever `change` does.
    fn change<T>(
        &mut self,
        prefix: Prefix,
        change: impl FnOnce(&mut RouteList, &mut AttributeIndex) -> T,
    ) -> T {
        let routes = self.table.entry(prefix).or_default();
        let before = routes.clone();
        let result = change(routes, &mut self.index);
        for old in before {
            if !routes.iter().any(|route| Arc::ptr_eq(&route.attributes, &old.attributes)) {
                self.index.release(prefix, &old.attributes);
            }
        }
        if routes.is_empty() {
            self.table.remove(&prefix);
        }
        result
    }
}
