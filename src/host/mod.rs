//! The Linux side of the router: a TAP interface for each port, and Linux's routes, neighbours
//! and addresses, followed over netlink. It also writes the table of an exported hot set.

mod exported;
mod follower;
mod message;
mod mirror;
mod netlink;
mod routes;

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::net::IpAddr;
use std::sync::Arc;

pub(crate) use exported::{ExportedTable, Found, Way};
use netlink::Netlink;
pub(crate) use routes::{LINUX, UNREACHABLE};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::manager::Interface;
use crate::net::{Mac, Port, Prefix};
use crate::os;

/// A port, and the TAP interface that it is to have.
#[derive(Clone, Debug)]
pub(crate) struct TapSpec {
    pub port: Port,
    pub name: String,
    /// Without one, the interface keeps what Linux gave it.
    pub mac: Option<Mac>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Neighbour {
    pub mac: Mac,
    /// Set by hand, and so not to be refreshed.
    pub permanent: bool,
}

/// A step from one state of Linux to another. It must be applied whole, since a part of it may
/// be a table that Linux never had.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    /// The ports' interfaces and all local addresses, if any of them changed.
    pub interfaces: Option<(BTreeMap<Port, Interface>, BTreeSet<IpAddr>)>,
    pub neighbours: Vec<((Port, IpAddr), Option<Neighbour>)>,
    /// Keys that routes have as their next hops, each with the name of where it now leads.
    pub definitions: Vec<(Arc<str>, Arc<str>)>,
    pub routes: Vec<(Prefix, Option<Arc<str>>)>,
}

/// What comes from Linux.
pub(crate) struct Events {
    pub changes: mpsc::Receiver<io::Result<Changes>>,
    pub frames: mpsc::Receiver<(Port, Vec<u8>)>,
}

struct Tap {
    index: u32,
    file: Arc<AsyncFd<File>>,
}

pub(crate) struct Host {
    taps: BTreeMap<Port, Tap>,
    requests: Netlink,
    neighbours: BTreeMap<(Port, IpAddr), Neighbour>,
    _readers: JoinSet<()>,
}

impl Host {
    /// Makes the interfaces, brings them up, and follows the routes of `table`.
    pub fn start(specs: &[TapSpec], table: u32) -> io::Result<(Self, Events)> {
        let requests = Netlink::open()?;
        let (frame_sender, frames) = mpsc::channel(4096);
        let (mut taps, mut readers) = (BTreeMap::new(), JoinSet::new());
        for spec in specs {
            let tap = open_tap(spec, &requests).map_err(|error| {
                let hint = match error.kind() {
                    ErrorKind::PermissionDenied => "; --host needs root or CAP_NET_ADMIN",
                    ErrorKind::ResourceBusy => "; another controller has it",
                    ErrorKind::InvalidInput => "; is there another interface of that name?",
                    _ => "",
                };
                io::Error::new(
                    error.kind(),
                    format!("cannot make the TAP interface {}: {error}{hint}", spec.name),
                )
            })?;
            readers.spawn(read_frames(spec.port, tap.file.clone(), frame_sender.clone()));
            taps.insert(spec.port, tap);
        }
        let changes =
            follower::start(taps.iter().map(|(&port, tap)| (tap.index, port)).collect(), table)?;
        Ok((
            Self { taps, requests, neighbours: BTreeMap::new(), _readers: readers },
            Events { changes, frames },
        ))
    }

    /// Hands Linux a frame. It is lost if the interface is down.
    pub fn deliver(&self, port: Port, frame: &[u8]) {
        if let Some(tap) = self.taps.get(&port) {
            _ = tap.file.get_ref().write(frame);
        }
    }

    pub fn note(&mut self, key: (Port, IpAddr), neighbour: Option<Neighbour>) {
        match neighbour {
            Some(neighbour) => self.neighbours.insert(key, neighbour),
            None => self.neighbours.remove(&key),
        };
    }

    /// Has Linux look for those of these neighbours that it does not know.
    pub fn resolve(&self, wanted: impl Iterator<Item = (Port, IpAddr)>) {
        let unknown: BTreeSet<_> =
            wanted.filter(|key| !self.neighbours.contains_key(key)).collect();
        unknown.into_iter().for_each(|key| self.touch(key));
    }

    /// Linux never sees forwarded traffic, and would let its neighbours go stale.
    pub fn refresh(&self) {
        self.neighbours
            .iter()
            .filter(|neighbour| !neighbour.1.permanent)
            .for_each(|(&key, _)| self.touch(key));
    }

    fn touch(&self, (port, address): (Port, IpAddr)) {
        if let Some(Err(error)) =
            self.taps.get(&port).map(|tap| self.requests.use_neighbour(tap.index, address))
        {
            tracing::debug!(%address, %error, "cannot resolve a neighbour");
        }
    }
}

/// The fuzzer's way in: takes one datagram as the follower would.
#[cfg(any(test, feature = "fuzz"))]
pub(crate) fn follow(datagram: &[u8]) -> Option<Changes> {
    let mut mirror = mirror::Mirror::new([(2, Port::try_from(1).ok()?)].into(), 254);
    mirror.needs_dump = false;
    message::parse(datagram).into_iter().for_each(|message| mirror.apply(message));
    mirror.changes()
}

fn open_tap(spec: &TapSpec, requests: &Netlink) -> io::Result<Tap> {
    let file = Arc::new(os::tap(&spec.name)?);
    let index = requests.bring_up(&spec.name, spec.mac)?;
    Ok(Tap { index, file })
}

async fn read_frames(port: Port, file: Arc<AsyncFd<File>>, frames: mpsc::Sender<(Port, Vec<u8>)>) {
    let mut buffer = vec![0; 1 << 16];
    loop {
        match file
            .async_io(Interest::READABLE | Interest::ERROR, |mut file| file.read(&mut buffer))
            .await
        {
            Ok(length) if frames.send((port, buffer[..length].to_vec())).await.is_ok() => {}
            Ok(_) => return,
            Err(error) => {
                return tracing::error!(%port, %error, "the port's TAP interface is gone; restart the controller to make it anew");
            }
        }
    }
}
