//! Table writes as P4Runtime messages, in both directions.

use std::net::IpAddr;

use smallvec::smallvec;
use tonic::Status;

use super::schema::{ActionName, FieldValues, SETTINGS, Schema, TableInfo, TableName};
use crate::net::{Family, Mac, NextHopKey, Port, Prefix};
use crate::proto::p4::field_match::{Exact, FieldMatchType, Lpm};
use crate::proto::p4::{self, FieldMatch, TableEntry, entity, table_action, update};
use crate::switch::{
    Action, CacheSettings, Entry, Generation, NextHopId, Op, PerLevel, Row, RowKey, Slot, Write,
};

impl From<entity::Entity> for p4::Entity {
    fn from(entity: entity::Entity) -> Self {
        Self { entity: Some(entity) }
    }
}

pub(crate) fn update(op: Op, entity: entity::Entity) -> p4::Update {
    let kind = [update::Type::Insert, update::Type::Modify, update::Type::Delete][op as usize];
    p4::Update { r#type: kind.into(), entity: Some(entity.into()) }
}

fn address_values(address: IpAddr) -> [u128; 2] {
    let host = Prefix::host(address);
    [host.family() as u128, host.bits()]
}

fn mac_value(mac: Mac) -> u128 {
    mac.0.into_iter().fold(0, |value, byte| value << 8 | u128::from(byte))
}

fn key_values(key: RowKey) -> FieldValues {
    match key {
        RowKey::Settings => smallvec![],
        RowKey::Port(port) | RowKey::PortMtu(port) => smallvec![port.number().into()],
        RowKey::Address(address) => address_values(address)[..].into(),
        RowKey::Neighbour(port, address) => neighbour_values(port, address),
        RowKey::Path(id, bucket) => smallvec![id.0.into(), bucket.into()],
        RowKey::NextHop(id) | RowKey::RouteMtu(id) => smallvec![id.0.into()],
    }
}

fn neighbour_values(port: Port, address: IpAddr) -> FieldValues {
    let [family, bits] = address_values(address);
    smallvec![port.number().into(), family, bits]
}

fn action_values(action: Action) -> (ActionName, FieldValues) {
    match action {
        Action::Forward { port, source, destination } => (
            ActionName::Forward,
            smallvec![port.number().into(), mac_value(source), mac_value(destination)],
        ),
        Action::Via { port, gateway } => (ActionName::Via, neighbour_values(port, gateway)),
        Action::Attached(port) => (ActionName::Attached, smallvec![port.number().into()]),
        Action::Multipath(buckets) => (ActionName::Multipath, smallvec![buckets.into()]),
        Action::Punt => (ActionName::Punt, smallvec![]),
        Action::Drop => (ActionName::Drop, smallvec![]),
        Action::RouterPort(mac) => (ActionName::RouterPort, smallvec![mac_value(mac)]),
        Action::Closed => (ActionName::Closed, smallvec![]),
        Action::Limit(mtu) => (ActionName::Limit, smallvec![mtu.into()]),
        Action::Deliver => (ActionName::Deliver, smallvec![]),
        Action::Configure(settings) => {
            let CacheSettings { epoch, decay, reports_at, columns, sweep, defaults, .. } = settings;
            let narrow = [epoch, decay.into()].into_iter().chain(reports_at.0).chain(columns);
            let all = narrow.map(u32::from).chain(sweep).chain([
                settings.hits_sweep.into(),
                settings.sample_every,
                defaults[0].0,
                defaults[1].0,
                settings.stages.into(),
            ]);
            (ActionName::Configure, all.map(u128::from).collect())
        }
    }
}

pub(crate) fn to_port(value: u128) -> Result<Port, Status> {
    Port::try_from(value as i64).map_err(Status::invalid_argument)
}

fn to_mac(value: u128) -> Mac {
    Mac([40, 32, 24, 16, 8, 0].map(|shift| (value >> shift) as u8))
}

/// `length` is `None` for a whole address.
pub(crate) fn to_prefix(family: u128, bits: u128, length: Option<i32>) -> Result<Prefix, Status> {
    let family = *Family::ALL
        .get(family as usize)
        .ok_or_else(|| Status::invalid_argument("the family is neither 0 nor 1"))?;
    let length = length.unwrap_or(family.width().into());
    let prefix = Prefix::from_bits(family, bits, length as u8);
    if i32::from(prefix.length()) != length || prefix.bits() != bits {
        return Err(Status::invalid_argument(
            "the prefix is too long for its family, or has host bits set",
        ));
    }
    Ok(prefix)
}

fn to_action(name: ActionName, values: &[u128]) -> Result<Action, Status> {
    Ok(match name {
        ActionName::Forward => Action::Forward {
            port: to_port(values[0])?,
            source: to_mac(values[1]),
            destination: to_mac(values[2]),
        },
        ActionName::Via => Action::Via {
            port: to_port(values[0])?,
            gateway: to_prefix(values[1], values[2], None)?.address(),
        },
        ActionName::Attached => Action::Attached(to_port(values[0])?),
        ActionName::Multipath => Action::Multipath(values[0] as u16),
        ActionName::Punt => Action::Punt,
        ActionName::Drop | ActionName::Found(_) => Action::Drop,
        ActionName::RouterPort => Action::RouterPort(to_mac(values[0])),
        ActionName::Closed => Action::Closed,
        ActionName::Limit => Action::Limit(values[0] as u16),
        ActionName::Deliver => Action::Deliver,
        ActionName::Configure => Action::Configure(CacheSettings {
            epoch: values[0] as u16,
            decay: values[1] as u8,
            reports_at: PerLevel([2, 3, 4].map(|index| values[index] as u16)),
            columns: [values[5] as u16, values[6] as u16],
            sweep: [values[7] as u32, values[8] as u32],
            hits_sweep: values[9] != 0,
            sample_every: values[10] as u32,
            defaults: [11, 12].map(|index| Slot(values[index] as u32)),
            stages: values[13] as u8,
        }),
    })
}

impl Schema {
    pub(crate) fn encode(&self, write: &Write) -> TableEntry {
        let (table, key, length, (action, parameters), metadata) = match *write {
            Write::Entry { level, prefix, entry, .. } => {
                // A /0 must leave its field out.
                let fields = 1 + usize::from(prefix.length() > 0);
                let key =
                    FieldValues::from_slice(&[prefix.family() as u128, prefix.bits()][..fields]);
                let Entry { next_hop, slot, generation } = entry;
                let parameters = smallvec![next_hop.0.into(), slot.0.into(), generation.0.into()];
                let action = (ActionName::Found(level), parameters);
                (TableName::Entries(level), key, Some(prefix.length()), action, None)
            }
            Write::Row { key, ref row, .. } => (
                TableName::of(key),
                key_values(key),
                None,
                action_values(row.action),
                row.next_hop.as_deref().map(NextHopKey::to_metadata),
            ),
        };
        let (info, action) = (self.table(table), self.action(action));
        let fields = info.key.encode(&key).enumerate().map(|(index, (field_id, value))| {
            let kind = match length.filter(|_| index == 1) {
                Some(length) => FieldMatchType::Lpm(Lpm { value, prefix_len: length.into() }),
                None => FieldMatchType::Exact(Exact { value }),
            };
            FieldMatch { field_id, field_match_type: Some(kind) }
        });
        let action = (write.op() != Op::Delete).then(|| {
            let params = action
                .encode(&parameters)
                .map(|(param_id, value)| p4::action::Param { param_id, value });
            let action = p4::Action { action_id: action.id, params: params.collect() };
            p4::TableAction { r#type: Some(table_action::Type::Action(action)) }
        });
        TableEntry {
            table_id: info.key.id,
            r#match: fields.collect(),
            action,
            is_default_action: table == TableName::Settings,
            metadata: metadata.unwrap_or_default().into(),
            ..TableEntry::default()
        }
    }

    /// For a delete, only the key is read.
    pub(crate) fn decode(&self, op: Op, message: &TableEntry) -> Result<Write, Status> {
        let table = self.table_by_id(message.table_id)?;
        if message.is_default_action != (table.name == TableName::Settings) {
            return Err(Status::permission_denied(
                "only the settings table has a default entry that can change, and it takes no other entry",
            ));
        }
        let (key, length) = decode_key(table, message)?;
        let given = message.action.as_ref().and_then(|action| action.r#type.as_ref());
        let (action, values) = match given {
            _ if op == Op::Delete => (ActionName::Drop, smallvec![0; 3]),
            Some(table_action::Type::Action(action)) => {
                let (name, signature) = self.action_by_id(table, action.action_id)?;
                let params = action.params.iter().map(|param| (param.param_id, &param.value[..]));
                (*name, signature.decode(params, usize::MAX)?)
            }
            // A default entry with no action goes back to what the program says.
            _ if message.is_default_action => (ActionName::Configure, smallvec![0; SETTINGS.len()]),
            _ => return Err(Status::invalid_argument("the entry has no action")),
        };
        let key = match table.name {
            TableName::Entries(level) => {
                let (next_hop, slot) = (NextHopId(values[0] as u32), Slot(values[1] as u32));
                let entry = Entry { next_hop, slot, generation: Generation(values[2] as u16) };
                let prefix = to_prefix(key[0], key[1], Some(length))?;
                return Ok(Write::Entry { op, level, prefix, entry });
            }
            TableName::Settings => RowKey::Settings,
            TableName::Ports => RowKey::Port(to_port(key[0])?),
            TableName::Addresses => RowKey::Address(to_prefix(key[0], key[1], None)?.address()),
            TableName::Neighbours => {
                RowKey::Neighbour(to_port(key[0])?, to_prefix(key[1], key[2], None)?.address())
            }
            TableName::Paths => RowKey::Path(NextHopId(key[0] as u32), key[1] as u16),
            TableName::PortMtus => RowKey::PortMtu(to_port(key[0])?),
            TableName::RouteMtus => RowKey::RouteMtu(NextHopId(key[0] as u32)),
            TableName::NextHops => RowKey::NextHop(NextHopId(key[0] as u32)),
        };
        let next_hop = (!message.metadata.is_empty())
            .then(|| NextHopKey::from_metadata(&String::from_utf8_lossy(&message.metadata)).into());
        Ok(Write::Row { op, key, row: Row { action: to_action(action, &values)?, next_hop } })
    }
}

/// The key's values, and the length of its prefix if it has one.
fn decode_key(table: &TableInfo, message: &TableEntry) -> Result<(FieldValues, i32), Status> {
    let lpm_field = matches!(table.name, TableName::Entries(_)).then(|| table.key.field_id(1));
    let (mut fields, mut length) = (smallvec::SmallVec::<[_; 4]>::new(), 0);
    for field in &message.r#match {
        let value = match (&field.field_match_type, lpm_field == Some(field.field_id)) {
            (Some(FieldMatchType::Exact(exact)), false) => &exact.value,
            (Some(FieldMatchType::Lpm(lpm)), true) if lpm.prefix_len > 0 => {
                length = lpm.prefix_len;
                &lpm.value
            }
            _ => {
                return Err(Status::invalid_argument(
                    "a field has the wrong kind of match, or is a /0 that was not left out",
                ));
            }
        };
        fields.push((field.field_id, &value[..]));
    }
    if message.priority != 0 {
        return Err(Status::invalid_argument("this table takes no priority"));
    }
    Ok((table.key.decode(fields.into_iter(), lpm_field.map_or(usize::MAX, |_| 1))?, length))
}
