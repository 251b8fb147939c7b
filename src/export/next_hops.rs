//! The Route Manager's next hops as the back end takes them, and those that it does not take.

use std::collections::BTreeMap;

use super::backend::Backend;
use crate::alarm::{Alarm, AlarmKind};
use crate::net::{Family, NextHop};
use crate::switch::NextHopId;
use crate::text::count_of;

pub(super) struct ExportedNextHop {
    pub next_hop: NextHop,
    pub reads_back_as: NextHop,
    /// It is a default route's, or the switch itself.
    pub is_fallback: bool,
    /// By family: why its entries are left alone until the back end may reach more.
    pub refused: [Option<String>; 2],
}

pub(super) struct ExportedNextHops {
    hops: BTreeMap<NextHopId, ExportedNextHop>,
    fallback: Vec<NextHop>,
    /// The next hops whose traffic takes no part in the contest for L1. Most often there is none.
    exempt: Vec<NextHopId>,
}

impl ExportedNextHops {
    pub fn new(fallback: Vec<NextHop>) -> Self {
        Self { hops: BTreeMap::new(), fallback, exempt: Vec::new() }
    }

    pub fn get(&self, id: NextHopId) -> Option<&ExportedNextHop> {
        self.hops.get(&id)
    }

    #[inline]
    pub fn exempt(&self, id: NextHopId) -> Option<&ExportedNextHop> {
        self.exempt.binary_search(&id).ok().and_then(|_| self.get(id))
    }

    pub fn iter(&self) -> impl Iterator<Item = (NextHopId, &ExportedNextHop)> {
        self.hops.iter().map(|(&id, hop)| (id, hop))
    }

    pub fn set(&mut self, id: NextHopId, next_hop: Option<NextHop>, backend: &dyn Backend) {
        self.hops.remove(&id);
        if let Some(next_hop) = next_hop {
            let (checked, is_fallback) =
                (backend.check(&next_hop), self.fallback.contains(&next_hop));
            // A tunnel or a throw route is worth an alarm only once it is hot.
            let cause =
                checked.clone().err().filter(|_| !is_fallback && next_hop != NextHop::Kernel);
            let reads_back_as = checked.unwrap_or_else(|_| next_hop.clone());
            let refused = [cause.clone(), cause];
            self.hops.insert(id, ExportedNextHop { next_hop, reads_back_as, is_fallback, refused });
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
        let is_exempt =
            self.get(id).is_some_and(|hop| hop.is_fallback || hop.refused != [None, None]);
        match self.exempt.binary_search(&id) {
            Ok(index) if !is_exempt => _ = self.exempt.remove(index),
            Err(index) if is_exempt => self.exempt.insert(index, id),
            _ => {}
        }
    }

    /// Gives every next hop another chance. An interface may also have a new index.
    pub fn review(&mut self, backend: &dyn Backend) {
        let all: Vec<_> = self.iter().map(|(id, hop)| (id, hop.next_hop.clone())).collect();
        for (id, next_hop) in all {
            self.set(id, Some(next_hop), backend);
        }
    }

    pub fn alarm(&self) -> Option<Alarm> {
        let mut refused = self.exempt.iter().filter_map(|&id| {
            let hop = self.get(id)?;
            Some((&hop.next_hop, hop.refused.iter().flatten().next()?))
        });
        let (next_hop, cause) = refused.next()?;
        Some(AlarmKind::NextHopNotExportable.raise(format!(
            "{} cannot be exported, so that traffic follows the default route. One is {:?}: {cause}",
            count_of(1 + refused.count() as u64, "next hop"),
            next_hop.to_string()
        )))
    }
}
