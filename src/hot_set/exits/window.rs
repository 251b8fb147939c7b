//! The traffic of each sighting in the last few minutes.

use std::collections::VecDeque;
use std::ops::Index;
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::hot_set::sighting::{LastSeen, Sighting, SightingId, Volume};
use crate::net::Family;

const PERIOD: Duration = Duration::from_secs(5);
/// "Recent" is this long. It reaches further back until it has enough records for a share to be good to
/// about two points, but no further than what is kept.
pub(super) const RECENT: Duration = Duration::from_secs(20);
const ENOUGH_RECORDS: f64 = 2000.0;
const KEPT: Duration = Duration::from_secs(300);
/// It also reaches back so many times the age of the oldest flow. An exporter holds long flows back, and may
/// send them all together, so a shorter time would have too many of them or too few.
const FLOW_AGES: u32 = 2;
/// A rate looks back this far, since an exporter may send its records only once a minute.
const RATE_INTERVAL: Duration = Duration::from_secs(60);
/// A real switch gives a few for each next hop. With more, the window is emptied.
const MAX_SIGHTINGS: usize = 32_768;

struct WindowSlot {
    start: Duration,
    volumes: Vec<(SightingId, Volume)>,
    bytes: f64,
    oldest_flow: u32,
}

#[derive(Default)]
pub(super) struct SightingWindow {
    /// By id, each with its traffic in the open period.
    sightings: Vec<(Sighting, Volume)>,
    ids: FxHashMap<Sighting, SightingId>,
    generation: u32,
    open_since: Duration,
    /// The greatest age of a record in the open period.
    oldest_flow: u32,
    /// The latest first.
    closed: VecDeque<WindowSlot>,
}

#[derive(Default)]
pub(super) struct RecentSightings {
    pub start: Duration,
    pub volumes: Vec<(SightingId, Volume)>,
    pub bytes_per_second: f64,
}

impl Index<SightingId> for SightingWindow {
    type Output = Sighting;

    #[inline]
    fn index(&self, id: SightingId) -> &Sighting {
        &self.sightings[id.0 as usize].0
    }
}

impl SightingWindow {
    pub fn id_of(&mut self, sighting: Sighting, second: u32) -> SightingId {
        if let Some(&id) = self.ids.get(&sighting) {
            return id;
        }
        if self.sightings.len() == MAX_SIGHTINGS {
            self.empty(second);
        }
        let id = SightingId(self.sightings.len() as u32);
        self.ids.insert(sighting.clone(), id);
        self.sightings.push((sighting, Volume::default()));
        id
    }

    #[inline]
    pub fn add(&mut self, sighting: SightingId, volume: Volume, age: u32, second: u32) -> LastSeen {
        self.oldest_flow = self.oldest_flow.max(age);
        self.sightings[sighting.0 as usize].1 += volume;
        LastSeen { sighting, second, generation: self.generation }
    }

    /// `None` if the window has been emptied since.
    #[inline]
    pub fn still_has(&self, seen: Option<LastSeen>) -> Option<LastSeen> {
        seen.filter(|seen| seen.generation == self.generation)
    }

    pub fn forget(&mut self, family: Family) {
        for period in &mut self.closed {
            period
                .volumes
                .retain(|(id, _)| self.sightings[id.0 as usize].0.course.family != family);
        }
        for (_, volume) in self.sightings.iter_mut().filter(|it| it.0.course.family == family) {
            *volume = Volume::default();
        }
    }

    fn empty(&mut self, second: u32) {
        let (generation, open_since) =
            (self.generation.wrapping_add(1), Duration::from_secs(second.into()));
        *self = Self { generation, open_since, ..Self::default() };
    }

    fn open_period(&self) -> WindowSlot {
        let mut period = WindowSlot {
            start: self.open_since,
            volumes: Vec::new(),
            bytes: 0.0,
            oldest_flow: self.oldest_flow,
        };
        for (id, &(_, volume)) in (0..).map(SightingId).zip(&self.sightings) {
            if volume.records > 0.0 {
                period.volumes.push((id, volume));
                period.bytes += volume.bytes;
            }
        }
        period
    }

    pub fn advance(&mut self, now: Duration) {
        if now >= self.open_since + PERIOD {
            self.closed.push_front(self.open_period());
            self.closed.retain(|period| period.start + KEPT > now);
            (self.open_since, self.oldest_flow) = (now, 0);
            for (_, volume) in &mut self.sightings {
                *volume = Volume::default();
            }
        }
    }

    pub fn recent(&self, now: Duration) -> RecentSightings {
        let open = self.open_period();
        let periods = || std::iter::once(&open).chain(&self.closed);
        let mut sums = vec![Volume::default(); self.sightings.len()];
        let oldest_flow =
            Duration::from_secs(periods().map(|it| it.oldest_flow).max().unwrap_or(0).into());
        let (length, mut start, mut records) = (RECENT.max(FLOW_AGES * oldest_flow), now, 0.0);
        for period in periods() {
            if start + length <= now && records >= ENOUGH_RECORDS {
                break;
            }
            for &(id, volume) in &period.volumes {
                sums[id.0 as usize] += volume;
                records += volume.records;
            }
            start = period.start;
        }
        let volumes =
            (0..).map(SightingId).zip(sums).filter(|(_, sum)| sum.records > 0.0).collect();

        let (mut rate_start, mut bytes) = (now, 0.0);
        for period in periods() {
            if rate_start + RATE_INTERVAL <= now {
                break;
            }
            (rate_start, bytes) = (period.start, bytes + period.bytes);
        }
        let seconds = now.saturating_sub(rate_start).as_secs_f64().max(1.0);
        RecentSightings { start, volumes, bytes_per_second: bytes / seconds }
    }
}
