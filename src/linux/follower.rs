//! The thread that follows Linux: by its notifications, and by a dump whenever those may not tell all.
//!
//! A dump is no snapshot. What was notified meanwhile is applied on top of it before anything is told,
//! and one that may have missed something is made again, ever more rarely, until one has not.

use std::io::{self, ErrorKind};
use std::sync::mpsc as blocking;
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot};

use super::dump_boundaries::DumpBoundaries;
use super::kernel::{Dirty, KernelState};
use super::message::{Edit, Message};
use super::netlink::Netlink;
use super::published::{Changes, PublishedRoutes};
use crate::net::Family;

/// The most datagrams that go into one step.
const BURST: usize = 2000;
/// The most notifications that are kept during a dump.
const MAX_QUEUED: usize = 1 << 20;
const FIRST_REPEAT: Duration = Duration::from_millis(200);
const LAST_REPEAT: Duration = Duration::from_secs(30);

/// Changes, and those who wait for them to be applied.
pub(crate) type Step = io::Result<(Changes, Vec<oneshot::Sender<()>>)>;

/// While the channel is full, the socket fills up instead, and then the follower dumps anew. So it does
/// for each of the `requests`.
pub(super) fn start(
    kernel: KernelState,
    requests: blocking::Receiver<oneshot::Sender<()>>,
) -> io::Result<mpsc::Receiver<Step>> {
    let (sender, receiver) = mpsc::channel(64);
    let (published, dirty, buffer, repeat_at) = Default::default();
    let mut follower = Follower {
        notifications: Netlink::subscribed()?,
        kernel,
        published,
        dirty,
        buffer,
        repeat_at,
        delay: FIRST_REPEAT,
        sender,
    };
    follower.notifications.set_timeout(FIRST_REPEAT / 2)?;
    std::thread::Builder::new().name("netlink".into()).spawn(move || {
        if let Err(error) = follower.run(&requests) {
            _ = follower.sender.blocking_send(Err(error));
        }
    })?;
    Ok(receiver)
}

/// All that Linux has now, by a dump of its own.
pub(super) fn read_afresh(mut kernel: KernelState) -> io::Result<Changes> {
    let mut dirty = Dirty { all: true, ..Dirty::default() };
    Netlink::open()?.dump(|datagram| {
        for message in datagram {
            kernel.apply(message, false, &mut dirty);
        }
        Ok(())
    })?;
    Ok(PublishedRoutes::default().changes(&kernel, &mut dirty))
}

struct Follower {
    notifications: Netlink,
    kernel: KernelState,
    published: PublishedRoutes,
    dirty: Dirty,
    buffer: Vec<u8>,
    /// When the next dump is due that is only to make sure, and the pause before the one after it.
    repeat_at: Option<Instant>,
    delay: Duration,
    sender: mpsc::Sender<Step>,
}

impl Follower {
    fn run(&mut self, requests: &blocking::Receiver<oneshot::Sender<()>>) -> io::Result<()> {
        self.dump(Vec::new())?;
        while !self.sender.is_closed() {
            if std::mem::take(&mut self.dirty.is_ambiguous) && self.repeat_at.is_none() {
                self.repeat_at = Some(Instant::now() + self.delay);
                self.delay = LAST_REPEAT.min(2 * self.delay);
            }
            let mut count = 0;
            while !self.dirty.needs_resync && count < BURST && self.follow(count == 0)? {
                count += 1;
            }
            let waiting: Vec<_> = requests.try_iter().collect();
            if self.dirty.needs_resync
                || !waiting.is_empty()
                || self.repeat_at.is_some_and(|at| at <= Instant::now())
            {
                // What is queued is older than the dump will be, and may have gaps.
                while self.follow(false)? {}
                let changes = self.published.early_changes(&self.kernel, &mut self.dirty);
                self.publish(changes);
                self.dump(waiting)?;
            } else {
                let changes = self.published.changes(&self.kernel, &mut self.dirty);
                self.publish(changes);
            }
        }
        Ok(())
    }

    fn publish(&self, changes: Changes) {
        if !changes.is_empty() {
            _ = self.sender.blocking_send(Ok((changes, Vec::new())));
        }
    }

    /// Applies one datagram, and returns whether there may be more.
    fn follow(&mut self, wait: bool) -> io::Result<bool> {
        let messages = self.receive(wait)?;
        let has_more = messages.is_some();
        for message in messages.into_iter().flatten() {
            self.kernel.apply(message, false, &mut self.dirty);
        }
        Ok(has_more)
    }

    fn receive(&mut self, wait: bool) -> io::Result<Option<Vec<Message>>> {
        match self.notifications.receive(&mut self.buffer, wait) {
            Ok(messages) => Ok(Some(messages)),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                tracing::info!("netlink overflowed; reading Linux's routes again");
                self.dirty.needs_resync = true;
                Ok(Some(Vec::new()))
            }
            Err(error) => Err(error),
        }
    }

    fn dump(&mut self, waiting: Vec<oneshot::Sender<()>>) -> io::Result<()> {
        let mut kernel = KernelState::new(self.kernel.ports.clone(), self.kernel.table);
        let (mut boundaries, mut queued, mut dumped) =
            (DumpBoundaries::default(), Vec::new(), Dirty { all: true, ..Dirty::default() });
        self.dirty = Dirty { all: true, ..Dirty::default() };
        Netlink::open()?.dump(|datagram| {
            for message in datagram {
                if let Message::Route(_, route) = &message {
                    boundaries.see((route.table == kernel.table).then_some(route.prefix));
                }
                self.dirty.is_ambiguous |= message == Message::Interrupted;
                kernel.apply(message, false, &mut dumped);
            }
            boundaries.end_datagram();
            while queued.len() < MAX_QUEUED
                && let Some(messages) = self.receive(false)?
            {
                queued.extend(messages);
            }
            Ok(())
        })?;
        // After a gap, a message may be older than the dump and never be put right.
        self.dirty.needs_resync |= queued.len() >= MAX_QUEUED;
        let has_gap = self.dirty.needs_resync;
        let takes_ipv6_away = |message: &Message| match message {
            Message::Route(edit, route) => {
                *edit == Edit::Delete && route.prefix.family() == Family::V6
            }
            message => !matches!(message, Message::Neighbour(_) | Message::Rule(..)),
        };
        let old = std::mem::replace(&mut self.kernel, kernel);
        if !boundaries.is_empty() && (has_gap || queued.iter().any(takes_ipv6_away)) {
            self.kernel.routes.inherit(old.routes, boundaries.into_test());
            self.dirty.is_ambiguous = true;
        }
        for message in queued.into_iter().filter(|_| !has_gap) {
            self.kernel.apply(message, true, &mut self.dirty);
        }
        // Even an empty table is news.
        _ = self
            .sender
            .blocking_send(Ok((self.published.changes(&self.kernel, &mut self.dirty), waiting)));
        self.repeat_at = None;
        self.delay = if self.dirty.is_ambiguous { self.delay } else { FIRST_REPEAT };
        Ok(())
    }
}
