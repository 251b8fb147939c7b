//! What the switch has been sent, and what it is still to get.
//!
//! Changes to one prefix merge while they wait, so however slowly a peer reads, this holds at most
//! two hot sets. Nothing new goes out while a withdrawal waits, so the switch never has more routes
//! than the hot set had.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rustc_hash::FxHashMap;
use tokio::time::Instant;

use super::event::Negotiated;
use crate::net::{Family, Nested, Prefix};

/// By family: as many as fit into 4,096 bytes beside our attributes.
const PREFIXES_PER_UPDATE: [usize; 2] = [680, 200];
/// The most prefixes that one [`AdjRibOut::take`] gives.
const PREFIXES_PER_TURN: usize = 4000;

/// The contents of one UPDATE.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Announcement<H> {
    pub family: Family,
    /// `None` withdraws the prefixes.
    pub next_hop: Option<H>,
    pub prefixes: Vec<Prefix>,
}

/// `H` is a next hop.
pub(crate) struct AdjRibOut<H> {
    sent: FxHashMap<Prefix, H>,
    /// These three wait, and go in this order. A prefix is in at most one of them.
    changes: BTreeMap<Prefix, H>,
    withdrawals: BTreeSet<Prefix>,
    additions: BTreeMap<Prefix, H>,
}

impl<H> Default for AdjRibOut<H> {
    fn default() -> Self {
        let (sent, changes, withdrawals, additions) = Default::default();
        Self { sent, changes, withdrawals, additions }
    }
}

impl<H: Clone + Ord> AdjRibOut<H> {
    /// Announces a prefix, or withdraws it.
    pub fn set(&mut self, prefix: Prefix, next_hop: Option<H>) {
        self.changes.remove(&prefix);
        self.withdrawals.remove(&prefix);
        self.additions.remove(&prefix);
        match (self.sent.get(&prefix), next_hop) {
            (Some(sent), Some(next_hop)) if *sent == next_hop => {}
            (Some(_), Some(next_hop)) => _ = self.changes.insert(prefix, next_hop),
            (Some(_), None) => _ = self.withdrawals.insert(prefix),
            (None, Some(next_hop)) => _ = self.additions.insert(prefix, next_hop),
            (None, None) => {}
        }
    }

    /// Queues all of a family's routes again, as a route refresh asks.
    pub fn resend(&mut self, family: Family) {
        for (&prefix, next_hop) in &self.sent {
            if prefix.family() == family && !self.withdrawals.contains(&prefix) {
                self.changes.entry(prefix).or_insert_with(|| next_hop.clone());
            }
        }
    }

    pub fn sent(&self) -> &FxHashMap<Prefix, H> {
        &self.sent
    }

    /// What the peer will have once nothing waits.
    pub fn wanted(&self) -> FxHashMap<Prefix, H> {
        let mut routes = self.sent.clone();
        routes.retain(|prefix, _| !self.withdrawals.contains(prefix));
        routes.extend(self.changes.clone().into_iter().chain(self.additions.clone()));
        routes
    }

    /// Whether a new route or a new next hop that overlaps `prefix` has yet to go out.
    pub fn is_announcing(&self, prefix: Prefix) -> bool {
        self.additions.overlaps(prefix) || self.changes.overlaps(prefix)
    }

    pub fn waiting(&self) -> usize {
        self.changes.len() + self.withdrawals.len() + self.additions.len()
    }

    /// The next UPDATEs, which count as sent from here on.
    pub fn take(&mut self) -> Vec<Announcement<H>> {
        let (mut updates, mut room) = (Vec::new(), PREFIXES_PER_TURN);
        let changes = std::iter::from_fn(|| self.changes.pop_first());
        let changes = changes.map(|(prefix, next_hop)| (prefix, Some(next_hop)));
        room -= pack(changes.take(room), &mut self.sent, &mut updates);

        let withdrawals = std::iter::from_fn(|| Some((self.withdrawals.pop_first()?, None)));
        room -= pack(withdrawals.take(room), &mut self.sent, &mut updates);

        let additions = std::iter::from_fn(|| self.additions.pop_first());
        let additions = additions.map(|(prefix, next_hop)| (prefix, Some(next_hop)));
        pack(additions.take(room), &mut self.sent, &mut updates);
        updates
    }
}

/// Puts routes into as few UPDATEs as they need, and into `sent`. Returns how many routes there were.
fn pack<H: Clone + Ord>(
    routes: impl Iterator<Item = (Prefix, Option<H>)>,
    sent: &mut FxHashMap<Prefix, H>,
    updates: &mut Vec<Announcement<H>>,
) -> usize {
    let (mut groups, mut count) = (BTreeMap::<_, Vec<_>>::new(), 0);
    for (prefix, next_hop) in routes {
        match &next_hop {
            Some(next_hop) => sent.insert(prefix, next_hop.clone()),
            None => sent.remove(&prefix),
        };
        groups.entry((prefix.family(), next_hop)).or_default().push(prefix);
        count += 1;
    }
    for ((family, next_hop), prefixes) in groups {
        for chunk in prefixes.chunks(PREFIXES_PER_UPDATE[family as usize]) {
            updates.push(Announcement {
                family,
                next_hop: next_hop.clone(),
                prefixes: chunk.into(),
            });
        }
    }
    count
}

/// The switch's session as the hot set sees it.
#[derive(Default)]
pub(crate) struct SessionOut {
    pub routes: AdjRibOut<IpAddr>,
    /// `None` while the session is down.
    pub negotiated: Option<Negotiated>,
    /// A session has come up, with no routes, since the hot set last looked.
    pub is_new: bool,
    /// Since when the session has been unable to send all that waits.
    pub(super) behind_since: Option<Instant>,
    pub updates_sent: u64,
}

impl SessionOut {
    /// A session has come up or ended. Either way the switch has none of our routes.
    pub(super) fn reset(&mut self, negotiated: Option<Negotiated>) {
        let (is_new, updates_sent) = (negotiated.is_some(), self.updates_sent);
        *self = Self { negotiated, is_new, updates_sent, ..Self::default() };
    }

    pub fn behind_for(&self) -> Duration {
        self.behind_since.map_or(Duration::ZERO, |since| since.elapsed())
    }
}

/// The hot set writes to it, and the session takes from it. Neither waits for the other's I/O.
#[derive(Clone, Default)]
pub(crate) struct SharedAdjRibOut(Arc<Mutex<SessionOut>>);

impl SharedAdjRibOut {
    pub fn lock(&self) -> MutexGuard<'_, SessionOut> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
