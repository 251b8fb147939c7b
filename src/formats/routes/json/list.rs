//! Lists of ranges: those of AWS, Google, Azure, Oracle, Cloudflare, Fastly, GitHub and the like, and `bgpq4 -j`.

use serde_json::Value;

use crate::formats::io::Result;
use crate::formats::io::sheet::column_name;
use crate::formats::routes::record::{Context, is_address_like};
use crate::net::HopId;

/// As [`column_name`] spells them. Any array of addresses counts too.
const PREFIX_KEYS: [&str; 6] =
    ["ipprefix", "ipvprefix", "prefix", "cidr", "addressprefix", "iprange"];
const NEXT_HOP_WORDS: [&str; 6] = ["nexthop", "gateway", "via", "exclu", "peer", "metric"];

#[derive(Default)]
pub(super) struct ListedRanges<'a> {
    pub prefixes: Vec<&'a str>,
    /// It says more of its prefixes than that they are listed.
    pub has_next_hops: bool,
}

impl<'a> ListedRanges<'a> {
    pub fn search(&mut self, key: &str, value: &'a Value, is_element: bool) {
        let name = column_name(key);
        self.has_next_hops |= is_address_like(key)
            || ["hop", "nh", "gw"].contains(&&*name)
            || NEXT_HOP_WORDS.iter().any(|word| name.contains(word));
        match value {
            Value::String(text)
                if PREFIX_KEYS.contains(&&*name) || (is_element && is_address_like(text)) =>
            {
                self.prefixes.push(text)
            }
            Value::Array(elements) => {
                elements.iter().for_each(|element| self.search(key, element, true))
            }
            Value::Object(members) => {
                members.iter().for_each(|(key, member)| self.search(key, member, false))
            }
            _ => {}
        }
    }

    pub fn deliver(self, context: &mut Context<'_>) -> Result<()> {
        self.prefixes.into_iter().try_for_each(|text| {
            let result =
                context.prefix(text.parse()).and_then(|prefix| context.route(prefix, HopId::BARE));
            context.tolerate(result)
        })
    }
}
