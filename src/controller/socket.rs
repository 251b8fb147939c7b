//! The admin API's Unix socket, at both ends.

use std::fmt::Display;
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use hyper_util::rt::TokioIo;
use rustix::fs::{Access, AtFlags, CWD, accessat};
use rustix::io::Errno;
use rustix::process::geteuid;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::{UnixListener, UnixStream};
use tokio_stream::wrappers::UnixListenerStream;
use tonic::transport::{Channel, Endpoint, Server};

use super::{Admin, Daemon};
use crate::limits::ADMIN_MESSAGE;
use crate::proto::admin::admin_client::AdminClient;
use crate::proto::admin::admin_server::AdminServer;

/// A call may take minutes, so it has no deadline. Pings tell a frozen controller from a busy one.
const PING_INTERVAL: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(10);

/// Root's folder for the socket. The packaged service has it too, as a user of its own.
const SYSTEM_FOLDER: &str = "/run/cfca";

/// Where the socket is unless `--socket` says otherwise.
pub(crate) struct DefaultSocket {
    folder: PathBuf,
}

impl DefaultSocket {
    pub fn of_this_user() -> Self {
        let user = geteuid();
        let folder = match std::env::var_os("XDG_RUNTIME_DIR") {
            _ if user.is_root() => PathBuf::from(SYSTEM_FOLDER),
            Some(folder) if Path::new(&folder).is_dir() => Path::new(&folder).join("cfca"),
            _ => std::env::temp_dir().join(format!("cfca-{}", user.as_raw())),
        };
        Self { folder }
    }

    pub fn path(&self) -> PathBuf {
        self.folder.join("cfca.sock")
    }

    /// Finds what would keep a controller from listening here, and makes nothing. The system's folder may
    /// belong to the service, whose configuration root must be able to check while it runs.
    pub fn check(&self) -> io::Result<()> {
        self.check_folder_is_trusted()?;
        if self.folder.exists() { AdminSocket::check(&self.path()) } else { Ok(()) }
    }

    /// Makes the folder if need be. It must be this user's alone.
    pub fn prepare_to_listen(&self) -> io::Result<()> {
        let made = fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.folder);
        made.map_err(|error| self.unusable(error))?;
        self.check_owner()
    }

    /// Anyone can make a folder in `/tmp`, and pose as the controller there. Only root can in `/run`.
    pub fn check_folder_is_trusted(&self) -> io::Result<()> {
        if self.folder == Path::new(SYSTEM_FOLDER) || !self.folder.exists() {
            return Ok(());
        }
        self.check_owner()
    }

    fn check_owner(&self) -> io::Result<()> {
        let meta = fs::symlink_metadata(&self.folder)?;
        if meta.uid() != geteuid().as_raw() {
            return Err(self.unusable("it belongs to another user"));
        }
        if meta.mode() & 0o022 != 0 {
            return Err(self.unusable("others can write there"));
        }
        Ok(())
    }

    fn unusable(&self, cause: impl Display) -> io::Error {
        io::Error::other(format!(
            "cannot keep the socket in {}: {cause}. Choose a place with --socket",
            self.folder.display()
        ))
    }
}

/// Removes its file when it is dropped.
pub(crate) struct AdminSocket {
    path: PathBuf,
    socket: Socket,
}

fn cannot_listen(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot listen on {}: {error}", path.display()))
}

impl AdminSocket {
    pub fn bind(path: &Path) -> io::Result<Self> {
        // Checked afresh, since `try_bind` removes what is there and must never remove a file.
        Self::check(path)?;
        Self::try_bind(path).map_err(|error| cannot_listen(path, &error))
    }

    /// Finds what is wrong with the path itself, and opens no socket.
    pub fn check(path: &Path) -> io::Result<()> {
        if fs::symlink_metadata(path).is_ok_and(|meta| !meta.file_type().is_socket()) {
            return Err(cannot_listen(path, &io::Error::other("there is a file of that name")));
        }
        let folder = Path::new(".").join(path.parent().unwrap_or(path));
        if !folder.is_dir() {
            return Err(cannot_listen(path, &io::Error::other("its folder does not exist")));
        }
        if let Err(denied @ (Errno::ACCESS | Errno::ROFS)) =
            accessat(CWD, &folder, Access::WRITE_OK, AtFlags::EACCESS)
        {
            return Err(cannot_listen(path, &denied.into()));
        }
        SockAddr::unix(path).map(drop).map_err(|error| cannot_listen(path, &error))
    }

    fn try_bind(path: &Path) -> io::Result<Self> {
        if path.exists() {
            match std::os::unix::net::UnixStream::connect(path) {
                Ok(_) => {
                    return Err(io::Error::other(
                        "another controller is there. Stop it first, or give this one its own --socket",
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
    pub fn serve(&self, admin: Admin<impl Daemon>) -> io::Result<()> {
        let incoming =
            UnixListenerStream::new(UnixListener::from_std(self.socket.try_clone()?.into())?);
        let service = AdminServer::new(admin).max_decoding_message_size(ADMIN_MESSAGE.bytes());
        tokio::spawn(Server::builder().serve_with_incoming(service, incoming));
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
            _ if !geteuid().is_root() && Path::new(SYSTEM_FOLDER).exists() => {
                "Start one with `cfca run`, or name its socket with --socket. To reach cfca.service, use sudo"
            }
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
    let channel = Endpoint::from_static("http://cfca")
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        .connect_with_connector(tower::service_fn(once))
        .await;
    Ok(AdminClient::new(channel.map_err(|error| unreachable(&io::Error::other(error)))?)
        .max_decoding_message_size(1 << 28))
}
