//! The embedded switch's ports: packet sockets on real interfaces.

use std::io::{self, ErrorKind, Read};
use std::str::FromStr;
use std::time::Duration;

use socket2::Socket;

use crate::net::Port;
use crate::os;

/// `PORT@INTERFACE`.
#[derive(Clone, Debug)]
pub(crate) struct PortBinding {
    pub port: Port,
    pub interface: String,
}

impl FromStr for PortBinding {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (port, interface) =
            text.split_once('@').ok_or("expected PORT@INTERFACE, such as 1@veth0")?;
        Ok(Self { port: port.parse::<Port>()?.front_panel()?, interface: interface.into() })
    }
}

pub(super) struct Interface {
    name: String,
    socket: Socket,
}

impl Interface {
    pub fn open(PortBinding { port, interface }: &PortBinding) -> io::Result<Self> {
        let socket = os::packet_socket(interface).map_err(|error| {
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
        Ok(Self { name: interface.clone(), socket })
    }

    pub fn receive(&self, mut handle: impl FnMut(&mut [u8])) -> ! {
        let mut buffer = vec![0; 1 << 16];
        loop {
            match (&self.socket).read(&mut buffer) {
                Ok(length) => handle(&mut buffer[..length]),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                // The socket goes on once the link is back.
                Err(error) => {
                    tracing::debug!(interface = self.name, %error, "cannot receive");
                    std::thread::sleep(Duration::from_millis(10));
                }
            }
        }
    }

    /// As on a wire, a frame that cannot be sent is lost.
    pub fn transmit(&self, frame: &[u8]) {
        if let Err(error) = self.socket.send_with_flags(frame, libc::MSG_DONTWAIT) {
            tracing::debug!(interface = self.name, %error, "cannot send");
        }
    }
}
