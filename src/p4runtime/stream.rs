//! Packet-outs, packet-ins and digests as P4Runtime messages, in both directions.

use tonic::Status;

use super::entries::{to_port, to_prefix};
use super::schema::{FieldValues, Schema, Signature, from_bytes, to_bytes};
use crate::proto::p4::p4_data::Data;
use crate::proto::p4::{P4Data, P4StructLike, PacketIn, PacketMetadata, PacketOut};
use crate::switch::{
    Digest, Generation, Hitter, HotEntry, LTHD_STAGES, Level, LthdColumn, PortState, Probe, Punt,
    PuntClass, Request, Slot,
};

// `Request` of `p4/headers.p4`.
const SEND: u128 = 0;
const PEEK: u128 = 1;
const TAKE: u128 = 2;
const SEED: u128 = 3;
const WATCH_PORTS: u128 = 4;
const ERASE: u128 = 5;
/// In place of a punt class, for the answers to that.
const PORT_STATE: u128 = 255;
/// The `level_t` of a sample.
const UNROUTED: u128 = 3;

pub(crate) enum CpuPacket {
    Column(LthdColumn),
    Punt(Punt),
    Port(PortState),
}

fn metadata(header: &Signature, values: &[u128]) -> Vec<PacketMetadata> {
    header
        .encode(values)
        .map(|(metadata_id, value)| PacketMetadata { metadata_id, value })
        .collect()
}

fn values(header: &Signature, metadata: &[PacketMetadata]) -> Result<FieldValues, Status> {
    header.decode(metadata.iter().map(|field| (field.metadata_id, &field.value[..])), 0)
}

fn to_level(value: u128) -> Option<Level> {
    Level::ALL.get(value as usize).copied()
}

impl Schema {
    pub(crate) fn encode_request(&self, request: Request) -> PacketOut {
        let (payload, values) = match request {
            Request::Send(port, frame) => (frame, [SEND, port.number().into(), 0, 0, 0, 0]),
            Request::WatchPorts => (Vec::new(), [WATCH_PORTS, 0, 0, 0, 0, 0]),
            Request::Probe(Probe::Read { level, column, clear }) => (
                Vec::new(),
                [if clear { TAKE } else { PEEK }, 0, level as u128, column.into(), 0, 0],
            ),
            Request::Probe(Probe::Erase { level, column, stage }) => {
                (Vec::new(), [ERASE, 0, level as u128, column.into(), 0, stage.into()])
            }
            Request::Probe(Probe::Seed { level, hitter: Hitter { count, slot, generation } }) => (
                Vec::new(),
                [SEED, 0, level as u128, slot.0.into(), generation.0.into(), count.into()],
            ),
        };
        PacketOut { payload, metadata: metadata(&self.packet_out, &values) }
    }

    /// `None` for a request that the program ignores.
    pub(crate) fn decode_request(&self, packet: PacketOut) -> Result<Option<Request>, Status> {
        let values = values(&self.packet_out, &packet.metadata)?;
        let (request, level, index) = (values[0], to_level(values[2]), values[3]);
        let (column, count) = (level.zip(index.try_into().ok()), values[5] as u16);
        let probe = match request {
            SEND => {
                let port = to_port(values[1] & 511).ok();
                return Ok(port.map(|port| Request::Send(port, packet.payload)));
            }
            WATCH_PORTS => return Ok(Some(Request::WatchPorts)),
            PEEK | TAKE => {
                column.map(|(level, column)| Probe::Read { level, column, clear: request == TAKE })
            }
            ERASE => column.map(|(level, column)| Probe::Erase { level, column, stage: count }),
            SEED => {
                let (slot, generation) = (Slot(index as u32), Generation(values[4] as u16));
                level.map(|level| Probe::Seed { level, hitter: Hitter { count, slot, generation } })
            }
            _ => None,
        };
        Ok(probe.map(Request::Probe))
    }

    pub(crate) fn encode_answer(&self, answer: CpuPacket) -> PacketIn {
        let (payload, head, stages) = match answer {
            CpuPacket::Punt(Punt { class, port, frame }) => {
                (frame, [class as u128, port.number().into(), 0, 0], [None; LTHD_STAGES])
            }
            CpuPacket::Port(PortState { port, has_carrier, mtu }) => (
                Vec::new(),
                [PORT_STATE, port.number().into(), has_carrier.into(), mtu.into()],
                [None; LTHD_STAGES],
            ),
            CpuPacket::Column(LthdColumn { level, column, stages }) => {
                (Vec::new(), [0, 0, level as u128, column.into()], stages)
            }
        };
        let cells = stages.map(|hitter| hitter.map_or(0, Hitter::to_cell).into());
        PacketIn { payload, metadata: metadata(&self.packet_in, &[&head[..], &cells].concat()) }
    }

    pub(crate) fn decode_answer(&self, packet: PacketIn) -> Option<CpuPacket> {
        let values = values(&self.packet_in, &packet.metadata).ok()?;
        Some(match PuntClass::from_number(values[0]) {
            Some(class) => CpuPacket::Punt(Punt {
                class,
                port: to_port(values[1]).ok()?,
                frame: packet.payload,
            }),
            None if values[0] == PORT_STATE => CpuPacket::Port(PortState {
                port: to_port(values[1]).ok()?,
                has_carrier: values[2] != 0,
                mtu: values[3].try_into().ok()?,
            }),
            None => CpuPacket::Column(LthdColumn {
                level: to_level(values[2])?,
                column: values[3].try_into().ok()?,
                stages: std::array::from_fn(|stage| Hitter::from_cell(values[4 + stage] as u64)),
            }),
        })
    }
}

/// The members are those of `hot_entry_t`, in its order.
pub(crate) fn encode_digest(digest: Digest) -> P4Data {
    let values = match digest {
        Digest::Hot(HotEntry { level, hitter: Hitter { count, slot, generation } }) => {
            [level as u128, slot.0.into(), generation.0.into(), count.into(), 0, 0]
        }
        Digest::Sample(address) => [UNROUTED, 0, 0, 0, address.family() as u128, address.bits()],
    };
    let members =
        values.map(|value| P4Data { data: Some(Data::Bitstring(to_bytes(value))) }).into();
    P4Data { data: Some(Data::Struct(P4StructLike { members })) }
}

pub(crate) fn decode_digest(digest: &P4Data) -> Option<Digest> {
    let Some(Data::Struct(P4StructLike { members })) = &digest.data else { return None };
    let member = |index: usize, width| match &members.get(index)?.data {
        Some(Data::Bitstring(bytes)) => from_bytes(bytes, width).ok(),
        _ => None,
    };
    let Some(level) = to_level(member(0, 8)?) else {
        return to_prefix(member(4, 8)?, member(5, 128)?, None).ok().map(Digest::Sample);
    };
    let (slot, generation) = (Slot(member(1, 32)? as u32), Generation(member(2, 16)? as u16));
    let hitter = Hitter { count: member(3, 16)? as u16, slot, generation };
    Some(Digest::Hot(HotEntry { level, hitter }))
}
