//! The thread that follows Linux.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};

use tokio::sync::mpsc;

use super::Changes;
use super::mirror::Mirror;
use super::netlink::Netlink;
use crate::net::Port;

/// The most datagrams that go into one step.
const BURST: usize = 2000;

/// While the channel is full, the socket fills up instead, and then the follower dumps anew.
pub(super) fn start(
    ports: BTreeMap<u32, Port>,
    table: u32,
) -> io::Result<mpsc::Receiver<io::Result<Changes>>> {
    let (sender, receiver) = mpsc::channel(64);
    let (notifications, dumps) = (Netlink::subscribed()?, Netlink::open()?);
    let mut follower = Follower {
        notifications,
        dumps,
        mirror: Mirror::new(ports, table),
        buffer: Vec::new(),
        may_dump: true,
    };
    std::thread::Builder::new().name("netlink".into()).spawn(move || {
        loop {
            let Some(step) = follower.step().transpose() else { continue };
            let failed = step.is_err();
            if sender.blocking_send(step).is_err() || failed {
                return;
            }
        }
    })?;
    Ok(receiver)
}

struct Follower {
    notifications: Netlink,
    dumps: Netlink,
    mirror: Mirror,
    buffer: Vec<u8>,
    /// Nothing is to be told before the next dump.
    may_dump: bool,
}

impl Follower {
    fn step(&mut self) -> io::Result<Option<Changes>> {
        let mut count = 0;
        while !self.mirror.needs_dump && count < BURST && self.receive(count == 0)? {
            count += 1;
        }
        if self.mirror.needs_dump {
            // What is queued is older than the dump will be, and may have gaps.
            while self.receive(false)? {}
            // A lost neighbour or a changed object need not wait for the dump.
            if !std::mem::take(&mut self.may_dump)
                && let Some(changes) = self.mirror.changes()
            {
                self.may_dump = true;
                return Ok(Some(changes));
            }
            self.mirror.clear();
            self.dumps.dump(|message| self.mirror.apply(message))?;
            self.mirror.needs_dump = false;
            // Even an empty table is news.
            return Ok(Some(self.mirror.changes().unwrap_or_default()));
        }
        Ok(self.mirror.changes())
    }

    /// Returns whether there may be more.
    fn receive(&mut self, wait: bool) -> io::Result<bool> {
        match self.notifications.receive(&mut self.buffer, wait) {
            Ok(messages) => messages.into_iter().for_each(|message| self.mirror.apply(message)),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                tracing::info!("netlink overflowed; reading Linux's routes again");
                self.mirror.needs_dump = true;
            }
            Err(error) => return Err(error),
        }
        Ok(true)
    }
}
