//! Policy rules, cut down to what `policy.rs` judges them by.

use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleFlags, RuleMessage};

use super::route::family;
use crate::net::Family;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::linux) struct PolicyRule {
    pub family: Family,
    pub priority: u32,
    /// The table that the rule looks up, if it suppresses no prefixes and does nothing else.
    pub table: Option<u32>,
    /// The rule's `iif`.
    pub interface: Option<String>,
    /// The rule matches on more than `iif`.
    pub is_selective: bool,
}

/// `None` for a rule that no forwarded packet can match.
pub(super) fn rule(RuleMessage { header, attributes, .. }: RuleMessage) -> Option<PolicyRule> {
    let is_inverted = header.flags.contains(RuleFlags::Invert);
    let mut rule = PolicyRule {
        family: family(header.family)?,
        priority: 0,
        table: Some(header.table.into()),
        interface: None,
        is_selective: is_inverted || header.tos != 0,
    };
    let mut is_lookup = header.action == RuleAction::ToTable;
    for attribute in attributes {
        match attribute {
            RuleAttribute::Priority(priority) => rule.priority = priority,
            RuleAttribute::Table(table) => rule.table = Some(table),
            RuleAttribute::Iifname(name) if !is_inverted => rule.interface = Some(name),
            RuleAttribute::Oifname(_) | RuleAttribute::L3MDev(true) if !is_inverted => return None,
            RuleAttribute::SuppressPrefixLen(length) => is_lookup &= length == u32::MAX,
            RuleAttribute::Protocol(_) => {}
            _ => rule.is_selective = true,
        }
    }
    Some(PolicyRule { table: rule.table.filter(|_| is_lookup), ..rule })
}
