//! Where a simulation's packets come from, and their clock.

use std::path::PathBuf;

use crate::formats::{ReadError, ReadOptions, Sighting, Source, read_trace};
use crate::generate::{Traffic, TrafficSpec};
use crate::net::Table;

pub(crate) enum Trace {
    /// `rate` gives packets with no times their times. `name` is for messages.
    File {
        path: PathBuf,
        name: String,
        options: ReadOptions,
        rate: f64,
    },
    Generated {
        spec: TrafficSpec,
        seed: u64,
    },
    #[cfg(feature = "bench")]
    Memory(Vec<(u64, crate::net::Prefix)>),
}

impl Trace {
    /// Visits each packet with its time in nanoseconds, which never goes back. Returns the notes
    /// for the user.
    pub fn play(
        &self,
        routes: &Table,
        mut visit: impl FnMut(u64, Option<crate::net::Prefix>),
    ) -> Result<Vec<String>, ReadError> {
        match self {
            Self::Generated { spec, seed } => {
                Traffic::new(routes, spec, *seed).for_each(|(nanos, host)| visit(nanos, Some(host)))
            }
            #[cfg(feature = "bench")]
            Self::Memory(packets) => {
                packets.iter().for_each(|&(nanos, host)| visit(nanos, Some(host)))
            }
            Self::File { path, name, options, rate } => {
                let (mut now, mut untimed) = (0u64, 0.0);
                return read_trace(
                    Source::open(path)?.named(name),
                    options,
                    |Sighting { nanos, destination }| {
                        now = now.max(nanos.unwrap_or(untimed as u64));
                        untimed += 1e9 / rate;
                        visit(now, destination);
                    },
                );
            }
        }
        Ok(Vec::new())
    }

    /// From the first packet to the last, in nanoseconds. It takes a pass over a file.
    pub fn length(&self, routes: &Table) -> Result<u64, ReadError> {
        if let Self::Generated { spec, .. } = self {
            return Ok(((spec.len() - 1) as f64 * (1e9 / spec.rate)) as u64);
        }
        let (mut first, mut last) = (None, 0);
        self.play(routes, |nanos, _| last = nanos - *first.get_or_insert(nanos))?;
        Ok(last)
    }
}
