//! The admin API's way to the task that owns the router.
//!
//! Routes and session events wait while a call runs. So no call looks at more of the table than one `Page`,
//! and the router's other work gets a turn after each call.

use tokio::sync::mpsc;

const QUEUE_LENGTH: usize = 64;

/// Work for the task that owns the router.
pub(super) type Call<D> = Box<dyn FnOnce(&mut D) + Send>;

pub(crate) struct Calls<D> {
    queue: mpsc::Receiver<Call<D>>,
    has_had_last_turn: bool,
}

impl<D> Calls<D> {
    pub(super) fn open() -> (mpsc::Sender<Call<D>>, Self) {
        let (sender, queue) = mpsc::channel(QUEUE_LENGTH);
        (sender, Self { queue, has_had_last_turn: false })
    }

    /// For a `select!`. Just after a call it is not ready at first, so that any other event goes before the next.
    pub(super) async fn next(&mut self) -> Option<Call<D>> {
        if std::mem::take(&mut self.has_had_last_turn) {
            tokio::task::yield_now().await;
        }
        let call = self.queue.recv().await;
        self.has_had_last_turn = true;
        call
    }
}
