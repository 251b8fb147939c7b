//! The part of the admin API that only a hot set has.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use tokio::sync::oneshot;

use super::HotSetRouter;
use super::daemon::HotSetDaemon;
use super::findings::Findings;
use crate::export::BackendKind;
use crate::fib::TooLarge;
use crate::formats::FlowOptions;
use crate::hot_set::{EntryEvent, KnownUpstreams, PlannerOptions};
use crate::net::{Family, NextHop, Prefix};
use crate::proto::admin as api;
use crate::rib::RibOwner;

const MAX_FIB_FINDINGS: usize = 10_000;

impl HotSetRouter {
    /// A time of the daemon's clock, for people and programs.
    pub(super) fn wall_time(&self, time: Duration) -> SystemTime {
        (SystemTime::now() - self.sources.now().saturating_sub(time)).max(SystemTime::UNIX_EPOCH)
    }
}

impl HotSetDaemon for HotSetRouter {
    fn ask_for_exporters(&self, reply: oneshot::Sender<api::Exporters>) {
        self.collector.ask_for_exporters(reply);
    }

    fn reconfigure(&mut self, options: PlannerOptions, flows: FlowOptions) -> Result<(), TooLarge> {
        self.planner.reconfigure(options)?;
        self.collector.set_options(flows);
        self.publish();
        Ok(())
    }

    fn exits(&mut self, with_default_choices: bool) -> api::Exits {
        self.planner.review_exits(self.sources.now());
        let ((exits, seconds), shares) = (self.planner.recent_exits(), self.planner.shares());
        let upstreams = |family| {
            let known = self.sources.bgp.as_ref().map(|bgp| bgp.paths.possible_defaults(family));
            let (next_hops, is_complete) = known.unwrap_or_default();
            KnownUpstreams { next_hops, is_complete }
        };
        api::Exits {
            exits,
            seconds,
            weight: self.collector.status.weight.noun().into(),
            predicted_share: shares.predicted,
            verified_share: shares.verified,
            warnings: shares.warning.into_iter().collect(),
            default_choices: match with_default_choices {
                true => self.planner.recent_default_choices(&Family::ALL.map(upstreams)),
                false => Vec::new(),
            },
        }
    }

    fn history(&self, prefix: Option<Prefix>, span: Duration, limit: usize) -> api::History {
        let (history, since) = (self.planner.history(), self.sources.now().saturating_sub(span));
        let events = history.events(|event| {
            event.time >= since
                && prefix.is_none_or(|it| it.contains(event.prefix) || event.prefix.contains(it))
        });
        let start = self.wall_time(Duration::ZERO);
        let time_of = |time| humantime::format_rfc3339_millis(start + time).to_string();
        let line = |EntryEvent { time, prefix, old, new, cause }: &EntryEvent| api::HistoryEvent {
            time: time_of(*time),
            prefix: prefix.to_string(),
            action: match (old, new) {
                (None, _) => "install",
                (_, None) => "withdraw",
                _ => "change",
            }
            .into(),
            old_next_hop: old.as_ref().map(NextHop::to_string),
            next_hop: new.as_ref().map(NextHop::to_string),
            cause: cause.to_string(),
        };
        let left_out = events.len().saturating_sub(limit);
        api::History {
            events: events.into_iter().skip(left_out).map(line).collect(),
            left_out: left_out as u64,
            whole_since: history.forgotten_until.filter(|&it| it >= since).map(time_of),
        }
    }

    fn audit_fib(&self, installed: &BTreeMap<Prefix, NextHop>) -> api::AuditReport {
        let mut findings = Findings::keeping(MAX_FIB_FINDINGS);
        let is_announcing = self.publisher.backend.destination() != BackendKind::Nowhere;
        self.planner.audit_fib(installed, is_announcing, |finding| findings.add(finding));
        let entries = if is_announcing { self.planner.entries().len() } else { 0 };
        findings.into_report(installed.len(), [entries, 0, self.planner.rib().fib().entry_count()])
    }
}
