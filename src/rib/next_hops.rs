//! The next hops that the routes use. Each is counted by its users, and freed with the last.
//!
//! Routes that differ in their [`Standing`] have different ids, so the scheme never merges them.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::net::{HopId, KeyedNextHop, NextHop, NextHopKey, NextHops, Standing};

#[derive(Clone)]
struct CountedNextHop {
    keyed: KeyedNextHop,
    standing: Standing,
    users: u32,
}

#[derive(Clone, Default)]
pub(crate) struct NextHopTable {
    /// By [`HopId`].
    by_id: Vec<Option<CountedNextHop>>,
    ids: FxHashMap<(Arc<NextHopKey>, Standing), HopId>,
    vacant: Vec<HopId>,
    /// The next hops whose count has fallen to 0. It may have risen again.
    unused: Vec<HopId>,
    /// The ids below this are the files'.
    of_files: usize,
}

impl NextHopTable {
    /// Takes the next hops of the files under the ids that they have there. The files stay a user of
    /// each, since their updates may yet bring it back.
    pub(super) fn of_files(names: &NextHops) -> Self {
        let mut table = Self { of_files: names.len(), ..Self::default() };
        for next_hop in names.typed() {
            table.acquire(&next_hop.into(), &Standing::default());
        }
        table
    }

    /// `None` once it has been freed.
    pub fn get(&self, hop: HopId) -> Option<&KeyedNextHop> {
        Some(&self.by_id.get(hop.index())?.as_ref()?.keyed)
    }

    /// Where a next hop that is in use leads.
    pub fn next_hop(&self, hop: HopId) -> &NextHop {
        self.get(hop).map_or(&NextHop::Null, |keyed| &keyed.next_hop)
    }

    pub fn standing(&self, hop: HopId) -> Option<&Standing> {
        Some(&self.by_id.get(hop.index())?.as_ref()?.standing)
    }

    /// Every next hop that has not been freed.
    pub fn iter(&self) -> impl Iterator<Item = (HopId, &NextHop)> {
        let numbered = (0..).map(HopId::at).zip(&self.by_id);
        numbered.filter_map(|(hop, counted)| Some((hop, &counted.as_ref()?.keyed.next_hop)))
    }

    /// The next hops that routes or entries use, with the number of those.
    pub fn in_use(&self) -> impl Iterator<Item = (&NextHop, u32)> {
        self.by_id.iter().enumerate().filter_map(|(index, counted)| {
            let counted = counted.as_ref()?;
            let users = counted.users - u32::from(index < self.of_files);
            (users > 0).then_some((&counted.keyed.next_hop, users))
        })
    }

    /// Every id in use is below this.
    pub fn id_limit(&self) -> usize {
        self.by_id.len()
    }

    fn get_mut(&mut self, hop: HopId) -> Option<&mut CountedNextHop> {
        self.by_id.get_mut(hop.index())?.as_mut()
    }

    /// Finds or adds a next hop, and counts the caller as one of its users. Also returns whether it is new.
    pub(super) fn acquire(&mut self, keyed: &KeyedNextHop, standing: &Standing) -> (HopId, bool) {
        let known = self.ids.get(&(keyed.key.clone(), standing.clone())).copied();
        let hop = known.unwrap_or_else(|| self.add(keyed, standing));
        self.add_users(hop, 1);
        (hop, known.is_none())
    }

    fn add(&mut self, keyed: &KeyedNextHop, standing: &Standing) -> HopId {
        let hop = self.vacant.pop().unwrap_or_else(|| {
            self.by_id.push(None);
            HopId::at(self.by_id.len() as u32 - 1)
        });
        self.by_id[hop.index()] =
            Some(CountedNextHop { keyed: keyed.clone(), standing: standing.clone(), users: 0 });
        self.ids.insert((keyed.key.clone(), standing.clone()), hop);
        hop
    }

    /// Counts a route or an entry that changes its next hop.
    pub(super) fn move_user(&mut self, old: Option<HopId>, new: Option<HopId>) {
        if let Some(new) = new {
            self.add_users(new, 1);
        }
        if let Some(old) = old {
            self.remove_users(old, 1);
        }
    }

    pub(super) fn add_users(&mut self, hop: HopId, users: u32) {
        if let Some(counted) = self.get_mut(hop) {
            counted.users += users;
        }
    }

    pub(super) fn remove_users(&mut self, hop: HopId, users: u32) {
        if let Some(counted) = self.get_mut(hop) {
            counted.users -= users;
            if counted.users == 0 {
                self.unused.push(hop);
            }
        }
    }

    /// Returns the next hop's id, if it is in the table and has led elsewhere until now.
    pub(super) fn redefine(&mut self, keyed: &KeyedNextHop) -> Option<HopId> {
        let hop = *self.ids.get(&(keyed.key.clone(), Standing::default()))?;
        let held = &mut self.get_mut(hop)?.keyed.next_hop;
        if *held == keyed.next_hop {
            return None;
        }
        *held = keyed.next_hop.clone();
        Some(hop)
    }

    pub(super) fn free_one(&mut self) -> Option<HopId> {
        while let Some(hop) = self.unused.pop() {
            if let Some(counted) = self.by_id[hop.index()].take_if(|counted| counted.users == 0) {
                self.ids.remove(&(counted.keyed.key, counted.standing));
                self.vacant.push(hop);
                return Some(hop);
            }
        }
        None
    }
}
