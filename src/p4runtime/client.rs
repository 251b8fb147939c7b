//! The P4Runtime client. Every call has a deadline.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Code;
use tonic::transport::Channel;

use super::election::Election;
use super::entries::update;
use super::listener::{ElectionRole, KEEPALIVE_DEADLINE, StreamListener, keep_alive};
use super::schema::{Schema, TableName};
use super::status::decode_refusals;
use super::transport::{SLACK, failed, within};
use super::{Program, SwitchAddress, reader};
use crate::net::Prefix;
use crate::proto::p4::entity::Entity;
use crate::proto::p4::p4_runtime_client::P4RuntimeClient;
use crate::proto::p4::stream_message_request::Update as Outgoing;
use crate::proto::p4::{self, StreamMessageRequest, TableEntry, Uint128};
use crate::switch::{
    Counters, Drops, Entry, Level, Notifiers, Op, PerLevel, PuntClass, Refusal, Request, Session,
    Strays, Switch, SwitchError, TableDump, Write,
};

const DEADLINE: Duration = Duration::from_secs(20);
/// For installing the program, and for reading a full table.
const LONG_DEADLINE: Duration = Duration::from_secs(180);
/// bmv2 is no faster with more updates in a request, and their statuses must fit a gRPC trailer.
pub(super) const MAX_REQUEST: usize = 1000;
const READ_WINDOW: u32 = 256 << 10;
const OUTBOX: usize = 8192;

pub(crate) struct Client {
    target: SwitchAddress,
    device_id: u64,
    rank: u64,
    program: Arc<Program>,
    /// Outlives each connection; see [`Election`].
    led: Arc<AtomicU64>,
}

pub(crate) struct SwitchConnection {
    target: SwitchAddress,
    pub(super) channel: Channel,
    device_id: u64,
    program: Arc<Program>,
    outbox: mpsc::Sender<StreamMessageRequest>,
    role: watch::Receiver<ElectionRole>,
    _listener: JoinSet<()>,
}

impl Client {
    pub fn new(target: SwitchAddress, device_id: u64, rank: u64, program: Program) -> Self {
        Self { target, device_id, rank, program: program.into(), led: Arc::default() }
    }
}

impl Switch for Client {
    type Session = SwitchConnection;

    async fn connect(&self, notifiers: Notifiers) -> Result<SwitchConnection, SwitchError> {
        let channel = self.target.connect(SLACK).await?;
        let mut rpc = P4RuntimeClient::new(channel.clone());
        let (outbox, outgoing) = mpsc::channel(OUTBOX);
        let (election, first_bid) = Election::new(self.rank, self.led.load(Ordering::Relaxed));
        let (role_sender, role) = watch::channel(ElectionRole::Waiting);
        let device_id = self.device_id;
        let mut listener = StreamListener {
            device_id,
            schema: self.program.schema.clone(),
            outbox: outbox.clone(),
            notifiers,
            election,
            led: self.led.clone(),
            role: role_sender,
        };
        listener.arbitrate(first_bid).await;
        let incoming =
            within(KEEPALIVE_DEADLINE, rpc.stream_channel(ReceiverStream::new(outgoing))).await;
        let incoming = incoming.map_err(failed("cannot open the stream"))?.into_inner();

        let mut tasks = JoinSet::new();
        tasks.spawn(async move {
            let error = tokio::select! {
                error = listener.listen(incoming) => error,
                error = keep_alive(rpc) => error,
            };
            listener.role.send_replace(ElectionRole::Ended(error));
        });
        Ok(SwitchConnection {
            target: self.target.clone(),
            channel,
            device_id,
            program: self.program.clone(),
            outbox,
            role,
            _listener: tasks,
        })
    }
}

impl SwitchConnection {
    fn schema(&self) -> &Schema {
        &self.program.schema
    }

    fn rpc(&self) -> P4RuntimeClient<Channel> {
        P4RuntimeClient::new(self.channel.clone())
    }

    fn election_id(&self) -> Result<Option<Uint128>, SwitchError> {
        match &*self.role.borrow() {
            ElectionRole::Primary(id) => Ok(Some(*id)),
            ElectionRole::Ended(error) => Err(error.clone()),
            ElectionRole::Waiting => Err(SwitchError("this controller is not the primary".into())),
        }
    }

    pub(super) fn write_request(&self, batch: &[Write]) -> Result<p4::WriteRequest, SwitchError> {
        let entity = |write| Entity::TableEntry(self.schema().encode(write));
        self.request(batch.iter().map(|write| update(write.op(), entity(write))).collect())
    }

    fn request(&self, updates: Vec<p4::Update>) -> Result<p4::WriteRequest, SwitchError> {
        Ok(p4::WriteRequest {
            device_id: self.device_id,
            election_id: self.election_id()?,
            updates,
            ..Default::default()
        })
    }

    fn send_write(
        &self,
        request: p4::WriteRequest,
    ) -> impl Future<Output = Result<Vec<(usize, Refusal)>, SwitchError>> + use<> {
        let (mut rpc, len) = (self.rpc(), request.updates.len());
        async move {
            match within(DEADLINE, rpc.write(request)).await {
                Ok(_) => Ok(Vec::new()),
                Err(status) => {
                    decode_refusals(&status, len).ok_or_else(|| failed("a write failed")(status))
                }
            }
        }
    }

    async fn read_each(
        &self,
        channel: &Channel,
        wanted: impl IntoIterator<Item = Entity>,
        deadline: Duration,
        visit: impl FnMut(Entity),
    ) -> Result<(), SwitchError> {
        let request = p4::ReadRequest {
            device_id: self.device_id,
            entities: wanted.into_iter().map(Into::into).collect(),
        };
        within(deadline, reader::read(channel.clone(), request, visit))
            .await
            .map_err(failed("a read failed"))
    }

    async fn install_program(&self) -> Result<(), SwitchError> {
        use p4::get_forwarding_pipeline_config_request::ResponseType;
        use p4::set_forwarding_pipeline_config_request::Action;

        let (mut rpc, device_id) = (self.rpc(), self.device_id);
        let ours = Some(p4::forwarding_pipeline_config::Cookie { cookie: self.program.cookie() });
        let question = p4::GetForwardingPipelineConfigRequest {
            device_id,
            response_type: ResponseType::CookieOnly.into(),
        };
        // Pushing a pipeline empties every table, so only a clear "not ours" may lead to one.
        match within(DEADLINE, rpc.get_forwarding_pipeline_config(question)).await {
            Ok(answer)
                if answer.get_ref().config.as_ref().is_some_and(|config| config.cookie == ours) =>
            {
                return Ok(());
            }
            Err(status) if status.code() != Code::FailedPrecondition => {
                return Err(failed("cannot ask for the pipeline")(status));
            }
            _ => tracing::info!("installing the P4 program"),
        }
        let request = p4::SetForwardingPipelineConfigRequest {
            device_id,
            election_id: self.election_id()?,
            action: Action::VerifyAndCommit.into(),
            config: Some(p4::ForwardingPipelineConfig {
                p4info: self.program.p4info.to_vec(),
                p4_device_config: self.program.bmv2_json.to_vec(),
                cookie: ours,
            }),
        };
        within(LONG_DEADLINE, rpc.set_forwarding_pipeline_config(request))
            .await
            .map_err(failed("cannot install the P4 program"))?;
        Ok(())
    }
}

impl Session for SwitchConnection {
    async fn lead(&self) -> Result<(), SwitchError> {
        _ = self.role.clone().wait_for(|role| !matches!(role, ElectionRole::Waiting)).await;
        self.election_id().map(drop)
    }

    async fn prepare(&self) -> Result<PerLevel<usize>, SwitchError> {
        self.install_program().await?;
        // Each digest is sent at once. bmv2 holds a list that is not full for 100 to 200 ms,
        // however short the timeout. With no timeout, it holds one until it is full.
        let config = p4::digest_entry::Config {
            max_timeout_ns: 0,
            max_list_size: 1,
            ack_timeout_ns: 1_000_000_000,
        };
        let digest = Entity::DigestEntry(p4::DigestEntry {
            digest_id: self.schema().digest,
            config: Some(config),
        });
        let meters = PuntClass::ALL.iter().map(|&class| {
            let (rate, burst) = (class.rate().into(), (class.rate() / 10).into());
            let config =
                Some(p4::MeterConfig { cir: rate, cburst: burst, pir: rate, pburst: burst });
            let index = Some(p4::Index { index: class as i64 });
            update(
                Op::Modify,
                Entity::MeterEntry(p4::MeterEntry { meter_id: self.schema().meter, index, config }),
            )
        });
        let updates = meters.chain([update(Op::Insert, digest)]).collect();
        let refusals = self.send_write(self.request(updates)?).await?;
        match refusals.into_iter().find(|refused| refused.1 != Refusal::Exists) {
            Some((_, refusal)) => {
                Err(SwitchError(format!("cannot set up the digests and meters: {refusal}")))
            }
            None => Ok(self.schema().capacity()),
        }
    }

    async fn scan(
        &self,
        strays: Strays,
        mut see: impl FnMut(Level, Prefix, Entry) + Send,
    ) -> Result<TableDump, SwitchError> {
        // On a connection of its own, the switch cannot send much faster than we decode.
        let channel = self.target.connect(READ_WINDOW).await?;
        let (mut snapshot, mut deletes) = (TableDump::default(), Vec::new());
        for table in &self.schema().tables {
            let is_default_action = table.name == TableName::Settings;
            let wanted = Entity::TableEntry(TableEntry {
                table_id: table.key.id,
                is_default_action,
                ..Default::default()
            });
            let visit = |entity| {
                let Entity::TableEntry(message) = entity else { return };
                match self.schema().decode(Op::Insert, &message) {
                    Ok(Write::Entry { level, prefix, entry, .. }) => see(level, prefix, entry),
                    Ok(Write::Row { key, row, .. }) => _ = snapshot.rows.insert(key, row),
                    Err(_) => deletes.push(update(Op::Delete, Entity::TableEntry(message))),
                }
            };
            self.read_each(&channel, [wanted], LONG_DEADLINE, visit).await?;
        }
        snapshot.strays = deletes.len();
        for batch in deletes.chunks(100).filter(|_| strays == Strays::Remove) {
            snapshot.strays -=
                batch.len() - self.send_write(self.request(batch.to_vec())?).await?.len();
        }
        Ok(snapshot)
    }

    async fn write(&self, batch: &[Write]) -> Result<Vec<(usize, Refusal)>, SwitchError> {
        if batch.len() <= MAX_REQUEST {
            return self.send_write(self.write_request(batch)?).await;
        }
        // The switch works on one request while the next is encoded.
        let mut calls = JoinSet::new();
        for (first, part) in (0..).step_by(MAX_REQUEST).zip(batch.chunks(MAX_REQUEST)) {
            let call = self.send_write(self.write_request(part)?);
            calls.spawn(async move { (first, call.await) });
            tokio::task::yield_now().await;
        }
        let mut refusals = Vec::new();
        for (first, outcome) in calls.join_all().await {
            refusals.extend(outcome?.into_iter().map(|(index, refusal)| (first + index, refusal)));
        }
        refusals.sort_by_key(|refusal| refusal.0);
        Ok(refusals)
    }

    async fn counters(&self) -> Result<(Counters, Drops), SwitchError> {
        let (mut packets, mut drops) = ([0; 4], Drops::default());
        let wanted = [self.schema().counter, self.schema().drops].map(|counter_id| {
            Entity::CounterEntry(p4::CounterEntry { counter_id, ..Default::default() })
        });
        let visit = |entity| {
            let Entity::CounterEntry(p4::CounterEntry { counter_id, index, data }) = entity else {
                return;
            };
            let counts =
                if counter_id == self.schema().drops { &mut drops[..] } else { &mut packets };
            if let Some(count) = counts.get_mut(index.unwrap_or_default().index as usize) {
                *count = data.unwrap_or_default().packet_count as u64;
            }
        };
        self.read_each(&self.channel, wanted, LONG_DEADLINE, visit).await?;
        let [l1, l2, dram, unrouted] = packets;
        Ok((Counters { hits: PerLevel([l1, l2, dram]), unrouted }, drops))
    }

    async fn hits(&self, level: Level) -> Result<Vec<(Prefix, u64)>, SwitchError> {
        let mut hits = Vec::new();
        let table = TableEntry {
            table_id: self.schema().table(TableName::Entries(level)).key.id,
            ..Default::default()
        };
        let wanted = Entity::DirectCounterEntry(p4::DirectCounterEntry {
            table_entry: Some(table),
            data: None,
        });
        let visit = |entity| {
            if let Entity::DirectCounterEntry(counter) = entity
                && let Some(key) = counter.table_entry
                && let Ok(Write::Entry { prefix, .. }) = self.schema().decode(Op::Delete, &key)
            {
                hits.push((prefix, counter.data.unwrap_or_default().packet_count as u64));
            }
        };
        self.read_each(&self.channel, [wanted], DEADLINE, visit).await?;
        Ok(hits)
    }

    fn send(&self, request: Request) {
        // Probes leave half of the queue to the router's own frames.
        if matches!(request, Request::Send(..)) || self.outbox.capacity() > OUTBOX / 2 {
            let update = Some(Outgoing::Packet(self.schema().encode_request(request)));
            _ = self.outbox.try_send(StreamMessageRequest { update });
        }
    }

    async fn ended(&self) -> SwitchError {
        let mut role = self.role.clone();
        match role.wait_for(|role| matches!(role, ElectionRole::Ended(_))).await.as_deref() {
            Ok(ElectionRole::Ended(error)) => error.clone(),
            _ => SwitchError("the connection is closed".into()),
        }
    }
}
