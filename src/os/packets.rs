//! Packet sockets that need no system call for each frame: they receive into a ring that is shared
//! with the kernel, and send many frames at once.

use std::io::{self, IoSlice};
use std::os::fd::AsRawFd;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::net::{MMsgHdr, RecvFlags, SendAncillaryBuffer, SendFlags, recv, sendmmsg};
use socket2::{Domain, SockAddr, SockAddrStorage, Socket, Type};

use super::{check, enlarge_receive_buffer, set_option};

/// A slot holds a frame of up to 190 bytes. A longer one waits in the socket's queue.
const SLOT: usize = 256;
const SLOTS: usize = 1 << 15;
const BLOCK: usize = 1 << 16;
const MAX_FRAME: usize = 1 << 16;

/// A promiscuous socket for the frames that arrive on an interface, and its ring.
pub(crate) fn packet_socket(interface: &str) -> io::Result<(Arc<Socket>, Ring)> {
    // With no protocol it receives nothing until it is bound, so no other interface's frames.
    let socket = Arc::new(Socket::new(Domain::PACKET, Type::RAW, None)?);
    let index = rustix::net::netdevice::name_to_index(&socket, interface)? as libc::c_int;
    enlarge_receive_buffer(&socket, 16 << 20)?;
    set_option(&socket, libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, &1)?;
    let promiscuous = libc::packet_mreq {
        mr_ifindex: index,
        mr_type: libc::PACKET_MR_PROMISC as u16,
        mr_alen: 0,
        mr_address: [0; 8],
    };
    set_option(&socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &promiscuous)?;
    let ring = Ring::new(socket.clone())?;

    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: the storage holds any socket address, and all zeroes is a valid `sockaddr_ll`.
    let address = unsafe { storage.view_as::<libc::sockaddr_ll>() };
    address.sll_family = libc::AF_PACKET as u16;
    address.sll_protocol = (libc::ETH_P_ALL as u16).to_be();
    address.sll_ifindex = index;
    // SAFETY: the storage has just been filled with an address of this family and length.
    socket.bind(&unsafe {
        SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as libc::socklen_t)
    })?;
    Ok((socket, ring))
}

/// Sends frames without waiting, and returns how many could not be sent.
pub(crate) fn send_all<'a>(socket: &Socket, frames: impl Iterator<Item = &'a [u8]>) -> usize {
    let frames: Vec<_> = frames.map(|frame| [IoSlice::new(frame)]).collect();
    let mut controls: Vec<_> = frames.iter().map(|_| SendAncillaryBuffer::default()).collect();
    let mut messages: Vec<_> = frames
        .iter()
        .zip(&mut controls)
        .map(|(frame, control)| MMsgHdr::new(frame, control))
        .collect();
    let (mut done, mut lost) = (0, 0);
    while done < messages.len() {
        let sent = sendmmsg(socket, &mut messages[done..], SendFlags::DONTWAIT).unwrap_or(0);
        (done, lost) = (done + sent.max(1), lost + usize::from(sent == 0));
    }
    lost
}

pub(crate) struct Ring {
    socket: Arc<Socket>,
    slots: NonNull<u8>,
    next: usize,
    long_frame: Box<[u8]>,
}

// SAFETY: the mapping belongs to this value alone, and to no thread.
unsafe impl Send for Ring {}

impl Ring {
    fn new(socket: Arc<Socket>) -> io::Result<Self> {
        let [tp_block_size, tp_block_nr, tp_frame_size, tp_frame_nr] =
            [BLOCK, SLOTS * SLOT / BLOCK, SLOT, SLOTS].map(|number| number as libc::c_uint);
        set_option(
            &socket,
            libc::SOL_PACKET,
            libc::PACKET_VERSION,
            &(libc::tpacket_versions::TPACKET_V2 as libc::c_int),
        )?;
        set_option(&socket, libc::SOL_PACKET, libc::PACKET_COPY_THRESH, &1)?;
        set_option(
            &socket,
            libc::SOL_PACKET,
            libc::PACKET_RX_RING,
            &libc::tpacket_req { tp_block_size, tp_block_nr, tp_frame_size, tp_frame_nr },
        )?;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: a new mapping, at an address of the kernel's choice, of the ring just asked for.
        let slots = unsafe {
            libc::mmap(
                std::ptr::null_mut(),
                SLOTS * SLOT,
                access,
                libc::MAP_SHARED,
                socket.as_raw_fd(),
                0,
            )
        };
        check(-libc::c_int::from(slots == libc::MAP_FAILED))?;
        let slots = NonNull::new(slots.cast()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { socket, slots, next: 0, long_frame: vec![0; MAX_FRAME].into() })
    }

    /// Waits until there may be a frame. A link that goes down is an error, once.
    pub fn wait(&self, patience: Option<Duration>) -> io::Result<()> {
        let mut socket = [PollFd::new(&self.socket, PollFlags::IN)];
        poll(&mut socket, patience.and_then(|patience| patience.try_into().ok()).as_ref())?;
        match socket[0].revents().contains(PollFlags::ERR) {
            true => self.socket.take_error()?.map_or(Ok(()), Err),
            false => Ok(()),
        }
    }

    /// Hands over the next frame, and whether Linux took a VLAN tag off it. Returns whether there was one.
    pub fn take(&mut self, visit: impl FnOnce(&[u8], bool)) -> bool {
        // SAFETY: the slot lies within the mapping, and starts with an aligned status word, which
        // the kernel too writes whole.
        let (slot, status) = unsafe {
            let slot = self.slots.as_ptr().add(self.next * SLOT);
            (slot, AtomicU32::from_ptr(slot.cast()))
        };
        let flags = status.load(Ordering::Acquire);
        if flags & libc::TP_STATUS_USER == 0 {
            return false;
        }
        // SAFETY: the kernel has filled the slot, and leaves it alone until the status is cleared.
        let (header, bytes) = unsafe {
            (slot.cast::<libc::tpacket2_hdr>().read(), std::slice::from_raw_parts(slot, SLOT))
        };
        let frame = match flags & libc::TP_STATUS_COPY {
            0 => bytes
                .get(header.tp_mac.into()..)
                .and_then(|rest| rest.get(..header.tp_len as usize)),
            _ => {
                // The socket's error, if it has one, comes before its frames.
                let length = (0..2).find_map(|_| {
                    recv(&self.socket, &mut self.long_frame[..], RecvFlags::DONTWAIT).ok()
                });
                length.map(|(length, _)| &self.long_frame[..length])
            }
        };
        if let Some(frame) = frame {
            visit(frame, flags & libc::TP_STATUS_VLAN_VALID != 0);
        }
        status.store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.next = (self.next + 1) % SLOTS;
        true
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `new` made, and nothing borrows from it any more.
        unsafe { libc::munmap(self.slots.as_ptr().cast(), SLOTS * SLOT) };
    }
}
