//! Where a simulation's packets come from, and their clock.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::formats::{
    FlowOptions, FlowSummary, InputFile, ReadError, ReadOptions, Sample, read_flows, read_trace,
};
use crate::generate::{Traffic, TrafficSpec};
use crate::net::{Prefix, Table};

/// How many packets a run is handed at a time, so that it can fetch ahead what they need.
const BATCH: usize = 64;
/// A file may start this many nanoseconds before the one before it ends, as captures from several queues do.
const MAX_OVERLAP: u64 = 1_000_000_000;
/// A longer trace is read anew for each run. This many take 384 MiB.
const MAX_KEPT: usize = 8 << 20;

/// A packet or a flow record: its time in nanoseconds, its destination and its size.
pub(crate) type Packet = (u64, Option<Prefix>, Amount);

#[derive(Clone, Copy)]
pub(crate) struct Amount {
    /// Packets or bytes, as `--weight` says.
    pub weight: u64,
    /// 0 unless a flow record states them.
    pub bytes: u64,
}

impl Amount {
    pub const ONE_PACKET: Self = Self { weight: 1, bytes: 0 };
}

/// A trace in memory, for the runs that follow the first.
#[derive(Default)]
pub(crate) struct Recording {
    /// The next run is to make it.
    pub is_wanted: AtomicBool,
    pub kept: OnceLock<(Vec<Packet>, TraceSummary)>,
}

pub(crate) struct TraceFile {
    pub path: PathBuf,
    /// For messages.
    pub name: String,
}

impl TraceFile {
    /// `-` is standard input.
    pub fn at(path: &Path) -> Self {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "standard input".into() } else { path.display().to_string() };
        Self { path: path.into(), name }
    }
}

pub(crate) enum Trace {
    /// The files follow each other. `rate` gives packets with no times their times.
    Files {
        files: Vec<TraceFile>,
        options: ReadOptions,
        rate: f64,
        /// It holds flow records.
        flows: Option<FlowOptions>,
    },
    Generated {
        spec: TrafficSpec,
        seed: u64,
    },
}

/// What there is to say of a trace once it has been played.
#[derive(Clone, Default)]
pub(crate) struct TraceSummary {
    pub notes: Vec<String>,
    pub flows: Option<FlowSummary>,
}

impl Trace {
    /// Visits each packet or record with its time in nanoseconds, which never goes back, its
    /// destination and its size.
    pub fn play(
        &self,
        routes: &Table,
        mut visit: impl FnMut(u64, Option<Prefix>, Amount),
    ) -> Result<TraceSummary, ReadError> {
        let mut played = TraceSummary::default();
        let (files, options, rate, flows) = match self {
            Self::Files { files, options, rate, flows } => (files, options, rate, flows),
            Self::Generated { spec, seed } => {
                for (nanos, host) in Traffic::new(routes, spec, *seed) {
                    visit(nanos, Some(host), Amount::ONE_PACKET);
                }
                return Ok(played);
            }
        };
        let (mut now, mut untimed) = (0u64, 0.0);
        for TraceFile { path, name } in files {
            let (source, end_of_last, mut start) = (InputFile::open(path)?.named(name), now, None);
            let visit = |Sample { nanos, destination, weight, bytes }| {
                let nanos = nanos.unwrap_or(untimed as u64);
                start.get_or_insert(nanos);
                now = now.max(nanos);
                untimed += 1e9 / rate;
                visit(now, destination, Amount { weight, bytes });
            };
            let notes = match flows {
                None => read_trace(source, options, visit)?,
                Some(flows) => {
                    let (summary, notes) = read_flows(source, options, flows, visit)?;
                    played.flows = Some(summary);
                    notes
                }
            };
            played.notes.extend(notes);
            let overlap = start.map_or(0, |start| end_of_last.saturating_sub(start));
            if overlap > MAX_OVERLAP {
                played.notes.push(format!(
                    "{name}: it starts {:.1} s before the files before it end, which distorts the results. \
                     Give the files in the order of their times, and merge those of the same time with mergecap",
                    overlap as f64 * 1e-9
                ));
            }
        }
        Ok(played)
    }

    /// From the first packet to the last, in nanoseconds. It may take a pass over the trace.
    pub fn length(&self, routes: &Table) -> Result<u64, ReadError> {
        if let Self::Generated { spec: spec @ TrafficSpec { on_off: None, .. }, .. } = self {
            return Ok(((spec.len() - 1) as f64 * (1e9 / spec.rate)) as u64);
        }
        let (mut first, mut last) = (None, 0);
        self.play(routes, |nanos, _, _| last = nanos - *first.get_or_insert(nanos))?;
        Ok(last)
    }
}

impl Recording {
    /// Like [`Trace::play`], in batches.
    pub fn play(
        &self,
        trace: &Trace,
        routes: &Table,
        mut visit: impl FnMut(&[Packet]),
    ) -> Result<TraceSummary, ReadError> {
        if let Some((packets, played)) = self.kept.get() {
            packets.chunks(BATCH).for_each(visit);
            return Ok(played.clone());
        }
        let (mut keeps, mut packets) = (self.is_wanted.swap(false, Ordering::Relaxed), Vec::new());
        let played = trace.play(routes, |nanos, destination, size| {
            packets.push((nanos, destination, size));
            if packets.len().is_multiple_of(BATCH) {
                visit(&packets[packets.len() - BATCH..]);
                keeps &= packets.len() < MAX_KEPT;
                if !keeps {
                    packets.clear();
                    packets.shrink_to(BATCH);
                }
            }
        })?;
        visit(packets.as_chunks::<BATCH>().1);
        if keeps {
            _ = self.kept.set((packets, played.clone()));
        }
        Ok(played)
    }
}
