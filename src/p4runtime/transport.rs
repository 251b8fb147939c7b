//! The connection under the client: TCP, TLS, or a pipe to the embedded switch.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use hyper_util::rt::TokioIo;
use itertools::Itertools;
use tokio::io::DuplexStream;
use tokio::net::{TcpSocket, TcpStream};
use tonic::Status;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity, Uri};

use crate::switch::SwitchError;

/// The contents of PEM files.
#[derive(Clone, Debug)]
pub(crate) struct Tls {
    pub authority: Vec<u8>,
    /// A client certificate and its key.
    pub identity: Option<(Vec<u8>, Vec<u8>)>,
    /// The name in the switch's certificate, if that is not the host's.
    pub server_name: Option<String>,
}

#[derive(Clone)]
pub(crate) enum SwitchAddress {
    Remote {
        address: String,
        endpoint: Box<Endpoint>,
    },
    /// The embedded switch, by a way to connect to it.
    Pipe(Arc<dyn Fn() -> DuplexStream + Send + Sync>),
}

/// bmv2 stops forwarding while it cannot hand over a packet-in. So this many bytes of them can wait
/// in the kernel for a controller that is frozen.
pub(super) const SLACK: u32 = 128 << 20;

const TIMEOUT: Duration = Duration::from_secs(20);

fn with_timeouts(endpoint: Endpoint, slack: u32) -> Endpoint {
    endpoint
        .connect_timeout(Duration::from_secs(5))
        // A failed batch has a status for every update in its trailer.
        .http2_max_header_list_size(4 << 20)
        .initial_stream_window_size(2 * slack)
        .initial_connection_window_size(4 * slack)
}

async fn connect_with_slack(address: String, slack: u32) -> io::Result<TokioIo<TcpStream>> {
    let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
    for address in tokio::net::lookup_host(address).await? {
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        // Without the right to do this, Linux's own tuning gives more than asking would.
        _ = rustix::net::sockopt::set_socket_recv_buffer_size_force(&socket, slack as usize);
        outcome = socket.connect(address).await;
        if outcome.is_ok() {
            break;
        }
    }
    let stream = outcome?;
    stream.set_nodelay(true)?;
    Ok(TokioIo::new(stream))
}

/// An error with all its causes, since tonic's own text is only "transport error".
fn explain(error: &(dyn Error + 'static)) -> String {
    let causes = std::iter::successors(Some(error), |error| (*error).source());
    causes.map(ToString::to_string).dedup().join(": ")
}

pub(super) async fn within<T>(
    deadline: Duration,
    call: impl Future<Output = Result<T, Status>>,
) -> Result<T, Status> {
    let late = |_| Status::deadline_exceeded(format!("no answer in {} s", deadline.as_secs()));
    tokio::time::timeout(deadline, call).await.map_err(late)?
}

pub(super) fn failed(what: &'static str) -> impl Fn(Status) -> SwitchError {
    move |status| {
        let cause =
            std::error::Error::source(&status).map_or_else(|| status.message().into(), explain);
        // All that bmv2 says of a device that it does not have is that it cannot assign it.
        let is_absent = status.code() == tonic::Code::NotFound || cause.contains("assign device");
        let hint = if is_absent { ". Does the switch have the same --device-id?" } else { "" };
        SwitchError(format!("{what}: {cause} ({:?}){hint}", status.code()))
    }
}

impl SwitchAddress {
    pub fn remote(address: &str, tls: Option<Tls>) -> Result<Self, String> {
        let scheme = if tls.is_some() { "https" } else { "http" };
        let uri = format!("{scheme}://{address}").parse::<Uri>().ok();
        let uri = uri.filter(|uri| {
            uri.port_u16().is_some() && uri.path() == "/" && !address.starts_with(':')
        });
        let mut endpoint = Endpoint::from(
            uri.ok_or_else(|| format!("{address:?} is not HOST:PORT, such as 127.0.0.1:9559"))?,
        );
        if let Some(Tls { authority, identity, server_name }) = tls {
            let mut config =
                ClientTlsConfig::new().ca_certificate(Certificate::from_pem(authority));
            if let Some((certificate, key)) = identity {
                config = config.identity(Identity::from_pem(certificate, key));
            }
            if let Some(name) = server_name {
                config = config.domain_name(name);
            }
            endpoint = endpoint
                .tls_config(config)
                .map_err(|error| format!("cannot set up TLS: {}", explain(&error)))?;
        }
        Ok(Self::Remote { address: address.into(), endpoint: Box::new(endpoint) })
    }

    /// `slack` is how many bytes the switch may send that we have not read.
    pub(super) async fn connect(&self, slack: u32) -> Result<Channel, SwitchError> {
        let connect = async {
            match self.clone() {
                Self::Remote { endpoint, address } => {
                    let tcp = move |_| connect_with_slack(address.clone(), slack);
                    with_timeouts(*endpoint, slack)
                        .connect_with_connector(tower::service_fn(tcp))
                        .await
                }
                Self::Pipe(open) => {
                    let pipe =
                        move |_| std::future::ready(Ok::<_, io::Error>(TokioIo::new(open())));
                    let endpoint = Endpoint::from_static("http://embedded");
                    with_timeouts(endpoint, slack)
                        .connect_with_connector(tower::service_fn(pipe))
                        .await
                }
            }
        };
        match tokio::time::timeout(TIMEOUT, connect).await {
            Ok(channel) => {
                channel.map_err(|error| SwitchError(format!("cannot connect: {}", explain(&error))))
            }
            Err(_) => Err(SwitchError("cannot connect: no answer".into())),
        }
    }
}

impl fmt::Display for SwitchAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Remote { address, .. } => f.pad(address),
            Self::Pipe(_) => f.pad("embedded"),
        }
    }
}
