//! `--check`: compares each packet's next hop with the plain table's.

use std::collections::VecDeque;

use prefix_trie::PrefixMap;
use serde::Serialize;

use crate::manager::Manager;
use crate::net::{HopId, Prefix, Table, Update};
use crate::switch::NextHopId;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Verdicts {
    /// Packets that got the old next hop while the change was on its way.
    pub late: u64,
    /// Packets that got a next hop that was neither old nor new.
    pub wrong: u64,
}

pub(super) struct Checker {
    /// By family. It shares no code with the schemes.
    routes: [PrefixMap<(u128, u8), HopId>; 2],
    /// The updates that the switch may not have yet, oldest first, with the routes before them.
    undo: VecDeque<(Prefix, Option<HopId>)>,
    pub verdicts: Verdicts,
}

fn key(prefix: Prefix) -> (u128, u8) {
    (prefix.bits(), prefix.length())
}

impl Checker {
    pub fn new(table: &Table) -> Self {
        let mut routes = [PrefixMap::new(), PrefixMap::new()];
        table.iter().for_each(|(prefix, hop)| {
            _ = routes[prefix.family() as usize].insert(key(prefix), hop)
        });
        Self { routes, undo: VecDeque::new(), verdicts: Verdicts::default() }
    }

    /// Call before the Route Manager hears of the update.
    pub fn update(&mut self, Update { prefix, hop, .. }: Update, manager: &Manager) {
        self.forget_written(manager);
        let routes = &mut self.routes[prefix.family() as usize];
        let before = match hop {
            Some(hop) => routes.insert(key(prefix), hop),
            None => routes.remove(&key(prefix)),
        };
        self.undo.push_back((prefix, before));
    }

    fn forget_written(&mut self, manager: &Manager) {
        while self.undo.pop_front_if(|(prefix, _)| manager.is_written(*prefix)).is_some() {}
    }

    pub fn packet(&mut self, address: Prefix, got: Option<NextHopId>, manager: &Manager) {
        let is_dropped = got.is_none_or(|id| id == manager.id(HopId::DROP));
        let agrees = |wanted: Option<HopId>| match wanted {
            None => is_dropped || manager.fib().scheme().is_weak(),
            Some(HopId::DROP) => is_dropped,
            Some(hop) => got == Some(manager.id(hop)),
        };
        let family = address.family() as usize;
        if agrees(self.routes[family].get_lpm(&key(address)).map(|(_, &hop)| hop)) {
            return;
        }
        self.forget_written(manager);
        let route = |length| self.routes[family].get(&key(address.shortened(length))).copied();
        let mut by_length: Vec<_> = (0..=address.length()).map(route).collect();
        let was_right = self.undo.iter().rev().filter(|(prefix, _)| prefix.contains(address)).any(
            |&(prefix, before)| {
                by_length[usize::from(prefix.length())] = before;
                agrees(by_length.iter().rev().find_map(|&hop| hop))
            },
        );
        *(if was_right { &mut self.verdicts.late } else { &mut self.verdicts.wrong }) += 1;
    }
}
