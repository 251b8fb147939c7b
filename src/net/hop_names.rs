//! The names that files give to next hops.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::next_hop_text::canonical_name;
use super::{HopId, NextHop, Table};

/// The names of next hops. Tables that are to be compared share one.
#[derive(Clone, Debug)]
pub struct NextHops {
    names: Vec<Arc<str>>,
    /// Holds every spelling that was seen, so that each is parsed once.
    ids: FxHashMap<Arc<str>, HopId>,
}

impl Default for NextHops {
    fn default() -> Self {
        let mut hops = Self { names: Vec::new(), ids: FxHashMap::default() };
        hops.intern("drop");
        hops.intern("");
        hops
    }
}

impl NextHops {
    /// The id of an address or label. All spellings of one address share an id.
    pub fn intern(&mut self, name: &str) -> HopId {
        if let Some(&id) = self.ids.get(name) {
            return id;
        }
        let canonical = canonical_name(name);
        let id = if canonical == name {
            self.names.push(name.into());
            HopId::at(self.names.len() as u32 - 1)
        } else {
            self.intern(&canonical)
        };
        self.ids.insert(name.into(), id);
        id
    }

    /// The id of a spelling that has been seen before.
    pub(crate) fn known(&self, name: &str) -> Option<HopId> {
        self.ids.get(name).copied()
    }

    /// The name of a next hop that came from [`NextHops::intern`].
    pub fn name(&self, id: HopId) -> &str {
        self.names.get(id.index()).map_or("?", |name| name)
    }

    pub(crate) fn len(&self) -> usize {
        self.names.len()
    }

    /// Every next hop as a type, in the order of the ids.
    pub(crate) fn typed(&self) -> impl Iterator<Item = NextHop> + '_ {
        self.names.iter().map(|name| NextHop::from_name(name))
    }

    pub(crate) fn is_start_of_another(&self, name: &str) -> bool {
        self.names.iter().any(|other| other.len() > name.len() && other.starts_with(name))
    }

    /// Numbers the next hops from the `first`th on in the order in which `table` uses them, so that
    /// nothing depends on the order of a file's lines. No other table may have them yet.
    pub(crate) fn renumber(&mut self, first: usize, table: &mut Table) {
        if self.len() < first + 2 {
            return;
        }
        let mut new_ids: Vec<_> =
            (0..self.len()).map(|index| (index < first).then(|| HopId::at(index as u32))).collect();
        let old_names = self.names.clone();
        self.names.truncate(first);
        let mut renumber = |hop: &mut HopId| {
            *hop = *new_ids[hop.index()].get_or_insert_with(|| {
                self.names.push(old_names[hop.index()].clone());
                HopId::at(self.names.len() as u32 - 1)
            });
        };
        for route in &mut table.v4 {
            renumber(&mut route.1);
        }
        for route in &mut table.v6 {
            renumber(&mut route.1);
        }
        self.ids.values_mut().for_each(renumber);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_an_address_are_one_next_hop() {
        let mut hops = NextHops::default();
        let id = hops.intern("2001:DB8:0::01");
        assert_eq!(hops.intern("2001:db8::1"), id);
        assert_eq!(hops.name(id), "2001:db8::1");
        assert_eq!(hops.intern("drop"), HopId::DROP);
        assert_ne!(hops.intern("fe80::1%a"), hops.intern("FE80::1%b"));
    }
}
