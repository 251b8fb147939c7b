//! The thread that follows Linux by its notifications, and by a dump whenever they may be incomplete.
//!
//! A dump is no snapshot, so the notifications that came meanwhile are applied on top of it before anything is
//! published. A dump that may have missed something is repeated, ever more rarely, until a dump is clean.

use std::io::{self, ErrorKind};
use std::sync::mpsc as blocking;
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot};

use super::dump_boundaries::DumpBoundaries;
use super::ipv6_choice::Ipv6Choices;
use super::kernel::{Dirty, KernelState};
use super::link_refresh::LinkListing;
use super::message::{KernelMessage, RouteEdit};
use super::netlink::Netlink;
use super::published::{KernelChanges, PublishedRoutes};
use crate::net::Family;

/// The most datagrams that go into one [`KernelUpdate`].
const BURST: usize = 2000;
/// The most notifications that are kept during a dump.
const MAX_QUEUED: usize = 1 << 20;
const FIRST_REPEAT: Duration = Duration::from_millis(200);
const LAST_REPEAT: Duration = Duration::from_secs(30);
/// How often a query is repeated because Linux has changed meanwhile.
const ATTEMPTS: usize = 4;

/// Changes, and the replies to send once they have been applied.
pub(crate) type KernelUpdate = io::Result<(KernelChanges, Vec<oneshot::Sender<()>>)>;

/// Each of the `requests` causes a dump. So does a full channel, once the socket overflows behind it.
pub(super) fn start(
    kernel: KernelState,
    requests: blocking::Receiver<oneshot::Sender<()>>,
) -> io::Result<mpsc::Receiver<KernelUpdate>> {
    let (sender, receiver) = mpsc::channel(64);
    let mut follower = Follower {
        notifications: Netlink::subscribed()?,
        queries: Netlink::strict()?,
        mirror: Mirror::new(kernel),
        published: PublishedRoutes::default(),
        buffer: Vec::new(),
        repeat_at: None,
        repeat_delay: FIRST_REPEAT,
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

pub(super) fn read_afresh(kernel: KernelState) -> io::Result<KernelChanges> {
    let (mut mirror, netlink) = (Mirror::new(kernel), Netlink::open()?);
    netlink.dump(|datagram| {
        mirror.apply(datagram, false);
        Ok(())
    })?;
    mirror.choices.review(&mirror.kernel, &mut mirror.dirty, &netlink)?;
    Ok(mirror.changes(&mut PublishedRoutes::default()))
}

/// Our copy of Linux's state, from one dump and the notifications after it.
pub(super) struct Mirror {
    pub kernel: KernelState,
    pub choices: Ipv6Choices,
    pub dirty: Dirty,
}

impl Mirror {
    pub fn new(kernel: KernelState) -> Self {
        Self { kernel, choices: Ipv6Choices::default(), dirty: Dirty::all() }
    }

    pub fn apply(&mut self, messages: Vec<KernelMessage>, during_dump: bool) {
        for message in messages {
            if let KernelMessage::Route(_, route) = &message {
                self.choices.see(route, &self.kernel);
            }
            self.kernel.apply(message, during_dump, &mut self.dirty);
        }
    }

    pub fn changes(&mut self, published: &mut PublishedRoutes) -> KernelChanges {
        published.changes(&self.kernel, &self.choices, &mut self.dirty)
    }

    /// Whether Linux may have changed routes without a message.
    fn is_in_doubt(&self) -> bool {
        self.dirty.needs_resync || !self.dirty.links.is_empty()
    }
}

struct Follower {
    notifications: Netlink,
    queries: Netlink,
    mirror: Mirror,
    published: PublishedRoutes,
    buffer: Vec<u8>,
    /// When a doubtful dump is to be repeated, and the pause before the repeat after that.
    repeat_at: Option<Instant>,
    repeat_delay: Duration,
    sender: mpsc::Sender<KernelUpdate>,
}

impl Follower {
    fn run(&mut self, requests: &blocking::Receiver<oneshot::Sender<()>>) -> io::Result<()> {
        self.dump(Vec::new())?;
        while !self.sender.is_closed() {
            if std::mem::take(&mut self.mirror.dirty.is_ambiguous) && self.repeat_at.is_none() {
                self.repeat_at = Some(Instant::now() + self.repeat_delay);
                self.repeat_delay = LAST_REPEAT.min(2 * self.repeat_delay);
            }
            self.follow_burst(true)?;
            self.settle_doubts()?;

            let waiting: Vec<_> = requests.try_iter().collect();
            let is_repeat_due = self.repeat_at.is_some_and(|at| at <= Instant::now());
            if self.mirror.is_in_doubt() || !waiting.is_empty() || is_repeat_due {
                // Drain the notifications: they are older than the dump will be, and may have gaps.
                while self.follow(false)? {}
                self.publish_neighbours();
                self.dump(waiting)?;
            } else {
                let changes = self.mirror.changes(&mut self.published);
                self.publish(changes);
            }
        }
        Ok(())
    }

    fn publish(&self, changes: KernelChanges) {
        if !changes.is_empty() {
            _ = self.sender.blocking_send(Ok((changes, Vec::new())));
        }
    }

    /// A lost gateway must leave its multipath groups at once, and not wait for the routes to be read.
    fn publish_neighbours(&mut self) {
        let changes = self.published.neighbour_changes(&self.mirror.kernel, &mut self.mirror.dirty);
        self.publish(changes);
    }

    /// Returns whether there was any notification.
    fn follow_burst(&mut self, wait: bool) -> io::Result<bool> {
        let mut count = 0;
        while !self.mirror.is_in_doubt() && count < BURST && self.follow(wait && count == 0)? {
            count += 1;
        }
        Ok(count > 0)
    }

    /// Applies one datagram, and returns whether there may be more.
    fn follow(&mut self, wait: bool) -> io::Result<bool> {
        let Some(messages) = self.receive(wait)? else { return Ok(false) };
        self.mirror.apply(messages, false);
        Ok(true)
    }

    fn receive(&mut self, wait: bool) -> io::Result<Option<Vec<KernelMessage>>> {
        match self.notifications.receive(&mut self.buffer, wait) {
            Ok(messages) => Ok(Some(messages)),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                tracing::info!("netlink overflowed; reading Linux's routes again");
                self.mirror.dirty.needs_resync = true;
                Ok(Some(Vec::new()))
            }
            Err(error) => Err(error),
        }
    }

    fn receive_waiting(&mut self, queued: &mut Vec<KernelMessage>) -> io::Result<()> {
        while queued.len() < MAX_QUEUED
            && let Some(messages) = self.receive(false)?
        {
            queued.extend(messages);
        }
        self.mirror.dirty.needs_resync |= queued.len() >= MAX_QUEUED;
        Ok(())
    }

    /// Asks Linux what its notifications leave open. Any doubt that remains takes a whole dump.
    fn settle_doubts(&mut self) -> io::Result<()> {
        for attempts_left in (0..ATTEMPTS).rev() {
            if !self.mirror.dirty.needs_resync && !self.mirror.dirty.links.is_empty() {
                self.refresh_links()?;
            }
            if self.mirror.is_in_doubt() {
                continue;
            }
            // An answer may be ahead of the notifications, which must then go into the same update.
            let has_changed = self.review_ipv6()?;
            if !has_changed || attempts_left == 0 || !self.follow_burst(false)? {
                break;
            }
        }
        Ok(())
    }

    fn review_ipv6(&mut self) -> io::Result<bool> {
        let Mirror { kernel, choices, dirty } = &mut self.mirror;
        choices.review(kernel, dirty, &self.queries)
    }

    /// The links stay dirty if Linux changes them while they are read.
    fn refresh_links(&mut self) -> io::Result<()> {
        self.publish_neighbours();
        self.queries.wait_for_change_under_way()?;
        let mut queued = Vec::new();
        self.receive_waiting(&mut queued)?;
        self.mirror.apply(std::mem::take(&mut queued), false);

        let listing =
            LinkListing::read(self.mirror.dirty.links.clone(), &self.mirror.kernel, &self.queries)?;
        self.queries.wait_for_change_under_way()?;
        self.receive_waiting(&mut queued)?;
        let Mirror { kernel, dirty, .. } = &mut self.mirror;
        if !queued.iter().any(|message| listing.is_disturbed_by(message, kernel)) {
            dirty.links.clear();
            // Which IPv6 route Linux uses can depend on any link.
            dirty.interfaces = true;
            listing.apply(kernel, dirty);
        }
        self.mirror.apply(queued, false);
        Ok(())
    }

    fn dump(&mut self, waiting: Vec<oneshot::Sender<()>>) -> io::Result<()> {
        tracing::debug!("reading all of Linux's routes");
        let KernelState { ports, table, .. } = &self.mirror.kernel;
        let mut dumped = Mirror::new(KernelState::new(ports.clone(), *table));
        let (mut boundaries, mut queued, mut is_interrupted) =
            (DumpBoundaries::default(), Vec::new(), false);
        self.mirror.dirty = Dirty::all();
        Netlink::open()?.dump(|datagram| {
            for message in &datagram {
                if let KernelMessage::Route(_, route) = message {
                    boundaries.see((route.table == dumped.kernel.table).then_some(route.prefix));
                }
                is_interrupted |= *message == KernelMessage::Interrupted;
            }
            boundaries.end_datagram();
            dumped.apply(datagram, false);
            self.receive_waiting(&mut queued)
        })?;

        // After lost notifications, a queued one may be older than the dump, and nothing would correct it.
        let has_gap = self.mirror.dirty.needs_resync;
        dumped.dirty =
            Dirty { needs_resync: has_gap, is_ambiguous: is_interrupted, ..Dirty::all() };
        if !boundaries.is_empty() && (has_gap || queued.iter().any(may_remove_ipv6_routes)) {
            dumped.kernel.inherit_routes(&self.mirror.kernel, boundaries.into_skip_test());
            dumped.dirty.is_ambiguous = true;
        }
        dumped.choices.inherit(&self.mirror.choices);
        self.mirror = dumped;
        if !has_gap {
            self.mirror.apply(queued, true);
        }
        self.review_ipv6()?;
        // Send even no changes: the receiver must learn that the table has been read.
        _ = self.sender.blocking_send(Ok((self.mirror.changes(&mut self.published), waiting)));
        self.repeat_at = None;
        if !self.mirror.dirty.is_ambiguous {
            self.repeat_delay = FIRST_REPEAT;
        }
        Ok(())
    }
}

fn may_remove_ipv6_routes(message: &KernelMessage) -> bool {
    match message {
        KernelMessage::Route(edit, route) => {
            *edit == RouteEdit::Delete && route.prefix.family() == Family::V6
        }
        KernelMessage::Neighbour(_) | KernelMessage::Rule(..) => false,
        _ => true,
    }
}
