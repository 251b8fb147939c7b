//! A run's measurements as it goes.

use super::model::ServedBy;
use super::outcome::{Outcome, Tuning, Window};
use super::setup::{MAX_SERIES_POINTS, Setup};
use crate::manager::{Order, WriteStats};
use crate::switch::{Counters, Level, PerLevel};

/// A timeline that reaches this many points loses every other one.
const MAX_POINTS: usize = 200;

/// The totals at one moment.
#[derive(Clone, Copy, Default)]
struct Checkpoint {
    nanos: u64,
    counters: Counters,
    fallback_hits: u64,
    own_traffic: u64,
    not_ip: u64,
    stats: WriteStats,
    occupancy: PerLevel<usize>,
}

#[derive(Default)]
pub(crate) struct Tally {
    pub nanos: u64,
    pub counters: Counters,
    fallback_hits: u64,
    own_traffic: u64,
    pub not_ip: u64,
    /// Packets or flow records so far, and the count at which a mark is next due.
    samples: u64,
    next_mark: u64,
    warm: Checkpoint,
    series: Vec<Checkpoint>,
    timeline: Vec<Checkpoint>,
    /// The samples in each point of the series, and of the timeline.
    series_interval: u64,
    stride: u64,
}

fn miss_ratios(counters: Counters) -> [f64; 2] {
    let routed = counters.routed().max(1) as f64;
    [counters.l1_misses() as f64 / routed, counters.hits[Level::Dram] as f64 / routed]
}

fn windows(marks: &[Checkpoint], last: &Checkpoint) -> Vec<Window> {
    let mut before = Counters::default();
    let window = |mark: &Checkpoint| {
        let added = mark.counters - std::mem::replace(&mut before, mark.counters);
        let [l1_miss_ratio, l2_miss_ratio] = miss_ratios(added);
        let [l1_installs, l2_installs, _] = mark.stats.installs.0;
        let [l1_evictions, l2_evictions, _] = mark.stats.evictions.0;
        let [l1_route_writes, l2_route_writes, dram_route_writes] = mark.stats.route_writes.0;
        let [l1_entries, l2_entries, dram_entries] = mark.occupancy.0;
        let (packets, seconds) = (mark.counters.packets(), mark.nanos as f64 * 1e-9);
        (added.packets() > 0).then_some(Window {
            packets,
            seconds,
            l1_miss_ratio,
            l2_miss_ratio,
            l1_installs,
            l2_installs,
            l1_entries,
            l2_entries,
            dram_entries,
            l1_evictions,
            l2_evictions,
            updates: mark.stats.route_updates,
            l1_route_writes,
            l2_route_writes,
            dram_route_writes,
        })
    };
    marks.iter().chain([last]).filter_map(window).collect()
}

impl Tally {
    pub fn new(series_interval: u64) -> Self {
        Self { series_interval, next_mark: 1, stride: 1, ..Self::default() }
    }

    /// Returns whether [`Tally::close_window`] is due.
    #[inline(always)]
    pub fn add(&mut self, service: ServedBy, weight: u64) -> bool {
        match service {
            ServedBy::Level(level) => self.counters.add(level, weight),
            ServedBy::Default => {
                self.counters.add(Some(Level::L1), weight);
                self.fallback_hits = self.fallback_hits.saturating_add(weight);
            }
            ServedBy::OwnRoute => self.own_traffic = self.own_traffic.saturating_add(weight),
        }
        self.samples += 1;
        self.samples == self.next_mark
    }

    fn mark(&self, stats: WriteStats, occupancy: PerLevel<usize>) -> Checkpoint {
        let Self { nanos, counters, fallback_hits, own_traffic, not_ip, .. } = *self;
        Checkpoint { nanos, counters, fallback_hits, own_traffic, not_ip, stats, occupancy }
    }

    /// Returns whether it was a window of the series.
    pub fn close_window(&mut self, stats: WriteStats, occupancy: PerLevel<usize>) -> bool {
        let mark = self.mark(stats, occupancy);
        let ends_window = self.samples.is_multiple_of(self.series_interval);
        self.series.extend(ends_window.then_some(mark));
        self.timeline.extend(self.samples.is_multiple_of(self.stride).then_some(mark));
        if self.timeline.len() == MAX_POINTS {
            self.timeline = self.timeline.iter().skip(1).step_by(2).copied().collect();
            self.stride *= 2;
        }
        let after = self.samples + 1;
        self.next_mark =
            after.next_multiple_of(self.series_interval).min(after.next_multiple_of(self.stride));
        ends_window
    }

    pub fn is_series_too_long(&self) -> bool {
        self.series.len() > MAX_SERIES_POINTS
    }

    pub fn end_warm_up(&mut self, stats: WriteStats) {
        self.warm = self.mark(stats, PerLevel::default());
    }

    /// The run fills in what a tally does not know.
    pub fn into_outcome(
        mut self,
        setup: Setup,
        l1_ipv6_size: Option<usize>,
        routes: usize,
        entries: usize,
        stats: WriteStats,
        occupancy: PerLevel<usize>,
    ) -> Outcome {
        let last = self.mark(stats, occupancy);
        // A last point of a few packets would be noise.
        self.timeline.pop_if(|_| self.samples % self.stride < self.stride / 2);
        let (counters, stats) = (self.counters - self.warm.counters, stats.since(&self.warm.stats));
        let [l1_hits, l2_hits, dram_hits] = counters.hits.0;
        let [l1_miss_ratio, l2_miss_ratio] = miss_ratios(counters);
        let [l1_route_writes, l2_route_writes, dram_route_writes] = stats.route_writes.0;
        let (tcam_size, tcam_changes, tcam_max_burst) = match setup.caches {
            _ if !setup.has_cache() => (entries, stats.changes, stats.max_burst),
            [l1, _] => (
                l1 + l1_ipv6_size.unwrap_or(0),
                stats.installs[Level::L1] + l1_route_writes,
                stats.l1_max_burst,
            ),
        };
        Outcome {
            scheme: setup.scheme.to_string(),
            policy: if setup.has_cache() { setup.policy.to_string() } else { "none".into() },
            l1_size: setup.caches[0],
            l2_size: setup.caches[1],
            routes,
            entries,
            seconds: self.nanos as f64 * 1e-9,
            packets: counters.packets(),
            l1_hits,
            l2_hits,
            dram_hits,
            unrouted: counters.unrouted,
            not_ip: self.not_ip - self.warm.not_ip,
            l1_miss_ratio,
            l2_miss_ratio,
            l1_installs: stats.installs[Level::L1],
            l1_evictions: stats.evictions[Level::L1],
            l2_installs: stats.installs[Level::L2],
            l2_evictions: stats.evictions[Level::L2],
            updates: stats.route_updates,
            l1_route_writes,
            l2_route_writes,
            dram_route_writes,
            l1_max_burst: stats.l1_max_burst,
            tcam_ratio: tcam_size as f64 / routes.max(1) as f64,
            tcam_changes,
            tcam_max_burst,
            series: windows(&self.series, &last),
            fallback_hits: self.fallback_hits - self.warm.fallback_hits,
            own_traffic: self.own_traffic - self.warm.own_traffic,
            l1_ipv6_size,
            order: if setup.has_cache() { setup.order } else { Order::Prefix }.to_string(),
            timeline: windows(&self.timeline, &last),
            tcam_writes: tcam_changes + stats.evictions[Level::L1],
            tuning: Tuning::of(&setup),
            l1_entries: occupancy[Level::L1],
            l2_entries: occupancy[Level::L2],
            ..Outcome::default()
        }
    }
}
