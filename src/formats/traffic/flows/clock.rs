//! Puts all exporters' records on one clock: the capture's, or that of the collector that stored them.
//!
//! An exporter's own times are finer, so they are kept, and only shifted where its clock is off.

pub(super) const SECOND: u64 = 1_000_000_000;
pub(super) const MILLI: u64 = 1_000_000;

/// No usual timeout keeps a flow for longer after its end.
const MAX_AGE: u64 = 3660 * SECOND;
/// The usual active timeout, assumed for a flow that states no start.
const USUAL_DURATION: u64 = 60 * SECOND;
/// A header's time has whole seconds, and is taken a little before the datagram is sent.
pub(super) const MAX_LEAD: u64 = 5 * SECOND;
/// A capture with earlier times has no real clock: it was converted, or its machine has none.
const UNSET: u64 = 86_400 * SECOND;

/// How much the *lag*, from an exporter's timestamp to the record's arrival, usually varies.
#[derive(Clone, Copy)]
struct Tolerance {
    /// A smaller lag does not mean that the clock is off.
    skew: u64,
    /// A smaller change of the lag does not mean that the clock was set.
    step: u64,
}

impl Tolerance {
    const EXPORT_TIME: Self = Self { skew: MAX_LEAD, step: 60 * SECOND };
    /// A flow that has ended waits in the exporter for a timeout.
    const FLOW_END: Self = Self { skew: 600 * SECOND, step: 600 * SECOND };
}

/// How far the flow times in an exporter's records can be trusted.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum FlowTimes {
    /// Each time is used, unless it is stray.
    #[default]
    Sound,
    /// The times are in another zone than the header's, or stand still. The export time is used.
    Wrong,
    /// A probe is reading an old capture, so only the flow times mean anything.
    OfAnOldCapture,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Clock {
    last_lag: Option<i64>,
    shift: i64,
    /// The largest shift so far. It is positive for a clock that is behind.
    pub worst_shift: i64,
    pub flow_times: FlowTimes,
}

impl Clock {
    /// What to add to the exporter's times. It changes only when the lag jumps. A drifting lag comes from replayed
    /// exports, whose own times are right.
    fn shift(&mut self, stated: u64, arrived: u64, tolerance: Tolerance) -> i64 {
        let lag = arrived.wrapping_sub(stated) as i64;
        if self.last_lag.replace(lag).is_none_or(|last| last.abs_diff(lag) > tolerance.step) {
            self.shift = if lag.unsigned_abs() > tolerance.skew { lag } else { 0 };
            self.worst_shift =
                std::cmp::max_by_key(self.worst_shift, self.shift, |shift| shift.unsigned_abs());
        }
        self.shift
    }

    pub fn export(&mut self, nanos: u64, uptime: Option<u32>, arrived: Option<u64>) -> ExportTime {
        let (flow_times, mut shift, mut placed) = (self.flow_times, 0, nanos);
        if let Some(arrived) =
            arrived.filter(|&at| at > UNSET && flow_times != FlowTimes::OfAnOldCapture)
        {
            shift = self.shift(nanos, arrived, Tolerance::EXPORT_TIME);
            placed = nanos.saturating_add_signed(shift);
            // The exporter's clock may stand still. Only a replay runs faster than the capture's clock.
            if placed.saturating_add(MAX_LEAD) < arrived {
                placed = arrived;
            }
        }
        ExportTime { nanos, uptime, shift, placed, flow_times }
    }

    /// A stored record has no time of export, but may say when its collector received it.
    pub fn place_stored(&mut self, end: Option<u64>, received: Option<u64>) -> RecordTime {
        let Some((end, received)) = end.zip(received) else {
            return RecordTime::at(end.or(received));
        };
        let shift = self.shift(end, received, Tolerance::FLOW_END);
        RecordTime::at(Some(end.saturating_add_signed(shift)))
    }
}

/// When a datagram was sent, by its exporter's clock.
#[derive(Clone, Copy)]
pub(super) struct ExportTime {
    pub nanos: u64,
    /// In milliseconds. An IPFIX header has none.
    uptime: Option<u32>,
    shift: i64,
    /// `nanos` on the common clock.
    placed: u64,
    flow_times: FlowTimes,
}

/// When a record counts, on the common clock.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RecordTime {
    pub nanos: Option<u64>,
    /// The record's own time cannot be true, and was not used.
    pub is_stray: bool,
    /// The flow's end and the export time, as the exporter stated them.
    pub stated: Option<(u64, u64)>,
}

impl RecordTime {
    pub fn at(nanos: Option<u64>) -> Self {
        Self { nanos, ..Self::default() }
    }
}

impl ExportTime {
    /// An uptime wraps after 49 days, so it is the difference that counts.
    #[inline]
    pub fn at_uptime(self, then: u64, boot_millis: Option<u64>) -> Option<u64> {
        let since_boot = || Some((self.nanos / MILLI).wrapping_sub(boot_millis?) as u32);
        let millis = (then as u32).wrapping_sub(self.uptime.or_else(since_boot)?) as i32;
        self.nanos.checked_add_signed(i64::from(millis) * MILLI as i64)
    }

    #[inline]
    fn may_be_true(self, time: u64) -> bool {
        (self.nanos.saturating_sub(MAX_AGE)..=self.nanos + MAX_LEAD).contains(&time)
    }

    /// The whole seconds from a flow's first packet to its export, rounded up.
    #[inline]
    pub fn age(self, start: Option<u64>, end: Option<u64>) -> u32 {
        let [start, end] = [start, end].map(|time| time.filter(|&it| self.may_be_true(it)));
        let start = start.unwrap_or(end.unwrap_or(self.nanos).saturating_sub(USUAL_DURATION));
        self.nanos.saturating_sub(start).div_ceil(SECOND) as u32
    }

    /// A record counts at its flow's end, or at its export if the end is missing or cannot be true.
    #[inline]
    pub fn place(self, end: Option<u64>) -> RecordTime {
        let Some(end) = end else { return RecordTime::at(Some(self.placed)) };
        let is_stray = self.flow_times == FlowTimes::Sound && !self.may_be_true(end);
        let is_used = !is_stray && self.flow_times != FlowTimes::Wrong;
        let nanos = if is_used { end.saturating_add_signed(self.shift) } else { self.placed };
        RecordTime { nanos: Some(nanos), is_stray, stated: Some((end, self.nanos)) }
    }
}
