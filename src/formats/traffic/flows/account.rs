//! Scales one exporter's records by their sampling rate, and counts what became of them.

use std::num::NonZeroU32;
use std::ops::AddAssign;

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::directions::RecentDestinations;
use super::fault::BadDatagram;
use super::flow::{Flow, Rate, RateSource};
use super::options::{FlowOptions, Weight};
use super::time_survey::TimeSurvey;
use crate::formats::traffic::sample::{Egress, Sample};
use crate::net::Prefix;

/// The latest rates are kept, since an agent that adapts to the traffic keeps changing its rate.
const MAX_RATES: usize = 16;
const MAX_EGRESSES: usize = 2048;
/// A petabyte: hours of the fastest link. A heavier record would outweigh all the others.
const MAX_WEIGHT: f64 = (1u64 << 50) as f64;

/// What became of the exports. The fields are keys of `simulate --json`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct FlowTally {
    /// The records and samples that had a destination. Each half of a biflow is one.
    pub flow_records: u64,
    /// Among `flow_records`: the exporter gave no sampling rate.
    pub flow_records_without_rate: u64,
    /// Among `flow_records`: no packet or byte count. Each counts as one.
    pub flow_records_without_size: u64,
    pub flow_records_without_destination: u64,
    /// Without its template, a set does not show how many records it has.
    pub flow_sets_without_template: u64,
    pub bad_datagrams: u64,
    /// Records that `--direction` leaves out.
    pub flow_records_in_other_direction: u64,
    /// Sets whose template came later. They leave `flow_sets_without_template`.
    pub flow_sets_read_late: u64,
    pub repeated_datagrams: u64,
    /// An exporter's sequence numbers count either datagrams or records.
    pub lost_datagrams: u64,
    pub lost_records: u64,
    /// Among `flow_records`, and in no other count: the router dropped the packets.
    pub flow_records_dropped: u64,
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
        self.flow_records_dropped += other.flow_records_dropped;
    }
}

#[derive(Default)]
pub(super) struct Account {
    pub tally: FlowTally,
    pub datagrams: u64,
    pub last_fault: Option<BadDatagram>,
    pub reserved_sets: u64,
    pub aggregates: u64,
    pub more_out_than_in: u64,
    pub impossible_sizes: u64,
    pub stray_times: u64,
    /// Only in the first reading of a file.
    pub time_survey: Option<TimeSurvey>,
    /// The rates in use, the latest first, each with its count of records.
    pub rates: Vec<(Rate, u64)>,
    /// How many of the forwarded records name each exit.
    pub egresses: FxHashMap<Egress, u64>,
    pub forced_rate: Option<NonZeroU32>,
    /// When the latest datagram arrived.
    pub now: u64,
    /// The next two hold when the fault was last seen.
    pub unbelievable_rate: Option<(f64, u64)>,
    pub both_directions: Option<u64>,
    destinations: RecentDestinations,
    /// What rounding has left over, under a rate that is no whole number.
    remainder: f64,
}

impl Account {
    pub fn new(forced_rate: Option<NonZeroU32>) -> Self {
        Self { forced_rate, remainder: 0.5, ..Self::default() }
    }

    /// Heap memory, in bytes.
    pub fn size(&self) -> usize {
        self.destinations.size()
            + self.time_survey.as_ref().map_or(0, TimeSurvey::size)
            + self.rates.capacity() * size_of::<(Rate, u64)>()
            + self.egresses.capacity() * size_of::<(Egress, u64)>()
    }

    pub fn count_fault(&mut self, fault: BadDatagram) {
        self.tally.bad_datagrams += 1;
        self.last_fault = Some(fault);
    }

    /// `None` for a skipped record. A record of dropped packets has weight 0.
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
            } else if !flow.is_reverse && self.destinations.see(destination, direction) {
                self.both_directions = Some(self.now);
            }
        }
        let rate = self.choose_rate(flow.rate, options);
        self.count_rate(rate);
        self.count_record(&flow);
        let (nanos, destination) = (flow.time.nanos, Some(Prefix::host(destination)));
        if flow.is_dropped {
            self.tally.flow_records_dropped += 1;
            return Some(Sample { nanos, destination, weight: 0, bytes: 0 });
        }
        self.count_egress(flow.egress);
        let size = if options.weight == Weight::Bytes { flow.bytes } else { flow.packets };
        let bytes = scaled(flow.bytes, rate).unwrap_or(0.0) as i64 as u64;
        Some(Sample { nanos, destination, weight: self.scale(size, rate), bytes })
    }

    #[inline(always)]
    fn count_egress(&mut self, egress: Egress) {
        if let Some(records) = self.egresses.get_mut(&egress) {
            *records += 1;
        } else if self.egresses.len() < MAX_EGRESSES {
            self.egresses.insert(egress, 1);
        }
    }

    #[inline(always)]
    fn count_record(&mut self, flow: &Flow) {
        self.tally.flow_records += 1;
        self.aggregates += u64::from(flow.is_aggregate);
        self.more_out_than_in += u64::from(flow.has_more_out);
        self.stray_times += u64::from(flow.time.is_stray);
        if let Some((survey, stated)) = self.time_survey.as_mut().zip(flow.time.stated) {
            survey.see(stated);
        }
    }

    #[inline(always)]
    fn scale(&mut self, size: Option<u64>, rate: Rate) -> u64 {
        let scaled = scaled(size, rate);
        if scaled.is_none() {
            self.tally.flow_records_without_size += 1;
            self.impossible_sizes += u64::from(size.is_some());
        }
        let exact = scaled.unwrap_or(rate.one_in) + self.remainder;
        let whole = exact as i64;
        self.remainder = exact - whole as f64;
        whole as u64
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

/// `None` if the size is not stated, or cannot be true.
#[inline(always)]
fn scaled(size: Option<u64>, rate: Rate) -> Option<f64> {
    size.map(|size| size as f64 * rate.one_in).filter(|&weight| weight < MAX_WEIGHT)
}
