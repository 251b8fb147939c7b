//! Turns a next hop into its rows, and remembers what they depend on. A change of a link or a
//! neighbour then costs only the next hops that it concerns.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::ops::Bound::{Excluded, Unbounded};
use std::ops::RangeInclusive;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::adjacencies::{Adjacencies, Dependency};
use super::buckets::{self, WeightedPath};
use crate::manager::rows::ShadowRows;
use crate::net::{Interface, Mac, NextHop, NextHopKey, Port};
use crate::switch::{Action, NextHopId, Row, RowKey};

const LAST_ID: NextHopId = NextHopId(u32::MAX);

#[derive(Default)]
pub(super) struct Resolver {
    pub adjacencies: Adjacencies,
    dependencies: FxHashMap<NextHopId, Vec<Dependency>>,
    /// The inverse of `dependencies`.
    dependents: BTreeSet<(Dependency, NextHopId)>,
    /// The next hops that have no port to leave by.
    pub portless: BTreeSet<NextHopId>,
    /// The groups whose buckets cannot be dealt fairly.
    pub unbalanced: BTreeSet<NextHopId>,
}

impl Resolver {
    pub fn new(adjacencies: Adjacencies) -> Self {
        Self { adjacencies, ..Self::default() }
    }

    /// `members` are the ids of a group's paths, and empty for a single next hop.
    pub fn resolve(
        &mut self,
        id: NextHopId,
        key: &Arc<NextHopKey>,
        next_hop: &NextHop,
        members: &[NextHopId],
        rows: &mut ShadowRows,
    ) {
        self.forget(id);
        let mut dependencies = Vec::new();
        let (action, buckets) = if members.is_empty() {
            let action = self.adjacencies.action(next_hop, id, &mut dependencies);
            if action.is_none() {
                self.portless.insert(id);
            }
            (action.unwrap_or(Action::Drop), Vec::new())
        } else {
            let paths = self.paths(next_hop, members, &mut dependencies);
            self.deal(id, paths, rows)
        };
        rows.want_paths(id, &buckets);
        rows.want(RowKey::RouteMtu(id), key.mtu.map(|mtu| Action::Limit(mtu).into()));
        rows.want(RowKey::NextHop(id), Some(Row { action, next_hop: Some(key.clone()) }));

        self.dependents.extend(dependencies.iter().map(|dependency| (dependency.clone(), id)));
        self.dependencies.insert(id, dependencies);
    }

    pub fn forget(&mut self, id: NextHopId) {
        for dependency in self.dependencies.remove(&id).unwrap_or_default() {
            self.dependents.remove(&(dependency, id));
        }
        self.portless.remove(&id);
        self.unbalanced.remove(&id);
    }

    /// Members that have the same action become one path.
    fn paths(
        &self,
        group: &NextHop,
        ids: &[NextHopId],
        dependencies: &mut Vec<Dependency>,
    ) -> Vec<WeightedPath> {
        let mut paths: Vec<WeightedPath> = Vec::new();
        for ((member, weight), &id) in group.paths().into_iter().zip(ids) {
            let action = self.adjacencies.action(member, id, dependencies).unwrap_or(Action::Drop);
            match paths.iter_mut().find(|path| path.0 == action) {
                Some(path) => path.1 = path.1.saturating_add(weight),
                None => paths.push((action, weight)),
            }
        }
        paths
    }

    /// A group's action and buckets. A path that is not live gets no bucket, unless no path is live.
    fn deal(
        &mut self,
        id: NextHopId,
        mut paths: Vec<WeightedPath>,
        rows: &ShadowRows,
    ) -> (Action, Vec<Action>) {
        let needed = buckets::needed(&paths).unwrap_or_else(|most| {
            self.unbalanced.insert(id);
            most
        }) as u16;
        if paths.iter().any(|path| self.adjacencies.is_live(path.0)) {
            paths.retain(|path| self.adjacencies.is_live(path.0));
        }
        if let [(only, _)] = paths[..] {
            return (only, Vec::new());
        }
        // The sizes are powers of two, so a flow's bucket in a larger set tells its old one.
        let before = match rows.wanted_or_installed(RowKey::NextHop(id)) {
            Some(Action::Multipath(size @ 1..)) => size,
            _ => needed,
        };
        let size = before.max(needed);
        let held: Vec<_> = (0..size)
            .map(|bucket| rows.wanted_or_installed(RowKey::Path(id, bucket % before)))
            .collect();
        (Action::Multipath(size), buckets::deal(&paths, &held))
    }

    /// Returns the next hops that must be resolved again.
    pub fn set_interfaces(
        &mut self,
        interfaces: BTreeMap<Port, Interface>,
        addresses: BTreeSet<IpAddr>,
        rows: &mut ShadowRows,
    ) -> BTreeSet<NextHopId> {
        self.adjacencies.set_local_addresses(addresses, rows);
        let changed = self.adjacencies.set_interfaces(interfaces, rows);
        changed.into_iter().flat_map(|range| self.dependents_of(range)).collect()
    }

    /// Returns the next hops that must be resolved again.
    pub fn set_neighbour(
        &mut self,
        key: (Port, IpAddr),
        mac: Option<Mac>,
        rows: &mut ShadowRows,
    ) -> Vec<NextHopId> {
        if !self.adjacencies.set_neighbour(key, mac, rows) {
            return Vec::new();
        }
        self.dependents_of(Dependency::Neighbour(key.0, key.1).into_range()).collect()
    }

    fn dependents_of(
        &self,
        range: RangeInclusive<Dependency>,
    ) -> impl Iterator<Item = NextHopId> + '_ {
        let (first, last) = range.into_inner();
        self.dependents.range((first, NextHopId::NONE)..=(last, LAST_ID)).map(|&(_, id)| id)
    }

    /// Each neighbour that some next hop goes through, once.
    pub fn gateways(&self) -> impl Iterator<Item = (Port, IpAddr)> + '_ {
        let mut last = Dependency::Neighbour(Port::FIRST, Ipv4Addr::UNSPECIFIED.into());
        std::iter::from_fn(move || {
            let after = (Excluded((last.clone(), LAST_ID)), Unbounded);
            last = self.dependents.range(after).next()?.0.clone();
            if let Dependency::Neighbour(port, address) = last {
                Some((port, address))
            } else {
                None
            }
        })
    }
}
