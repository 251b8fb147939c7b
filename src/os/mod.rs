//! The calls to Linux that no safe wrapper offers. All of the crate's `unsafe` is here.

#![allow(unsafe_code)]

mod clock;
mod interface;
mod memory;
mod packets;

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd};

pub(crate) use clock::ThreadClock;
pub(crate) use interface::{link_state, set_carrier, tap};
pub(crate) use memory::{on_huge_pages, prefetch, release_free_memory};
pub(crate) use packets::{Ring, packet_socket, send_all};
use rustix::net::sockopt;

fn check(result: libc::c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn set_option<T>(
    socket: &impl AsRawFd,
    level: libc::c_int,
    name: libc::c_int,
    value: &T,
) -> io::Result<()> {
    let (pointer, size) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the kernel reads `size` bytes from a live reference of that size, and keeps nothing.
    check(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, pointer, size) })
}

/// Asks for a large receive buffer: past the system's limit for root, and up to it otherwise.
pub(crate) fn enlarge_receive_buffer(socket: &impl AsFd, bytes: usize) -> io::Result<()> {
    let forced = sockopt::set_socket_recv_buffer_size_force(socket, bytes);
    Ok(forced.or_else(|_| sockopt::set_socket_recv_buffer_size(socket, bytes))?)
}

/// Has Linux sign and check every TCP segment to and from a peer (RFC 2385). It needs no privilege.
pub(crate) fn set_tcp_md5(
    socket: &impl AsRawFd,
    peer: SocketAddr,
    password: &[u8],
) -> io::Result<()> {
    /// `struct tcp_md5sig`.
    #[repr(C)]
    struct Signature {
        address: socket2::SockAddrStorage,
        flags_and_prefix_length: [u8; 2],
        key_length: u16,
        interface: libc::c_int,
        key: [u8; libc::TCP_MD5SIG_MAXKEYLEN],
    }
    let mut key = [0; libc::TCP_MD5SIG_MAXKEYLEN];
    key.get_mut(..password.len()).ok_or(io::ErrorKind::InvalidInput)?.copy_from_slice(password);
    let signature = Signature {
        address: socket2::SockAddr::from(peer).as_storage(),
        flags_and_prefix_length: [0; 2],
        key_length: password.len() as u16,
        interface: 0,
        key,
    };
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG, &signature)
}

/// How many of the bytes written to a TCP socket have not been sent yet, most often because the peer has no room.
pub(crate) fn unsent_bytes(socket: &impl AsRawFd) -> io::Result<libc::c_int> {
    let mut count: libc::c_int = 0;
    // SAFETY: this request writes one `c_int`, into a live one.
    check(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCOUTQNSD as _, &raw mut count) })?;
    Ok(count)
}

/// How many datagrams a socket has dropped because its buffer was full.
pub(crate) fn dropped_datagrams(socket: &impl AsRawFd) -> io::Result<u32> {
    let mut info = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
    let (pointer, mut size) = (info.as_mut_ptr().cast(), size_of_val(&info) as libc::socklen_t);
    // SAFETY: the kernel writes at most `size` bytes into a live array of that size.
    check(unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_MEMINFO,
            pointer,
            &raw mut size,
        )
    })?;
    Ok(info[libc::SK_MEMINFO_DROPS as usize])
}
