//! Next hops: names, and the small numbers that stand for them.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Table, parse_address};

/// Stands for one next hop of a [`NextHops`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HopId(NonZeroU32);

impl HopId {
    /// The null route, named `drop`.
    pub const DROP: Self = Self::at(0);
    /// The one next hop of a bare prefix list. Its name is empty.
    pub(crate) const BARE: Self = Self::at(1);

    pub(crate) const fn at(index: u32) -> Self {
        Self(NonZeroU32::MIN.saturating_add(index))
    }

    pub(crate) fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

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
        let canonical = Self::canonical(name);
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

    /// Whether a name is only the start of another.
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

    /// An address in its shortest form, with its `%zone` if it has one. A label stays as it is.
    pub(crate) fn canonical(name: &str) -> String {
        let (address, zone) = name.split_at(name.find('%').unwrap_or(name.len()));
        parse_address(address).map_or_else(|| name.into(), |address| format!("{address}{zone}"))
    }
}

/// Whether a name is some router's word for a null route.
pub(crate) fn is_null_name(name: &str) -> bool {
    name == "drop"
        || ["null0", "blackhole", "discard"].iter().any(|null| name.eq_ignore_ascii_case(null))
}

/// Names the next hop of a router's route. The device is part of the name only where the gateway
/// does not imply it.
pub(crate) fn gateway_name(gateway: Option<IpAddr>, device: &str, on_link: bool) -> String {
    let link_local =
        matches!(gateway, Some(IpAddr::V6(address)) if address.is_unicast_link_local());
    match gateway {
        None => format!("dev:{device}"),
        Some(gateway) if on_link || link_local => format!("{gateway}%{device}"),
        Some(gateway) => gateway.to_string(),
    }
}

/// Names a multipath set, as in `10.0.0.1+10.0.0.2*3`, so that equal sets are one next hop.
pub(crate) fn multipath_name(mut members: Vec<(String, u32)>) -> String {
    members.sort();
    let equal = members.windows(2).all(|pair| pair[0].1 == pair[1].1);
    let names = members.into_iter().map(|(name, weight)| match weight {
        _ if equal || weight == 1 => name,
        _ => format!("{name}*{weight}"),
    });
    names.collect::<Vec<_>>().join("+")
}

/// The members and weights of a multipath set, or `None` for a single next hop.
pub(crate) fn multipath_members(name: &str) -> Option<Vec<(&str, u32)>> {
    fn member(text: &str) -> Option<(&str, u32)> {
        let (name, weight) = text.split_once('*').unwrap_or((text, "1"));
        let weight = weight.parse::<u16>().ok().filter(|&weight| weight > 0)?;
        (!name.is_empty()).then_some((name, weight.into()))
    }
    name.contains('+').then(|| name.split('+').map(member).collect())?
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

    #[test]
    fn a_multipath_set_has_one_name_in_any_order() {
        let name = |members: [(&str, u32); 2]| {
            multipath_name(members.map(|(name, weight)| (name.into(), weight)).into())
        };
        assert_eq!(name([("b", 2), ("a", 2)]), "a+b");
        assert_eq!(name([("b", 3), ("a", 1)]), "a+b*3");
        assert_eq!(multipath_members("a+b*3"), Some(vec![("a", 1), ("b", 3)]));
        assert_eq!(multipath_members("c++"), None);
    }
}
