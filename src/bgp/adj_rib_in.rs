//! The paths that one peer has sent.

use std::collections::BTreeMap;
use std::net::IpAddr;

use rustc_hash::FxHashMap;
use slab::Slab;

use super::attributes::Attributes;
use super::event::RouteChange;
use crate::net::{Family, Prefix, PrefixMap};

/// A key of the pool's slab.
type AttributesId = u32;

struct CountedAttributes {
    value: Attributes,
    /// By family.
    paths: [u32; 2],
    /// Its paths are from before the peer's restart. A path that the peer sends again gets another id.
    is_stale: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct NextHopUse {
    /// By family.
    pub paths: [usize; 2],
    /// Those of them that come from another network, and how many of those name the peer as their next hop.
    pub learnt: usize,
    pub learnt_via_peer: usize,
}

/// Each value is stored once, counted by its paths, and freed with the last. The totals are kept
/// as the paths change, since a full table has some hundred thousand values.
#[derive(Default)]
struct AttributePool {
    by_id: Slab<CountedAttributes>,
    ids: FxHashMap<Attributes, AttributesId>,
    next_hops: FxHashMap<IpAddr, NextHopUse>,
    /// How often a family has gained or lost a next hop.
    next_hop_changes: u64,
    unreadable_paths: usize,
    /// By family.
    stale_paths: [usize; 2],
}

impl AttributePool {
    fn get(&self, id: AttributesId) -> &CountedAttributes {
        &self.by_id[id as usize]
    }

    fn acquire(&mut self, value: Attributes, family: Family) -> AttributesId {
        let id = *self.ids.entry(value).or_insert_with(|| {
            let counted = CountedAttributes { value, paths: [0; 2], is_stale: false };
            self.by_id.insert(counted) as AttributesId
        });
        self.by_id[id as usize].paths[family] += 1;
        self.count_path(&value, family, 1);
        id
    }

    fn release(&mut self, id: AttributesId, family: Family) {
        let counted = &mut self.by_id[id as usize];
        counted.paths[family] -= 1;
        self.stale_paths[family] -= usize::from(counted.is_stale);
        let value = counted.value;
        if counted.paths == [0; 2] && !self.by_id.remove(id as usize).is_stale {
            self.ids.remove(&value);
        }
        self.count_path(&value, family, -1);
    }

    /// Counts a path that comes, with a `step` of 1, or one that goes, with -1.
    fn count_path(&mut self, value: &Attributes, family: Family, step: isize) {
        let add = |count: &mut usize| *count = count.saturating_add_signed(step);
        if value.is_unreadable {
            return add(&mut self.unreadable_paths);
        }
        let of_next_hop = self.next_hops.entry(value.next_hop).or_default();
        let paths = &mut of_next_hop.paths[family];
        let was_unused = *paths == 0;
        add(paths);
        self.next_hop_changes += u64::from(was_unused || *paths == 0);
        if value.as_path_length > 0 {
            add(&mut of_next_hop.learnt);
            if value.is_via_peer {
                add(&mut of_next_hop.learnt_via_peer);
            }
        }
        if of_next_hop.paths == [0; 2] {
            self.next_hops.remove(&value.next_hop);
        }
    }

    fn mark_stale(&mut self) {
        for (_, id) in self.ids.drain() {
            let counted = &mut self.by_id[id as usize];
            counted.is_stale = true;
            for family in Family::ALL {
                self.stale_paths[family] += counted.paths[family] as usize;
            }
        }
    }
}

#[derive(Default)]
pub(crate) struct AdjRibIn {
    /// One path of each prefix, with its identifier. Without ADD-PATH there is no other.
    first: PrefixMap<(u32, AttributesId)>,
    others: BTreeMap<(Prefix, u32), AttributesId>,
    attributes: AttributePool,
}

impl AdjRibIn {
    pub fn path_count(&self) -> usize {
        self.first.len() + self.others.len()
    }

    pub fn has_family(&self, family: Family) -> bool {
        self.prefix_count(family) > 0
    }

    pub(super) fn prefix_count(&self, family: Family) -> usize {
        self.first.len_of(family)
    }

    pub(super) fn contains(&self, prefix: Prefix) -> bool {
        self.first.contains(prefix)
    }

    pub(super) fn prefixes_from(
        &self,
        family: Family,
        start: Prefix,
    ) -> impl Iterator<Item = Prefix> {
        self.first.prefixes_from(family, start)
    }

    fn other_paths(&self, prefix: Prefix) -> impl Iterator<Item = (u32, AttributesId)> {
        self.others.range((prefix, 0)..=(prefix, u32::MAX)).map(|(key, &id)| (key.1, id))
    }

    pub(super) fn paths(&self, prefix: Prefix) -> impl Iterator<Item = &Attributes> {
        let paths = self.first.get(prefix).copied().into_iter().chain(self.other_paths(prefix));
        paths.map(|(_, id)| &self.attributes.get(id).value)
    }

    pub fn unreadable_count(&self) -> usize {
        self.attributes.unreadable_paths
    }

    pub fn stale_count(&self) -> usize {
        self.attributes.stale_paths.iter().sum()
    }

    pub(super) fn next_hops(&self) -> impl Iterator<Item = (IpAddr, NextHopUse)> {
        self.attributes.next_hops.iter().map(|(&next_hop, &paths)| (next_hop, paths))
    }

    /// It grows whenever a family gains or loses a next hop.
    pub(super) fn next_hop_changes(&self) -> u64 {
        self.attributes.next_hop_changes
    }

    pub(super) fn paths_by_next_hop(&self, family: Family) -> BTreeMap<IpAddr, usize> {
        let counts = self.next_hops().map(|(next_hop, it)| (next_hop, it.paths[family]));
        counts.filter(|&(_, paths)| paths > 0).collect()
    }

    /// A path stays stale until the peer sends it again.
    pub(super) fn mark_stale(&mut self) {
        self.attributes.mark_stale();
    }

    /// Returns whether the family had any stale path.
    pub(super) fn remove_stale(&mut self, family: Family) -> bool {
        if self.attributes.stale_paths[family] == 0 {
            return false;
        }
        let first = self.first.iter().map(|(prefix, &(path_id, id))| ((prefix, path_id), id));
        let all = first.chain(self.others.iter().map(|(&key, &id)| (key, id)));
        let stale =
            all.filter(|&(key, id)| key.0.family() == family && self.attributes.get(id).is_stale);
        for ((prefix, path_id), _) in stale.collect::<Vec<_>>() {
            self.apply(RouteChange { prefix, path_id, attributes: None });
        }
        true
    }

    pub fn apply(&mut self, RouteChange { prefix, path_id, attributes }: RouteChange) {
        let replaced = match attributes {
            Some(attributes) => self.announce(prefix, path_id, attributes),
            None => self.withdraw(prefix, path_id),
        };
        if let Some(id) = replaced {
            self.attributes.release(id, prefix.family());
        }
    }

    fn announce(
        &mut self,
        prefix: Prefix,
        path_id: u32,
        attributes: Attributes,
    ) -> Option<AttributesId> {
        let id = self.attributes.acquire(attributes, prefix.family());
        let (former_path_id, former) = self.first.insert(prefix, (path_id, id))?;
        if former_path_id == path_id {
            return Some(former);
        }
        self.others.insert((prefix, former_path_id), former);
        self.others.remove(&(prefix, path_id))
    }

    fn withdraw(&mut self, prefix: Prefix, path_id: u32) -> Option<AttributesId> {
        let &(first_path_id, first) = self.first.get(prefix)?;
        if first_path_id != path_id {
            return self.others.remove(&(prefix, path_id));
        }
        let successor = self.other_paths(prefix).next();
        match successor {
            Some(path @ (path_id, _)) => {
                self.others.remove(&(prefix, path_id));
                self.first.insert(prefix, path)
            }
            None => self.first.remove(prefix),
        };
        Some(first)
    }

    #[cfg(test)]
    pub(super) fn attribute_count(&self) -> usize {
        self.attributes.ids.len()
    }
}
