//! What the controller needs of a switch. P4Runtime provides it, and so does a test's faulty one.

use std::future::Future;

use tokio::sync::mpsc;

use super::{
    Counters, Digest, Drops, Entry, Level, LthdColumn, PerLevel, PortState, Punt, Refusal, Request,
    TableDump, Write,
};
use crate::net::Prefix;

/// The session is over, and the fate of its last write is unknown.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct SwitchError(pub String);

/// Where a switch puts what it says unasked. Each kind has its own bounded queue, and is dropped
/// when that is full, so that a flood of one costs the others nothing.
#[derive(Clone)]
pub(crate) struct Notifiers {
    pub digests: mpsc::Sender<Vec<Digest>>,
    pub columns: mpsc::Sender<LthdColumn>,
    pub punts: mpsc::Sender<Punt>,
    pub ports: mpsc::Sender<PortState>,
}

/// The other ends of [`Notifiers`].
pub(crate) struct Inbox {
    pub digests: mpsc::Receiver<Vec<Digest>>,
    pub columns: mpsc::Receiver<LthdColumn>,
    pub punts: mpsc::Receiver<Punt>,
    pub ports: mpsc::Receiver<PortState>,
}

impl Notifiers {
    pub fn open() -> (Self, Inbox) {
        const QUEUE: usize = 4096;
        let (digests, columns, punts, ports) = (
            mpsc::channel(QUEUE),
            mpsc::channel(QUEUE),
            mpsc::channel(QUEUE),
            mpsc::channel(QUEUE),
        );
        let inbox =
            Inbox { digests: digests.1, columns: columns.1, punts: punts.1, ports: ports.1 };
        (Self { digests: digests.0, columns: columns.0, punts: punts.0, ports: ports.0 }, inbox)
    }
}

pub(crate) trait Switch: Send + Sync + 'static {
    type Session: Session;

    fn connect(
        &self,
        notifiers: Notifiers,
    ) -> impl Future<Output = Result<Self::Session, SwitchError>> + Send;
}

/// What a read does with entries that cfca could not have written, such as one of no family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Strays {
    Count,
    Remove,
}

/// One connection. Dropping it hangs up.
pub(crate) trait Session: Send + Sync + 'static {
    /// Waits until this controller is the primary. Nothing else may be called before.
    fn lead(&self) -> impl Future<Output = Result<(), SwitchError>> + Send;

    /// Makes sure that the switch runs our program, and returns the levels' sizes.
    fn prepare(&self) -> impl Future<Output = Result<PerLevel<usize>, SwitchError>> + Send;

    /// Reads every table. The levels' entries go to `see`, and are not in the dump.
    fn scan(
        &self,
        strays: Strays,
        see: impl FnMut(Level, Prefix, Entry) + Send,
    ) -> impl Future<Output = Result<TableDump, SwitchError>> + Send;

    fn read(&self, strays: Strays) -> impl Future<Output = Result<TableDump, SwitchError>> + Send {
        async move {
            let mut entries = PerLevel::<Vec<_>>::default();
            let keep = |level, prefix, entry| entries[level].push((prefix, entry));
            let rest = self.scan(strays, keep).await?;
            Ok(TableDump { entries, ..rest })
        }
    }

    /// Applies a batch, in any order. Returns the writes that were refused, by ascending index.
    fn write(
        &self,
        batch: &[Write],
    ) -> impl Future<Output = Result<Vec<(usize, Refusal)>, SwitchError>> + Send;

    fn counters(&self) -> impl Future<Output = Result<(Counters, Drops), SwitchError>> + Send;

    /// The packets that each entry of a level has served.
    fn hits(
        &self,
        level: Level,
    ) -> impl Future<Output = Result<Vec<(Prefix, u64)>, SwitchError>> + Send;

    /// Sends a packet-out, or drops it if too many are waiting.
    fn send(&self, request: Request);

    /// Waits until the connection is lost or another controller has taken over.
    fn ended(&self) -> impl Future<Output = SwitchError> + Send;
}
