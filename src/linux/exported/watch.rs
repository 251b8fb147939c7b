//! Notices what may have happened to the exported table behind our back.
//!
//! The updates of a full table come here too, so messages are only skimmed, not parsed.

use std::io::{self, ErrorKind};

use netlink_packet_core::{NetlinkBuffer, NlasIterator, parse_u32};

use crate::linux::message;
use crate::linux::netlink::Netlink;

/// The most datagrams that one call reads.
const BURST: usize = 20_000;
/// The length of `struct rtmsg`.
const ROUTE_HEADER: usize = 12;
const RTA_VIA: u16 = 18;
const RTA_NH_ID: u16 = 30;

/// What has happened to a back end of the hot set.
#[derive(Default)]
pub(crate) struct Disturbances {
    /// Someone else has written to it, or it may have dropped routes without a word.
    pub may_differ: bool,
    /// It may now take a next hop that it refused, as when a gateway has come within reach.
    pub may_reach_more: bool,
}

pub(crate) struct TableWatch {
    notifications: Netlink,
    table: u32,
    /// The netlink port that our own writes come from.
    writer: u32,
    buffer: Vec<u8>,
}

impl TableWatch {
    pub fn new(table: u32, writer: u32) -> io::Result<Self> {
        Ok(Self { notifications: Netlink::subscribed()?, table, writer, buffer: Vec::new() })
    }

    /// Since the last call.
    pub fn disturbances(&mut self) -> Disturbances {
        let mut events = Disturbances::default();
        for _ in 0..BURST {
            match self.notifications.receive_raw(&mut self.buffer, false) {
                Ok(()) => {
                    for message in message::split(&self.buffer) {
                        self.note(&message, &mut events);
                    }
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(_) => events = Disturbances { may_differ: true, may_reach_more: true },
            }
        }
        events
    }

    fn note(&self, message: &NetlinkBuffer<&[u8]>, events: &mut Disturbances) {
        match message.message_type() {
            libc::RTM_NEWLINK => *events = Disturbances { may_differ: true, may_reach_more: true },
            libc::RTM_DELLINK | libc::RTM_DELADDR => events.may_differ = true,
            kind @ (libc::RTM_NEWROUTE | libc::RTM_DELROUTE)
                if message.port_number() != self.writer =>
            {
                let mut is_direct = kind == libc::RTM_NEWROUTE;
                let attributes = message.payload().get(ROUTE_HEADER..).unwrap_or_default();
                for attribute in NlasIterator::new(attributes).map_while(Result::ok) {
                    match attribute.kind() {
                        libc::RTA_TABLE => {
                            events.may_differ |=
                                parse_u32(attribute.value()).is_ok_and(|table| table == self.table)
                        }
                        libc::RTA_GATEWAY | libc::RTA_MULTIPATH | RTA_VIA | RTA_NH_ID => {
                            is_direct = false
                        }
                        _ => {}
                    }
                }
                events.may_reach_more |= is_direct;
            }
            _ => {}
        }
    }
}
