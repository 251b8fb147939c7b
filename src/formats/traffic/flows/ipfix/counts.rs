//! What a record adds to its flow: the packets and bytes in each direction since the flow's last record.

use std::hash::{BuildHasher, Hash, RandomState};
use std::num::NonZeroUsize;

use lru::LruCache;

use super::elements::{Element, ElementSet};
use super::record::DataRecord;
use super::times;

/// How many flows' running totals are kept, for all exporters together. They take about 30 MiB.
const MAX_FLOWS: NonZeroUsize = NonZeroUsize::new(1 << 18).unwrap();
/// The values of `flowEndReason` after which the same key is a new flow: idle, ended, and forced to end.
const HAS_ENDED: [u64; 3] = [1, 3, 4];

#[derive(Clone, Copy)]
pub(super) struct FlowSize {
    pub packets: Option<u64>,
    pub bytes: Option<u64>,
}

impl FlowSize {
    #[inline]
    pub fn has_traffic(self) -> bool {
        self.packets.or(self.bytes).is_some_and(|count| count > 0)
    }
}

pub(super) struct BiflowSize {
    pub forward: FlowSize,
    pub reverse: FlowSize,
}

impl BiflowSize {
    /// Each count, and the running total that can stand in for it.
    fn with_totals(&mut self) -> [(&mut Option<u64>, Element); 4] {
        [
            (&mut self.forward.packets, Element::TotalPackets),
            (&mut self.forward.bytes, Element::TotalBytes),
            (&mut self.reverse.packets, Element::ReverseTotalPackets),
            (&mut self.reverse.bytes, Element::ReverseTotalBytes),
        ]
    }
}

/// The running totals in one record of a flow.
#[derive(Clone, Copy)]
struct FlowTotals {
    /// In the order of [`BiflowSize::with_totals`].
    totals: [u64; 4],
    time: Option<u64>,
}

impl FlowTotals {
    /// `None` if a total has fallen, unless it looks like a four-byte counter that has wrapped.
    fn growth_since(&self, earlier: &Self) -> Option<[u64; 4]> {
        const WRAP: u64 = 1 << 32;
        let mut growth = [0; 4];
        for ((grown, &now), then) in growth.iter_mut().zip(&self.totals).zip(earlier.totals) {
            let has_wrapped = then < WRAP && then.saturating_sub(now) > WRAP / 2;
            *grown = if has_wrapped { now + WRAP - then } else { now.checked_sub(then)? };
        }
        Some(growth)
    }
}

/// The last totals of each long flow, by a hash of its key.
pub(super) struct RunningTotals {
    flows: LruCache<u64, FlowTotals>,
    hasher: RandomState,
}

impl RunningTotals {
    pub fn new() -> Self {
        Self { flows: LruCache::sparse(MAX_FLOWS), hasher: RandomState::new() }
    }

    /// `origin` is the record's exporter and domain.
    #[inline]
    pub fn counts(
        &mut self,
        origin: impl Hash,
        record: &DataRecord,
        time: Option<u64>,
    ) -> BiflowSize {
        // An egress record may leave its incoming counts at 0.
        let either = |incoming, outgoing| {
            record.nonzero(incoming).or(record.get(outgoing)).or(record.get(incoming))
        };
        let mut counts = BiflowSize {
            forward: FlowSize {
                packets: either(Element::Packets, Element::OutPackets),
                bytes: either(Element::Bytes, Element::OutBytes),
            },
            reverse: FlowSize {
                packets: record.get(Element::ReversePackets),
                bytes: record.get(Element::ReverseBytes),
            },
        };
        if record.present.has_any(ElementSet::TOTALS) {
            let totals = counts
                .with_totals()
                .map(|(count, total)| record.get(total).filter(|_| count.is_none()));
            if totals != [None; 4] {
                let report = FlowTotals { totals: totals.map(Option::unwrap_or_default), time };
                let growth = self.growth(origin, record, report);
                for (((count, _), total), grown) in
                    counts.with_totals().into_iter().zip(totals).zip(growth)
                {
                    *count = count.or(total.map(|_| grown));
                }
            }
        }
        counts
    }

    fn growth(&mut self, origin: impl Hash, record: &DataRecord, report: FlowTotals) -> [u64; 4] {
        let key = self.hasher.hash_one((
            origin,
            (record.source, record.destination, record.destination_prefix, record.flow_key),
            [Element::Input, Element::Output, Element::Direction].map(|value| record.get(value)),
            times::start_fields(record),
        ));
        let last = self.flows.get(&key);
        let growth = last.and_then(|last| report.growth_since(last));
        // Totals fall if this record was overtaken by a later one, or else if a new flow has the same key.
        if growth.is_none() && last.is_some_and(|last| report.time < last.time) {
            return [0; 4];
        }
        match record.get(Element::EndReason) {
            Some(reason) if HAS_ENDED.contains(&reason) => self.flows.pop(&key),
            _ => self.flows.put(key, report),
        };
        growth.unwrap_or(report.totals)
    }
}
