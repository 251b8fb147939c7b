//! The embedded switch: the software twin behind a P4Runtime server and real interfaces. It
//! answers and refuses as bmv2 does, and runs only cfca's own program.

mod arrays;
mod clients;
mod device;
mod entities;
mod ports;
mod service;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::Builder;
use std::time::Duration;

use device::{Device, PortSockets};
pub(crate) use ports::PortBinding;
use ports::{FrameBurst, PortSocket};
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream};
use tokio::net::TcpListener;
use tokio_stream::Stream;
use tonic::transport::Server;
use tonic::transport::server::{Connected, TcpIncoming};

use crate::limits::P4RUNTIME_MESSAGE;
use crate::net::Port;
use crate::os::Ring;
use crate::p4runtime::SwitchAddress;
use crate::p4runtime::schema::Schema;
use crate::proto::p4::p4_runtime_server::P4RuntimeServer;

/// The nice value of the threads that forward.
const URGENT: i32 = -10;
const LINK_POLL: Duration = Duration::from_millis(20);

/// One lock stands for the chip: a burst of packets or a batch of writes has the pipeline to itself.
#[derive(Clone)]
pub(crate) struct Embedded(Arc<Mutex<Device>>);

impl Embedded {
    /// Opens the interfaces, and forwards between them for as long as the process lives.
    pub fn start(device_id: u64, bindings: &[PortBinding]) -> io::Result<Self> {
        PortBinding::check_distinct(bindings)?;
        let (mut interfaces, mut rings) = (BTreeMap::new(), Vec::new());
        for binding in bindings {
            let (interface, ring) = PortSocket::open(binding)?;
            interfaces.insert(binding.port, interface);
            rings.push((binding.port, ring));
        }
        let (schema, interfaces) = (Schema::new().map_err(io::Error::other)?, Arc::new(interfaces));
        let switch = Self(Arc::new(Mutex::new(Device::new(device_id, schema, interfaces.clone()))));
        for (port, ring) in rings {
            let (switch, interfaces) = (switch.clone(), interfaces.clone());
            Builder::new()
                .name(format!("port {port}"))
                .spawn(move || switch.forward(port, ring, &interfaces))?;
        }
        if !interfaces.is_empty() {
            let switch = switch.clone();
            Builder::new().name("links".into()).spawn(move || switch.watch(&interfaces))?;
        }
        Ok(switch)
    }

    fn forward(&self, port: Port, mut ring: Ring, interfaces: &PortSockets) -> ! {
        // Frames cannot wait, and the controller can. Without the right to this, the thread stays as it is.
        _ = rustix::process::setpriority_process(None, URGENT);
        let (mut burst, mut leaving, mut patience) = (FrameBurst::default(), Vec::new(), None);
        loop {
            burst.refill(&mut ring, patience);
            let mut device = self.device();
            device.receive(port, &mut burst, &mut leaving);
            patience = device.send_digests();
            drop(device);
            leaving.sort_by_key(|frame| frame.0);
            for frames in leaving.chunk_by(|a, b| a.0 == b.0) {
                if let Some(interface) = interfaces.get(&frames[0].0) {
                    interface.transmit(frames.iter().map(|(_, range)| &burst.bytes[range.clone()]));
                }
            }
            leaving.clear();
        }
    }

    fn watch(&self, interfaces: &PortSockets) -> ! {
        loop {
            let states = interfaces.values().map(PortSocket::state).collect();
            self.device().set_port_states(states);
            std::thread::sleep(LINK_POLL);
        }
    }

    fn device(&self) -> MutexGuard<'_, Device> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn serve_connections<C>(
        self,
        connections: impl Stream<Item = io::Result<C>>,
    ) -> Result<(), tonic::transport::Error>
    where
        C: AsyncRead + AsyncWrite + Connected + Unpin + Send + 'static,
    {
        let service =
            P4RuntimeServer::new(self).max_decoding_message_size(P4RUNTIME_MESSAGE.bytes());
        // A controller that has frozen must lose its place to the standby.
        let patience = Some(Duration::from_secs(5));
        Server::builder()
            .http2_keepalive_interval(patience)
            .http2_keepalive_timeout(patience)
            .serve_with_incoming(service, connections)
            .await
    }

    pub async fn serve(&self, listener: TcpListener) -> Result<(), tonic::transport::Error> {
        self.clone().serve_connections(TcpIncoming::from(listener).with_nodelay(Some(true))).await
    }

    /// For connections that never leave the process.
    pub fn into_target(self) -> SwitchAddress {
        SwitchAddress::Pipe(Arc::new(move || self.pipe()))
    }

    fn pipe(&self) -> DuplexStream {
        let (near, far) = tokio::io::duplex(1 << 18);
        tokio::spawn(self.clone().serve_connections(tokio_stream::once(Ok(far))));
        near
    }
}
