//! The Linux side of the router: a TAP interface for each port, and Linux's routes, neighbours
//! and addresses, followed over netlink. It also writes the table of an exported hot set.
//!
//! ```text
//! Netlink ─► KernelMessage ─► KernelState ─► PublishedRoutes ─► KernelChanges
//!            Follower         Ipv6Choices
//! ```

mod dump_boundaries;
mod exported;
mod follower;
mod index;
mod ipv6_choice;
mod kernel;
mod link_refresh;
mod lookups;
mod message;
mod netlink;
mod objects;
mod policy;
mod published;
mod routes;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::net::IpAddr;
use std::sync::Arc;

pub(crate) use exported::{Disturbances, ExportedRoutes, ExportedTable};
pub(crate) use follower::KernelUpdate;
use kernel::KernelState;
use netlink::Netlink;
pub(crate) use published::KernelChanges;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

use crate::net::{Mac, Port};
use crate::os;
use crate::switch::PortState;

#[derive(Clone, Debug)]
pub(crate) struct TapSpec {
    pub port: Port,
    pub name: String,
    /// With `None`, the interface keeps its present MAC address or MTU.
    pub mac: Option<Mac>,
    pub mtu: Option<u16>,
}

pub(crate) struct HostEvents {
    pub changes: mpsc::Receiver<KernelUpdate>,
    pub frames: mpsc::Receiver<(Port, Vec<u8>)>,
}

struct Tap {
    index: u32,
    file: Arc<AsyncFd<File>>,
    /// The TAP's own MTU and its port's, while the port's is lower.
    lowered_mtu: Option<(u16, u16)>,
}

pub(crate) struct Host {
    taps: BTreeMap<Port, Tap>,
    requests: Netlink,
    table: u32,
    dumps: std::sync::mpsc::Sender<oneshot::Sender<()>>,
    _readers: JoinSet<()>,
}

impl Host {
    /// Makes the interfaces, brings them up, and follows the routes of `table`.
    pub fn start(specs: &[TapSpec], table: u32) -> io::Result<(Self, HostEvents)> {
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
        let (dumps, wanted) = std::sync::mpsc::channel();
        let changes = follower::start(empty_state(&taps, table), wanted)?;
        Ok((
            Self { taps, requests, table, dumps, _readers: readers },
            HostEvents { changes, frames },
        ))
    }

    /// The frame is lost if the interface is down.
    pub fn deliver(&self, port: Port, frame: &[u8]) {
        if let Some(tap) = self.taps.get(&port) {
            _ = tap.file.get_ref().write(frame);
        }
    }

    /// Has Linux resolve these neighbours, or check them if they are stale.
    pub fn use_neighbours(&self, neighbours: impl Iterator<Item = (Port, IpAddr)>) {
        for (port, address) in neighbours {
            let Some(tap) = self.taps.get(&port) else { continue };
            if let Err(error) = self.requests.use_neighbour(tap.index, address) {
                tracing::debug!(%address, %error, "cannot resolve a neighbour");
            }
        }
    }

    /// Gives a TAP its port's carrier, and an MTU that is no larger than its port's.
    pub fn follow_port(
        &mut self,
        PortState { port, has_carrier, mtu }: PortState,
    ) -> io::Result<()> {
        let Some(tap) = self.taps.get_mut(&port) else { return Ok(()) };
        os::set_carrier(&tap.file, has_carrier)?;
        let name = rustix::net::netdevice::index_to_name(&self.requests.0, tap.index)?;
        let now = os::link_state(&self.requests.0, &name)?.1.try_into().unwrap_or(u16::MAX);
        let own = tap.lowered_mtu.filter(|&(_, to)| to == now).map_or(now, |(from, _)| from);
        tap.lowered_mtu = (mtu < own).then_some((own, mtu));
        if own.min(mtu) == now { Ok(()) } else { self.requests.set_mtu(tap.index, own.min(mtu)) }
    }

    /// Returns a job that dumps Linux's state independently of the follower, for an audit.
    pub fn read_afresh(&self) -> impl FnOnce() -> io::Result<KernelChanges> + use<> {
        let kernel = empty_state(&self.taps, self.table);
        || follower::read_afresh(kernel)
    }

    /// Has the follower dump Linux's state again. `reply` comes back with the changes.
    pub fn read_again(&self, reply: oneshot::Sender<()>) {
        _ = self.dumps.send(reply);
    }
}

/// The fuzzer's way in: takes one datagram as the follower would.
#[cfg(any(test, feature = "fuzz"))]
pub(crate) fn follow(datagram: &[u8]) -> Option<KernelChanges> {
    let mut mirror =
        follower::Mirror::new(KernelState::new([(2, Port::try_from(1).ok()?)].into(), 254));
    mirror.apply(message::parse(datagram), false);
    Some(mirror.changes(&mut published::PublishedRoutes::default()))
}

fn empty_state(taps: &BTreeMap<Port, Tap>, table: u32) -> KernelState {
    KernelState::new(taps.iter().map(|(&port, tap)| (tap.index, port)).collect(), table)
}

fn open_tap(spec: &TapSpec, requests: &Netlink) -> io::Result<Tap> {
    let file = Arc::new(os::tap(&spec.name)?);
    let index = requests.bring_up(&spec.name, spec.mac)?;
    spec.mtu.map(|mtu| requests.set_mtu(index, mtu)).transpose()?;
    Ok(Tap { index, file, lowered_mtu: None })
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
