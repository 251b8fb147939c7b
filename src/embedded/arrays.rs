//! Reads and writes of the embedded switch's counters and meters.

use tonic::Status;

use super::device::InstalledProgram;
use crate::pipeline::Meter;
use crate::proto::p4::entity::Entity;
use crate::proto::p4::{self, CounterData};
use crate::switch::{Op, Refusal, Write};

/// The indices that a request names in an array of `len`: one, or all.
fn indices(index: Option<p4::Index>, len: usize) -> Result<std::ops::Range<usize>, Status> {
    match index.map(|index| usize::try_from(index.index)) {
        None => Ok(0..len),
        Some(Ok(index)) if index < len => Ok(index..index + 1),
        Some(Ok(_)) => Err(Status::unknown("the index is out of range")),
        Some(Err(_)) => Err(Status::invalid_argument("the index is negative")),
    }
}

fn at(index: usize) -> Option<p4::Index> {
    Some(p4::Index { index: index as i64 })
}

fn absent(id: u32) -> Status {
    Status::invalid_argument(format!("there is no counter or meter {id}"))
}

/// What a write sets. A delete resets, and nothing can be inserted.
fn setting<T>(op: Op, value: Option<T>) -> Result<Option<T>, Status> {
    match op {
        Op::Insert => Err(Status::invalid_argument("counters and meters cannot be inserted")),
        Op::Modify => Ok(value),
        Op::Delete => Ok(None),
    }
}

fn to_meter(
    p4::MeterConfig { cir, cburst, pir, pburst }: p4::MeterConfig,
) -> Result<Option<Meter>, Status> {
    match [cir, cburst, pir, pburst] {
        [-1, -1, -1, -1] => Ok(None),
        values if values.iter().any(|&value| value < -1) => {
            Err(Status::invalid_argument("a rate or burst is negative"))
        }
        _ if cburst.max(pburst) > u32::MAX.into() => {
            Err(Status::unimplemented("a burst is too large"))
        }
        _ if cir > pir => Err(Status::unknown("the committed rate is above the peak rate")),
        _ => Ok(Some(Meter::new(pir as u64, pburst as u64))),
    }
}

impl InstalledProgram {
    pub fn write_meter(&mut self, op: Op, meter: p4::MeterEntry) -> Result<(), Status> {
        if meter.meter_id != self.schema.meter {
            return Err(absent(meter.meter_id));
        }
        let (meters, config) = (&mut self.pipeline.meters, setting(op, meter.config)?);
        let index =
            meter.index.ok_or_else(|| Status::unimplemented("a write must name an index"))?;
        let (config, chosen) =
            (config.map(to_meter).transpose()?.flatten(), indices(Some(index), meters.len())?);
        meters[chosen].fill(config);
        Ok(())
    }

    pub fn read_meters(
        &self,
        wanted: p4::MeterEntry,
    ) -> Result<impl Iterator<Item = Entity>, Status> {
        let meter_id = self.schema.meter;
        if ![0, meter_id].contains(&wanted.meter_id) {
            return Err(absent(wanted.meter_id));
        }
        Ok(indices(wanted.index, self.pipeline.meters.len())?.map(move |index| {
            let config = self.pipeline.meters[index].map(|meter| {
                let (rate, burst) = (meter.rate as i64, meter.burst as i64);
                p4::MeterConfig { cir: rate, cburst: burst, pir: rate, pburst: burst }
            });
            Entity::MeterEntry(p4::MeterEntry { meter_id, index: at(index), config })
        }))
    }

    pub fn write_counter(&mut self, op: Op, counter: p4::CounterEntry) -> Result<(), Status> {
        let mut cells: Vec<_> = match counter.counter_id {
            id if id == self.schema.drops => self.pipeline.drops.iter_mut().collect(),
            id if id == self.schema.counter => {
                let counters = self.pipeline.counters_mut();
                counters.hits.0.iter_mut().chain([&mut counters.unrouted]).collect()
            }
            id => return Err(absent(id)),
        };
        let index =
            counter.index.ok_or_else(|| Status::unimplemented("a write must name an index"))?;
        let (packets, chosen) = (
            setting(op, counter.data)?.unwrap_or_default().packet_count,
            indices(Some(index), cells.len())?,
        );
        *cells[chosen.start] = packets as u64;
        Ok(())
    }

    pub fn write_direct_counter(
        &mut self,
        op: Op,
        counter: p4::DirectCounterEntry,
    ) -> Result<(), Status> {
        let Write::Entry { level, prefix, .. } =
            self.schema.decode(Op::Delete, &counter.table_entry.unwrap_or_default())?
        else {
            return Err(Status::invalid_argument("the table has no direct counter"));
        };
        let served = self.pipeline.served_mut(level, prefix).ok_or(Refusal::Missing)?;
        *served = setting(op, counter.data)?.unwrap_or_default().packet_count as u64;
        Ok(())
    }

    pub fn read_counters(&self, wanted: p4::CounterEntry) -> Result<Vec<Entity>, Status> {
        let (counters, mut found) = (self.pipeline.counters(), Vec::new());
        let all = [
            (self.schema.counter, [&counters.hits.0[..], &[counters.unrouted]].concat()),
            (self.schema.drops, self.pipeline.drops.into()),
        ];
        for (counter_id, counts) in
            all.into_iter().filter(|array| [0, array.0].contains(&wanted.counter_id))
        {
            found.extend(indices(wanted.index, counts.len())?.map(|index| {
                let data = Some(CounterData { packet_count: counts[index] as i64 });
                Entity::CounterEntry(p4::CounterEntry { counter_id, index: at(index), data })
            }));
        }
        if found.is_empty() { Err(absent(wanted.counter_id)) } else { Ok(found) }
    }
}
