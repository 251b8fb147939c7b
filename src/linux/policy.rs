//! Linux's policy rules. The switch has none, so the question is only whether any of them matters.

use super::message::PolicyRule;
use crate::alarm::{Alarm, AlarmKind};
use crate::net::Family;

pub(super) const MAIN_TABLE: u32 = 254;
pub(super) const LOCAL_TABLE: u32 = 255;
/// What Linux's own rules look up: the tables `default`, `main` and `local`.
const BUILTIN_TABLES: [u32; 3] = [253, MAIN_TABLE, LOCAL_TABLE];

#[derive(Default)]
pub(super) struct PolicyRules(Vec<PolicyRule>);

fn is_builtin(rule: &PolicyRule) -> bool {
    rule.table.is_some_and(|table| BUILTIN_TABLES.contains(&table))
        && !rule.is_selective
        && rule.interface.is_none()
}

impl PolicyRules {
    pub fn apply(&mut self, rule: PolicyRule, exists: bool) {
        if exists {
            self.0.push(rule);
        } else if let Some(index) = self.0.iter().position(|held| *held == rule) {
            self.0.remove(index);
        }
    }

    /// Whether Linux answers an IPv6 lookup from `table`.
    pub fn ipv6_lookups_reach(&self, table: u32) -> bool {
        table == MAIN_TABLE
            && self.0.iter().filter(|rule| rule.family == Family::V6).all(is_builtin)
    }

    /// An alarm if a rule makes Linux forward a port's packets otherwise than `table` alone would.
    pub fn alarm(&self, table: u32, is_port: impl Fn(&str) -> bool) -> Option<Alarm> {
        let rules: Vec<_> =
            self.0.iter().filter(|rule| rule.interface.as_deref().is_none_or(&is_port)).collect();
        let is_harmless = |rule: &PolicyRule| {
            is_builtin(rule) || rule.table == Some(table) || rule.table == Some(LOCAL_TABLE)
        };
        let lacks_main = |&family: &Family| {
            let mut own = rules.iter().filter(|rule| rule.family == family).peekable();
            table == MAIN_TABLE
                && own.peek().is_some()
                && !own.any(|rule| rule.table == Some(table) && !rule.is_selective)
        };
        let cause = if let Some(rule) = rules.iter().find(|rule| !is_harmless(rule)) {
            format!(
                "Linux has an {} policy rule, at priority {}, that can change forwarding",
                rule.family, rule.priority
            )
        } else {
            let family = Family::ALL.into_iter().find(lacks_main)?;
            format!(
                "Linux has no {family} policy rule that looks up the main table for every packet"
            )
        };
        Some(
            AlarmKind::LinuxPolicyRule.raise(format!(
                "{cause}. The switch forwards by table {table} alone: see `ip rule`"
            )),
        )
    }
}
