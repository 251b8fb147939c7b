//! TAP interfaces, and the state of any interface.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

use tokio::io::unix::AsyncFd;

use super::check;

fn request_for(name: &str) -> libc::ifreq {
    // SAFETY: `ifreq` is plain data, for which all zeroes is valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
        *to = from as libc::c_char;
    }
    request
}

/// Opens a TAP interface without blocking, and makes it if need be. It outlives the process, and
/// so do its addresses.
pub(crate) fn tap(name: &str) -> io::Result<AsyncFd<File>> {
    let file = OpenOptions::new()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK)
        .open("/dev/net/tun")?;
    let mut request = request_for(name);
    request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI) as libc::c_short;
    // SAFETY: TUNSETIFF reads and writes one `ifreq`, which is live for the call.
    check(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &raw mut request) })?;
    // SAFETY: TUNSETPERSIST takes a plain number.
    check(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETPERSIST, 1 as libc::c_ulong) })?;
    // SAFETY: a `File` owns its descriptor, which so stays open and the same while it lives.
    Ok(unsafe { AsyncFd::register(file) }?)
}

pub(crate) fn set_carrier(tap: &impl AsRawFd, has_carrier: bool) -> io::Result<()> {
    let value = libc::c_int::from(has_carrier);
    // SAFETY: TUNSETCARRIER reads one `int`, which is live for the call.
    check(unsafe { libc::ioctl(tap.as_raw_fd(), libc::TUNSETCARRIER, &raw const value) })
}

/// Whether an interface is up and has a carrier, and its MTU. Any socket will do to ask.
pub(crate) fn link_state(socket: &impl AsRawFd, name: &str) -> io::Result<(bool, u32)> {
    let (mut flags, mut mtu) = (request_for(name), request_for(name));
    // SAFETY: each call reads and writes one live `ifreq`, and sets the member that is then read.
    unsafe {
        check(libc::ioctl(socket.as_raw_fd(), libc::SIOCGIFFLAGS as _, &raw mut flags))?;
        check(libc::ioctl(socket.as_raw_fd(), libc::SIOCGIFMTU as _, &raw mut mtu))?;
        Ok((
            i32::from(flags.ifr_ifru.ifru_flags) & libc::IFF_RUNNING != 0,
            mtu.ifr_ifru.ifru_mtu as u32,
        ))
    }
}
