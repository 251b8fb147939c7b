//! The file beside the state file that keeps the traffic counts, so that a restart is no cold start.

use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::state::version_of;
use crate::alarm::{Alarm, AlarmKind};
use crate::formats::{Output, Weight};
use crate::hot_set::{Planner, TrafficSnapshot};
use crate::limits::{self, ERROR_LENGTH, shortened};

const VERSION: u64 = 1;
/// Older counts say too little of today's traffic.
const MAX_AGE: Duration = Duration::from_secs(24 * 3600);
/// A small file is saved this often. A large one is saved more rarely, to spare the disk.
const MIN_INTERVAL: Duration = Duration::from_secs(10);
const BYTES_A_SECOND: u64 = 20_000;

#[derive(Serialize, Deserialize)]
struct SavedTraffic {
    version: u64,
    /// In seconds since 1970.
    saved: u64,
    weight: String,
    traffic: TrafficSnapshot,
}

pub(crate) struct TrafficFile {
    path: PathBuf,
    weight: Weight,
    /// A save that is under way. It gives the file's size.
    saving: Option<JoinHandle<io::Result<u64>>>,
    next_save: Duration,
    /// How many records had been counted at the last save.
    records: u64,
    failure: Option<io::Error>,
}

fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

impl TrafficFile {
    pub fn new(path: PathBuf, weight: Weight) -> Self {
        Self { path, weight, saving: None, next_save: MIN_INTERVAL, records: 0, failure: None }
    }

    pub fn restore(&self, planner: &mut Planner) {
        let file = self.path.display();
        match self.read() {
            Ok((snapshot, age)) => {
                let (entries, seconds_old) = (snapshot.entry_count(), age.as_secs());
                tracing::info!(%file, entries, seconds_old, "starting from the saved traffic counts");
                planner.restore(snapshot, age);
            }
            Err(cause) => {
                let cause = shortened(&cause, ERROR_LENGTH);
                tracing::warn!(%file, "cold start, since the saved traffic counts {cause}")
            }
        }
    }

    fn read(&self) -> Result<(TrafficSnapshot, Duration), String> {
        let bytes = match limits::TRAFFIC_FILE.read(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Err("are missing".into()),
            result => result.map_err(|error| format!("cannot be read: {error}"))?,
        };
        let damaged = |error| format!("are damaged: {error}");
        let version = version_of(&bytes).map_err(damaged)?;
        if version != VERSION {
            return Err(format!(
                "have format version {version}, and this cfca knows only {VERSION}"
            ));
        }
        let SavedTraffic { saved, weight, traffic, .. } =
            serde_json::from_slice(&bytes).map_err(damaged)?;
        match unix_time().saturating_sub(Duration::from_secs(saved)) {
            _ if weight != self.weight.noun() => Err("are for another --weight".into()),
            age if age > MAX_AGE => Err("are more than a day old".into()),
            age => Ok((traffic, age)),
        }
    }

    /// Saves on a thread of its own, if it is time and `records` have grown.
    pub(super) fn save_if_due(&mut self, planner: &Planner, records: u64, now: Duration) {
        if self.saving.as_ref().is_some_and(JoinHandle::is_finished) {
            let size = self.wait_for_save();
            self.next_save = self.next_save.max(now + Duration::from_secs(size / BYTES_A_SECOND));
        }
        if self.saving.is_none() && now >= self.next_save && self.start_save(planner, records) {
            self.next_save = now + MIN_INTERVAL;
        }
    }

    /// For a clean stop.
    pub(super) fn save_now(&mut self, planner: &Planner, records: u64) {
        self.wait_for_save();
        self.start_save(planner, records);
        self.wait_for_save();
        if let Some(alarm) = self.alarm() {
            tracing::warn!("{alarm}");
        }
    }

    /// With no new record the file stays as it is, so that old counts do not pass for new ones.
    fn start_save(&mut self, planner: &Planner, records: u64) -> bool {
        if std::mem::replace(&mut self.records, records) == records && self.failure.is_none() {
            return false;
        }
        let (path, weight) = (self.path.clone(), self.weight.noun().into());
        let contents = SavedTraffic {
            version: VERSION,
            saved: unix_time().as_secs(),
            weight,
            traffic: planner.snapshot(),
        };
        let write = move || {
            let (bytes, mut output) =
                (serde_json::to_vec(&contents)?, Output::create(Some(&path))?);
            output.write_all(&bytes)?;
            output.finish().map(|()| bytes.len() as u64)
        };
        match std::thread::Builder::new().name("save".into()).spawn(write) {
            Ok(thread) => self.saving = Some(thread),
            Err(error) => self.failure = Some(error),
        }
        true
    }

    /// Returns the bytes that it has written.
    fn wait_for_save(&mut self) -> u64 {
        let Some(Ok(result)) = self.saving.take().map(JoinHandle::join) else { return 0 };
        let size = result.as_ref().copied().unwrap_or(0);
        self.failure = result.err();
        size
    }

    pub(super) fn alarm(&self) -> Option<Alarm> {
        let error = self.failure.as_ref()?;
        Some(AlarmKind::TrafficNotSaved.raise(format!(
            "the traffic counts cannot be saved, so a restart will not bring back this hot set: {error}"
        )))
    }
}
