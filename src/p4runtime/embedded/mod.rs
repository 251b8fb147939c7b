//! The embedded switch: the software twin behind a P4Runtime server and real interfaces. It
//! answers and refuses as bmv2 does, and runs only cfca's own program.

mod clients;
mod device;
mod entities;
mod ports;
mod service;

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use device::Device;
use ports::Interface;
pub(crate) use ports::PortBinding;
use tokio::io::DuplexStream;
use tokio::net::TcpListener;
use tonic::transport::Server;
use tonic::transport::server::{Router, TcpIncoming};

use super::MAX_MESSAGE;
use super::schema::Schema;
use crate::proto::p4::p4_runtime_server::P4RuntimeServer;

/// One lock stands for the chip: a packet or a batch has the pipeline to itself.
#[derive(Clone)]
pub(crate) struct Embedded(Arc<Mutex<Device>>);

impl Embedded {
    /// Opens the interfaces, and forwards between them for as long as the process lives.
    pub fn start(device_id: u64, bindings: &[PortBinding]) -> io::Result<Self> {
        let mut interfaces = BTreeMap::new();
        for binding in bindings {
            if interfaces.insert(binding.port, Arc::new(Interface::open(binding)?)).is_some() {
                return Err(io::Error::other(format!("port {} has two interfaces", binding.port)));
            }
        }
        let schema = Schema::new().map_err(io::Error::other)?;
        let switch = Self(Arc::new(Mutex::new(Device::new(device_id, schema, interfaces.clone()))));
        for (port, interface) in interfaces {
            let switch = switch.clone();
            let forward = move || interface.receive(|frame| switch.device().receive(port, frame));
            std::thread::Builder::new().name(format!("port {port}")).spawn(forward)?;
        }
        Ok(switch)
    }

    fn device(&self) -> MutexGuard<'_, Device> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn server(&self) -> Router {
        let service = P4RuntimeServer::new(self.clone()).max_decoding_message_size(MAX_MESSAGE);
        // A controller that has frozen must lose its place to the standby.
        let patience = Some(Duration::from_secs(5));
        Server::builder()
            .http2_keepalive_interval(patience)
            .http2_keepalive_timeout(patience)
            .add_service(service)
    }

    pub async fn serve(&self, listener: TcpListener) -> Result<(), tonic::transport::Error> {
        self.server()
            .serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true)))
            .await
    }

    /// A connection that never leaves the process.
    pub(super) fn pipe(&self) -> DuplexStream {
        let (near, far) = tokio::io::duplex(1 << 18);
        tokio::spawn(
            self.server().serve_with_incoming(tokio_stream::once(Ok::<_, io::Error>(far))),
        );
        near
    }
}
