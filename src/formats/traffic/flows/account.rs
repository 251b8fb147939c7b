//! Weighs one exporter's records, and keeps count of what was made of them.

use std::num::NonZeroU32;
use std::ops::AddAssign;

use serde::Serialize;

use super::clock::Strays;
use super::cursor::Fault;
use super::directions::RecentDestinations;
use super::flow::{Flow, Rate, RateSource};
use super::options::{FlowOptions, Weight};
use crate::formats::traffic::sample::Sample;
use crate::net::Prefix;

/// An agent that adapts its rate to the traffic uses ever new ones. The latest are kept.
const MAX_RATES: usize = 16;

/// What became of the exports. The fields are keys of `simulate --json`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct FlowTally {
    /// The records and samples that had a destination. Each half of a biflow is one.
    pub flow_records: u64,
    /// Of those, the ones with no sampling rate of their exporter's.
    pub flow_records_without_rate: u64,
    /// Of those, the ones that did not say how many packets or bytes. Each counts as one.
    pub flow_records_without_size: u64,
    pub flow_records_without_destination: u64,
    /// Without its template, a set does not show how many records it has.
    pub flow_sets_without_template: u64,
    pub bad_datagrams: u64,
    /// Those that `--direction` leaves out.
    pub flow_records_in_other_direction: u64,
    /// Those that waited for their template, and no longer count as without one.
    pub flow_sets_read_late: u64,
    pub repeated_datagrams: u64,
    /// An exporter's sequence numbers tell one or the other.
    pub lost_datagrams: u64,
    pub lost_records: u64,
}

impl AddAssign for FlowTally {
    fn add_assign(&mut self, other: Self) {
        self.flow_records += other.flow_records;
        self.flow_records_without_rate += other.flow_records_without_rate;
        self.flow_records_without_size += other.flow_records_without_size;
        self.flow_records_without_destination += other.flow_records_without_destination;
        self.flow_sets_without_template += other.flow_sets_without_template;
        self.bad_datagrams += other.bad_datagrams;
        self.flow_records_in_other_direction += other.flow_records_in_other_direction;
        self.flow_sets_read_late += other.flow_sets_read_late;
        self.repeated_datagrams += other.repeated_datagrams;
        self.lost_datagrams += other.lost_datagrams;
        self.lost_records += other.lost_records;
    }
}

#[derive(Default)]
pub(super) struct Account {
    pub tally: FlowTally,
    pub datagrams: u64,
    pub last_fault: Option<Fault>,
    pub reserved_sets: u64,
    pub aggregates: u64,
    pub strays: Strays,
    /// Each with its count of records, the latest first.
    pub rates: Vec<(Rate, u64)>,
    pub forced_rate: Option<NonZeroU32>,
    /// When the latest datagram arrived, and when each of these two faults was last seen.
    pub now: u64,
    pub unbelievable_rate: Option<(f64, u64)>,
    pub both_directions: Option<u64>,
    destinations: RecentDestinations,
}

impl Account {
    pub fn new(forced_rate: Option<NonZeroU32>) -> Self {
        Self { forced_rate, ..Self::default() }
    }

    /// What it has on the heap, in bytes.
    pub fn size(&self) -> usize {
        self.destinations.size() + self.rates.capacity() * size_of::<(Rate, u64)>()
    }

    pub fn count_fault(&mut self, fault: Fault) {
        self.tally.bad_datagrams += 1;
        self.last_fault = Some(fault);
    }

    /// `None` for a record that is skipped.
    #[inline(always)]
    pub fn weigh(&mut self, flow: Flow, options: &FlowOptions) -> Option<Sample> {
        // A record of traffic that is not IP has its address fields all zero.
        let destination = flow.destination.map(|address| address.to_canonical());
        let Some(destination) = destination.filter(|address| !address.is_unspecified()) else {
            self.tally.flow_records_without_destination += 1;
            return None;
        };
        if let Some(direction) = flow.direction {
            if options.direction == Some(direction.opposite()) {
                self.tally.flow_records_in_other_direction += 1;
                return None;
            } else if self.destinations.see(destination, direction) {
                self.both_directions = Some(self.now);
            }
        }
        let size = if options.weight == Weight::Bytes { flow.bytes } else { flow.packets };
        let rate = self.choose_rate(flow.rate, options);
        self.count_rate(rate);
        self.tally.flow_records += 1;
        self.tally.flow_records_without_size += u64::from(size.is_none());
        self.aggregates += u64::from(flow.is_aggregate);
        self.strays.see(flow.time);
        Some(Sample {
            nanos: flow.time.nanos,
            destination: Some(Prefix::host(destination)),
            weight: (size.unwrap_or(1) as f64 * rate.one_in + 0.5) as u64,
        })
    }

    #[inline(always)]
    fn choose_rate(&mut self, stated: Option<Rate>, options: &FlowOptions) -> Rate {
        let believed = stated.filter(|rate| rate.is_believable());
        self.tally.flow_records_without_rate += u64::from(believed.is_none());
        if let Some(forced) = self.forced_rate {
            return Rate { one_in: forced.get().into(), source: RateSource::Forced };
        }
        believed.unwrap_or_else(|| {
            if let Some(stated) = stated {
                self.unbelievable_rate = Some((stated.one_in, self.now));
            }
            match options.sampling {
                Some(one_in) => Rate { one_in: one_in.into(), source: RateSource::Flag },
                None => Rate { one_in: 1.0, source: RateSource::Unstated },
            }
        })
    }

    #[inline(always)]
    fn count_rate(&mut self, rate: Rate) {
        match self.rates.iter().position(|used| used.0 == rate) {
            Some(0) => {}
            Some(index) => self.rates[..=index].rotate_right(1),
            None => {
                self.rates.truncate(MAX_RATES - 1);
                self.rates.insert(0, (rate, 0));
            }
        }
        self.rates[0].1 += 1;
    }
}
