//! Cisco IOS and IOS XR, and Arista EOS. They list only the routes in use.
//!
//! ```text
//!       10.0.0.0/16 is subnetted, 2 subnets
//! O E2     10.2.0.0 [110/2] via 192.0.2.2, 00:10:11, GigabitEthernet0/0
//!                   [110/2] via 192.0.2.1, 00:10:11, GigabitEthernet0/0
//! ```

use super::builder::{
    Dialect, RouteBuilder, classful, first_word, implied_length, skip_unless_route,
};
use super::via;
use crate::formats::io::Result;
use crate::formats::routes::record::{Context, is_address_like};
use crate::formats::routes::vrfs::DEFAULT;
use crate::net::Prefix;

#[derive(Default)]
pub(super) struct Cisco {
    /// The classful network of an "is subnetted" group, and the length of its routes.
    group: Option<(Prefix, u8)>,
    /// Within "Routing entry for", which has a route's details.
    has_details: bool,
    /// EOS has warned that `*` marks the routes that its hardware lacks. Elsewhere it marks a candidate default.
    marks_unprogrammed: bool,
}

/// The destination of a line that starts with a route's codes, and what follows it.
fn head(line: &str) -> Option<(&str, &str)> {
    let is_code = |word: &str| {
        !matches!(word, "via" | "Tag")
            && word.chars().filter(char::is_ascii_alphanumeric).count() <= 3
    };
    let mut rest = line;
    for _ in 0..4 {
        rest =
            Some(first_word(rest)).filter(|(code, _)| is_code(code) && !is_address_like(code))?.1;
        let (word, after) = first_word(rest);
        if is_address_like(word.trim_end_matches(',')) {
            // XR puts an SRv6 function after a comma.
            return Some(word.strip_suffix(',').map_or((word, after), |word| (word, "")));
        }
    }
    None
}

pub(super) fn recognises(line: &str) -> bool {
    let after_mask = |rest| {
        Some(first_word(rest))
            .filter(|(mask, _)| is_address_like(mask))
            .map_or(rest, |(_, rest)| rest)
    };
    line.starts_with("Routing entry for ")
        || (line.starts_with('[') && via::begins(line) && line.contains("via "))
        || head(line).is_some_and(|(_, rest)| via::begins(after_mask(rest)))
}

fn vrf(line: &str) -> Option<&str> {
    let named =
        ["Routing Table:", "VRF name:", "VRF:"].iter().find_map(|start| line.strip_prefix(start));
    let ipv6 = || {
        Some(
            line.strip_prefix("IPv6 Routing Table - ")?
                .rsplit_once(" - ")
                .map_or(DEFAULT, |(name, _)| name),
        )
    };
    named.or_else(ipv6).map(str::trim).map(|name| if name == "Default" { DEFAULT } else { name })
}

impl Cisco {
    /// A destination with its length, which may be a mask after it, its group's or its class's.
    fn spell_out<'a>(
        &self,
        destination: &str,
        rest: &'a str,
        context: &mut Context<'_>,
    ) -> (String, &'a str) {
        let Some(address) =
            destination.parse::<Prefix>().ok().filter(|_| !destination.contains(['/', ':']))
        else {
            return (destination.into(), rest);
        };
        let (class, (mask, after)) = (classful(address), first_word(rest));
        let length = match self.group {
            _ if is_address_like(mask) => return (format!("{destination}/{mask}"), after),
            Some((network, length)) if network == class || class.bits() != address.bits() => length,
            _ => {
                context.note("a route has no length and is in no \"is subnetted\" group, so it gets that of its class", destination);
                implied_length(address)
            }
        };
        (format!("{destination}/{length}"), rest)
    }
}

impl Dialect for Cisco {
    fn begins(&self, line: &str) -> bool {
        via::begins(line)
            || head(line).is_some()
            || line.contains(" subnetted")
            || vrf(line).is_some()
            || self.has_details
    }

    fn read(
        &mut self,
        line: &str,
        builder: &mut RouteBuilder,
        context: &mut Context<'_>,
    ) -> Result<()> {
        let mut path = line;
        self.marks_unprogrammed |= line.contains("not programmed in");
        if let Some(name) = vrf(line) {
            *self = Self { marks_unprogrammed: self.marks_unprogrammed, ..Self::default() };
            return builder.enter(name, false, context);
        } else if line.contains(" subnetted") {
            let (network, rest) = first_word(line);
            let (mask, network) =
                (first_word(rest).0, network.split_once('/').unwrap_or((network, "")));
            let length =
                Prefix::parse("0.0.0.0", Some(if network.1.is_empty() { mask } else { network.1 }))
                    .map(Prefix::length);
            self.group = network
                .0
                .parse()
                .ok()
                .map(classful)
                .zip(length.ok())
                .filter(|_| !line.contains("variably"));
            return builder.close(context);
        } else if let Some(entry) = line.strip_prefix("Routing entry for ") {
            self.has_details = !entry.contains("known subnets");
            let prefix = entry.split([',', ' ']).next().unwrap_or(entry);
            return if self.has_details {
                builder.open(prefix, context)
            } else {
                builder.close(context)
            };
        } else if let Some((destination, rest)) =
            head(line).filter(|(_, rest)| !self.has_details || via::begins(rest))
        {
            let prefix;
            (prefix, path) = self.spell_out(destination, rest, context);
            self.has_details = false;
            if self.marks_unprogrammed && line.starts_with('*') && context.options.only_installed {
                return builder.skip(context);
            }
            builder.open(&prefix, context)?;
        } else if self.has_details {
            path = line.trim_start_matches(['*', ' ']);
            if !is_address_like(first_word(path).0.trim_end_matches(',')) && !via::begins(path) {
                return Ok(());
            }
        } else if !via::begins(line) {
            let is_about_others = ["Gateway of last resort", "Default gateway", "backup via"]
                .iter()
                .any(|start| line.starts_with(start));
            return if is_about_others { Ok(()) } else { skip_unless_route(line) };
        }
        let is_backup = path.ends_with("(!)")
            || path.contains("[RPR]")
            || (path.contains("Backup") && !path.contains("Protected"));
        // EOS names a tunnel's end, and gives the real paths below it.
        let is_tunnel = path.contains("tunnel index")
            && path.split(',').next().is_some_and(|way| {
                way.contains("via") && first_word(via::after_distance(way)).1.contains('/')
            });
        match via::after_distance(path) {
            "" => Ok(()),
            _ if is_backup || is_tunnel => builder.path(None),
            _ => builder.path(Some(via::parse(path, context)?)),
        }
    }
}
