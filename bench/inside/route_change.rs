//! The Route Manager's CPU time for a large route change, with full caches and with no traffic.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::{Value, json};

use super::{Input, ROUNDS, switch};
use crate::generate::{Traffic, TrafficSpec};
use crate::manager::{MAX_BATCH, Manager, TICK};
use crate::net::Update;
use crate::pipeline::Pipeline;
use crate::rib::{RibOwner, Source};
use crate::switch::{Level, PerLevel, Write};

const PACKETS_PER_TICK: usize = 5000;

/// A Route Manager and the software twin.
struct Router {
    manager: Manager,
    pipeline: Pipeline,
}

impl Router {
    fn loaded(input: &Input) -> Result<Self> {
        let capacity = PerLevel([1 << 15, 1 << 16, 1 << 21]);
        let mut router =
            Self { manager: switch::manager(input)?, pipeline: Pipeline::new(capacity) };
        router.manager.attach(capacity, router.pipeline.snapshot());
        router.catch_up()?;
        Ok(router)
    }

    /// Acknowledges batches until none is left, and returns them.
    fn take_writes(&mut self) -> Result<Vec<Vec<Write>>> {
        let mut batches = Vec::new();
        loop {
            let batch = self.manager.next_batch(MAX_BATCH);
            if batch.is_empty() {
                return Ok(batches);
            }
            self.manager.acknowledge(&batch, &[])?;
            batches.push(batch);
        }
    }

    fn apply(&mut self, batches: &[Vec<Write>]) -> Result<()> {
        for write in batches.iter().flatten() {
            self.pipeline.write(write).map_err(|refusal| anyhow!("cannot {write}: {refusal}"))?;
        }
        Ok(())
    }

    fn catch_up(&mut self) -> Result<()> {
        let batches = self.take_writes()?;
        self.apply(&batches)
    }

    /// Forwards synthetic traffic to so many destinations that it fills both caches.
    fn fill_caches(&mut self, input: &Input) -> Result<()> {
        let spec = TrafficSpec { hosts: 200_000, zipf: 0.8, ..TrafficSpec::default() };
        let packets: Vec<_> = Traffic::new(&input.file.table, &spec, 1).collect();
        let mut now = Duration::ZERO;
        for packets in packets.chunks(PACKETS_PER_TICK) {
            now += TICK;
            self.manager.tick(now, Some(self.pipeline.counters()));
            self.catch_up()?;
            for &(_, address) in packets {
                let found = self.pipeline.find(address);
                self.pipeline.count(address, found, 1);
            }
            self.manager.report_all(&std::mem::take(self.pipeline.digests()));
            for probe in self.manager.take_probes() {
                if let Some(column) = self.pipeline.probe(probe) {
                    self.manager.receive(&column);
                }
            }
            self.catch_up()?;
        }
        for cache in Level::CACHES {
            let table = &self.manager.tables()[cache];
            ensure!(table.room() <= table.size() / 100, "{cache} has room for {}", table.room());
        }
        Ok(())
    }

    /// The CPU time from the first update until the last write is acknowledged. The twin gets the
    /// writes afterwards, so that its time does not count, and is then audited.
    fn change(&mut self, updates: &[Update]) -> Result<f64> {
        let before = cpu_seconds()?;
        for &update in updates {
            self.manager.edit_rib(|rib| rib.update(Source::File, update))?;
        }
        let batches = self.take_writes()?;
        let seconds = cpu_seconds()? - before;

        self.apply(&batches)?;
        let mut findings = 0;
        let snapshot = self.pipeline.snapshot();
        self.manager.start_audit().audit(&snapshot, &Default::default(), |_| findings += 1);
        ensure!(self.manager.is_settled() && findings == 0, "the switch differs from the routes");
        Ok(seconds)
    }
}

/// The time for which this thread has run.
fn cpu_seconds() -> Result<f64> {
    // Linux brings the figure up to date when it schedules.
    std::thread::yield_now();
    let statistics = std::fs::read_to_string("/proc/thread-self/schedstat")?;
    let nanos: f64 = statistics.split(' ').next().context("schedstat is empty")?.parse()?;
    Ok(nanos / 1e9)
}

pub(super) fn route_change(input: &Input) -> Result<Value> {
    let (mut with_full_caches, mut with_no_traffic) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        with_no_traffic.push(Router::loaded(input)?.change(&input.updates)?);
        let mut router = Router::loaded(input)?;
        router.fill_caches(input)?;
        with_full_caches.push(router.change(&input.updates)?);
    }
    Ok(json!({ "ours": with_full_caches, "peer": with_no_traffic }))
}
