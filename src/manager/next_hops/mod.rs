//! The switch's next-hop table: gives each next hop in use an id, and the rows that go with it.
//!
//! ```text
//! an entry needs the next hop                     it gets an id, and its rows are wanted
//! no wanted or installed entry points at it       its rows are deleted
//! its rows are gone, and the RIB has freed it     its id may be used again
//! ```
//!
//! The members of a group have ids and rows too, since `--spread` deals ports by id.

mod adjacencies;
mod buckets;
mod ids;
mod resolver;

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

pub(crate) use adjacencies::Adjacencies;
use ids::IdPool;
use resolver::Resolver;
use rustc_hash::FxHashMap;

use super::rows::ShadowRows;
use crate::alarm::{Alarm, AlarmKind};
use crate::cache::ShadowTables;
use crate::net::{HopId, Interface, KeyedNextHop, Mac, NextHop, NextHopKey, Port};
use crate::switch::{NextHopId, Row, RowKey};
use crate::text::count_of;

#[derive(Default)]
struct IdState {
    /// `None` for an id that nothing can claim, such as that of another program's row.
    key: Option<Arc<NextHopKey>>,
    /// Where the id's rows lead. `None` while they are only kept as the switch has them.
    next_hop: Option<NextHop>,
    /// The RIB's id, until the RIB frees the next hop.
    hop: Option<HopId>,
    /// The entries that should point at the id, and the groups that have it as a member.
    entries: u32,
    groups: u32,
    installed_entries: u32,
    members: Vec<NextHopId>,
    /// The value of [`SwitchNextHops::revision`] at the last redefinition.
    redefined_at: u64,
}

impl IdState {
    fn is_needed(&self) -> bool {
        self.entries + self.groups > 0
    }
}

#[derive(Default)]
pub(crate) struct SwitchNextHops {
    resolver: Resolver,
    states: FxHashMap<NextHopId, IdState>,
    /// By [`HopId`].
    by_hop: Vec<NextHopId>,
    by_key: FxHashMap<Arc<NextHopKey>, NextHopId>,
    ids: IdPool,
    /// The ids that have lost a user or a row since [`SwitchNextHops::release_unused`].
    maybe_unused: Vec<NextHopId>,
    /// The ids that have been defined or redefined since [`SwitchNextHops::take_redefined`].
    redefined: BTreeSet<NextHopId>,
    revision: u64,
}

impl SwitchNextHops {
    pub(super) fn new(adjacencies: Adjacencies, rows: &mut ShadowRows) -> Self {
        for (&port, &mtu) in &adjacencies.mtus {
            adjacencies.set_port_mtu(port, mtu, rows);
        }
        Self { resolver: Resolver::new(adjacencies), ..Self::default() }
    }

    /// [`NextHopId::NONE`] if no entry has needed the next hop yet.
    pub fn id(&self, hop: HopId) -> NextHopId {
        self.by_hop.get(hop.index()).copied().unwrap_or(NextHopId::NONE)
    }

    pub fn hop(&self, id: NextHopId) -> Option<HopId> {
        self.states.get(&id)?.hop
    }

    pub fn next_hop(&self, id: NextHopId) -> Option<&NextHop> {
        let state = self.states.get(&id)?;
        state.next_hop.as_ref().or_else(|| state.key.as_ref()?.fixed())
    }

    /// Every next hop of the RIB that has an id.
    pub fn iter(&self) -> impl Iterator<Item = (NextHopId, HopId)> + '_ {
        self.states.iter().filter_map(|(&id, state)| Some((id, state.hop?)))
    }

    pub fn adjacencies(&self) -> &Adjacencies {
        &self.resolver.adjacencies
    }

    pub fn gateways(&self) -> impl Iterator<Item = (Port, IpAddr)> + '_ {
        self.resolver.gateways()
    }

    /// Counts entries that should point at a next hop. Its rows are wanted from here on.
    pub(super) fn add_entries(
        &mut self,
        hop: HopId,
        keyed: &KeyedNextHop,
        count: u32,
        rows: &mut ShadowRows,
    ) {
        let id = match self.id(hop) {
            NextHopId::NONE => self.bind(hop, &keyed.key),
            id => id,
        };
        let state = self.state(id);
        let was_needed = state.is_needed();
        state.entries += count;
        if !was_needed {
            self.set_definition(id, &keyed.next_hop, rows);
        }
    }

    pub(super) fn remove_entries(&mut self, hop: HopId, count: u32) {
        let id = self.id(hop);
        let state = self.state(id);
        state.entries -= count;
        if !state.is_needed() {
            self.maybe_unused.push(id);
        }
    }

    /// The rows of a next hop that no entry needs stay as they are, until an entry needs it.
    pub(super) fn redefine(&mut self, hop: HopId, next_hop: &NextHop, rows: &mut ShadowRows) {
        let id = self.id(hop);
        if self.states.get(&id).is_some_and(IdState::is_needed) {
            self.set_definition(id, next_hop, rows);
        }
    }

    /// The RIB has freed a next hop.
    pub(super) fn forget(&mut self, hop: HopId) {
        let id = self.by_hop.get_mut(hop.index()).map(std::mem::take).unwrap_or_default();
        if let Some(state) = self.states.get_mut(&id) {
            state.hop = None;
            self.maybe_unused.push(id);
        }
    }

    pub(super) fn record_entry(&mut self, old: Option<NextHopId>, new: Option<NextHopId>) {
        if let Some(new) = new {
            self.state(new).installed_entries += 1;
        }
        if let Some(old) = old {
            let state = self.state(old);
            state.installed_entries -= 1;
            if state.installed_entries == 0 {
                self.maybe_unused.push(old);
            }
        }
    }

    pub(super) fn record_deleted_row(&mut self, id: NextHopId) {
        self.maybe_unused.push(id);
    }

    /// Call only while no batch is in flight, since a batch's entries are not counted yet.
    pub(super) fn release_unused(&mut self, rows: &mut ShadowRows) {
        // An entry that a takeover gave another slot is on record with no id, so it may point at any.
        if self.states.get(&NextHopId::NONE).is_some_and(|none| none.installed_entries > 0) {
            return;
        }
        while let Some(id) = self.maybe_unused.pop() {
            let Some(state) = self.states.get(&id) else { continue };
            if state.is_needed() || state.installed_entries > 0 {
                continue;
            }
            let is_in_rib = state.hop.is_some();
            self.stop_resolving(id);
            rows.remove_next_hop(id);
            if !is_in_rib && !rows.has_installed(id) {
                self.free(id);
            }
        }
    }

    /// The number of redefinitions so far.
    pub(super) fn revision(&self) -> u64 {
        self.revision
    }

    pub(super) fn is_redefined_since(&self, id: NextHopId, revision: u64) -> bool {
        self.states.get(&id).is_some_and(|state| state.redefined_at > revision)
    }

    /// The ids redefined since the last call that have installed entries and outdated rows.
    /// Call only while no batch is in flight.
    pub(super) fn take_redefined(&mut self, rows: &ShadowRows) -> BTreeSet<NextHopId> {
        let mut ids = std::mem::take(&mut self.redefined);
        ids.retain(|&id| self.state(id).installed_entries > 0 && !rows.is_usable(id));
        ids
    }

    /// Gives a next hop a new id. The old one keeps the rows that the switch has, until its entries have left.
    pub(super) fn renumber(&mut self, old: NextHopId, rows: &mut ShadowRows) {
        let next_hop = self.state(old).next_hop.clone();
        self.stop_resolving(old);
        rows.keep_installed(old);
        self.maybe_unused.push(old);

        let before = std::mem::take(self.state(old));
        self.state(old).installed_entries = before.installed_entries;
        let new = self.ids.take(|id| self.states.contains_key(&id));
        if let Some(key) = &before.key {
            self.by_key.insert(key.clone(), new);
        }
        if let Some(hop) = before.hop {
            self.by_hop[hop.index()] = new;
        }
        for member in self.states.values_mut().flat_map(|state| &mut state.members) {
            if *member == old {
                *member = new;
            }
        }
        self.maybe_unused.push(new);
        self.states.insert(new, IdState { installed_entries: 0, ..before });
        if let Some(next_hop) = next_hop {
            self.set_definition(new, &next_hop, rows);
        }
    }

    /// Takes over the ids that a switch has for our keys, so that its entries stay as they are.
    /// The other next hops keep their ids where the switch leaves those free.
    pub(super) fn adopt(
        &mut self,
        found: &BTreeMap<RowKey, Row>,
        tables: &ShadowTables,
        rows: &mut ShadowRows,
    ) {
        let resolver = Resolver::new(std::mem::take(&mut self.resolver.adjacencies));
        let before = std::mem::replace(self, Self { resolver, ..Self::default() });
        let ours: BTreeMap<_, _> = before.states.into_iter().collect();

        self.claim_found_ids(found);
        for (&id, state) in &ours {
            if let Some(key) = &state.key
                && !self.by_key.contains_key(key)
                && !found.contains_key(&RowKey::NextHop(id))
            {
                self.claim(id, key);
            }
        }
        for (_, entry) in tables.0.iter().flat_map(|table| table.iter()) {
            self.state(entry.next_hop).installed_entries += 1;
        }
        for state in ours.into_values() {
            self.bind_again(state, rows);
        }
        self.maybe_unused.extend(self.states.keys());
    }

    /// If two rows have one key, the first keeps it. The second is deleted after its last entry.
    fn claim_found_ids(&mut self, found: &BTreeMap<RowKey, Row>) {
        for (&row_key, row) in found {
            let Some(id) = row_key.next_hop() else { continue };
            self.state(id);
            if let (RowKey::NextHop(_), Some(key)) = (row_key, &row.next_hop)
                && id != NextHopId::NONE
                && !self.by_key.contains_key(key)
            {
                self.claim(id, key);
            }
        }
    }

    /// Carries a next hop of the RIB over from before a takeover.
    fn bind_again(
        &mut self,
        IdState { key, next_hop, hop, entries, .. }: IdState,
        rows: &mut ShadowRows,
    ) {
        let (Some(key), Some(hop)) = (key, hop) else { return };
        self.bind(hop, &key);
        if let Some(next_hop) = next_hop
            && entries > 0
        {
            self.add_entries(hop, &KeyedNextHop { key, next_hop }, entries, rows);
        }
    }

    pub(super) fn set_interfaces(
        &mut self,
        interfaces: BTreeMap<Port, Interface>,
        addresses: BTreeSet<IpAddr>,
        rows: &mut ShadowRows,
    ) {
        for id in self.resolver.set_interfaces(interfaces, addresses, rows) {
            self.resolve(id, rows);
            self.note_redefinition(id);
        }
    }

    pub(super) fn set_neighbour(
        &mut self,
        key: (Port, IpAddr),
        mac: Option<Mac>,
        rows: &mut ShadowRows,
    ) {
        for id in self.resolver.set_neighbour(key, mac, rows) {
            self.resolve(id, rows);
        }
    }

    pub(super) fn alarms(&self) -> Vec<Alarm> {
        let example = |ids: &BTreeSet<NextHopId>| Some(self.next_hop(*ids.first()?)?.to_string());
        let Resolver { portless, unbalanced, .. } = &self.resolver;
        let mut alarms = Vec::new();
        if let Some(example) = example(portless) {
            alarms.push(AlarmKind::NextHopWithoutPort.raise(format!(
                "packets for {}, such as {example:?}, have no port to leave by, and are dropped. Set one with --config or --spread",
                count_of(portless.len() as u64, "next hop")
            )));
        }
        if let Some(example) = example(unbalanced) {
            alarms.push(AlarmKind::MultipathUnbalanced.raise(format!(
                "the paths of {}, such as {example:?}, are too many or too unequal to get within 10% of their shares",
                count_of(unbalanced.len() as u64, "multipath set")
            )));
        }
        alarms
    }

    fn state(&mut self, id: NextHopId) -> &mut IdState {
        self.states.entry(id).or_default()
    }

    fn claim(&mut self, id: NextHopId, key: &Arc<NextHopKey>) {
        self.state(id).key = Some(key.clone());
        self.by_key.insert(key.clone(), id);
    }

    fn id_for(&mut self, key: &Arc<NextHopKey>) -> NextHopId {
        if let Some(&id) = self.by_key.get(key) {
            return id;
        }
        let id = self.ids.take(|id| self.states.contains_key(&id));
        self.claim(id, key);
        id
    }

    fn bind(&mut self, hop: HopId, key: &Arc<NextHopKey>) -> NextHopId {
        let id = self.id_for(key);
        self.state(id).hop = Some(hop);
        self.by_hop.resize(self.by_hop.len().max(hop.index() + 1), NextHopId::NONE);
        self.by_hop[hop.index()] = id;
        id
    }

    fn free(&mut self, id: NextHopId) {
        if let Some(key) = self.states.remove(&id).and_then(|state| state.key) {
            self.by_key.remove(&key);
        }
        self.ids.give_back(id);
    }

    /// Wants the rows that make an id lead to `next_hop`.
    fn set_definition(&mut self, id: NextHopId, next_hop: &NextHop, rows: &mut ShadowRows) {
        if self.state(id).next_hop.as_ref() == Some(next_hop) {
            return;
        }
        let mut members = Vec::new();
        if !self.adjacencies().is_single_path(next_hop) {
            for (member, _) in next_hop.paths() {
                members.push(self.join_group(member, rows));
            }
        }
        self.set_members(id, members);
        self.state(id).next_hop = Some(next_hop.clone());
        self.resolve(id, rows);
        self.note_redefinition(id);
    }

    fn note_redefinition(&mut self, id: NextHopId) {
        self.revision += 1;
        self.state(id).redefined_at = self.revision;
        self.redefined.insert(id);
    }

    fn join_group(&mut self, member: &NextHop, rows: &mut ShadowRows) -> NextHopId {
        let id = self.id_for(&Arc::new(member.clone().into()));
        self.state(id).groups += 1;
        self.set_definition(id, member, rows);
        id
    }

    fn set_members(&mut self, id: NextHopId, members: Vec<NextHopId>) {
        for member in std::mem::replace(&mut self.state(id).members, members) {
            self.state(member).groups -= 1;
            self.maybe_unused.push(member);
        }
    }

    fn resolve(&mut self, id: NextHopId, rows: &mut ShadowRows) {
        if let Some(IdState { key: Some(key), next_hop: Some(next_hop), members, .. }) =
            self.states.get(&id)
        {
            self.resolver.resolve(id, key, next_hop, members, rows);
        }
    }

    fn stop_resolving(&mut self, id: NextHopId) {
        self.state(id).next_hop = None;
        self.set_members(id, Vec::new());
        self.resolver.forget(id);
        self.redefined.remove(&id);
    }
}
