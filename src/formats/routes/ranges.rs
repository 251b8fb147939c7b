//! Ranges of addresses, as the fewest prefixes that make them up.

use std::borrow::Cow;
use std::net::IpAddr;

use ipnet::{IpSubnets, Ipv4Subnets, Ipv6Subnets};

use crate::formats::io::csv::DASHES;
use crate::formats::io::{Problem, Result, excerpt};
use crate::net::{Prefix, parse_address};

pub(super) fn between(first: IpAddr, last: IpAddr) -> Result<Vec<Prefix>> {
    let networks: IpSubnets = match (first, last) {
        (IpAddr::V4(first), IpAddr::V4(last)) if first <= last => {
            Ipv4Subnets::new(first, last, 0).into()
        }
        (IpAddr::V6(first), IpAddr::V6(last)) if first <= last => {
            Ipv6Subnets::new(first, last, 0).into()
        }
        _ => {
            return Err(Problem::bad(format!(
                "the range from {first} to {last} runs backwards or across families"
            )));
        }
    };
    Ok(networks.filter_map(|network| network.try_into().ok()).collect())
}

pub(super) fn parse(first: &str, last: &str) -> Result<Vec<Prefix>> {
    let address = |text: &str| {
        parse_address(text.trim()).ok_or_else(|| {
            Problem::bad(format!("{} cannot be an address of a range", excerpt(text)))
        })
    };
    between(address(first)?, address(last)?)
}

/// Makes a leading `FIRST - LAST` one word.
pub(super) fn join_range(line: &str) -> Cow<'_, str> {
    match line.split_once(DASHES).map(|(first, last)| (first.trim_end(), last.trim_start())) {
        Some((first, last)) if parse_address(first).is_some() && !last.is_empty() => {
            format!("{first}-{last}").into()
        }
        _ => line.into(),
    }
}

/// Whether two addresses could well be a range. A host is seldom so close below its next hop.
pub(super) fn is_likely(first: &str, last: &str) -> bool {
    let Some((first, last)) =
        parse_address(first).zip(parse_address(last)).filter(|(first, last)| first <= last)
    else {
        return false;
    };
    let (first, last) = (Prefix::host(first), Prefix::host(last));
    let block = |address: Prefix| address.shortened(address.length() - 8);
    let is_round = block(first).bits() == first.bits() && block(last).last() == last;
    first.family() == last.family()
        && (is_round || first.common(last).length() >= first.length() / 4)
}
