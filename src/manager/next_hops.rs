//! Gives each next hop in use an id in the switch, and the rows that go with it.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::rows::Rows;
use super::wiring::Wiring;
use crate::net::{HopId, NextHops, multipath_members};
use crate::switch::{Action, BUCKETS, NextHopId, Row, RowKey, Snapshot};

pub(super) struct Bindings {
    pub names: NextHops,
    pub wiring: Wiring,
    ids: BTreeMap<HopId, NextHopId>,
    /// The ids that the switch already had for these next hops.
    inherited: FxHashMap<HopId, NextHopId>,
    /// Ids that are not free, and one below which none is.
    taken: FxHashSet<NextHopId>,
    lowest_free: u32,
    /// The next hops in use that are not plugged in.
    pub unplugged: BTreeSet<HopId>,
}

impl Bindings {
    pub fn new(names: NextHops, wiring: Wiring) -> Self {
        let (ids, inherited, taken, unplugged) = Default::default();
        Self { names, wiring, ids, inherited, taken, lowest_free: 1, unplugged }
    }

    pub fn id(&self, hop: HopId) -> NextHopId {
        self.ids.get(&hop).copied().unwrap_or(NextHopId::NONE)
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

    /// Takes over the ids of the next hops that a switch has by name, so that its entries stay
    /// as they are. The others keep their ids where the switch leaves those free.
    pub fn adopt(&mut self, snapshot: &Snapshot, rows: &mut Rows) {
        let before = std::mem::take(&mut self.ids);
        (self.inherited, self.taken, self.lowest_free) =
            (FxHashMap::default(), FxHashSet::default(), 1);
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
        for (&hop, &id) in &before {
            if !self.inherited.contains_key(&hop) && self.taken.insert(id) {
                self.inherited.insert(hop, id);
            }
        }
        self.taken.extend(snapshot.entries.0.iter().flatten().map(|(_, entry)| entry.next_hop));
        rows.forget(|key| matches!(key, RowKey::NextHop(_) | RowKey::Path(..)));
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
        let name = self.names.name(hop).to_owned();
        let action =
            match multipath_members(&name).filter(|_| !self.wiring.next_hops.contains_key(&name)) {
                None => self.action(hop, id),
                Some(members) => {
                    let total: u64 = members.iter().map(|member| u64::from(member.1)).sum();
                    let (mut weight_so_far, mut bucket) = (0, 0);
                    for (member, weight) in members {
                        let member = self.names.intern(member);
                        let member_id = self.bind(member, rows);
                        let action = self.action(member, member_id);
                        weight_so_far += u64::from(weight);
                        let end = ((weight_so_far * u64::from(BUCKETS) + total / 2) / total) as u8;
                        (bucket..end).for_each(|bucket| {
                            rows.want(RowKey::Path(id, bucket), Some(action.into()))
                        });
                        bucket = end;
                    }
                    Action::Multipath
                }
            };
        // A bare prefix list's next hop has an empty name, which P4Runtime cannot tell from none.
        let name = if name.is_empty() { BARE_NAME } else { &name };
        rows.want(RowKey::NextHop(id), Some(Row { action, name: Some(name.into()) }));
    }

    fn action(&mut self, hop: HopId, id: NextHopId) -> Action {
        let action = self.wiring.action(self.names.name(hop), id);
        match action {
            Some(_) => self.unplugged.remove(&hop),
            None => self.unplugged.insert(hop),
        };
        action.unwrap_or(Action::Drop)
    }
}

/// No file can give a next hop this name.
const BARE_NAME: &str = "\n";
