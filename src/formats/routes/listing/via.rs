//! A path as IOS, IOS XR, EOS, NX-OS and FRR word it.
//!
//! ```text
//! [110/2] via 192.0.2.1, 00:10:11, GigabitEthernet0/0
//! is directly connected, Null0
//! ```

use std::net::IpAddr;

use super::builder::{first_word, note_labels, unreadable};
use crate::formats::io::Result;
use crate::formats::routes::record::{Context, is_address_like};
use crate::formats::routes::vrfs::WeightedName;
use crate::net::{gateway_name, is_null_name, parse_address};

const OPENINGS: [&str; 6] = [
    "via ",
    "is directly connected",
    "directly connected",
    "is a summary",
    "unreachable",
    "Nexthop Group ",
];
/// Fields that are no interface.
const ATTRIBUTES: [&str; 9] =
    ["from", "tag", "weight", "label", "directly", "indirectly", "receive", "src", "BGP"];

/// Whether text starts with a distance and a metric, as in `[110/2]`.
fn has_distance(text: &str) -> bool {
    let inside = text.strip_prefix('[').and_then(|text| text.split_once(']')?.0.split_once('/'));
    inside.is_some_and(|(distance, _)| distance.parse::<u8>().is_ok())
}

pub(super) fn begins(text: &str) -> bool {
    has_distance(text) || OPENINGS.iter().any(|opening| text.starts_with(opening))
}

/// What follows the distance, which may be nothing.
pub(super) fn after_distance(text: &str) -> &str {
    let rest = text
        .split_once(']')
        .filter(|_| has_distance(text))
        .map_or(text, |(_, rest)| rest.trim_start());
    let rest = rest
        .split_once(')')
        .filter(|_| rest.starts_with("(source VRF"))
        .map_or(rest, |(_, rest)| rest.trim_start());
    if rest.starts_with(", tag") { "" } else { rest }
}

fn is_age(word: &str) -> bool {
    word.starts_with(|char: char| char.is_ascii_digit())
        && word.chars().all(|char| char.is_ascii_digit() || ":.ywdhms".contains(char))
}

/// The VRF in `(red)`, `(vrf red)` or `(nexthop in vrf red)`.
fn vrf_after(text: &str) -> Option<&str> {
    let inside = text.strip_prefix('(')?.split_once(')')?.0;
    inside.rsplit(' ').next().filter(|name| !["recursive", "!", ">"].contains(name))
}

pub(super) fn parse(text: &str, context: &mut Context<'_>) -> Result<WeightedName> {
    let mut fields = after_distance(text).split(',').map(str::trim);
    let (first, fields) = (
        fields.next().unwrap_or_default(),
        fields.map(|field| field.strip_prefix("via ").unwrap_or(field)),
    );
    let weight = fields
        .clone()
        .find_map(|field| field.strip_prefix("weight ")?.parse().ok())
        .unwrap_or(1)
        .max(1);
    let mut interface = fields
        .map(|field| first_word(field).0)
        .find(|word| !word.is_empty() && !is_age(word) && !ATTRIBUTES.contains(word));
    if ["label ", "VNI ", "segid", "tunnel index", "seg6"].iter().any(|word| text.contains(word))
        && !text.contains("connected")
    {
        note_labels(context);
    }
    let way = first.split_once("via ").map_or(first, |(_, way)| way);
    let (target, rest) = first_word(
        ["VTEP ", "Nexthop Group "].iter().find_map(|kind| way.strip_prefix(kind)).unwrap_or(way),
    );
    let (address, zone) = target
        .split_once('%')
        .map_or((target, vrf_after(rest)), |(address, zone)| (address, Some(zone)));
    let gateway = parse_address(address);
    if gateway.is_none() && (is_address_like(target) || is_age(target)) {
        return Err(unreadable(text));
    } else if gateway.is_none() && (way != first || way.starts_with("Nexthop")) {
        interface = Some(target);
    }
    let is_link_local =
        matches!(gateway, Some(IpAddr::V6(address)) if address.is_unicast_link_local());
    let name = match (gateway, interface, zone) {
        _ if first.starts_with("unreachable") || interface.is_some_and(is_null_name) => {
            "drop".into()
        }
        (None, None, _) => return Err(unreadable(text)),
        // One address in two VRFs is two next hops.
        (Some(gateway), _, Some(vrf)) if !is_link_local => format!("{gateway}%{vrf}"),
        (Some(gateway), None, _) => gateway.to_string(),
        (_, Some(interface), _) => gateway_name(gateway, interface, text.contains(" onlink")),
    };
    Ok((name, weight))
}
