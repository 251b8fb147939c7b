//! Prefix lists as `bgpq4` writes them, for IOS, IOS XR, EOS, FRR, Junos and BIRD. They give a bare
//! list of the space that they permit, whatever lengths they allow within it.

use super::record::{Context, LineReader, is_address_like};
use crate::formats::io::{Problem, Result, excerpt};
use crate::net::HopId;

#[derive(Default)]
pub(super) struct PrefixList {
    name: Option<String>,
}

pub(super) fn recognises(line: &str) -> bool {
    let words: Vec<_> = line.strip_prefix("no ").unwrap_or(line).split_ascii_whitespace().collect();
    matches!(
        words[..],
        ["ip" | "ipv4" | "ipv6", "prefix-list", _, ..]
            | ["prefix-set", _]
            | ["prefix-list" | "route-filter-list", _, "{"]
            | ["route-filter", _, ..]
            | [.., _, "=", "["]
    )
}

impl LineReader for PrefixList {
    fn line(&mut self, line: &str, context: &mut Context<'_>) -> Result<()> {
        let words: Vec<_> =
            line.split([' ', '\t', ',', ';', '{', '+']).filter(|word| !word.is_empty()).collect();
        if let ["ip" | "ipv4" | "ipv6", "prefix-list", name, ..]
        | ["prefix-set" | "prefix-list", name, ..]
        | [.., name, "=", "["] = words[..]
            && self.name.replace(name.into()).is_some_and(|before| before != name)
        {
            context.note("another prefix list starts here, and they are joined", name);
        }
        let is_remark = line.starts_with('!') || words.contains(&"description");
        let Some(at) = words.iter().position(|word| is_address_like(word)).filter(|_| !is_remark)
        else {
            return match words.contains(&"permit") && !is_remark {
                true => Err(context.malformed(line, "a prefix list")),
                false => Ok(()),
            };
        };
        let prefix = context.prefix(words[at].parse())?;
        match words[..at] {
            _ if words[at + 1..].iter().any(|word| is_address_like(word)) => {
                Err(context.malformed(line, "a prefix list"))
            }
            // How an empty list is written, and how some end.
            [.., "deny"] if prefix.length() == 0 => Ok(()),
            [.., "deny"] => Err(Problem::bad(format!(
                "{} takes space out, which a table cannot",
                excerpt(line)
            ))),
            [] | ["route-filter"] | [.., "permit"] if words[at].contains('/') => {
                context.route(prefix, HopId::BARE)
            }
            _ => Err(context.malformed(line, "a prefix list")),
        }
    }
}
