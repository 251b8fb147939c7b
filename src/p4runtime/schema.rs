//! Binds the P4 program's names to the ids in its P4Info, once.

use prost::Message;
use smallvec::SmallVec;
use tonic::Status;

use super::P4INFO;
use crate::proto::p4info::action_ref::Scope;
use crate::proto::p4info::{P4Info, Preamble};
use crate::switch::{Level, PerLevel, RowKey};

/// No field of the program is wider than 128 bits.
pub(crate) type FieldValues = SmallVec<[u128; 8]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TableName {
    Entries(Level),
    Settings,
    Ports,
    Addresses,
    Neighbours,
    Paths,
    NextHops,
    PortMtus,
    RouteMtus,
}

impl TableName {
    pub fn of(key: RowKey) -> Self {
        match key {
            RowKey::Settings => Self::Settings,
            RowKey::Port(_) => Self::Ports,
            RowKey::Address(_) => Self::Addresses,
            RowKey::Neighbour(..) => Self::Neighbours,
            RowKey::Path(..) => Self::Paths,
            RowKey::NextHop(_) => Self::NextHops,
            RowKey::PortMtu(_) => Self::PortMtus,
            RowKey::RouteMtu(_) => Self::RouteMtus,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ActionName {
    Found(Level),
    Configure,
    RouterPort,
    Closed,
    Deliver,
    Limit,
    Forward,
    Via,
    Attached,
    Multipath,
    Punt,
    Drop,
}

type P4Names<T> = &'static [(T, &'static str, &'static [&'static str])];

const ENTRY_KEY: &[&str] = &["family", "destination"];
const TABLES: P4Names<TableName> = &[
    (TableName::Entries(Level::Dram), "Router.fib.dram.entries", ENTRY_KEY),
    (TableName::Entries(Level::L2), "Router.fib.l2.entries", ENTRY_KEY),
    (TableName::Entries(Level::L1), "Router.fib.l1.entries", ENTRY_KEY),
    (TableName::Settings, "Router.fib.settings", &[]),
    (TableName::Ports, "Router.host.ports", &["port"]),
    (TableName::Addresses, "Router.host.addresses", &["family", "address"]),
    (TableName::Neighbours, "Router.next_hop.neighbours", &["port", "family", "address"]),
    (TableName::Paths, "Router.next_hop.paths", &["next_hop", "bucket"]),
    (TableName::NextHops, "Router.next_hop.next_hops", &["next_hop"]),
    (TableName::PortMtus, "Router.next_hop.port_mtus", &["port"]),
    (TableName::RouteMtus, "Router.next_hop.route_mtus", &["next_hop"]),
];

const FOUND: &[&str] = &["next_hop", "slot", "generation"];
pub(crate) const SETTINGS: &[&str] = &[
    "epoch",
    "decay",
    "l1_reports_at",
    "l2_reports_at",
    "dram_reports_at",
    "l1_columns",
    "l2_columns",
    "l1_sweep",
    "l2_sweep",
    "hits_sweep",
    "sample_every",
    "ipv4_default",
    "ipv6_default",
    "lthd_stages",
];
const ACTIONS: P4Names<ActionName> = &[
    (ActionName::Found(Level::Dram), "Router.fib.dram.found", FOUND),
    (ActionName::Found(Level::L2), "Router.fib.l2.found", FOUND),
    (ActionName::Found(Level::L1), "Router.fib.l1.found", FOUND),
    (ActionName::Configure, "Router.fib.configure", SETTINGS),
    (ActionName::RouterPort, "Router.host.router_port", &["mac"]),
    (ActionName::Closed, "Router.host.closed", &[]),
    (ActionName::Limit, "Router.next_hop.limit", &["mtu"]),
    (ActionName::Deliver, "Router.host.deliver", &[]),
    (ActionName::Forward, "Router.next_hop.forward", &["port", "source", "destination"]),
    (ActionName::Via, "Router.next_hop.via", &["port", "family", "gateway"]),
    (ActionName::Attached, "Router.next_hop.attached", &["port"]),
    (ActionName::Multipath, "Router.next_hop.multipath", &["buckets"]),
    (ActionName::Punt, "Router.next_hop.punt", &[]),
    (ActionName::Drop, "Router.next_hop.drop", &[]),
];

const PACKET_OUT: &[&str] = &["request", "port", "level", "index", "generation", "count"];
const PACKET_IN: &[&str] = &[
    "punt", "port", "level", "column", "stage1", "stage2", "stage3", "stage4", "stage5", "stage6",
    "stage7", "stage8",
];

/// `--program` also takes a build of the first released program. These fields have other names in it.
const FORMER_NAMES: [(&str, &str); 3] = [
    ("l1_reports_at", "l1_threshold"),
    ("l2_reports_at", "l2_threshold"),
    ("dram_reports_at", "dram_threshold"),
];
/// Its lists of fields end before these.
const LATER_FIELDS: [&str; 2] = ["lthd_stages", "stage5"];

/// A table's key, an action's parameters or a header's fields, in the order of the lists above.
#[derive(Default)]
pub(crate) struct Signature {
    pub id: u32,
    /// Each field's id and width.
    fields: Vec<(u32, u32)>,
    /// How many more the lists have than this build of the program. They read as zero.
    absent: usize,
}

/// A value in its shortest form, as P4Runtime wants it.
pub(crate) fn to_bytes(value: u128) -> Vec<u8> {
    value.to_be_bytes()[(value.leading_zeros() as usize / 8).min(15)..].to_vec()
}

pub(crate) fn from_bytes(bytes: &[u8], width: u32) -> Result<u128, Status> {
    let value = bytes
        .iter()
        .try_fold(0u128, |value, &byte| Some(value.checked_mul(256)? | u128::from(byte)));
    let value = value.filter(|value| !bytes.is_empty() && value.unbounded_shr(width) == 0);
    value.ok_or_else(|| {
        Status::invalid_argument(format!("a value is empty or does not fit {width} bits"))
    })
}

impl Signature {
    pub fn field_id(&self, index: usize) -> u32 {
        self.fields[index].0
    }

    pub fn encode<'a>(&'a self, values: &'a [u128]) -> impl Iterator<Item = (u32, Vec<u8>)> + 'a {
        self.fields.iter().zip(values).map(|(field, &value)| (field.0, to_bytes(value)))
    }

    /// The fields past the first `required` may be left out, and are then zero.
    pub fn decode<'a>(
        &self,
        given: impl Iterator<Item = (u32, &'a [u8])>,
        required: usize,
    ) -> Result<FieldValues, Status> {
        let (mut values, mut seen) =
            (FieldValues::from_elem(0, self.fields.len() + self.absent), 0u32);
        for (id, bytes) in given {
            let index = self
                .fields
                .iter()
                .position(|field| field.0 == id)
                .filter(|index| seen >> index & 1 == 0);
            let index = index.ok_or_else(|| {
                Status::invalid_argument(format!("field {id} is unknown or repeated"))
            })?;
            values[index] = from_bytes(bytes, self.fields[index].1)?;
            seen |= 1 << index;
        }
        let first_missing = seen.trailing_ones() as usize;
        match self.fields.get(first_missing).filter(|_| first_missing < required) {
            Some((id, _)) => Err(Status::invalid_argument(format!("field {id} is missing"))),
            None => Ok(values),
        }
    }
}

pub(crate) struct TableInfo {
    pub name: TableName,
    pub key: Signature,
    /// The ids of the actions that its entries may have.
    pub actions: Vec<u32>,
    size: usize,
}

pub(crate) struct Schema {
    pub tables: Vec<TableInfo>,
    actions: Vec<(ActionName, Signature)>,
    pub packet_out: Signature,
    pub packet_in: Signature,
    pub counter: u32,
    pub drops: u32,
    pub meter: u32,
    pub digest: u32,
}

/// The compiled program does not have what the code expects.
#[derive(Debug, thiserror::Error)]
#[error("the P4Info has no {0}, which the controller needs")]
pub(crate) struct MissingP4Name(String);

fn find<'a, T>(
    all: &'a [T],
    name: &str,
    preamble: impl Fn(&T) -> &Option<Preamble>,
) -> Result<(u32, &'a T), MissingP4Name> {
    let named = |item: &'a T| {
        preamble(item).as_ref().filter(|found| found.name == name).map(|found| (found.id, item))
    };
    all.iter().find_map(named).ok_or_else(|| MissingP4Name(name.into()))
}

fn signature<T>(
    id: u32,
    wanted: &[&str],
    fields: &[T],
    parts: impl Fn(&T) -> (&String, u32, i32),
) -> Result<Signature, MissingP4Name> {
    let unbound = || MissingP4Name(format!("list of fields {wanted:?}"));
    let (present, absent) = wanted.split_at_checked(fields.len()).ok_or_else(unbound)?;
    if absent.first().is_some_and(|name| !LATER_FIELDS.contains(name)) {
        return Err(unbound());
    }
    let field = |&name: &&str| {
        let is_it = |other: &str| other == name || FORMER_NAMES.contains(&(name, other));
        let (_, id, width) =
            fields.iter().map(&parts).find(|field| is_it(field.0)).ok_or_else(unbound)?;
        Ok((id, width.unsigned_abs()))
    };
    let fields = present.iter().map(field).collect::<Result<_, _>>()?;
    Ok(Signature { id, fields, absent: absent.len() })
}

impl Schema {
    /// Of the built-in program.
    pub fn new() -> Result<Self, MissingP4Name> {
        Self::from_p4info(P4INFO)
    }

    pub(super) fn from_p4info(encoded: &[u8]) -> Result<Self, MissingP4Name> {
        let info = P4Info::decode(encoded)
            .map_err(|error| MissingP4Name(format!("valid encoding ({error})")))?;
        let tables = TABLES.iter().map(|&(name, text, fields)| {
            let (id, table) = find(&info.tables, text, |table| &table.preamble)?;
            let key = signature(id, fields, &table.match_fields, |field| {
                (&field.name, field.id, field.bitwidth)
            })?;
            let actions =
                table.action_refs.iter().filter(|action| action.scope() != Scope::DefaultOnly);
            Ok(TableInfo {
                name,
                key,
                actions: actions.map(|action| action.id).collect(),
                size: table.size as usize,
            })
        });
        let actions = ACTIONS.iter().map(|&(name, text, fields)| {
            let (id, action) = find(&info.actions, text, |action| &action.preamble)?;
            signature(id, fields, &action.params, |field| (&field.name, field.id, field.bitwidth))
                .map(|parameters| (name, parameters))
        });
        let header = |name, fields| {
            let (id, header) =
                find(&info.controller_packet_metadata, name, |header| &header.preamble)?;
            signature(id, fields, &header.metadata, |field| (&field.name, field.id, field.bitwidth))
        };
        Ok(Self {
            tables: tables.collect::<Result<_, _>>()?,
            actions: actions.collect::<Result<_, _>>()?,
            packet_out: header("packet_out", PACKET_OUT)?,
            packet_in: header("packet_in", PACKET_IN)?,
            counter: find(&info.counters, "Router.fib.packets", |counter| &counter.preamble)?.0,
            drops: find(&info.counters, "Router.drops", |counter| &counter.preamble)?.0,
            meter: find(&info.meters, "Router.punt.rates", |meter| &meter.preamble)?.0,
            digest: find(&info.digests, "hot_entry_t", |digest| &digest.preamble)?.0,
        })
    }

    pub fn table(&self, name: TableName) -> &TableInfo {
        &self.tables[TABLES.iter().position(|table| table.0 == name).unwrap_or(0)]
    }

    pub fn action(&self, name: ActionName) -> &Signature {
        &self.actions[ACTIONS.iter().position(|action| action.0 == name).unwrap_or(0)].1
    }

    pub fn table_by_id(&self, id: u32) -> Result<&TableInfo, Status> {
        self.tables
            .iter()
            .find(|table| table.key.id == id)
            .ok_or_else(|| Status::invalid_argument(format!("there is no table {id}")))
    }

    pub fn action_by_id(
        &self,
        table: &TableInfo,
        id: u32,
    ) -> Result<&(ActionName, Signature), Status> {
        let action =
            self.actions.iter().find(|action| action.1.id == id && table.actions.contains(&id));
        action.ok_or_else(|| Status::invalid_argument(format!("action {id} is not for this table")))
    }

    /// Whether LTHD has a settable number of stages, and can erase a cell.
    pub fn has_settable_lthd(&self) -> bool {
        self.action(ActionName::Configure).absent == 0
    }

    pub fn capacity(&self) -> PerLevel<usize> {
        PerLevel::from_fn(|level| self.table(TableName::Entries(level)).size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_binds_and_the_twin_has_the_programs_sizes() {
        let schema = Schema::new().unwrap();
        assert_eq!(schema.capacity(), crate::switch::CAPACITY);
        let rows = [
            TableName::Ports,
            TableName::Addresses,
            TableName::Neighbours,
            TableName::Paths,
            TableName::NextHops,
            TableName::PortMtus,
            TableName::RouteMtus,
        ];
        assert_eq!(rows.map(|name| schema.table(name).size), crate::pipeline::ROW_CAPACITY[1..]);
    }

    #[test]
    fn values_go_out_in_their_shortest_form_and_come_in_in_any() {
        assert_eq!([to_bytes(0), to_bytes(256)], [vec![0], vec![1, 0]]);
        assert_eq!(from_bytes(&[0; 20], 9).unwrap(), 0);
        assert_eq!(from_bytes(&[0, 1, 255], 9).unwrap(), 511);
        assert!(
            from_bytes(&[2, 0], 9).is_err()
                && from_bytes(&[], 9).is_err()
                && from_bytes(&[1; 17], 128).is_err()
        );
    }
}
