//! The controllers that are connected. As on bmv2, the highest election id among them is primary.

use std::collections::BTreeMap;

use tokio::sync::mpsc;
use tonic::{Code, Status};

use crate::proto::p4::stream_message_response::Update;
use crate::proto::p4::{MasterArbitrationUpdate, StreamMessageResponse, Uint128};
use crate::proto::rpc;

pub(super) type Outbox = mpsc::Sender<Result<StreamMessageResponse, Status>>;

/// The room in each outbox that packets and digests leave for arbitration.
const RESERVED: usize = 64;

#[derive(Default)]
pub(super) struct Clients {
    all: BTreeMap<(u64, u64), Outbox>,
    /// The id of the primary that last asked for the ports' states.
    watcher: Option<(u64, u64)>,
}

impl Clients {
    fn primary_id(&self) -> Option<(u64, u64)> {
        self.all.keys().next_back().copied()
    }

    fn primary(&self) -> Option<&Outbox> {
        self.all.values().next_back()
    }

    pub fn is_primary(&self, outbox: &Outbox) -> bool {
        self.primary().is_some_and(|primary| primary.same_channel(outbox))
    }

    pub fn watch_ports(&mut self) {
        self.watcher = self.primary_id();
    }

    pub fn is_watching_ports(&self) -> bool {
        self.watcher == self.primary_id()
    }

    pub fn check_primary(&self, id: Option<Uint128>) -> Result<(), Status> {
        match id {
            Some(id) if Some((id.high, id.low)) == self.primary_id() => Ok(()),
            _ => Err(Status::permission_denied("only the primary controller may write")),
        }
    }

    pub fn arbitrate(
        &mut self,
        device_id: u64,
        outbox: &Outbox,
        id: Uint128,
    ) -> Result<(), Status> {
        let (id, was_primary) = ((id.high, id.low), self.is_primary(outbox));
        if self.all.get(&id).is_some_and(|holder| !holder.same_channel(outbox)) {
            return Err(Status::invalid_argument("another controller has this election id"));
        }
        self.all.retain(|_, client| !client.same_channel(outbox));
        self.all.insert(id, outbox.clone());
        let concerns_all = was_primary != self.is_primary(outbox);
        self.announce(device_id, |client| concerns_all || client.same_channel(outbox));
        Ok(())
    }

    pub fn leave(&mut self, device_id: u64, outbox: &Outbox) {
        let was_primary = self.is_primary(outbox);
        self.all.retain(|_, client| !client.same_channel(outbox));
        self.announce(device_id, |_| was_primary);
    }

    fn announce(&self, device_id: u64, to: impl Fn(&Outbox) -> bool) {
        let election_id = self.primary_id().map(|(high, low)| Uint128 { high, low });
        for client in self.all.values().filter(|client| to(client)) {
            let code = if self.is_primary(client) { Code::Ok } else { Code::AlreadyExists };
            let status = Some(rpc::Status { code: code.into(), ..Default::default() });
            let update = Update::Arbitration(MasterArbitrationUpdate {
                device_id,
                role: None,
                election_id,
                status,
            });
            _ = client.try_send(Ok(StreamMessageResponse { update: Some(update) }));
        }
    }

    /// Drops the message if there is no primary, or it is not keeping up.
    pub fn tell_primary(&self, update: Update) {
        if let Some(primary) = self.primary().filter(|primary| primary.capacity() > RESERVED) {
            _ = primary.try_send(Ok(StreamMessageResponse { update: Some(update) }));
        }
    }
}
