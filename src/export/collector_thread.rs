//! The thread that runs the collector. It goes on reading while the planner's task loads a table.

use std::io;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tokio::sync::{mpsc, oneshot, watch};

use super::collector::{Collector, CollectorStatus};
use crate::formats::{Departure, FlowOptions, Sample};
use crate::net::Prefix;
use crate::proto::admin as api;

/// Of the thread that decodes datagrams. The fuzzer gives the decoder the same.
pub(crate) const STACK_SIZE: usize = 2 << 20;
/// The most samples in one message. One template can release millions that have waited for it.
const MAX_SAMPLES: usize = 4096;
/// In messages. While the queue is full the socket is not read, and Linux counts what it then drops.
const QUEUE_LENGTH: usize = 256;
const STATUS_INTERVAL: Duration = Duration::from_millis(50);

/// A flow record that has traffic.
pub(crate) struct CollectedRecord {
    pub destination: Prefix,
    pub weight: u64,
    pub bytes: u64,
    pub departure: Departure,
}

pub(crate) enum CollectorEvent {
    Samples(Vec<CollectedRecord>),
    /// A status comes after the samples of all the records that it counts.
    Status(CollectorStatus),
}

/// The thread ends once this is dropped.
pub(crate) struct CollectorThread {
    pub queue: mpsc::Receiver<CollectorEvent>,
    /// The last that has been taken from the queue.
    pub status: CollectorStatus,
    questions: mpsc::Sender<oneshot::Sender<api::Exporters>>,
    options: watch::Sender<FlowOptions>,
}

impl CollectorThread {
    pub fn start(mut collector: Collector) -> io::Result<Self> {
        let ((sender, queue), (questions, asked)) =
            (mpsc::channel(QUEUE_LENGTH), mpsc::channel(64));
        let (status, (options, changed_options)) =
            (collector.status(), watch::channel(FlowOptions::default()));
        let thread = std::thread::Builder::new().name("collector".into()).stack_size(STACK_SIZE);
        thread.spawn(move || run(collector, &sender, asked, changed_options))?;
        Ok(Self { queue, status, questions, options })
    }

    pub fn set_options(&self, options: FlowOptions) {
        self.options.send_replace(options);
    }

    /// `reply` is dropped if too many are waiting.
    pub fn ask_for_exporters(&self, reply: oneshot::Sender<api::Exporters>) {
        _ = self.questions.try_send(reply);
    }
}

fn run(
    mut collector: Collector,
    queue: &mpsc::Sender<CollectorEvent>,
    mut questions: mpsc::Receiver<oneshot::Sender<api::Exporters>>,
    mut options: watch::Receiver<FlowOptions>,
) {
    let mut next_status = Instant::now();
    while !queue.is_closed() {
        if options.has_changed().unwrap_or(false) {
            collector.decoder.set_options(options.borrow_and_update().clone());
        }
        let mut samples = Vec::new();
        let is_empty = collector.drain(|Sample { destination, weight, bytes, .. }, departure| {
            if let Some(destination) = destination.filter(|_| weight > 0) {
                samples.push(CollectedRecord { destination, weight, bytes, departure });
            }
            if samples.len() == MAX_SAMPLES {
                _ = queue.blocking_send(CollectorEvent::Samples(std::mem::take(&mut samples)));
            }
        });
        if !samples.is_empty() {
            _ = queue.blocking_send(CollectorEvent::Samples(samples));
        }
        if Instant::now() >= next_status {
            next_status = Instant::now() + STATUS_INTERVAL;
            _ = queue.blocking_send(CollectorEvent::Status(collector.status()));
        }
        while let Ok(reply) = questions.try_recv() {
            _ = reply.send(collector.decoder.report());
        }
        if is_empty {
            wait_for_datagrams(&collector);
        }
    }
}

/// Waits for a datagram, or until a status is due, and then lets more gather.
fn wait_for_datagrams(collector: &Collector) {
    let timeout = Timespec::try_from(STATUS_INTERVAL).unwrap_or_default();
    if poll(&mut [PollFd::new(&collector.socket, PollFlags::IN)], Some(&timeout)) != Ok(0) {
        std::thread::sleep(collector.gather_time);
    }
}
