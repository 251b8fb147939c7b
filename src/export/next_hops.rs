//! The Route Manager's next hops as Linux takes them, and those that it does not take.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::linux::{ExportedTable, KernelNextHop, LINUX};
use crate::net::Family;
use crate::switch::NextHopId;

pub(super) struct ExportedNextHop {
    pub name: Arc<str>,
    pub kernel_hop: Result<KernelNextHop, String>,
    /// It is a default route's.
    pub is_fallback: bool,
    /// By family: why its entries are left alone until Linux's links or subnets change.
    pub refused: [Option<String>; 2],
}

pub(super) struct ExportedNextHops {
    hops: BTreeMap<NextHopId, ExportedNextHop>,
    fallback: Vec<String>,
    /// The next hops whose traffic takes no part in the contest for L1. Most often there is none.
    special: Vec<NextHopId>,
}

impl ExportedNextHops {
    pub fn new(fallback: Vec<String>) -> Self {
        Self { hops: BTreeMap::new(), fallback, special: Vec::new() }
    }

    pub fn get(&self, id: NextHopId) -> Option<&ExportedNextHop> {
        self.hops.get(&id)
    }

    #[inline]
    pub fn special(&self, id: NextHopId) -> Option<&ExportedNextHop> {
        self.special.binary_search(&id).ok().and_then(|_| self.get(id))
    }

    pub fn iter(&self) -> impl Iterator<Item = (NextHopId, &ExportedNextHop)> {
        self.hops.iter().map(|(&id, hop)| (id, hop))
    }

    pub fn set(&mut self, id: NextHopId, name: Option<Arc<str>>, table: &ExportedTable) {
        self.hops.remove(&id);
        if let Some(name) = name {
            let (kernel_hop, is_fallback) =
                (table.next_hop(&name), self.fallback.iter().any(|hop| **hop == *name));
            // A tunnel or a throw route is worth an alarm only once it is hot.
            let cause =
                kernel_hop.as_ref().err().filter(|_| !is_fallback && &*name != LINUX).cloned();
            self.hops.insert(
                id,
                ExportedNextHop { name, kernel_hop, is_fallback, refused: [cause.clone(), cause] },
            );
        }
        self.classify(id);
    }

    pub fn refuse(&mut self, id: NextHopId, family: Family, cause: String) {
        if let Some(hop) = self.hops.get_mut(&id) {
            hop.refused[family as usize] = Some(cause);
        }
        self.classify(id);
    }

    fn classify(&mut self, id: NextHopId) {
        let is_special =
            self.get(id).is_some_and(|hop| hop.is_fallback || hop.refused != [None, None]);
        match self.special.binary_search(&id) {
            Ok(index) if !is_special => _ = self.special.remove(index),
            Err(index) if is_special => self.special.insert(index, id),
            _ => {}
        }
    }

    /// Gives every next hop another chance. An interface may also have a new index.
    pub fn review(&mut self, table: &ExportedTable) {
        let names: Vec<_> = self.iter().map(|(id, hop)| (id, hop.name.clone())).collect();
        for (id, name) in names {
            self.set(id, Some(name), table);
        }
    }

    pub fn alarm(&self) -> Option<String> {
        let mut refused = self.special.iter().filter_map(|&id| {
            let hop = self.get(id)?;
            Some((&hop.name, hop.refused.iter().flatten().next()?))
        });
        let (name, cause) = refused.next()?;
        Some(format!(
            "{} next hops cannot be exported, so their traffic follows the default route. One is {:?}: {cause}",
            1 + refused.count(),
            name.trim()
        ))
    }
}
