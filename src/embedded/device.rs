//! The embedded switch's state, and the way of a packet through it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tonic::Status;

use super::clients::Clients;
use super::ports::{FrameBurst, PortSocket};
use crate::net::Port;
use crate::p4runtime::schema::Schema;
use crate::p4runtime::stream::{CpuPacket, encode_digest};
use crate::pipeline::{FrameFate, Pipeline};
use crate::proto::p4::stream_message_response::Update;
use crate::proto::p4::{DigestList, ForwardingPipelineConfig, PacketOut, digest_entry};
use crate::switch::{PortState, Punt, Request};

pub(super) type PortSockets = BTreeMap<Port, PortSocket>;

/// What a pipeline push replaces.
pub(super) struct InstalledProgram {
    pub config: ForwardingPipelineConfig,
    pub schema: Arc<Schema>,
    pub pipeline: Pipeline,
    pub digests: Option<digest_entry::Config>,
}

pub(super) struct Device {
    pub id: u64,
    pub schema: Arc<Schema>,
    pub program: Option<InstalledProgram>,
    pub clients: Clients,
    interfaces: Arc<PortSockets>,
    port_states: Vec<PortState>,
    started: Instant,
    digest_lists: u64,
    digests_due: Option<Duration>,
}

impl Device {
    pub fn new(id: u64, schema: Schema, interfaces: Arc<PortSockets>) -> Self {
        Self {
            id,
            schema: Arc::new(schema),
            program: None,
            clients: Clients::default(),
            port_states: interfaces.values().map(PortSocket::state).collect(),
            interfaces,
            started: Instant::now(),
            digest_lists: 0,
            digests_due: None,
        }
    }

    pub fn check_id(&self, id: u64) -> Result<(), Status> {
        if id == self.id {
            Ok(())
        } else {
            Err(Status::not_found(format!("this is device {}, not {id}", self.id)))
        }
    }

    pub fn program(&mut self) -> Result<&mut InstalledProgram, Status> {
        self.program.as_mut().ok_or_else(|| {
            Status::failed_precondition("No forwarding pipeline config set for this device")
        })
    }

    /// Frames from a front-panel port. Those that go on are added to `leaving`, with their ports.
    pub fn receive(
        &mut self,
        port: Port,
        burst: &mut FrameBurst,
        leaving: &mut Vec<(Port, Range<usize>)>,
    ) {
        let Some(program) = &mut self.program else { return };
        let now = self.started.elapsed();
        for range in &burst.frames {
            let frame = &mut burst.bytes[range.clone()];
            match program.pipeline.process(port, frame, now) {
                FrameFate::Forward(port, length) => {
                    leaving.push((port, range.start..range.start + length))
                }
                FrameFate::Punt(class) => {
                    let punt = CpuPacket::Punt(Punt { class, port, frame: frame.to_vec() });
                    self.clients.tell_primary(Update::Packet(self.schema.encode_answer(punt)));
                }
                FrameFate::Drop(_) => {}
            }
        }
    }

    /// Sends the digests if their list is full or old. Returns how long those that stay may wait.
    pub fn send_digests(&mut self) -> Option<Duration> {
        let (InstalledProgram { pipeline, digests: config, .. }, now) =
            (self.program.as_mut()?, self.started.elapsed());
        let Some(config) = config.filter(|_| !pipeline.digests().is_empty()) else {
            pipeline.digests().clear();
            return None;
        };
        let timeout = Duration::from_nanos(config.max_timeout_ns.try_into().unwrap_or(0));
        let due = *self.digests_due.get_or_insert(now + timeout);
        if now < due && !(1..=pipeline.digests().len()).contains(&(config.max_list_size as usize)) {
            return Some(due - now);
        }
        (self.digest_lists, self.digests_due) = (self.digest_lists + 1, None);
        self.clients.tell_primary(Update::Digest(DigestList {
            digest_id: self.schema.digest,
            list_id: self.digest_lists,
            data: pipeline.digests().drain(..).map(encode_digest).collect(),
            timestamp: now.as_nanos() as i64,
        }));
        None
    }

    pub fn set_port_states(&mut self, states: Vec<PortState>) {
        let before = std::mem::replace(&mut self.port_states, states);
        if self.clients.is_watching_ports() {
            for &state in self.port_states.iter().filter(|state| !before.contains(state)) {
                self.answer(CpuPacket::Port(state));
            }
        }
    }

    pub fn packet_out(&mut self, packet: PacketOut) -> Result<(), Status> {
        match self.schema.decode_request(packet)? {
            Some(Request::Send(port, frame)) => {
                if let Some(interface) = self.interfaces.get(&port) {
                    interface.transmit([&frame[..]].into_iter());
                }
            }
            Some(Request::WatchPorts) => {
                self.clients.watch_ports();
                for &state in &self.port_states {
                    self.answer(CpuPacket::Port(state));
                }
            }
            Some(Request::Probe(probe)) => {
                if let Some(column) = self.program()?.pipeline.probe(probe) {
                    self.answer(CpuPacket::Column(column));
                }
            }
            None => {}
        }
        Ok(())
    }

    fn answer(&self, answer: CpuPacket) {
        self.clients.tell_primary(Update::Packet(self.schema.encode_answer(answer)));
    }
}
