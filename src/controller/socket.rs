//! The admin API's Unix socket, at both ends.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use hyper_util::rt::TokioIo;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::{UnixListener, UnixStream};
use tokio_stream::wrappers::UnixListenerStream;
use tonic::transport::{Channel, Endpoint, Server};

use super::Admin;
use crate::proto::admin::admin_client::AdminClient;
use crate::proto::admin::admin_server::AdminServer;

/// In a folder that is the user's alone, which is made if need be.
pub(crate) fn default_socket() -> io::Result<PathBuf> {
    let user = rustix::process::geteuid();
    let folder = match std::env::var_os("XDG_RUNTIME_DIR") {
        _ if user.is_root() => PathBuf::from("/run/cfca"),
        Some(folder) if Path::new(&folder).is_dir() => Path::new(&folder).join("cfca"),
        _ => std::env::temp_dir().join(format!("cfca-{}", user.as_raw())),
    };
    let failed = |cause| {
        io::Error::other(format!(
            "cannot keep the socket in {}: {cause}; choose a place with --socket",
            folder.display()
        ))
    };
    fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(&folder)
        .map_err(|error| failed(error.to_string()))?;
    let meta = fs::symlink_metadata(&folder)?;
    if meta.uid() != user.as_raw() || meta.mode() & 0o022 != 0 {
        return Err(failed("others can write there".into()));
    }
    Ok(folder.join("cfca.sock"))
}

/// Removes its file when it is dropped.
pub(crate) struct AdminSocket {
    path: PathBuf,
    socket: Socket,
}

impl AdminSocket {
    pub fn bind(path: &Path) -> io::Result<Self> {
        Self::try_bind(path).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot listen on {}: {error}", path.display()))
        })
    }

    fn try_bind(path: &Path) -> io::Result<Self> {
        if let Ok(meta) = fs::symlink_metadata(path) {
            if !meta.file_type().is_socket() {
                return Err(io::Error::other("there is a file of that name"));
            }
            match std::os::unix::net::UnixStream::connect(path) {
                Ok(_) => {
                    return Err(io::Error::other(
                        "another controller is there; give this one its own --socket",
                    ));
                }
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    fs::remove_file(path)?
                }
                Err(error) => return Err(error),
            }
        }
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        // The file takes its mode from the socket, so it is never open to others.
        rustix::fs::fchmod(&socket, rustix::fs::Mode::RUSR | rustix::fs::Mode::WUSR)?;
        socket.bind(&SockAddr::unix(path)?)?;
        socket.listen(128)?;
        Ok(Self { path: path.into(), socket })
    }

    /// Answers requests in the background.
    pub fn serve(&self, admin: Admin) -> io::Result<()> {
        let incoming =
            UnixListenerStream::new(UnixListener::from_std(self.socket.try_clone()?.into())?);
        tokio::spawn(
            Server::builder().add_service(AdminServer::new(admin)).serve_with_incoming(incoming),
        );
        Ok(())
    }
}

impl Drop for AdminSocket {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}

pub(crate) async fn connect(path: &Path) -> io::Result<AdminClient<Channel>> {
    let unreachable = |error: &io::Error| {
        let hint = match error.kind() {
            ErrorKind::PermissionDenied => "Only the user who started it may talk to it",
            _ => "Start one with `cfca run`, or name its socket with --socket",
        };
        io::Error::new(
            error.kind(),
            format!("no controller answers at {}: {error}. {hint}", path.display()),
        )
    };
    let mut stream = Some(UnixStream::connect(path).await.map_err(|error| unreachable(&error))?);
    let once = move |_| {
        std::future::ready(
            stream.take().map(TokioIo::new).ok_or(io::Error::from(ErrorKind::NotConnected)),
        )
    };
    let channel =
        Endpoint::from_static("http://cfca").connect_with_connector(tower::service_fn(once)).await;
    Ok(AdminClient::new(channel.map_err(|error| unreachable(&io::Error::other(error)))?)
        .max_decoding_message_size(1 << 28))
}
