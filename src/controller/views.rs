//! The state of a P4 switch's router in the admin API's terms.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::time::Duration;

use itertools::Itertools;
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tonic::Status;

use super::daemon::{Audience, alarm_lists, internal};
use super::findings::Findings;
use super::router::{AuditQuery, CacheHits, SwitchPhase, TIMEOUT};
use super::{Admin, Daemon, P4Router, Sources, numbers};
use crate::alarm::Alarm;
use crate::manager::{Adjacencies, Manager};
use crate::net::{NextHop, Prefix};
use crate::proto::admin as api;
use crate::rib::RibOwner;
use crate::switch::{Action, Level, LthdColumn, NextHopId, RowKey};

impl Admin<P4Router> {
    /// Leaves a question with the router, and waits for the switch's answer.
    async fn ask<T: Send + 'static>(
        &self,
        leave: impl FnOnce(&mut P4Router, oneshot::Sender<T>) + Send + 'static,
    ) -> Result<T, Status> {
        let (reply, answer) = oneshot::channel();
        self.call(|router| router.check_switch().map(|()| leave(router, reply))).await??;
        answer.await.map_err(|_| Status::unavailable("the connection to the switch was lost"))
    }
}

impl Daemon for P4Router {
    type Owner = Manager;

    fn parts(&mut self) -> (&mut Sources, &mut Manager) {
        (&mut self.sources, &mut self.manager)
    }

    fn adjacencies(&self) -> Option<&Adjacencies> {
        Some(self.manager.next_hops().adjacencies())
    }

    fn alarms(&self) -> Vec<Alarm> {
        P4Router::alarms(self)
    }

    fn explain(&self, address: IpAddr, of_rib: api::Explanation) -> api::Explanation {
        let (manager, host) = (&self.manager, Prefix::host(address));
        let entry = Level::ALL
            .into_iter()
            .find_map(|level| Some((level, manager.tables()[level].longest_match(host)?)));
        let id = entry.map(|(_, (_, entry))| entry.next_hop);
        api::Explanation {
            entry: entry.map(|(_, (prefix, _))| prefix.to_string()),
            level: entry.map(|(level, _)| level.to_string()),
            entry_next_hop: id.and_then(|id| self.name_of(id)),
            actions: match manager.action(RowKey::Address(address)) {
                Some(_) => vec!["to Linux, since it is the router's own address".into()],
                None => id.map(|id| self.actions(id, address)).unwrap_or_default(),
            },
            ..of_rib
        }
    }

    fn check_may_change_routes(&self) -> Result<(), Status> {
        if self.phase == SwitchPhase::Standby { self.check_switch() } else { Ok(()) }
    }

    fn await_write(&mut self, prefix: Prefix, reply: oneshot::Sender<bool>) {
        if self.phase == SwitchPhase::Primary {
            let until = self.now() + TIMEOUT;
            self.manager.expedite(prefix);
            self.queries.writes.push((prefix, until, reply));
        }
    }

    fn is_written(&self, prefix: Prefix) -> bool {
        self.manager.is_written(prefix)
    }

    async fn summary(admin: &Admin<Self>, audience: Audience) -> Result<api::Summary, Status> {
        let fresh = admin.ask(|router, reply| {
            router.queries.counters.extend((router.phase == SwitchPhase::Primary).then_some(reply))
        });
        // The last counters will do if the switch is slow or gone.
        _ = tokio::time::timeout(Duration::from_secs(1), fresh).await;
        admin.call(move |router| router.summary(audience)).await?
    }

    async fn cache(
        admin: &Admin<Self>,
        levels: Vec<Level>,
        limit: usize,
    ) -> Result<api::Cache, Status> {
        let hits = admin.ask(|router, reply| router.queries.hits.push(reply)).await?;
        admin.call(move |router| router.cache(&levels, &hits, limit)).await
    }

    async fn hitters(admin: &Admin<Self>) -> Result<api::Hitters, Status> {
        let columns = admin.ask(P4Router::ask_for_hitters).await?;
        admin.call(move |router| router.hitters(&columns)).await
    }

    async fn audit(
        admin: &Admin<Self>,
        mut findings: Findings,
    ) -> Result<api::AuditReport, Status> {
        let leave = |router: &mut P4Router, reply| {
            let asked = router.now();
            router.queries.audits.push_back(AuditQuery { asked, reply });
        };
        let (expected, rest, written) = admin.ask(leave).await?;
        let check = move || {
            let routes = expected.routes();
            let sizes = expected.audit(&rest, &written, |finding| findings.add(finding));
            findings.into_report(routes, sizes.0)
        };
        spawn_blocking(check).await.map_err(internal)
    }

    fn repair(&mut self) {
        self.must_read_again = true;
    }
}

impl P4Router {
    fn check_switch(&self) -> Result<(), Status> {
        match (self.phase, &self.failure) {
            (SwitchPhase::Primary | SwitchPhase::Reading, _) => Ok(()),
            (SwitchPhase::Standby, _) => {
                Err(Status::failed_precondition("this controller is a standby; ask the primary"))
            }
            (_, Some(failure)) => {
                Err(Status::unavailable(format!("switch {}: {failure}", self.switch_name)))
            }
            (_, None) => {
                Err(Status::unavailable("the controller is still connecting to the switch"))
            }
        }
    }

    fn summary(&self, audience: Audience) -> Result<api::Summary, Status> {
        let state = match self.phase {
            SwitchPhase::Connecting => "connecting",
            SwitchPhase::Standby => "standby",
            SwitchPhase::Reading => "reading",
            SwitchPhase::Primary if self.is_inheriting => "holding",
            SwitchPhase::Primary => "primary",
        };
        let (alarms, named_alarms) = alarm_lists(self.alarms());
        let summary = api::Summary {
            ready: self.is_ready(),
            state: state.into(),
            switch: self.switch_name.clone(),
            program: self.program.clone(),
            scheme: self.manager.rib().fib().scheme().to_string(),
            policy: self.manager.options().policy.to_string(),
            alarms,
            named_alarms,
            bgp_sessions: self.sources.bgp_sessions(),
            weight: "packets".into(),
            ..Default::default()
        };
        numbers::add_to(summary, |number| number.of_p4.as_ref().map(|read| read(self, audience)))
    }

    fn name_of(&self, id: NextHopId) -> Option<String> {
        self.manager.next_hops().next_hop(id).map(NextHop::to_string)
    }

    fn cache(&self, levels: &[Level], hits: &CacheHits, limit: usize) -> api::Cache {
        let mut all = Vec::new();
        for &level in levels {
            for &(prefix, packets) in &hits[level as usize] {
                all.push((Reverse(packets), level, prefix));
            }
        }
        all.sort_unstable();
        let entries = all.into_iter().filter_map(|(Reverse(packets), level, prefix)| {
            let entry = self.manager.tables()[level].get(prefix)?;
            let next_hop = self.name_of(entry.next_hop).unwrap_or_else(|| "?".into());
            Some(api::CachedEntry {
                level: level.to_string(),
                prefix: prefix.to_string(),
                next_hop,
                packets,
            })
        });
        api::Cache { entries: entries.take(limit).collect() }
    }

    fn hitters(&self, columns: &[LthdColumn]) -> api::Hitters {
        let mut all = Vec::new();
        for LthdColumn { level, stages, .. } in columns {
            for (stage, &cell) in (1..).zip(stages) {
                if let Some(hitter) = cell
                    && let Some((prefix, _)) = self.manager.tables()[*level].identify(hitter)
                {
                    all.push((*level, hitter.count, prefix, stage));
                }
            }
        }
        all.sort_unstable();
        let hitter = |(level, count, prefix, stage): (Level, u16, Prefix, u32)| api::Hitter {
            level: level.to_string(),
            prefix: prefix.to_string(),
            count: count.into(),
            stage,
        };
        api::Hitters { hitters: all.into_iter().map(hitter).collect() }
    }

    fn actions(&self, id: NextHopId, address: IpAddr) -> Vec<String> {
        let action = |key| self.manager.action(key);
        let paths: Vec<_> = match action(RowKey::NextHop(id)) {
            Some(Action::Multipath(buckets)) => {
                (0..buckets).filter_map(|bucket| action(RowKey::Path(id, bucket))).collect()
            }
            single => single.into_iter().collect(),
        };

        let neighbour = |port, address| match action(RowKey::Neighbour(port, address)) {
            Some(forward) => forward.to_string(),
            None => format!("port {port}, once {address} is resolved"),
        };
        let describe = |path| match path {
            Action::Via { port, gateway } => neighbour(port, gateway),
            Action::Attached(port) => neighbour(port, address),
            other => other.to_string(),
        };
        paths.into_iter().sorted().dedup().map(describe).collect()
    }
}
