//! The paths that one peer has sent.

use std::collections::BTreeMap;
use std::net::IpAddr;

use rustc_hash::FxHashMap;

use super::attributes::Attributes;
use super::event::RouteChange;
use crate::net::{Family, Prefix, PrefixMap};

#[derive(Clone, Copy)]
struct AttributesId(u32);

/// Each value is stored once, counted by its paths, and freed with the last.
#[derive(Default)]
struct SharedAttributes {
    /// The counts are by family.
    by_id: Vec<(Attributes, [u32; 2])>,
    ids: FxHashMap<Attributes, AttributesId>,
    vacant: Vec<AttributesId>,
}

impl SharedAttributes {
    fn get(&self, id: AttributesId) -> &Attributes {
        &self.by_id[id.0 as usize].0
    }

    fn acquire(&mut self, attributes: Attributes, family: Family) -> AttributesId {
        let id = *self.ids.entry(attributes).or_insert_with(|| match self.vacant.pop() {
            Some(id) => {
                self.by_id[id.0 as usize].0 = attributes;
                id
            }
            None => {
                self.by_id.push((attributes, [0; 2]));
                AttributesId(self.by_id.len() as u32 - 1)
            }
        });
        self.by_id[id.0 as usize].1[family as usize] += 1;
        id
    }

    fn release(&mut self, id: AttributesId, family: Family) {
        let (attributes, paths) = &mut self.by_id[id.0 as usize];
        paths[family as usize] -= 1;
        if *paths == [0; 2] {
            self.ids.remove(attributes);
            self.vacant.push(id);
        }
    }
}

#[derive(Default)]
pub(crate) struct AdjRibIn {
    /// One path of each prefix, with its identifier. Without ADD-PATH there is no other.
    first: PrefixMap<(u32, AttributesId)>,
    others: BTreeMap<(Prefix, u32), AttributesId>,
    attributes: SharedAttributes,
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

    pub fn contains(&self, prefix: Prefix) -> bool {
        self.first.contains(prefix)
    }

    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        self.first.prefixes()
    }

    fn other_paths(&self, prefix: Prefix) -> impl Iterator<Item = (u32, AttributesId)> {
        self.others.range((prefix, 0)..=(prefix, u32::MAX)).map(|(key, &id)| (key.1, id))
    }

    pub(super) fn paths(&self, prefix: Prefix) -> impl Iterator<Item = &Attributes> {
        let paths = self.first.get(prefix).copied().into_iter().chain(self.other_paths(prefix));
        paths.map(|(_, id)| self.attributes.get(id))
    }

    /// How many paths have attributes of some kind. It looks at each value once, and at no path.
    pub(super) fn count_paths(&self, is_counted: impl Fn(&Attributes) -> bool) -> usize {
        let values = self.attributes.by_id.iter();
        values
            .filter(|(value, _)| is_counted(value))
            .flat_map(|&(_, paths)| paths)
            .map(|paths| paths as usize)
            .sum()
    }

    /// How many paths of a family each next hop has. It too looks at no path.
    pub(super) fn paths_by_next_hop(&self, family: Family) -> BTreeMap<IpAddr, usize> {
        let mut counts = BTreeMap::new();
        for (value, paths) in &self.attributes.by_id {
            *counts.entry(value.next_hop).or_default() += paths[family as usize] as usize;
        }
        counts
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
