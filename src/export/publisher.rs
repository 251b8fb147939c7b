//! Keeps a back end in step with the planner, and tells the planner what the back end refuses.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::Duration;

use super::backend::{Backend, ReadPurpose, RouteRefusal};
use crate::alarm::{Alarm, AlarmKind};
use crate::hot_set::{EntryChange, Planner};
use crate::net::{Family, NextHop, Prefix};
use crate::rib::RibOwner;

/// A disturbance gets this long to end before the back end is read.
const SETTLING: Duration = Duration::from_secs(1);

pub(crate) struct Publisher {
    pub backend: Box<dyn Backend>,
    /// When the back end is next to be read and mended.
    mend_at: Option<Duration>,
    /// Why it could not be read or written. It is then mended until that works.
    failure: Option<io::Error>,
    /// How often it has been taken over, or found to differ.
    pub takeovers: u64,
    pub writes: u64,
    pub refused_writes: u64,
}

impl Publisher {
    pub fn new(backend: Box<dyn Backend>) -> Self {
        Self {
            backend,
            mend_at: Some(Duration::ZERO),
            failure: None,
            takeovers: 0,
            writes: 0,
            refused_writes: 0,
        }
    }

    pub fn is_in_step(&self) -> bool {
        self.takeovers > 0 && self.failure.is_none()
    }

    /// Plans, and writes what has changed. The first call keeps those of an earlier controller's entries that are still right.
    pub fn publish(&mut self, planner: &mut Planner, now: Duration) {
        self.watch(planner, now);
        let result = if self.mend_at.is_some_and(|at| at <= now) {
            self.mend(planner, now)
        } else if self.takeovers > 0 {
            self.write_changes(planner, now)
        } else {
            // The first takeover has failed, and waits to be tried again.
            return;
        };
        if let Err(error) = result {
            self.failure = Some(error);
            self.mend_at = self.mend_at.filter(|&at| at > now).or(Some(now + SETTLING));
        }
    }

    fn write_changes(&mut self, planner: &mut Planner, now: Duration) -> io::Result<()> {
        let changes = planner.plan(now, |prefix| self.backend.has_sent(prefix));
        self.write(planner, changes, now)
    }

    /// Writes whatever differs between the back end and the plan.
    fn mend(&mut self, planner: &mut Planner, now: Duration) -> io::Result<()> {
        self.mend_at = None;
        let found = self.backend.read(ReadPurpose::ToMend)?.routes;
        let is_first = self.takeovers == 0;
        if is_first {
            for &(prefix, _) in &found {
                planner.adopt(prefix, now);
            }
        }
        let is_takeover = is_first || !self.differences(planner, &found).is_empty();
        planner.plan(now, |_| false);
        self.write(planner, self.differences(planner, &found), now)?;
        self.takeovers += u64::from(is_takeover);
        self.failure = None;
        Ok(())
    }

    /// An entry that the back end refuses is given up at once, since its old next hop may still stand there.
    fn write(
        &mut self,
        planner: &mut Planner,
        mut changes: Vec<EntryChange>,
        now: Duration,
    ) -> io::Result<()> {
        while !changes.is_empty() {
            let failures = self.backend.write(&changes)?;
            self.writes += (changes.len() - failures.len()) as u64;
            self.refused_writes += failures.len() as u64;
            if failures.is_empty() {
                break;
            }
            let mut refusals = Vec::new();
            for (index, RouteRefusal { cause, blames_next_hop }) in failures {
                let EntryChange { prefix, new, .. } = &changes[index];
                match new {
                    Some(next_hop) if blames_next_hop => {
                        refusals.push(((next_hop.clone(), prefix.family()), cause))
                    }
                    _ => {
                        tracing::warn!("cannot write {prefix} to {}: {cause}", self.backend.name());
                        planner.give_up(*prefix);
                    }
                }
            }
            planner.refuse(refusals);
            changes = planner.plan(now, |_| false);
        }
        Ok(())
    }

    /// The changes that would bring a back end with these routes to the plan. The withdrawals come first.
    fn differences(&self, planner: &Planner, found: &[(Prefix, NextHop)]) -> Vec<EntryChange> {
        let mut found: BTreeMap<_, _> = found.iter().cloned().collect();
        let mut differences = Vec::new();
        for (&prefix, next_hop) in planner.entries() {
            let old = found.remove(&prefix);
            if old.is_none() || old != self.backend.check(next_hop).ok() {
                differences.push(EntryChange { prefix, old, new: Some(next_hop.clone()) });
            }
        }
        let unwanted = found.into_iter().map(|(prefix, old)| EntryChange {
            prefix,
            old: Some(old),
            new: None,
        });
        unwanted.chain(differences).collect()
    }

    /// This comes before every write. Otherwise a disturbance from before a refusal could clear that refusal.
    fn watch(&mut self, planner: &mut Planner, now: Duration) {
        let disturbances = self.backend.disturbances();
        if disturbances.may_reach_more {
            planner.retry_refused(|next_hop, _| self.backend.check(next_hop).is_ok());
        }
        if disturbances.may_differ {
            self.mend_at.get_or_insert(now + SETTLING);
        }
    }

    /// Finds the next hops that no entry could have, before any traffic asks for one.
    pub fn review_next_hops(&self, planner: &mut Planner) {
        let in_use: BTreeSet<_> =
            planner.rib().next_hops().in_use().map(|(next_hop, _)| next_hop.clone()).collect();
        planner.retry_refused(|next_hop, is_idle| {
            !in_use.contains(next_hop) || (is_idle && self.backend.check(next_hop).is_ok())
        });

        let mut refusals = Vec::new();
        for next_hop in &in_use {
            // These need no entry as a rule, so they are worth an alarm only once one is refused.
            let is_exempt = [NextHop::Kernel, NextHop::the_switch(), NextHop::unreadable()]
                .contains(next_hop)
                || Family::ALL
                    .into_iter()
                    .any(|it| planner.space().default_next_hops(it).contains(next_hop));
            if let Some(cause) = self.backend.check(next_hop).err().filter(|_| !is_exempt) {
                refusals
                    .extend(Family::ALL.map(|family| ((next_hop.clone(), family), cause.clone())));
            }
        }
        planner.refuse(refusals);
    }

    pub fn mend_now(&mut self) {
        self.mend_at = Some(Duration::ZERO);
    }

    pub fn audit(&mut self, planner: &Planner, mut report: impl FnMut(String)) -> io::Result<()> {
        let found = self.backend.read(ReadPurpose::ToAudit)?;
        let (name, strays) = (self.backend.name(), found.strays.len());
        let mut differences = self.differences(planner, &found.routes);
        differences.sort_by_key(|difference| difference.prefix);
        for EntryChange { prefix, old, new } in differences {
            let [found, wanted] =
                [old, new].map(|hop| hop.map_or("no route".into(), |hop| hop.to_string()));
            report(format!("{prefix}: the hot set has {wanted}, but {name} has {found}"));
        }
        if strays > 0 {
            report(format!(
                "{name} has {strays} routes with cfca's protocol that cfca has not written"
            ));
        }
        Ok(())
    }

    pub fn alarms(&self) -> impl Iterator<Item = Alarm> {
        let name = self.backend.name();
        let failure = self
            .failure
            .as_ref()
            .map(|error| AlarmKind::SwitchUnreachable.raise(format!("{name}: {error}")));
        failure.into_iter().chain(self.backend.alarm())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bgp::tests::negotiated;
    use crate::bgp::{Negotiated, SharedAdjRibOut};
    use crate::export::ToBgp;
    use crate::hot_set::tests::Bench;
    use crate::hot_set::{Capacity, ClassRules};

    #[test]
    fn only_a_session_that_is_newer_than_a_refusal_ends_its_alarm() {
        let out = SharedAdjRibOut::default();
        let start_session = |has_extended_next_hops| {
            let mut out = out.lock();
            out.negotiated = [Some(Negotiated { has_extended_next_hops, ..negotiated(65000) }); 2];
            out.is_new = true;
        };
        let mut publisher =
            Publisher::new(Box::new(ToBgp::new("switch".into(), out.clone(), false)));
        let prefix = "1.0.0.0/8".parse().unwrap();
        let rules = ClassRules { pins: vec![prefix], ..ClassRules::default() };
        let capacity = Capacity { l1: 1, ..Capacity::default() };
        let mut planner = Bench::new(capacity, rules, "1.0.0.0/8 2001:db8::1").planner;

        start_session(false);
        for second in 0..3 {
            publisher.publish(&mut planner, Duration::from_secs(second));
            assert!(planner.alarms().iter().any(|alarm| alarm.text.contains("RFC 8950")));
            assert_eq!(publisher.refused_writes, 1);
        }

        start_session(true);
        publisher.publish(&mut planner, Duration::from_secs(3));
        assert_eq!(planner.alarms(), []);
        assert!(out.lock().routes.wanted().contains_key(&prefix));
    }
}
