//! Takes out of an UPDATE what real routers send and the codec refuses: the confederation segments of an
//! AS path (RFC 5065), and the routes or End-of-RIB of a family that the session does not carry.

use std::borrow::Cow;

use bytes::Buf;
use rustbgpd_wire::constants::attr_flags::EXTENDED_LENGTH;
use rustbgpd_wire::constants::attr_type::{AS_PATH, MP_REACH_NLRI, MP_UNREACH_NLRI};
use rustbgpd_wire::{Afi, Safi, UpdateMessage};

use super::afi::family_of;
use super::event::Negotiated;

const CONFEDERATION_SEGMENTS: [u8; 2] = [3, 4];

/// An UPDATE that the codec can take, and what has been taken out of it.
pub(super) struct AdaptedUpdate<'a> {
    pub message: Cow<'a, UpdateMessage>,
    /// How many members of our confederation the path has been through.
    pub member_asns: usize,
    pub had_other_family: bool,
    pub had_routes_of_other_family: bool,
    /// No attribute overruns the list. If one does, those after it cannot be found.
    pub is_whole: bool,
}

struct RawAttribute<'a> {
    flags: u8,
    kind: u8,
    value: &'a [u8],
}

fn split_first(mut bytes: &[u8]) -> Option<(RawAttribute<'_>, &[u8])> {
    let (flags, kind) = (bytes.try_get_u8().ok()?, bytes.try_get_u8().ok()?);
    let length = bytes.try_get_uint(if flags & EXTENDED_LENGTH == 0 { 1 } else { 2 }).ok()?;
    let (value, rest) = bytes.split_at_checked(length as usize)?;
    Some((RawAttribute { flags, kind, value }, rest))
}

pub(super) fn adapt<'a>(message: &'a UpdateMessage, negotiated: &Negotiated) -> AdaptedUpdate<'a> {
    let (all, asn_size) =
        (&message.path_attributes[..], 2 << u8::from(negotiated.has_four_byte_asns));
    let (mut member_asns, mut had_other_family, mut had_routes_of_other_family) = (0, false, false);
    // `edited` stands for the first `edited_up_to` bytes.
    let (mut rest, mut edited, mut edited_up_to) = (all, Vec::new(), 0);
    while let Some((RawAttribute { flags, kind, value }, after)) = split_first(rest) {
        let start = all.len() - rest.len();
        rest = after;
        let replacement = match (kind, value) {
            (MP_REACH_NLRI | MP_UNREACH_NLRI, &[afi_high, afi_low, safi, ..])
                if !is_agreed(u16::from_be_bytes([afi_high, afi_low]), safi, negotiated) =>
            {
                had_other_family = true;
                had_routes_of_other_family |= kind == MP_REACH_NLRI;
                Vec::new()
            }
            (AS_PATH, _) if let Some((path, members)) = without_confederation(value, asn_size) => {
                member_asns = members;
                let header = [flags | EXTENDED_LENGTH, kind];
                [&header[..], &(path.len() as u16).to_be_bytes(), path].concat()
            }
            _ => continue,
        };
        edited.extend_from_slice(&all[edited_up_to..start]);
        edited.extend(replacement);
        edited_up_to = all.len() - rest.len();
    }
    let mut message = Cow::Borrowed(message);
    if edited_up_to > 0 {
        edited.extend_from_slice(&all[edited_up_to..]);
        message.to_mut().path_attributes = edited.into();
    }
    let is_whole = rest.is_empty();
    AdaptedUpdate { message, member_asns, had_other_family, had_routes_of_other_family, is_whole }
}

fn is_agreed(afi: u16, safi: u8, negotiated: &Negotiated) -> bool {
    let known = Afi::from_u16(afi).zip(Safi::from_u8(safi));
    known.and_then(|(afi, safi)| family_of(afi, safi)).is_some_and(|family| negotiated.has(family))
}

/// The rest of an AS path, and the number of ASes in its confederation segments. Those come first, and do not
/// count towards its length. `None` if it starts with no such segment that can be read.
fn without_confederation(mut path: &[u8], asn_size: usize) -> Option<(&[u8], usize)> {
    let mut members = 0;
    while let [kind, count @ 1..=u8::MAX, ref rest @ ..] = *path
        && CONFEDERATION_SEGMENTS.contains(&kind)
    {
        path = rest.get(asn_size * usize::from(count)..)?;
        members += usize::from(count);
    }
    (members > 0).then_some((path, members))
}
