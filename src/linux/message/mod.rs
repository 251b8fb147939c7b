//! Netlink messages, cut down to what a forwarding table needs.

mod link;
mod route;
mod rule;

use bytes::Buf;
use netlink_packet_core::{
    NLM_F_APPEND, NLM_F_DUMP_INTR, NLM_F_EXCL, NLM_F_MULTIPART, NLM_F_REPLACE, NLMSG_DONE,
    NLMSG_ERROR, NetlinkBuffer, NetlinkMessage, NetlinkPayload, NlasIterator,
};
use netlink_packet_route::RouteNetlinkMessage as Raw;
use netlink_packet_route::route::RouteFlags;

pub(super) use self::link::{Address, KernelLink, Neighbour};
use self::link::{address, link, neighbour};
pub(super) use self::route::{NHA_ID, NetlinkRoute, RouteAttributes, RoutePath, RouteTarget};
use self::route::{object, route};
pub(super) use self::rule::PolicyRule;
use self::rule::rule;
use crate::net::Family;

// What netlink-packet-route does not know: next-hop objects, and changes of settings.
const RTM_NEWNEXTHOP: u16 = 104;
const RTM_DELNEXTHOP: u16 = 105;
pub(super) const RTM_GETNEXTHOP: u16 = 106;
const NETCONFA_IFINDEX: u16 = 1;
const NETCONFA_IGNORE_ROUTES_WITH_LINKDOWN: u16 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RouteEdit {
    /// There was no route with this prefix and metric.
    Create,
    Replace,
    Prepend,
    Append,
    Delete,
}

/// `None` or `false` means a deletion.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum KernelMessage {
    Route(RouteEdit, NetlinkRoute),
    Object(u32, Option<RouteTarget>),
    Link(u32, Option<KernelLink>),
    Address(Address, bool),
    Neighbour(Neighbour),
    Rule(PolicyRule, bool),
    /// `ignore_routes_with_linkdown` has changed, which makes paths live or dead.
    LinkdownSetting,
    /// Linux says that the dump in hand has missed something.
    Interrupted,
    /// The end of a dump or an answer, with an error number if it failed.
    Done(Option<i32>),
}

/// The messages of one datagram, unparsed.
pub(super) fn split(mut datagram: &[u8]) -> impl Iterator<Item = NetlinkBuffer<&[u8]>> {
    std::iter::from_fn(move || {
        let length = NetlinkBuffer::new_checked(datagram).ok()?.length() as usize;
        let message = NetlinkBuffer::new(&datagram[..length]);
        datagram = datagram.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(message)
    })
}

/// The messages of one datagram, bar those that do not concern us.
pub(super) fn parse(datagram: &[u8]) -> Vec<KernelMessage> {
    let mut messages = Vec::new();
    for header in split(datagram) {
        messages
            .extend((header.flags() & NLM_F_DUMP_INTR != 0).then_some(KernelMessage::Interrupted));
        messages.extend(match header.message_type() {
            libc::RTM_NEWNETCONF => {
                let kinds = NlasIterator::new(header.payload().get(4..).unwrap_or_default()).map_while(|attribute| Some(attribute.ok()?.kind()));
                kinds.eq([NETCONFA_IFINDEX, NETCONFA_IGNORE_ROUTES_WITH_LINKDOWN]).then_some(KernelMessage::LinkdownSetting)
            }
            libc::RTM_DELNETCONF => None,
            NLMSG_DONE | NLMSG_ERROR => {
                let code = header.payload().try_get_i32_ne().unwrap_or(0);
                Some(KernelMessage::Done((code != 0).then_some(code.wrapping_neg())))
            }
            RTM_NEWNEXTHOP => object(header.payload()).map(|(id, target)| KernelMessage::Object(id, Some(target))),
            RTM_DELNEXTHOP => object(header.payload()).map(|(id, _)| KernelMessage::Object(id, None)),
            _ => match NetlinkMessage::deserialize(header.clone().into_inner()).map(|message| message.payload) {
                Ok(NetlinkPayload::InnerMessage(raw)) => convert(raw, header.flags()),
                Ok(_) => None,
                Err(error) => {
                    tracing::warn!(kind = header.message_type(), %error, "cannot read a netlink message");
                    None
                }
            },
        });
    }
    messages
}

/// The answer to a lookup repeats the query's source address, but is not a source-specific route.
pub(super) fn looked_up_route(datagram: &[u8]) -> Option<NetlinkRoute> {
    let payload = NetlinkMessage::deserialize(datagram).ok()?.payload;
    let NetlinkPayload::InnerMessage(Raw::NewRoute(mut answer)) = payload else { return None };
    answer.header.source_prefix_length = 0;
    answer.header.flags.remove(RouteFlags::Cloned);
    route(answer)
}

fn convert(raw: Raw, flags: u16) -> Option<KernelMessage> {
    match raw {
        Raw::NewRoute(message) => {
            let route = route(message)?;
            // A dump lists the routes of one metric in the order in which Linux prefers them.
            let edit = match flags {
                _ if flags & NLM_F_MULTIPART != 0 => RouteEdit::Append,
                _ if flags & NLM_F_REPLACE != 0 => RouteEdit::Replace,
                _ if flags & NLM_F_EXCL != 0 => RouteEdit::Create,
                _ if flags & NLM_F_APPEND != 0 || route.prefix.family() == Family::V6 => {
                    RouteEdit::Append
                }
                _ => RouteEdit::Prepend,
            };
            Some(KernelMessage::Route(edit, route))
        }
        Raw::DelRoute(message) => Some(KernelMessage::Route(RouteEdit::Delete, route(message)?)),
        Raw::NewLink(message) => {
            link(message).map(|(index, link)| KernelMessage::Link(index, Some(link)))
        }
        Raw::DelLink(message) => link(message).map(|(index, _)| KernelMessage::Link(index, None)),
        Raw::NewAddress(message) => Some(KernelMessage::Address(address(&message)?, true)),
        Raw::DelAddress(message) => Some(KernelMessage::Address(address(&message)?, false)),
        Raw::NewNeighbour(message) => neighbour(&message, true).map(KernelMessage::Neighbour),
        Raw::DelNeighbour(message) => neighbour(&message, false).map(KernelMessage::Neighbour),
        Raw::NewRule(message) => Some(KernelMessage::Rule(rule(message)?, true)),
        Raw::DelRule(message) => Some(KernelMessage::Rule(rule(message)?, false)),
        _ => None,
    }
}
