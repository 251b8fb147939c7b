//! The client's background work: arbitration, digests and packet-ins, and the keepalive.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tonic::transport::Channel;
use tonic::{Code, Streaming};

use super::election::{Election, ElectionStep};
use super::schema::Schema;
use super::stream::{CpuPacket, decode_digest};
use super::transport::{failed, within};
use crate::proto::p4::p4_runtime_client::P4RuntimeClient;
use crate::proto::p4::stream_message_request::Update as Outgoing;
use crate::proto::p4::stream_message_response::Update as Incoming;
use crate::proto::p4::{self, StreamMessageRequest, StreamMessageResponse, Uint128};
use crate::switch::{Notifiers, SwitchError};

/// gRPC servers hang up on a client that pings an idle connection, so the keepalive is a call.
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(1);
pub(super) const KEEPALIVE_DEADLINE: Duration = Duration::from_secs(5);

pub(super) enum ElectionRole {
    Waiting,
    Primary(Uint128),
    Ended(SwitchError),
}

pub(super) async fn keep_alive(mut rpc: P4RuntimeClient<Channel>) -> SwitchError {
    loop {
        tokio::time::sleep(KEEPALIVE_INTERVAL).await;
        let answer = within(KEEPALIVE_DEADLINE, rpc.capabilities(p4::CapabilitiesRequest {})).await;
        if let Some(status) = answer.err().filter(|status| status.code() != Code::Unimplemented) {
            return failed("the switch has stopped answering")(status);
        }
    }
}

/// Reads the stream.
pub(super) struct StreamListener {
    pub device_id: u64,
    pub schema: Arc<Schema>,
    pub outbox: mpsc::Sender<StreamMessageRequest>,
    pub notifiers: Notifiers,
    pub election: Election,
    pub led: Arc<AtomicU64>,
    pub role: watch::Sender<ElectionRole>,
}

impl StreamListener {
    pub async fn arbitrate(&self, id: Uint128) {
        let arbitrate = p4::MasterArbitrationUpdate {
            device_id: self.device_id,
            election_id: Some(id),
            ..Default::default()
        };
        let update = Some(Outgoing::Arbitration(arbitrate));
        _ = self.outbox.send(StreamMessageRequest { update }).await;
    }

    pub async fn listen(&mut self, mut incoming: Streaming<StreamMessageResponse>) -> SwitchError {
        loop {
            let update = match incoming.message().await {
                Ok(Some(message)) => message.update,
                Ok(None) => return SwitchError("the switch closed the stream".into()),
                Err(status) => return failed("the stream broke")(status),
            };
            match update {
                Some(Incoming::Arbitration(update)) => {
                    let code = Code::from(update.status.map_or(0, |status| status.code));
                    if code != Code::Ok && matches!(*self.role.borrow(), ElectionRole::Primary(_)) {
                        return SwitchError("another controller has taken over".into());
                    }
                    match self.election.step(code, update.election_id.unwrap_or_default()) {
                        ElectionStep::Bid(id) => self.arbitrate(id).await,
                        ElectionStep::Lead(id) => {
                            _ = self.role.send_replace(ElectionRole::Primary(id))
                        }
                        ElectionStep::Wait => {}
                    }
                    self.led.fetch_max(self.election.led, Ordering::Relaxed);
                }
                Some(Incoming::Packet(packet)) => match self.schema.decode_answer(packet) {
                    Some(CpuPacket::Column(column)) => _ = self.notifiers.columns.try_send(column),
                    Some(CpuPacket::Punt(punt)) => _ = self.notifiers.punts.try_send(punt),
                    Some(CpuPacket::Port(state)) => _ = self.notifiers.ports.try_send(state),
                    None => tracing::debug!("ignored a malformed packet-in"),
                },
                Some(Incoming::Digest(list)) => {
                    let digests = list.data.iter().filter_map(decode_digest).collect();
                    _ = self.notifiers.digests.try_send(digests);
                    let ack =
                        p4::DigestListAck { digest_id: list.digest_id, list_id: list.list_id };
                    let update = Some(Outgoing::DigestAck(ack));
                    _ = self.outbox.try_send(StreamMessageRequest { update });
                }
                Some(Incoming::Error(error)) => {
                    tracing::debug!(error.message, "the switch refused a stream message")
                }
                None => {}
            }
        }
    }
}
