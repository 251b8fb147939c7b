//! The embedded switch's ports: packet sockets on real interfaces.

use std::io::{self, ErrorKind};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use itertools::Itertools;
use rustix::net::netdevice::{index_to_name, name_to_index};
use socket2::Socket;

use crate::net::Port;
use crate::os::{self, Ring};
use crate::switch::PortState;

/// The most frames that have the pipeline in one turn.
const BURST: usize = 128;
const VLAN: [u8; 2] = [0x81, 0];

/// `PORT@INTERFACE`.
#[derive(Clone, Debug)]
pub(crate) struct PortBinding {
    pub port: Port,
    pub interface: String,
}

impl PortBinding {
    pub fn check_distinct(bindings: &[Self]) -> io::Result<()> {
        match bindings.iter().map(|binding| binding.port).duplicates().next() {
            Some(port) => Err(io::Error::other(format!("port {port} has two interfaces"))),
            None => Ok(()),
        }
    }
}

impl FromStr for PortBinding {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (port, interface) =
            text.split_once('@').ok_or("expected PORT@INTERFACE, such as 1@veth0")?;
        Ok(Self { port: port.parse::<Port>()?.front_panel()?, interface: interface.into() })
    }
}

pub(super) struct PortSocket {
    port: Port,
    name: String,
    index: u32,
    socket: Arc<Socket>,
}

/// Frames, one after the other.
#[derive(Default)]
pub(super) struct FrameBurst {
    pub bytes: Vec<u8>,
    pub frames: Vec<std::ops::Range<usize>>,
}

impl FrameBurst {
    /// Waits for frames, but may come back with none.
    pub fn refill(&mut self, ring: &mut Ring, patience: Option<Duration>) {
        self.bytes.clear();
        self.frames.clear();
        if !ring.take(|frame, was_tagged| self.push(frame, was_tagged)) {
            // The socket goes on once its link is back.
            _ = ring.wait(patience);
        }
        while self.frames.len() < BURST
            && ring.take(|frame, was_tagged| self.push(frame, was_tagged))
        {}
    }

    fn push(&mut self, frame: &[u8], was_tagged: bool) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(frame);
        // Without its tag, the frame would pass for one that the program routes.
        if let Some(ether_type) = self.bytes.get_mut(start + 12..start + 14).filter(|_| was_tagged)
        {
            ether_type.copy_from_slice(&VLAN);
        }
        self.frames.push(start..self.bytes.len());
    }
}

impl PortSocket {
    pub fn open(&PortBinding { port, ref interface }: &PortBinding) -> io::Result<(Self, Ring)> {
        let (socket, ring) = os::packet_socket(interface).map_err(|error| {
            let hint = if error.kind() == ErrorKind::PermissionDenied {
                "; that needs root or CAP_NET_RAW"
            } else {
                ""
            };
            io::Error::new(
                error.kind(),
                format!("cannot open {interface} as port {port}: {error}{hint}"),
            )
        })?;
        let index = name_to_index(&socket, interface)?;
        Ok((Self { port, name: interface.clone(), index, socket }, ring))
    }

    /// An interface that has gone has no carrier, even if a new one has its name.
    pub fn state(&self) -> PortState {
        let state = index_to_name(&self.socket, self.index)
            .ok()
            .and_then(|name| os::link_state(&self.socket, &name).ok());
        let (has_carrier, mtu) = state.unwrap_or((false, u32::MAX));
        PortState { port: self.port, has_carrier, mtu: mtu.try_into().unwrap_or(u16::MAX) }
    }

    /// As on a wire, a frame that cannot be sent is lost.
    pub fn transmit<'a>(&self, frames: impl Iterator<Item = &'a [u8]>) {
        if let lost @ 1.. = os::send_all(&self.socket, frames) {
            tracing::debug!(interface = self.name, lost, "cannot send");
        }
    }
}
