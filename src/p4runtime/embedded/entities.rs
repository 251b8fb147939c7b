//! Reads and writes of the embedded switch's entities.

use tonic::Status;

use super::device::Program;
use crate::p4runtime::schema::{Schema, TableName};
use crate::pipeline::Meter;
use crate::proto::p4::entity::Entity;
use crate::proto::p4::{self, CounterData, TableEntry, update};
use crate::switch::{Level, Op, Refusal, Write};

const NO_REGISTERS: &str = "registers cannot be reached over P4Runtime";

/// The indices that a request names in an array of `len`: one, or all.
fn indices(
    id: u32,
    wanted: u32,
    index: Option<p4::Index>,
    len: usize,
) -> Result<std::ops::Range<usize>, Status> {
    match index.map(|index| usize::try_from(index.index)) {
        _ if id != wanted && id != 0 => {
            Err(Status::invalid_argument(format!("there is no counter or meter {id}")))
        }
        None => Ok(0..len),
        Some(Ok(index)) if index < len => Ok(index..index + 1),
        Some(_) => Err(Status::out_of_range("the index is out of range")),
    }
}

/// What a read found. Table entries are encoded only as they are sent, since there may be millions.
pub(super) enum Found {
    Entry { write: Write, packets: Option<u64> },
    DirectCounter { key: Write, packets: u64 },
    Other(Box<Entity>),
}

impl Found {
    pub fn encode(self, schema: &Schema) -> p4::Entity {
        let data = |packets| CounterData { packet_count: packets as i64 };
        match self {
            Self::Entry { write, packets } => Entity::TableEntry(TableEntry {
                counter_data: packets.map(data),
                ..schema.encode(&write)
            }),
            Self::DirectCounter { key, packets } => {
                let table_entry = Some(TableEntry { action: None, ..schema.encode(&key) });
                Entity::DirectCounterEntry(p4::DirectCounterEntry {
                    table_entry,
                    data: Some(data(packets)),
                })
            }
            Self::Other(entity) => *entity,
        }
        .into()
    }
}

impl Program {
    pub fn write(&mut self, schema: &Schema, update: p4::Update) -> Result<(), Status> {
        let op = match update.r#type() {
            update::Type::Insert => Op::Insert,
            update::Type::Modify => Op::Modify,
            update::Type::Delete => Op::Delete,
            update::Type::Unspecified => {
                return Err(Status::invalid_argument("the update has no type"));
            }
        };
        match update.entity.and_then(|entity| entity.entity) {
            Some(Entity::TableEntry(entry)) => {
                Ok(self.pipeline.write(&schema.decode(op, &entry)?)?)
            }
            Some(Entity::DigestEntry(digest)) if digest.digest_id == schema.digest => {
                match (op, self.digests.is_some()) {
                    (Op::Insert, true) => return Err(Refusal::Exists.into()),
                    (Op::Modify | Op::Delete, false) => return Err(Refusal::Missing.into()),
                    _ => {
                        self.digests = (op != Op::Delete).then(|| digest.config.unwrap_or_default())
                    }
                }
                Ok(())
            }
            Some(Entity::MeterEntry(meter)) if op == Op::Modify => {
                let meters = &mut self.pipeline.meters;
                let chosen = indices(meter.meter_id, schema.meter, meter.index, meters.len())?;
                meters[chosen].fill(meter.config.map(|config| {
                    Meter::new(config.pir.max(0) as u64, config.pburst.max(0) as u64)
                }));
                Ok(())
            }
            Some(Entity::DigestEntry(_) | Entity::MeterEntry(_)) => {
                Err(Status::invalid_argument("no such digest, or a meter that is not modified"))
            }
            Some(Entity::RegisterEntry(_)) => Err(Status::unimplemented(NO_REGISTERS)),
            _ => Err(Status::unimplemented("the embedded switch cannot write this kind of entity")),
        }
    }

    pub fn read(
        &self,
        schema: &Schema,
        wanted: Option<Entity>,
        found: &mut Vec<Found>,
    ) -> Result<(), Status> {
        let other = |entity| Found::Other(Box::new(entity));
        let at = |index| Some(p4::Index { index: index as i64 });
        match wanted {
            Some(Entity::TableEntry(wanted)) => {
                self.read_tables(schema, &wanted, &mut |write, packets| {
                    found.push(Found::Entry {
                        write,
                        packets: packets.filter(|_| wanted.counter_data.is_some()),
                    });
                })?
            }
            Some(Entity::DirectCounterEntry(wanted)) => {
                self.read_tables(
                    schema,
                    &wanted.table_entry.unwrap_or_default(),
                    &mut |key, packets| {
                        found.extend(packets.map(|packets| Found::DirectCounter { key, packets }));
                    },
                )?;
            }
            Some(Entity::CounterEntry(wanted)) => {
                let counters = self.pipeline.counters();
                found.extend(indices(wanted.counter_id, schema.counter, wanted.index, 4)?.map(
                    |index| {
                        let data = Some(CounterData {
                            packet_count: *counters.hits.0.get(index).unwrap_or(&counters.unrouted)
                                as i64,
                        });
                        other(Entity::CounterEntry(p4::CounterEntry {
                            counter_id: schema.counter,
                            index: at(index),
                            data,
                        }))
                    },
                ));
            }
            Some(Entity::MeterEntry(wanted)) => {
                found.extend(
                    indices(
                        wanted.meter_id,
                        schema.meter,
                        wanted.index,
                        self.pipeline.meters.len(),
                    )?
                    .map(|index| {
                        let config = self.pipeline.meters[index]
                            .map(|meter| (meter.rate as i64, meter.burst as i64));
                        let config = config.map(|(pir, pburst)| p4::MeterConfig {
                            cir: pir,
                            cburst: pburst,
                            pir,
                            pburst,
                        });
                        other(Entity::MeterEntry(p4::MeterEntry {
                            meter_id: schema.meter,
                            index: at(index),
                            config,
                        }))
                    }),
                );
            }
            Some(Entity::DigestEntry(_)) => {
                let digest = |config| {
                    other(Entity::DigestEntry(p4::DigestEntry {
                        digest_id: schema.digest,
                        config: Some(config),
                    }))
                };
                found.extend(self.digests.map(digest));
            }
            Some(Entity::RegisterEntry(_)) => return Err(Status::unimplemented(NO_REGISTERS)),
            // The program has no action profiles, multicast groups and the like.
            None => {}
        }
        Ok(())
    }

    /// Visits the entries that `wanted` selects, with their packets if they have a counter.
    fn read_tables(
        &self,
        schema: &Schema,
        wanted: &TableEntry,
        visit: &mut dyn FnMut(Write, Option<u64>),
    ) -> Result<(), Status> {
        let only = (wanted.table_id != 0)
            .then(|| schema.table_by_id(wanted.table_id))
            .transpose()?
            .map(|table| table.name);
        let key =
            (!wanted.r#match.is_empty()).then(|| schema.decode(Op::Delete, wanted)).transpose()?;
        let is_read = |table| {
            only.is_none_or(|only| only == table)
                && wanted.is_default_action == (table == TableName::Settings)
        };
        for level in Level::ALL.into_iter().filter(|&level| is_read(TableName::Entries(level))) {
            for (prefix, entry, packets) in self.pipeline.entries(level) {
                if !matches!(key, Some(Write::Entry { prefix: only, .. }) if only != prefix) {
                    visit(Write::Entry { op: Op::Insert, level, prefix, entry }, Some(packets));
                }
            }
        }
        for (&row_key, row) in self.pipeline.rows() {
            if is_read(TableName::of(row_key))
                && !matches!(key, Some(Write::Row { key: only, .. }) if only != row_key)
            {
                visit(Write::Row { op: Op::Insert, key: row_key, row: row.clone() }, None);
            }
        }
        Ok(())
    }
}
