//! What a record adds to its flow: the packets and bytes in each direction since the flow's last record.

use std::hash::{BuildHasher, Hash, RandomState};
use std::num::NonZeroUsize;

use lru::LruCache;

use super::elements::{Value, Values};
use super::record::Record;
use super::times;

/// The flows whose running totals are remembered, of all exporters. They take about 30 MiB.
const MAX_FLOWS: NonZeroUsize = NonZeroUsize::new(1 << 18).unwrap();
/// The values of `flowEndReason` after which the same key is a new flow: idle, ended, and forced to end.
const HAS_ENDED: [u64; 3] = [1, 3, 4];

/// `None` where the record does not say.
#[derive(Clone, Copy)]
pub(super) struct Size {
    pub packets: Option<u64>,
    pub bytes: Option<u64>,
}

impl Size {
    #[inline]
    pub fn has_traffic(self) -> bool {
        self.packets.or(self.bytes).is_some_and(|count| count > 0)
    }
}

pub(super) struct Counts {
    pub forward: Size,
    pub reverse: Size,
}

impl Counts {
    /// Each count, and the running total that can stand in for it.
    fn with_totals(&mut self) -> [(&mut Option<u64>, Value); 4] {
        [
            (&mut self.forward.packets, Value::TotalPackets),
            (&mut self.forward.bytes, Value::TotalBytes),
            (&mut self.reverse.packets, Value::ReverseTotalPackets),
            (&mut self.reverse.bytes, Value::ReverseTotalBytes),
        ]
    }
}

/// What one record has said of its flow.
#[derive(Clone, Copy)]
struct Report {
    /// In the order of [`Counts::with_totals`].
    totals: [u64; 4],
    time: Option<u64>,
}

impl Report {
    /// `None` if a total has fallen. One of four bytes may have wrapped instead.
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

/// The last report of each long flow, by a hash of its key.
pub(super) struct RunningTotals {
    flows: LruCache<u64, Report>,
    hasher: RandomState,
}

impl RunningTotals {
    pub fn new() -> Self {
        Self { flows: LruCache::sparse(MAX_FLOWS), hasher: RandomState::new() }
    }

    /// `origin` is the record's exporter and domain.
    #[inline]
    pub fn counts(&mut self, origin: impl Hash, record: &Record, time: Option<u64>) -> Counts {
        // An egress record may leave its incoming counts at 0.
        let either = |incoming, outgoing| {
            record.nonzero(incoming).or(record.get(outgoing)).or(record.get(incoming))
        };
        let mut counts = Counts {
            forward: Size {
                packets: either(Value::Packets, Value::OutPackets),
                bytes: either(Value::Bytes, Value::OutBytes),
            },
            reverse: Size {
                packets: record.get(Value::ReversePackets),
                bytes: record.get(Value::ReverseBytes),
            },
        };
        if record.present.has_any(Values::TOTALS) {
            let totals = counts
                .with_totals()
                .map(|(count, total)| record.get(total).filter(|_| count.is_none()));
            if totals != [None; 4] {
                let growth = self.growth(
                    origin,
                    record,
                    Report { totals: totals.map(Option::unwrap_or_default), time },
                );
                for (((count, _), total), grown) in
                    counts.with_totals().into_iter().zip(totals).zip(growth)
                {
                    *count = count.or(total.map(|_| grown));
                }
            }
        }
        counts
    }

    fn growth(&mut self, origin: impl Hash, record: &Record, report: Report) -> [u64; 4] {
        let key = self.hasher.hash_one((
            origin,
            (record.source, record.destination, record.destination_prefix, record.flow_key),
            [Value::Input, Value::Output, Value::Direction].map(|value| record.get(value)),
            times::start_fields(record),
        ));
        let last = self.flows.get(&key);
        let growth = last.and_then(|last| report.growth_since(last));
        // A total that has fallen is that of a report that was overtaken, or else of a new flow.
        if growth.is_none() && last.is_some_and(|last| report.time < last.time) {
            return [0; 4];
        }
        match record.get(Value::EndReason) {
            Some(reason) if HAS_ENDED.contains(&reason) => self.flows.pop(&key),
            _ => self.flows.put(key, report),
        };
        growth.unwrap_or(report.totals)
    }
}
