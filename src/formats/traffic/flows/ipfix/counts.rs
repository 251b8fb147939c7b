//! What a record adds to its flow: the packets and bytes in each direction since the flow's last record.

use std::hash::{BuildHasher, Hash, RandomState};
use std::num::NonZeroUsize;

use lru::LruCache;

use super::elements::{Value, Values};
use super::record::Record;
use super::times;

/// The flows whose running totals are remembered, of all exporters. They take about 25 MiB.
const MAX_FLOWS: NonZeroUsize = NonZeroUsize::new(1 << 18).unwrap();
/// The values of `flowEndReason` after which the same key is a new flow: idle, ended, and forced to end.
const HAS_ENDED: [u64; 3] = [1, 3, 4];

/// Packets and bytes, forward and then in reverse. `None` where the record does not say.
pub(super) type Counts = [Option<u64>; 4];

const TOTALS: [Value; 4] =
    [Value::TotalPackets, Value::TotalBytes, Value::ReverseTotalPackets, Value::ReverseTotalBytes];

/// The last running totals of each long flow, by a hash of its key.
pub(super) struct RunningTotals {
    flows: LruCache<u64, [u64; 4]>,
    hasher: RandomState,
}

impl RunningTotals {
    pub fn new() -> Self {
        Self { flows: LruCache::sparse(MAX_FLOWS), hasher: RandomState::new() }
    }

    /// `origin` is the record's exporter and domain.
    #[inline]
    pub fn counts(&mut self, origin: impl Hash, record: &Record) -> Counts {
        // An egress record may leave its incoming counts at 0.
        let either = |incoming, outgoing| {
            record.nonzero(incoming).or(record.get(outgoing)).or(record.get(incoming))
        };
        let mut counts = [
            either(Value::Packets, Value::OutPackets),
            either(Value::Bytes, Value::OutBytes),
            record.get(Value::ReversePackets),
            record.get(Value::ReverseBytes),
        ];
        if record.present.has_any(Values::TOTALS) {
            self.fill_from_totals(origin, record, &mut counts);
        }
        counts
    }

    fn fill_from_totals(&mut self, origin: impl Hash, record: &Record, counts: &mut Counts) {
        let totals: Counts =
            std::array::from_fn(|at| record.get(TOTALS[at]).filter(|_| counts[at].is_none()));
        if totals == [None; 4] {
            return;
        }
        let now = totals.map(|total| total.unwrap_or(0));
        let key = self.hasher.hash_one((
            origin,
            (record.source, record.destination, record.destination_prefix, record.flow_key),
            [Value::Input, Value::Output, Value::Direction].map(|value| record.get(value)),
            times::start_fields(record),
        ));
        let before = match record.get(Value::EndReason) {
            Some(reason) if HAS_ENDED.contains(&reason) => self.flows.pop(&key),
            _ => self.flows.put(key, now),
        };
        // A total that has fallen is that of a new flow.
        let has_grown = |before: &[u64; 4]| before.iter().zip(&now).all(|(then, now)| then <= now);
        let before = before.filter(has_grown).unwrap_or_default();
        for ((count, total), before) in counts.iter_mut().zip(totals).zip(before) {
            *count = count.or(total.map(|total| total - before));
        }
    }
}
