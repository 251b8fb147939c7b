//! The worker as the controller's switch.

use std::io;
use std::thread::JoinHandle;

use tokio::sync::{Mutex, mpsc, oneshot, watch};

use super::collector::Collector;
use super::hot_set::{HotSet, UNLIMITED};
use super::status::Status;
use super::worker::{Call, Worker};
use crate::net::Prefix;
use crate::proto::admin as api;
use crate::switch::{
    Counters, Drops, Level, Notifiers, PerLevel, Refusal, Request, Session, Snapshot, Strays,
    Switch, SwitchError, Write,
};

/// The largest hot set.
pub(crate) const MAX_EXPORTED: usize = 524_288;
/// Of the thread that decodes datagrams. The fuzzer gives the decoder the same.
pub(crate) const STACK_SIZE: usize = 2 << 20;
/// Most are probes, one for each entry that moves.
const MAX_CALLS: usize = 1 << 16;

/// A running worker.
pub(crate) struct Export {
    calls: Calls,
    status: watch::Receiver<Status>,
    stop: oneshot::Sender<()>,
    thread: JoinHandle<io::Result<()>>,
}

impl Export {
    pub fn start(collector: Collector, set: HotSet) -> io::Result<Self> {
        let ((sender, calls), (stop, stopped)) = (mpsc::channel(MAX_CALLS), oneshot::channel());
        let worker = Worker::new(collector, set);
        let status = worker.status.subscribe();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let thread = std::thread::Builder::new()
            .name("export".into())
            .stack_size(STACK_SIZE)
            .spawn(move || runtime.block_on(worker.run(calls, stopped)))?;
        Ok(Self { calls: Calls(sender), status, stop, thread })
    }

    pub fn switch(&self) -> impl Switch + use<> {
        self.calls.clone()
    }

    pub fn view(&self) -> View {
        View { status: self.status.clone(), calls: self.calls.clone() }
    }

    /// Removes the exported routes.
    pub fn stop(self) -> io::Result<()> {
        drop(self.stop);
        self.thread.join().unwrap_or_else(|_| Err(io::Error::other(gone())))
    }
}

/// What the operator can be shown of a running worker.
#[derive(Clone)]
pub(crate) struct View {
    status: watch::Receiver<Status>,
    calls: Calls,
}

impl View {
    /// As of the last time that the controller asked for the counters.
    pub fn status(&self) -> watch::Ref<'_, Status> {
        self.status.borrow()
    }

    pub async fn exporters(&self) -> Result<api::Exporters, SwitchError> {
        self.calls.call(|worker| Ok(worker.collector.exporters())).await
    }
}

fn gone() -> SwitchError {
    SwitchError("the collector has stopped".into())
}

#[derive(Clone)]
struct Calls(mpsc::Sender<Call>);

impl Calls {
    async fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Worker) -> io::Result<T> + Send + 'static,
    ) -> Result<T, SwitchError> {
        let (reply, answer) = oneshot::channel();
        _ = self.0.send(Box::new(|worker| _ = reply.send(work(worker)))).await;
        answer.await.map_err(|_| gone())?.map_err(|error| SwitchError(error.to_string()))
    }
}

struct Connection {
    calls: Calls,
    ended: Mutex<oneshot::Receiver<SwitchError>>,
}

impl Switch for Calls {
    type Session = Connection;

    async fn connect(&self, notifiers: Notifiers) -> Result<Connection, SwitchError> {
        let (hang_up, ended) = oneshot::channel();
        self.call(|worker| {
            (worker.notifiers, worker.hang_up) = (Some(notifiers), Some(hang_up));
            Ok(())
        })
        .await?;
        Ok(Connection { calls: self.clone(), ended: Mutex::new(ended) })
    }
}

impl Session for Connection {
    /// A Linux table's lock has ruled out a rival, and a BGP session is ours alone.
    async fn lead(&self) -> Result<(), SwitchError> {
        Ok(())
    }

    async fn prepare(&self) -> Result<PerLevel<usize>, SwitchError> {
        Ok(PerLevel([MAX_EXPORTED, 0, UNLIMITED]))
    }

    async fn read(&self, strays: Strays) -> Result<Snapshot, SwitchError> {
        self.calls.call(move |worker| worker.set.read(strays)).await
    }

    async fn write(&self, batch: &[Write]) -> Result<Vec<(usize, Refusal)>, SwitchError> {
        let batch = batch.to_vec();
        self.calls.call(move |worker| worker.write(&batch)).await
    }

    /// These count records, which are the policy's clock. The status has their weights.
    async fn counters(&self) -> Result<(Counters, Drops), SwitchError> {
        self.calls
            .call(|worker| {
                worker.publish_status();
                Ok((worker.set.pipeline.counters(), Drops::default()))
            })
            .await
    }

    async fn hits(&self, level: Level) -> Result<Vec<(Prefix, u64)>, SwitchError> {
        self.calls
            .call(move |worker| Ok(if level == Level::L1 { worker.set.hits() } else { Vec::new() }))
            .await
    }

    fn send(&self, request: Request) {
        let Request::Probe(probe) = request else { return };
        _ = self.calls.0.try_send(Box::new(move |worker| {
            if let Some((column, notifiers)) =
                worker.set.pipeline.probe(probe).zip(worker.notifiers.as_ref())
            {
                _ = notifiers.columns.try_send(column);
            }
        }));
    }

    async fn ended(&self) -> SwitchError {
        (&mut *self.ended.lock().await).await.unwrap_or_else(|_| gone())
    }
}
