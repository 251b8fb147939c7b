//! A P4 switch's caches, under the Route Manager or under a baseline that stands in for its policy.

use super::hit_scale::HitScale;
use super::ideal::{IdealCaches, IdealPolicy};
use super::model::{Model, ServedBy};
use super::pieces::Pieces;
use super::router::SimRouter;
use super::sample_size::SampleSize;
use super::setup::{Scenario, Setup, SimError, SimPolicy};
use super::top_n::TopN;
use super::trace::{Amount, Packet};
use crate::cache::ShadowTable;
use crate::fib::{Fib, Scheme, SchemeOptions, TooLarge};
use crate::manager::{CacheOptions, WriteStats};
use crate::net::{HopId, Prefix, Update};
use crate::rib::{RibOwner, Source};
use crate::switch::{Entry, Level, NextHopId, PerLevel, Write};

pub(crate) struct Caches {
    router: SimRouter,
    pub(super) ideal: Option<IdealCaches>,
    top_n: Option<TopN>,
    /// Where the flags describe a BGP switch.
    pieces: Option<Pieces>,
    hit_scale: HitScale,
    /// Under a policy that counts in windows: when each slot of L1 last served a packet. Otherwise it is empty.
    last_hits: Vec<u64>,
    last_next_hop: Option<NextHopId>,
    load_writes: u64,
    updates: u64,
    /// The most entries in L1 that one update has changed.
    max_burst: u64,
}

fn watcher(ideal: &mut Option<IdealCaches>) -> impl FnMut(&Write) + '_ {
    move |write| {
        if let Some(ideal) = ideal {
            ideal.watch(write);
        }
    }
}

impl Caches {
    pub fn new(
        scenario: &Scenario,
        setup: Setup,
        rule: Option<IdealPolicy>,
    ) -> Result<Self, SimError> {
        let (routes, tuning) = (&scenario.routes, &scenario.scheme_options);
        // The baselines cache DRAM's entries as they are, and with no cache all of those are the TCAM.
        let (fib, pieces) = match setup.policy {
            _ if !setup.has_cache() => (Fib::new(routes, setup.scheme, tuning)?, None),
            _ if scenario.sorts_address_space() => {
                let (pieces, table) = Pieces::new(scenario, setup.scheme)?;
                (Fib::new(&table, Scheme::Pfca, &SchemeOptions::default())?, Some(pieces))
            }
            SimPolicy::Live(_) => (Fib::with_lazy_defaults(routes, setup.scheme, tuning)?, None),
            _ => (Fib::new(routes, setup.scheme, tuning)?, None),
        };
        let required = pieces.as_ref().map_or(0, |pieces| pieces.required);
        let sizes = [setup.caches[0].saturating_sub(required), setup.caches[1]];
        let (caches, policy) = match setup.policy {
            SimPolicy::Live(policy) => (sizes, policy),
            _ => Default::default(),
        };
        let options =
            CacheOptions { caches, policy, parameters: setup.parameters, order: setup.order };
        let mut ideal = rule.map(|rule| IdealCaches::new(rule, sizes));
        let router = SimRouter::new(scenario, fib, options, &mut watcher(&mut ideal))?;
        let interval = (scenario.interval.as_nanos() as u64).max(1);
        Ok(Self {
            load_writes: router.manager.stats().route_writes[Level::Dram],
            router,
            ideal,
            top_n: (setup.policy == SimPolicy::TopN).then(|| TopN::new(routes, sizes[0], interval)),
            pieces,
            hit_scale: HitScale::default(),
            last_hits: vec![0; if policy.uses(caches).window { caches[0] } else { 0 }],
            last_next_hop: None,
            updates: 0,
            max_burst: 0,
        })
    }

    /// Returns how many of L1's entries it has changed.
    fn apply_to_table(&mut self, update: Update) -> Result<usize, TooLarge> {
        let manager = &mut self.router.manager;
        let changes = manager.edit_rib(|rib| {
            rib.update(Source::File, update).map(|()| rib.fib().last_changes().to_vec())
        })?;
        let is_in_l1 = |prefix| match &self.ideal {
            Some(ideal) => manager.tables()[Level::Dram]
                .get(prefix)
                .is_some_and(|it| ideal.holds_in_l1(it.slot)),
            None => manager.tables()[Level::L1].get(prefix).is_some(),
        };
        Ok(changes.iter().filter(|change| change.old.is_some() && is_in_l1(change.prefix)).count())
    }

    #[inline(always)]
    fn count(&mut self, nanos: u64, address: Prefix, found: Option<(Level, Entry)>, hits: u16) {
        self.router.pipeline.count(address, found, hits);
        if let Some(digest) = self.router.pipeline.digests().pop() {
            self.router.report(nanos, digest);
        }
    }
}

impl Model for Caches {
    #[inline(always)]
    fn next_event(&self) -> u64 {
        self.router.next_event()
    }

    fn advance(&mut self, until: u64) {
        self.router.advance(until, &mut watcher(&mut self.ideal));
    }

    fn apply(&mut self, update: Update) -> Result<(), TooLarge> {
        let of_table = match &mut self.pieces {
            Some(pieces) => pieces.follow(update, self.router.manager.rib())?,
            None => vec![update],
        };
        let mut burst = 0;
        for update in of_table {
            burst += self.apply_to_table(update)?;
        }
        (self.updates, self.max_burst) = (self.updates + 1, self.max_burst.max(burst as u64));
        if let Some(top_n) = &mut self.top_n {
            top_n.update(update);
        }
        self.router.pump();
        Ok(())
    }

    #[inline(always)]
    fn look_ahead(&self, coming: &[Packet]) {
        self.router.pipeline.look_ahead(coming.iter().filter_map(|packet| packet.1));
    }

    #[inline(always)]
    fn serve(
        &mut self,
        nanos: u64,
        address: Prefix,
        Amount { weight, .. }: Amount,
        sample_size: &mut SampleSize,
    ) -> ServedBy {
        let found = self.router.pipeline.find(address);
        self.last_next_hop = found.map(|(_, entry)| entry.next_hop);
        if let Some(delivery) = self.pieces.as_ref().and_then(|it| it.settled_delivery(address)) {
            return delivery.into();
        }
        let Some(found @ (level, entry)) = found else {
            self.count(nanos, address, None, 1);
            return ServedBy::Level(None);
        };
        sample_size.count_entry(found, || self.router.pipeline.dram_slot(address));
        ServedBy::Level(Some(if let Some(ideal) = &mut self.ideal {
            ideal.hit(entry.slot, weight)
        } else if let Some(top_n) = &mut self.top_n {
            top_n.hit(nanos, address, weight)
        } else {
            let hits = self.hit_scale.hits(weight);
            self.count(nanos, address, Some(found), hits);
            if let Some(heap) = &mut self.router.heap {
                heap.hit(level, entry);
            }
            if level == Level::L1
                && let Some(last_hit) = self.last_hits.get_mut(entry.slot.index())
            {
                *last_hit = nanos;
            }
            level
        }))
    }

    fn has_forwarded_to(&self, wanted: Option<HopId>) -> bool {
        let (manager, got) = (&self.router.manager, self.last_next_hop);
        let is_dropped = got.is_none_or(|id| id == manager.next_hops().id(HopId::DROP));
        match wanted {
            None => is_dropped || manager.rib().fib().scheme().is_weak(),
            Some(HopId::DROP) => is_dropped,
            Some(hop) => got == Some(manager.next_hops().id(hop)),
        }
    }

    fn is_written(&self, prefix: Prefix) -> bool {
        self.router.manager.is_written(prefix)
    }

    fn end_warm_up(&mut self) {
        if let Some(ideal) = &mut self.ideal {
            ideal.end_warm_up();
        }
    }

    fn entry_count(&self) -> usize {
        self.router.manager.rib().fib().entry_count()
    }

    fn stats(&self) -> WriteStats {
        let mut stats = self.router.manager.stats();
        let dram_writes = stats.route_writes[Level::Dram] - self.load_writes;
        let baseline = self
            .ideal
            .as_ref()
            .map(|ideal| ideal.stats)
            .or(self.top_n.as_ref().map(|top_n| top_n.stats));
        if let Some(WriteStats { installs, evictions, route_writes, l1_max_burst, .. }) = baseline {
            stats = WriteStats { installs, evictions, route_writes, l1_max_burst, ..stats };
        }
        stats.route_writes[Level::Dram] = dram_writes;
        WriteStats {
            route_updates: self.updates,
            l1_max_burst: stats.l1_max_burst.max(self.max_burst),
            ..stats
        }
    }

    fn occupancy(&self) -> PerLevel<usize> {
        let [l1, l2, dram] = self.router.manager.tables().0.each_ref().map(ShadowTable::len);
        PerLevel(match (&self.ideal, &self.top_n) {
            (Some(ideal), _) => [ideal.lens[0], ideal.lens[1], dram],
            (_, Some(top_n)) => [top_n.len(), 0, dram],
            _ => [l1, l2, dram],
        })
    }

    fn has_filled(&self) -> [Option<bool>; 2] {
        Level::CACHES.map(|cache| {
            let table = &self.router.manager.tables()[cache];
            match &self.ideal {
                Some(ideal) => ideal.has_filled(cache),
                // A new slot is used only when all the others are taken.
                None => (table.size() > 0).then(|| table.slot_limit() as usize >= table.size()),
            }
        })
    }

    fn idle_entries(&self, now: u64) -> Option<usize> {
        let manager = &self.router.manager;
        let since = now.saturating_sub(manager.options().parameters.window.as_nanos() as u64);
        let entries = manager.tables()[Level::L1].iter();
        let idle = entries.filter(|(_, entry)| self.last_hits[entry.slot.index()] < since);
        (!self.last_hits.is_empty()).then(|| idle.count())
    }

    fn notes(&self) -> Vec<String> {
        let is_live = self.ideal.is_none() && self.top_n.is_none();
        self.router
            .manager
            .alarms()
            .into_iter()
            .filter(|_| is_live)
            .map(|alarm| alarm.text)
            .collect()
    }
}
