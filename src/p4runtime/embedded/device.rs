//! The embedded switch's state, and the way of a packet through it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use tonic::Status;

use super::clients::Clients;
use super::ports::Interface;
use crate::net::Port;
use crate::p4runtime::schema::Schema;
use crate::p4runtime::stream::{Answer, encode_digest};
use crate::pipeline::{Pipeline, Verdict};
use crate::proto::p4::stream_message_response::Update;
use crate::proto::p4::{DigestList, ForwardingPipelineConfig, PacketOut, digest_entry};
use crate::switch::{Punt, Request};

/// What a pipeline push replaces.
pub(super) struct Program {
    pub config: ForwardingPipelineConfig,
    pub pipeline: Pipeline,
    pub digests: Option<digest_entry::Config>,
}

pub(super) struct Device {
    pub id: u64,
    pub schema: Arc<Schema>,
    pub program: Option<Program>,
    pub clients: Clients,
    interfaces: BTreeMap<Port, Arc<Interface>>,
    started: Instant,
    digest_lists: u64,
}

impl Device {
    pub fn new(id: u64, schema: Schema, interfaces: BTreeMap<Port, Arc<Interface>>) -> Self {
        let (clients, started) = (Clients::default(), Instant::now());
        Self {
            id,
            schema: Arc::new(schema),
            program: None,
            clients,
            interfaces,
            started,
            digest_lists: 0,
        }
    }

    pub fn check_id(&self, id: u64) -> Result<(), Status> {
        if id == self.id {
            Ok(())
        } else {
            Err(Status::not_found(format!("this is device {}, not {id}", self.id)))
        }
    }

    pub fn program(&mut self) -> Result<&mut Program, Status> {
        self.program.as_mut().ok_or_else(|| {
            Status::failed_precondition("No forwarding pipeline config set for this device")
        })
    }

    /// A frame from a front-panel port.
    pub fn receive(&mut self, port: Port, frame: &mut [u8]) {
        let Some(program) = &mut self.program else { return };
        let now = self.started.elapsed();
        let verdict = program.pipeline.process(port, frame, now);
        if let Some(digest) = program.pipeline.digests().pop().filter(|_| program.digests.is_some())
        {
            self.digest_lists += 1;
            let (digest_id, list_id, timestamp) =
                (self.schema.digest, self.digest_lists, now.as_nanos() as i64);
            self.clients.tell_primary(Update::Digest(DigestList {
                digest_id,
                list_id,
                data: vec![encode_digest(digest)],
                timestamp,
            }));
        }
        match verdict {
            Verdict::Forward(port) => self.transmit(port, frame),
            Verdict::Punt(class) => {
                self.answer(Answer::Punt(Punt { class, port, frame: frame.to_vec() }))
            }
            Verdict::Drop => {}
        }
    }

    pub fn packet_out(&mut self, packet: PacketOut) -> Result<(), Status> {
        match self.schema.decode_request(packet)? {
            Some(Request::Send(port, frame)) => self.transmit(port, &frame),
            Some(Request::Probe(probe)) => {
                if let Some(column) = self.program()?.pipeline.probe(probe) {
                    self.answer(Answer::Column(column));
                }
            }
            None => {}
        }
        Ok(())
    }

    fn transmit(&self, port: Port, frame: &[u8]) {
        if let Some(interface) = self.interfaces.get(&port) {
            interface.transmit(frame);
        }
    }

    fn answer(&self, answer: Answer) {
        self.clients.tell_primary(Update::Packet(self.schema.encode_answer(answer)));
    }
}
