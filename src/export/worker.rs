//! The thread that owns the collector and the hot set. The controller sends it calls.

use std::io;
use std::time::Duration;

use tokio::net::UdpSocket;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, MissedTickBehavior, sleep_until};

use super::collector::Collector;
use super::hot_set::HotSet;
use super::status::Status;
use crate::switch::{Notifiers, Refusal, SwitchError, Write};

const WATCH_INTERVAL: Duration = Duration::from_millis(250);
/// A disturbance gets this long to end before the back end is read.
const SETTLING: Duration = Duration::from_secs(1);
/// Records are counted this many at a time. One template can release millions that have waited for it.
const MAX_SAMPLES: usize = 512;
/// Digests that wait for a busy controller. Past this they are dropped, as a switch's are.
const MAX_DIGESTS: usize = 1 << 20;

pub(super) type Call = Box<dyn FnOnce(&mut Worker) + Send>;

pub(super) struct Worker {
    pub set: HotSet,
    pub collector: Collector,
    pub status: watch::Sender<Status>,
    pub notifiers: Option<Notifiers>,
    /// Ends the controller's session, so that it reads the hot set again.
    pub hang_up: Option<oneshot::Sender<SwitchError>>,
    check_at: Option<Instant>,
}

impl Worker {
    pub fn new(mut collector: Collector, mut set: HotSet) -> Self {
        let status = watch::Sender::new(set.status(collector.status()));
        Self { set, collector, status, notifiers: None, hang_up: None, check_at: None }
    }

    /// Runs until `stop` is dropped. The back end is then closed.
    pub async fn run(
        mut self,
        mut calls: mpsc::Receiver<Call>,
        mut stop: oneshot::Receiver<()>,
    ) -> io::Result<()> {
        let mut watches = tokio::time::interval(WATCH_INTERVAL);
        watches.set_missed_tick_behavior(MissedTickBehavior::Delay);
        // During a nap the socket is not polled at all, or each datagram would still wake the thread.
        let (mut idle, mut next_drain) = (None, Instant::now());
        loop {
            tokio::select! {
                _ = &mut stop => return self.set.backend.close(),
                Some(call) = calls.recv() => call(&mut self),
                _ = watches.tick() => self.watch(),
                () = has_datagrams(idle.as_ref(), next_drain) => {
                    let (is_empty, had_records) = self.count_datagrams();
                    next_drain = if is_empty { Instant::now() + self.collector.gather_time } else { next_drain };
                    drop(idle.take());
                    if is_empty && !had_records {
                        idle = self.collector.socket.try_clone().and_then(UdpSocket::from_std).ok();
                    }
                    self.send_digests();
                }
            }
        }
    }

    /// Returns whether it took all that were waiting, and whether they had any records.
    fn count_datagrams(&mut self) -> (bool, bool) {
        let (mut samples, mut had_records) = (Vec::with_capacity(MAX_SAMPLES), false);
        let is_empty = self.collector.drain(|sample| {
            had_records = true;
            samples.push(sample);
            if samples.len() == MAX_SAMPLES {
                self.set.count_all(&samples);
                samples.clear();
            }
        });
        self.set.count_all(&samples);
        (is_empty, had_records)
    }

    /// Catches up with the back end first. An older disturbance that came to light after this batch
    /// would undo its refusals, and their alarm.
    pub fn write(&mut self, batch: &[Write]) -> io::Result<Vec<(usize, Refusal)>> {
        self.watch();
        self.set.write(batch)
    }

    pub fn publish_status(&mut self) {
        self.status.send_replace(self.set.status(self.collector.status()));
    }

    fn send_digests(&mut self) {
        let digests = self.set.pipeline.digests();
        match self
            .notifiers
            .as_ref()
            .filter(|_| !digests.is_empty())
            .map(|notifiers| notifiers.digests.try_reserve())
        {
            Some(Ok(place)) => place.send(std::mem::take(digests)),
            _ => digests.truncate(MAX_DIGESTS),
        }
    }

    fn watch(&mut self) {
        let (events, now) = (self.set.backend.disturbances(), Instant::now());
        if events.may_reach_more {
            self.set.next_hops.review(&*self.set.backend);
        }
        if self.check_at.take_if(|at| *at <= now).is_some() {
            let cause = match self.set.differs() {
                Ok(differs) => {
                    differs.then(|| "the exported routes are not those that were written".into())
                }
                Err(error) => Some(error.to_string()),
            };
            if let Some((cause, hang_up)) =
                cause.and_then(|cause| Some((cause, self.hang_up.take()?)))
            {
                _ = hang_up.send(SwitchError(cause));
            }
        }
        if events.may_differ {
            self.check_at.get_or_insert(now + SETTLING);
        }
        self.send_digests();
    }
}

async fn has_datagrams(idle: Option<&UdpSocket>, next_drain: Instant) {
    match idle {
        Some(socket) => _ = socket.readable().await,
        None if next_drain > Instant::now() => sleep_until(next_drain).await,
        None => tokio::task::yield_now().await,
    }
}

#[cfg(test)]
mod tests {
    use std::net::{IpAddr, SocketAddr};

    use super::*;
    use crate::bgp::tests::negotiated;
    use crate::bgp::{Negotiated, SharedAdjRibOut};
    use crate::export::ToBgp;
    use crate::formats::FlowOptions;
    use crate::switch::{Entry, Generation, Level, NextHopId, Op, Slot};

    #[test]
    fn only_a_session_that_is_newer_than_a_refusal_ends_its_alarm() {
        let out = SharedAdjRibOut::default();
        let start_session = |has_extended_next_hops| {
            let mut out = out.lock();
            out.negotiated = Some(Negotiated { has_extended_next_hops, ..negotiated(65000) });
            out.is_new = true;
        };
        let backend = ToBgp { switch: "switch".into(), out: out.clone() };
        let mut set = HotSet::new(Box::new(backend), Vec::new());
        let (next_hop, gateway) = (NextHopId(2), "2001:db8::1".parse::<IpAddr>().unwrap());
        set.next_hops.set(next_hop, Some(gateway.into()), &*set.backend);
        let loopback = SocketAddr::from(([127, 0, 0, 1], 0));
        let collector = Collector::bind(loopback, &FlowOptions::default()).unwrap();
        let mut worker = Worker::new(collector, set);

        start_session(false);
        let prefix = "1.0.0.0/8".parse().unwrap();
        let entry = Entry { next_hop, slot: Slot(1), generation: Generation(1) };
        let insert = Write::Entry { op: Op::Insert, level: Level::L1, prefix, entry };
        assert_eq!(worker.write(&[insert]).unwrap().len(), 1);
        worker.watch();
        assert!(worker.set.next_hops.alarm().is_some_and(|alarm| alarm.text.contains("RFC 8950")));

        start_session(true);
        worker.watch();
        assert_eq!(worker.set.next_hops.alarm(), None);
    }
}
