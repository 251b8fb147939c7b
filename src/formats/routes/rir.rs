//! The statistics that the regional registries publish. A block's country is its label.

use std::net::{IpAddr, Ipv4Addr};

use super::ranges;
use super::record::Context;
use crate::formats::io::Result;
use crate::net::Prefix;

/// The version line, a summary or a record.
pub(super) fn recognises(line: &str) -> bool {
    let fields: Vec<_> = line.split('|').collect();
    matches!(
        fields[..],
        ["2" | "2.3", _, _, _, _, _, _] | [_, _, "asn" | "ipv4" | "ipv6", _, _, _, ..]
    )
}

pub(super) fn parse(line: &str, context: &mut Context<'_>) -> Result<()> {
    let malformed = |context: &Context<'_>| context.malformed(line, "a registry's statistics");
    let (country, prefixes) = match line.split('|').collect::<Vec<_>>()[..] {
        ["2" | "2.3", ..] | [_, _, "asn", ..] | [_, _, _, _, _, "summary"] => return Ok(()),
        [_, "", _, _, _, _, _, ..] | [_, _, _, _, _, _, "available" | "reserved", ..] => {
            context.note("left out a block that is not delegated", "");
            return Ok(());
        }
        [_, country, "ipv6", start, length, _, _, ..] => {
            (country, vec![context.prefix(Prefix::parse(start, Some(length)))?])
        }
        [_, country, "ipv4", start, count, _, _, ..] => {
            let ends = start.parse::<Ipv4Addr>().ok().and_then(|first| {
                Some([
                    first,
                    first.to_bits().checked_add(count.parse::<u32>().ok()?.checked_sub(1)?)?.into(),
                ])
            });
            let [first, last] = ends.ok_or_else(|| malformed(context))?.map(IpAddr::V4);
            (country, ranges::between(first, last)?)
        }
        _ => return Err(malformed(context)),
    };
    let hop = context.hop(country)?;
    prefixes.into_iter().try_for_each(|prefix| context.route(prefix, hop))
}
