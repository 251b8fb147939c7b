//! The pipeline, with its L1 written through to the back end.

use std::io;

use super::backend::{Backend, Failure};
use super::next_hops::ExportedNextHops;
use super::status::Status;
use crate::formats::Sample;
use crate::net::{MAX_ROUTES, NextHop, Prefix};
use crate::os;
use crate::pipeline::{HitScale, Pipeline};
use crate::switch::{Counters, Entry, Level, Op, PerLevel, Refusal, RowKey, Write};

/// No level is limited here. L1's size is the Route Manager's to keep, and a set that is taken
/// over may be larger at first.
pub(super) const UNLIMITED: usize = 4 * MAX_ROUTES;
const BATCH: usize = 64;

pub(crate) struct HotSet {
    pub(super) pipeline: Pipeline,
    pub(super) backend: Box<dyn Backend>,
    pub(super) next_hops: ExportedNextHops,
    hit_scale: HitScale,
    served: Counters,
    fallback_hits: u64,
    /// By L1's slot: what the entry has served.
    weights: Vec<u64>,
}

impl HotSet {
    /// `fallback` are the next hops that the switch serves with no route of ours.
    pub fn new(backend: Box<dyn Backend>, fallback: Vec<NextHop>) -> Self {
        let (hit_scale, served, fallback_hits, weights) = Default::default();
        let pipeline = Pipeline::new(PerLevel([UNLIMITED; 3]));
        Self {
            pipeline,
            backend,
            next_hops: ExportedNextHops::new(fallback),
            hit_scale,
            served,
            fallback_hits,
            weights,
        }
    }

    /// The tables are far larger than the processor's cache. So each step is done for a whole batch,
    /// and fetches what the next one will read.
    pub(super) fn count_all(&mut self, samples: &[Sample]) {
        let mut lookups = Vec::with_capacity(BATCH);
        for batch in samples.chunks(BATCH) {
            self.pipeline.look_ahead(batch.iter().filter_map(|sample| sample.destination));
            for &Sample { destination, weight, .. } in batch {
                let Some(address) = destination.filter(|_| weight > 0) else { continue };
                let found = self.pipeline.find(address);
                if let Some(found @ (level, entry)) = found {
                    self.pipeline.look_ahead_to_count(found);
                    let served =
                        self.weights.get(entry.slot.index()).filter(|_| level == Level::L1);
                    served.into_iter().for_each(os::prefetch);
                }
                lookups.push((address, found, weight));
            }
            for (address, found, weight) in lookups.drain(..) {
                self.count(address, found, weight);
            }
        }
    }

    #[inline]
    fn count(&mut self, address: Prefix, found: Option<(Level, Entry)>, weight: u64) {
        let Some((level, entry)) = found else {
            self.pipeline.count(address, None, 1);
            return self.served.add(None, weight);
        };
        match self.next_hops.exempt(entry.next_hop).filter(|_| level != Level::L1) {
            Some(hop) if hop.is_fallback => {
                self.fallback_hits = self.fallback_hits.saturating_add(weight);
                return self.served.add(Some(Level::L1), weight);
            }
            Some(hop) if hop.refused[address.family() as usize].is_some() => {}
            _ => self.pipeline.count(address, found, self.hit_scale.hits(weight)),
        }
        self.served.add(Some(level), weight);
        if let Some(sum) = self.weights.get_mut(entry.slot.index()).filter(|_| level == Level::L1) {
            *sum = sum.saturating_add(weight);
        }
    }

    /// Returns the writes that were refused, by ascending index.
    pub(super) fn write(&mut self, batch: &[Write]) -> io::Result<Vec<(usize, Refusal)>> {
        let mut failures = self.write_l1(batch)?.into_iter().peekable();
        let mut refusals = Vec::new();
        for (index, write) in batch.iter().enumerate() {
            let outcome = match failures.next_if(|failure| failure.0 == index) {
                Some((_, failure)) => Err(self.give_up(write, failure)),
                None => self.record(write),
            };
            refusals.extend(outcome.err().map(|refusal| (index, refusal)));
        }
        Ok(refusals)
    }

    /// Gives the back end its part of a batch. Returns the failures, by ascending index.
    fn write_l1(&mut self, batch: &[Write]) -> io::Result<Vec<(usize, Failure)>> {
        let (mut failures, mut indices, mut routes) = (Vec::new(), Vec::new(), Vec::new());
        for (index, write) in batch.iter().enumerate() {
            let Write::Entry { op, level: Level::L1, prefix, entry } = *write else { continue };
            let hop = self.next_hops.get(entry.next_hop).filter(|_| op != Op::Delete);
            if hop.is_none() && op != Op::Delete {
                let cause = "its next hop is unknown".into();
                failures.push((index, Failure { cause, blames_next_hop: true }));
            } else {
                indices.push(index);
                routes.push((op, prefix, hop.map(|hop| &hop.next_hop)));
            }
        }
        for (at, failure) in self.backend.write(&routes)? {
            failures.push((indices[at], failure));
        }
        failures.sort_by_key(|failure| failure.0);
        Ok(failures)
    }

    fn give_up(&mut self, write: &Write, Failure { cause, blames_next_hop }: Failure) -> Refusal {
        match *write {
            Write::Entry { op: Op::Insert | Op::Modify, prefix, entry, .. } if blames_next_hop => {
                self.next_hops.refuse(entry.next_hop, prefix.family(), cause.clone());
                self.pipeline.forget_hits(prefix);
            }
            _ => tracing::warn!("cannot {write}: {cause}"),
        }
        Refusal::Other(cause)
    }

    /// Applies a write to the pipeline alone.
    pub(super) fn record(&mut self, write: &Write) -> Result<(), Refusal> {
        self.pipeline.write(write)?;
        match *write {
            Write::Row { op, key: RowKey::NextHop(id), ref row } => {
                let key = row.next_hop.as_ref().filter(|_| op != Op::Delete);
                self.next_hops.set(id, key.and_then(|key| key.fixed()).cloned(), &*self.backend);
            }
            Write::Entry { op: Op::Insert, level: Level::L1, entry, .. } => {
                self.weights.resize(self.weights.len().max(entry.slot.index() + 1), 0);
                self.weights[entry.slot.index()] = 0;
            }
            // Its count in DRAM is from before it was exported, and would delay its next report.
            Write::Entry { op: Op::Delete, level: Level::L1, prefix, .. } => {
                self.pipeline.forget_hits(prefix)
            }
            _ => {}
        }
        Ok(())
    }

    /// What each exported entry has served.
    pub(super) fn hits(&self) -> Vec<(Prefix, u64)> {
        let entries = self.pipeline.entries(Level::L1);
        entries
            .map(|(prefix, entry, _)| {
                (prefix, self.weights.get(entry.slot.index()).copied().unwrap_or(0))
            })
            .collect()
    }

    /// Adds to what the collector has to tell.
    pub(super) fn status(&mut self, mut status: Status) -> Status {
        status.alarms.extend(self.next_hops.alarm());
        self.backend.report(&mut status);
        Status { served: self.served, fallback_hits: self.fallback_hits, ..status }
    }
}
