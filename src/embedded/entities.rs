//! Reads and writes of the embedded switch's entities.

use tonic::Status;

use super::device::InstalledProgram;
use crate::p4runtime::schema::{Schema, TableName};
use crate::proto::p4::entity::Entity;
use crate::proto::p4::{self, CounterData, TableEntry, update};
use crate::switch::{Level, Op, Refusal, Write};

const NO_DIRECT_METERS: &str = "no table has a direct meter";
const NO_REGISTERS: &str = "registers cannot be reached over P4Runtime";

/// What a read found. Table entries are encoded only as they are sent, since there may be millions.
pub(super) enum ReadEntity {
    Entry { write: Write, packets: Option<u64> },
    DirectCounter { key: Write, packets: u64 },
    Other(Box<Entity>),
}

impl ReadEntity {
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

impl InstalledProgram {
    pub fn write(&mut self, update: p4::Update) -> Result<(), Status> {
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
                let write = self.schema.decode(op, &entry)?;
                let has_counter = matches!(write, Write::Entry { .. });
                match entry {
                    _ if op == Op::Delete => {}
                    TableEntry { meter_config: Some(_), .. } => {
                        return Err(Status::invalid_argument(NO_DIRECT_METERS));
                    }
                    TableEntry { counter_data: Some(_), .. } if !has_counter => {
                        return Err(Status::invalid_argument("the table has no direct counter"));
                    }
                    _ if entry.idle_timeout_ns != 0 => {
                        return Err(Status::invalid_argument("no table has idle timeouts"));
                    }
                    _ => {}
                }
                self.pipeline.write(&write)?;
                if let (Write::Entry { level, prefix, .. }, Some(data)) =
                    (write, entry.counter_data)
                    && let Some(served) = self.pipeline.served_mut(level, prefix)
                {
                    *served = data.packet_count as u64;
                }
                Ok(())
            }
            Some(Entity::DigestEntry(digest)) if digest.digest_id == self.schema.digest => {
                match (op, self.digests.is_some()) {
                    (Op::Insert, true) => return Err(Refusal::Exists.into()),
                    (Op::Modify | Op::Delete, false) => return Err(Refusal::Missing.into()),
                    _ => {
                        self.digests = (op != Op::Delete).then(|| digest.config.unwrap_or_default())
                    }
                }
                Ok(())
            }
            Some(Entity::MeterEntry(meter)) => self.write_meter(op, meter),
            Some(Entity::CounterEntry(counter)) => self.write_counter(op, counter),
            Some(Entity::DirectCounterEntry(counter)) => self.write_direct_counter(op, counter),
            Some(Entity::DirectMeterEntry(_)) => Err(Status::invalid_argument(NO_DIRECT_METERS)),
            Some(Entity::DigestEntry(_)) => {
                Err(Status::invalid_argument("there is no such digest"))
            }
            Some(Entity::RegisterEntry(_)) => Err(Status::unimplemented(NO_REGISTERS)),
            _ => Err(Status::unimplemented("the embedded switch cannot write this kind of entity")),
        }
    }

    pub fn read(&self, wanted: Option<Entity>, found: &mut Vec<ReadEntity>) -> Result<(), Status> {
        let other = |entity| ReadEntity::Other(Box::new(entity));
        match wanted {
            Some(Entity::TableEntry(wanted)) => {
                self.read_tables(&wanted, &mut |write, packets| {
                    let packets = packets.filter(|_| wanted.counter_data.is_some());
                    found.push(ReadEntity::Entry { write, packets });
                })?
            }
            Some(Entity::DirectCounterEntry(wanted)) => {
                let wanted = wanted.table_entry.unwrap_or_default();
                self.read_tables(&wanted, &mut |key, packets| {
                    found.extend(packets.map(|packets| ReadEntity::DirectCounter { key, packets }));
                })?;
            }
            Some(Entity::CounterEntry(wanted)) => {
                found.extend(self.read_counters(wanted)?.into_iter().map(other))
            }
            Some(Entity::MeterEntry(wanted)) => found.extend(self.read_meters(wanted)?.map(other)),
            Some(Entity::DirectMeterEntry(_)) => {
                return Err(Status::invalid_argument(NO_DIRECT_METERS));
            }
            Some(Entity::DigestEntry(_)) => {
                let digest =
                    p4::DigestEntry { digest_id: self.schema.digest, config: self.digests };
                found.extend(self.digests.map(|_| other(Entity::DigestEntry(digest))));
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
        wanted: &TableEntry,
        visit: &mut dyn FnMut(Write, Option<u64>),
    ) -> Result<(), Status> {
        let only = match wanted.table_id {
            0 => None,
            id => Some(self.schema.table_by_id(id)?.name),
        };
        let key = (!wanted.r#match.is_empty())
            .then(|| self.schema.decode(Op::Delete, wanted))
            .transpose()?;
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
