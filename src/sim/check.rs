//! `--check`: compares each packet's next hop with the plain table's.

use std::collections::VecDeque;

use prefix_trie::PrefixMap;
use serde::Serialize;

use super::convergence::ConvergenceCurve;
use super::model::Model;
use crate::net::{HopId, Prefix, Table, Update};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Misrouted {
    /// Packets that got the old next hop while the change was on its way.
    pub late: u64,
    /// Packets that got a next hop that was neither old nor new.
    pub wrong: u64,
}

/// A prefix that has a route at some time in the run.
#[derive(Default)]
struct TrackedPrefix {
    route: Option<HopId>,
    /// The number of its latest update, or 0.
    update: usize,
    /// Where its own addresses go before the first update, and after the last.
    ends: [Option<HopId>; 2],
}

/// An update, by what it replaced.
struct Undo {
    prefix: Prefix,
    route: Option<HopId>,
    update: usize,
}

pub(super) struct Checker {
    /// By family. It shares no code with the schemes.
    routes: [PrefixMap<(u128, u8), TrackedPrefix>; 2],
    /// The updates that the switch may not have yet, oldest first, and how many came before those.
    undo: VecDeque<Undo>,
    written: usize,
    pub misrouted: Misrouted,
    pub convergence: ConvergenceCurve,
}

/// A prefix as `prefix_trie` takes it.
pub(super) fn key(prefix: Prefix) -> (u128, u8) {
    (prefix.bits(), prefix.length())
}

impl Checker {
    pub fn new(table: &Table, updates: &[Update]) -> Self {
        let mut routes = [PrefixMap::<_, TrackedPrefix>::new(), PrefixMap::new()];
        for (prefix, hop) in table.iter() {
            let known = TrackedPrefix { route: Some(hop), update: 0, ends: [Some(hop); 2] };
            routes[prefix.family() as usize].insert(key(prefix), known);
        }
        for update in updates {
            routes[update.prefix.family() as usize].entry(key(update.prefix)).or_default().ends
                [1] = update.hop;
        }
        for family in &mut routes {
            let mut above: Vec<(_, [Option<HopId>; 2])> = Vec::new();
            for (prefix, known) in family.iter_mut() {
                while above
                    .pop_if(|outer| !prefix_trie::Prefix::contains(&outer.0, &prefix))
                    .is_some()
                {}
                known.ends = [0, 1].map(|end| known.ends[end].or_else(|| above.last()?.1[end]));
                above.push((prefix, known.ends));
            }
        }
        let (undo, written, misrouted, convergence) = Default::default();
        Self { routes, undo, written, misrouted, convergence }
    }

    /// Call before the model hears of the update.
    pub fn update(&mut self, nanos: u64, Update { prefix, hop, .. }: Update, model: &impl Model) {
        self.forget_written(model);
        self.convergence.start(nanos);
        let known = self.routes[prefix.family() as usize].entry(key(prefix)).or_default();
        self.undo.push_back(Undo { prefix, route: known.route, update: known.update });
        (known.route, known.update) = (hop, self.written + self.undo.len());
    }

    fn forget_written(&mut self, model: &impl Model) {
        while self.undo.pop_front_if(|undo| model.is_written(undo.prefix)).is_some() {
            self.written += 1;
        }
    }

    /// For the packet that the model has just served.
    pub fn packet(&mut self, nanos: u64, address: Prefix, model: &impl Model) {
        let agrees = |wanted| model.has_forwarded_to(wanted);
        let (family, key) = (address.family() as usize, key(address));
        let known = self.routes[family].get_lpm(&key).map(|(_, known)| known);
        if let Some([_, last]) = known.map(|known| known.ends).filter(|ends| ends[0] != ends[1]) {
            self.convergence.packet(nanos, agrees(last));
        }
        let inherited =
            || self.routes[family].cover(&key).filter_map(|(_, known)| known.route).last();
        if agrees(known.and_then(|known| known.route.or_else(inherited))) {
            return;
        }
        self.forget_written(model);
        // Takes back the updates of the prefixes around the address, the latest first.
        let mut around: Vec<_> =
            self.routes[family].cover(&key).map(|(_, known)| (known.update, known.route)).collect();
        while let Some((update, route)) = around.iter_mut().max_by_key(|(update, _)| *update)
            && *update > self.written
        {
            let undo = &self.undo[*update - self.written - 1];
            (*update, *route) = (undo.update, undo.route);
            if agrees(around.iter().rev().find_map(|&(_, route)| route)) {
                return self.misrouted.late += 1;
            }
        }
        self.misrouted.wrong += 1;
    }
}
