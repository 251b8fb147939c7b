//! Gives each next hop in use an id in the switch, and the rows that go with it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use rustc_hash::{FxHashMap, FxHashSet};

use super::adjacencies::Adjacencies;
use super::buckets::{self, Path};
use super::rows::Rows;
use crate::net::{HopId, Mac, NextHops, Port, multipath_members};
use crate::switch::{Action, NextHopId, Row, RowKey, Snapshot};

pub(super) struct NextHopTable {
    pub names: NextHops,
    pub adjacencies: Adjacencies,
    ids: BTreeMap<HopId, NextHopId>,
    /// How many entries use each next hop, by its index, and whether any count has fallen to 0.
    uses: Vec<u32>,
    has_unused: bool,
    /// The ids that these next hops have had, here or under an earlier controller.
    inherited: FxHashMap<HopId, NextHopId>,
    /// Ids that are not free, and one below which none is.
    taken: FxHashSet<NextHopId>,
    lowest_free: u32,
    /// The next hops in use that are not plugged in.
    pub portless: BTreeSet<HopId>,
    /// The multipath sets whose buckets cannot be dealt fairly.
    pub unbalanced: BTreeSet<HopId>,
    /// Where the next hops lead whose names are only keys, and their MTUs.
    definitions: FxHashMap<HopId, (HopId, Option<u16>)>,
    /// The multipath sets that each gateway is or has been in.
    sets: BTreeMap<(Port, IpAddr), BTreeSet<HopId>>,
}

impl NextHopTable {
    pub fn new(names: NextHops, adjacencies: Adjacencies) -> Self {
        let (ids, inherited, taken, portless, unbalanced, definitions, sets) = Default::default();
        Self {
            names,
            adjacencies,
            ids,
            inherited,
            taken,
            lowest_free: 1,
            portless,
            unbalanced,
            definitions,
            sets,
            uses: Vec::new(),
            has_unused: false,
        }
    }

    pub fn id(&self, hop: HopId) -> NextHopId {
        self.ids.get(&hop).copied().unwrap_or(NextHopId::NONE)
    }

    pub fn resolve(&self, hop: HopId) -> HopId {
        self.definitions.get(&hop).map_or(hop, |definition| definition.0)
    }

    pub fn name(&self, hop: HopId) -> &str {
        self.names.name(self.resolve(hop))
    }

    pub fn define(&mut self, key: &str, name: &str, mtu: Option<u16>, rows: &mut Rows) {
        let (hop, target) = (self.names.intern(key), self.names.intern(name));
        if self.definitions.insert(hop, (target, mtu)) != Some((target, mtu))
            && let Some(&id) = self.ids.get(&hop)
        {
            self.wire(hop, id, rows);
            self.has_unused = true;
        }
    }

    pub fn set_neighbour(
        &mut self,
        port: Port,
        address: IpAddr,
        mac: Option<Mac>,
        rows: &mut Rows,
    ) {
        let before = match mac {
            Some(mac) => self.adjacencies.neighbours.insert((port, address), mac),
            None => self.adjacencies.neighbours.remove(&(port, address)),
        };
        if before.is_some() != mac.is_some() {
            for hop in self.sets.remove(&(port, address)).unwrap_or_default() {
                if let Some(&id) = self.ids.get(&hop) {
                    self.wire(hop, id, rows);
                }
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (HopId, NextHopId)> + '_ {
        self.ids.iter().map(|(&hop, &id)| (hop, id))
    }

    /// The next hop's id. Its rows are wanted from here on.
    pub fn bind(&mut self, hop: HopId, rows: &mut Rows) -> NextHopId {
        if let Some(&id) = self.ids.get(&hop) {
            return id;
        }
        let id = self.inherited.get(&hop).copied().unwrap_or_else(|| {
            while !self.taken.insert(NextHopId(self.lowest_free)) {
                self.lowest_free += 1;
            }
            NextHopId(self.lowest_free)
        });
        self.ids.insert(hop, id);
        self.wire(hop, id, rows);
        id
    }

    /// Notes that an entry has changed its next hop.
    pub fn count(&mut self, old: Option<HopId>, new: Option<HopId>) {
        if let Some(new) = new {
            self.uses.resize(self.uses.len().max(new.index() + 1), 0);
            self.uses[new.index()] += 1;
        }
        if let Some(uses) = old.and_then(|old| self.uses.get_mut(old.index())) {
            *uses -= 1;
            self.has_unused |= *uses == 0;
        }
    }

    pub fn in_use(&self) -> impl Iterator<Item = HopId> + '_ {
        (0..).zip(&self.uses).filter(|(_, uses)| **uses > 0).map(|(index, _)| HopId::at(index))
    }

    /// Gives up the rows of the next hops that nothing uses. Each keeps its id in case it returns.
    pub fn release_unused(&mut self, rows: &mut Rows) {
        if !std::mem::take(&mut self.has_unused) {
            return;
        }
        let members = self.in_use().filter_map(|hop| multipath_members(self.name(hop))).flatten();
        let members: BTreeSet<_> = members.map(|(name, _)| NextHops::canonical(name)).collect();
        let is_used = |hop: HopId| {
            self.uses.get(hop.index()).is_some_and(|&uses| uses > 0)
                || members.contains(self.names.name(hop))
        };
        for (hop, id) in self.ids.extract_if(.., |&hop, _| !is_used(hop)) {
            self.inherited.insert(hop, id);
            self.portless.remove(&hop);
            self.unbalanced.remove(&hop);
            rows.want_paths(id, &[]);
            rows.want(RowKey::NextHop(id), None);
            rows.want(RowKey::RouteMtu(id), None);
        }
    }

    /// Takes over the ids of the next hops that a switch has by name, so that its entries stay
    /// as they are. The others keep their ids where the switch leaves those free.
    pub fn adopt(&mut self, snapshot: &Snapshot, rows: &mut Rows) {
        let before = std::mem::take(&mut self.ids);
        let released = std::mem::take(&mut self.inherited);
        (self.taken, self.lowest_free) = (FxHashSet::default(), 1);
        for (key, row) in &snapshot.rows {
            if let RowKey::NextHop(id) = *key {
                self.taken.insert(id);
                if let Some(name) = row.name.as_ref().filter(|_| id != NextHopId::NONE) {
                    let hop =
                        if **name == *BARE_NAME { HopId::BARE } else { self.names.intern(name) };
                    self.inherited.entry(hop).or_insert(id);
                }
            }
        }
        for (&hop, &id) in before.iter().chain(&released) {
            if !self.inherited.contains_key(&hop) && self.taken.insert(id) {
                self.inherited.insert(hop, id);
            }
        }
        self.taken.extend(snapshot.entries.0.iter().flatten().map(|(_, entry)| entry.next_hop));
        rows.forget(|key| {
            matches!(key, RowKey::NextHop(_) | RowKey::Path(..) | RowKey::RouteMtu(_))
        });
        for hop in before.into_keys() {
            self.bind(hop, rows);
        }
    }

    /// Follows a change of the wiring.
    pub fn rewire(&mut self, rows: &mut Rows) {
        for (hop, id) in self.ids.clone() {
            self.wire(hop, id, rows);
        }
    }

    fn wire(&mut self, hop: HopId, id: NextHopId, rows: &mut Rows) {
        let name = self.name(hop).to_owned();
        let is_plain = self.adjacencies.by_name || self.adjacencies.next_hops.contains_key(&name);
        self.unbalanced.remove(&hop);
        let (action, buckets) = match multipath_members(&name).filter(|_| !is_plain) {
            None => (self.action(hop, id), Vec::new()),
            Some(members) => self.wire_set(hop, id, &members, rows),
        };
        rows.want_paths(id, &buckets);
        rows.want(
            RowKey::RouteMtu(id),
            self.definitions
                .get(&hop)
                .and_then(|definition| Some(Action::Limit(definition.1?).into())),
        );
        let name = self.names.name(hop);
        // A bare prefix list's next hop has an empty name, which P4Runtime cannot tell from none.
        let name = if name.is_empty() { BARE_NAME } else { name };
        rows.want(RowKey::NextHop(id), Some(Row { action, name: Some(name.into()) }));
    }

    /// A path whose gateway does not answer gets no bucket, unless none answers.
    fn wire_set(
        &mut self,
        hop: HopId,
        id: NextHopId,
        members: &[(&str, u32)],
        rows: &mut Rows,
    ) -> (Action, Vec<Action>) {
        let mut paths: Vec<Path> = Vec::new();
        self.portless.remove(&hop);
        for &(member, weight) in members {
            let member = self.names.intern(member);
            let member_id = self.bind(member, rows);
            let action = self.action(member, member_id);
            match paths.iter_mut().find(|path| path.0 == action) {
                Some(path) => path.1 = path.1.saturating_add(weight),
                None => paths.push((action, weight)),
            }
            if let Action::Via { port, gateway } = action {
                self.sets.entry((port, gateway)).or_default().insert(hop);
            }
        }
        let size = buckets::needed(&paths).unwrap_or_else(|most| {
            self.unbalanced.insert(hop);
            most
        });
        if paths.iter().any(|path| self.adjacencies.is_live(path.0)) {
            paths.retain(|path| self.adjacencies.is_live(path.0));
        }
        if let [(only, _)] = paths[..] {
            return (only, Vec::new());
        }
        // The sizes are powers of two, so a flow's bucket in a larger set tells its old one.
        let before = match rows.latest(RowKey::NextHop(id)) {
            Some(Action::Multipath(size @ 1..)) => size,
            _ => size as u16,
        };
        let size = before.max(size as u16);
        let held: Vec<_> =
            (0..size).map(|bucket| rows.latest(RowKey::Path(id, bucket % before))).collect();
        (Action::Multipath(size), buckets::deal(&paths, &held))
    }

    fn action(&mut self, hop: HopId, id: NextHopId) -> Action {
        let action = self.adjacencies.action(self.name(hop), id);
        match action {
            Some(_) => self.portless.remove(&hop),
            None => self.portless.insert(hop),
        };
        action.unwrap_or(Action::Drop)
    }
}

/// No file can give a next hop this name.
const BARE_NAME: &str = "\n";
