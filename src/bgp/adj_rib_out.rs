//! What the switch has been sent, and what it is still to get.
//!
//! Changes to one prefix merge while they wait, so however slowly a peer reads, this holds at most
//! two hot sets. Nothing new goes out while a withdrawal waits, so the switch never has more routes
//! than the hot set had.
//!
//! A route can be *held back* for its next hop. It is then withdrawn, and goes out again once it has
//! another next hop, or once its own is no longer held back.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use crate::net::{Family, Nested, Prefix};

/// By family: as many as fit into 4,096 bytes beside our longest attributes.
const PREFIXES_PER_UPDATE: [usize; 2] = [640, 188];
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
    /// By family.
    sent: [FxHashMap<Prefix, H>; 2],
    /// These three wait, and go in this order. A prefix is in at most one of them.
    changes: BTreeMap<Prefix, H>,
    withdrawals: BTreeSet<Prefix>,
    additions: BTreeMap<Prefix, H>,
    held_next_hops: BTreeSet<(Family, H)>,
    held_back: BTreeMap<Prefix, H>,
}

impl<H> Default for AdjRibOut<H> {
    fn default() -> Self {
        let (sent, changes, withdrawals, additions, held_next_hops, held_back) = Default::default();
        Self { sent, changes, withdrawals, additions, held_next_hops, held_back }
    }
}

impl<H: Clone + Ord> AdjRibOut<H> {
    pub fn set(&mut self, prefix: Prefix, mut next_hop: Option<H>) {
        self.changes.remove(&prefix);
        self.withdrawals.remove(&prefix);
        self.additions.remove(&prefix);
        match next_hop.take_if(|next_hop| self.is_held(prefix, next_hop)) {
            Some(held) => self.held_back.insert(prefix, held),
            None => self.held_back.remove(&prefix),
        };
        match (self.sent[prefix.family()].get(&prefix), next_hop) {
            (Some(sent), Some(next_hop)) if *sent == next_hop => {}
            (Some(_), Some(next_hop)) => _ = self.changes.insert(prefix, next_hop),
            (Some(_), None) => _ = self.withdrawals.insert(prefix),
            (None, Some(next_hop)) => _ = self.additions.insert(prefix, next_hop),
            (None, None) => {}
        }
    }

    fn is_held(&self, prefix: Prefix, next_hop: &H) -> bool {
        self.held_next_hops.contains(&(prefix.family(), next_hop.clone()))
    }

    /// From now on, holds back the routes with these next hops, and no others.
    pub fn hold_back(&mut self, next_hops: BTreeSet<(Family, H)>) {
        if next_hops == self.held_next_hops {
            return;
        }
        self.held_next_hops = next_hops;
        for (prefix, next_hop) in self.wanted() {
            if self.is_held(prefix, &next_hop) != self.is_held_back(prefix) {
                self.set(prefix, Some(next_hop));
            }
        }
    }

    pub fn is_held_back(&self, prefix: Prefix) -> bool {
        self.held_back.contains_key(&prefix)
    }

    /// The peer has lost all of a family's routes, and is to get none of those that wait.
    pub fn forget(&mut self, family: Family) {
        self.sent[family].clear();
        for routes in [&mut self.changes, &mut self.additions, &mut self.held_back] {
            routes.retain(|prefix, _| prefix.family() != family);
        }
        self.withdrawals.retain(|prefix| prefix.family() != family);
    }

    /// Queues all of a family's routes again, as a route refresh asks.
    pub fn resend(&mut self, family: Family) {
        for (&prefix, next_hop) in &self.sent[family] {
            if !self.withdrawals.contains(&prefix) {
                self.changes.entry(prefix).or_insert_with(|| next_hop.clone());
            }
        }
    }

    pub fn sent(&self) -> FxHashMap<Prefix, H> {
        self.sent.iter().flatten().map(|(&prefix, next_hop)| (prefix, next_hop.clone())).collect()
    }

    pub fn sent_count(&self, families: [bool; 2]) -> usize {
        Family::among(families).map(|family| self.sent[family].len()).sum()
    }

    /// What the peer will have once nothing waits or is held back.
    pub fn wanted(&self) -> FxHashMap<Prefix, H> {
        let mut routes = self.sent();
        routes.retain(|prefix, _| !self.withdrawals.contains(prefix));
        for coming in [&self.changes, &self.additions, &self.held_back] {
            routes.extend(coming.iter().map(|(&prefix, next_hop)| (prefix, next_hop.clone())));
        }
        routes
    }

    /// Whether a new route or a new next hop that overlaps `prefix` has yet to go out.
    pub fn is_announcing(&self, prefix: Prefix) -> bool {
        self.additions.overlaps(prefix) || self.changes.overlaps(prefix)
    }

    pub fn is_withdrawing(&self) -> bool {
        !self.withdrawals.is_empty()
    }

    pub fn waiting(&self) -> usize {
        self.changes.len() + self.withdrawals.len() + self.additions.len()
    }

    /// The next UPDATEs of a session with these families. They count as sent from here on.
    pub fn take(&mut self, families: [bool; 2]) -> Vec<Announcement<H>> {
        self.take_overtaking(families, false)
    }

    /// The families may share the switch's room, so new routes wait for the other session's withdrawals too,
    /// unless they `may_overtake` those.
    pub fn take_overtaking(
        &mut self,
        families: [bool; 2],
        may_overtake: bool,
    ) -> Vec<Announcement<H>> {
        let (mut updates, mut room) = (Vec::new(), PREFIXES_PER_TURN);
        let first = Family::among(families).next().unwrap_or(Family::V4);
        let last = Family::among(families).last().unwrap_or(Family::V4);
        let carried = || Prefix::root(first)..=Prefix::root(last).last();

        let changes = self.changes.extract_if(carried(), |_, _| true);
        let changes = changes.map(|(prefix, next_hop)| (prefix, Some(next_hop)));
        room -= pack(changes.take(room), &mut self.sent, &mut updates);

        let withdrawals = self.withdrawals.extract_if(carried(), |_| true).map(|it| (it, None));
        room -= pack(withdrawals.take(room), &mut self.sent, &mut updates);

        if self.withdrawals.is_empty() || may_overtake {
            let additions = self.additions.extract_if(carried(), |_, _| true);
            let additions = additions.map(|(prefix, next_hop)| (prefix, Some(next_hop)));
            pack(additions.take(room), &mut self.sent, &mut updates);
        }
        updates
    }
}

/// Puts routes into as few UPDATEs as they need, and into `sent`. Returns how many routes there were.
fn pack<H: Clone + Ord>(
    routes: impl Iterator<Item = (Prefix, Option<H>)>,
    sent: &mut [FxHashMap<Prefix, H>; 2],
    updates: &mut Vec<Announcement<H>>,
) -> usize {
    let (mut groups, mut count) = (BTreeMap::<_, Vec<_>>::new(), 0);
    for (prefix, next_hop) in routes {
        let sent = &mut sent[prefix.family()];
        match &next_hop {
            Some(next_hop) => sent.insert(prefix, next_hop.clone()),
            None => sent.remove(&prefix),
        };
        groups.entry((prefix.family(), next_hop)).or_default().push(prefix);
        count += 1;
    }
    for ((family, next_hop), prefixes) in groups {
        for chunk in prefixes.chunks(PREFIXES_PER_UPDATE[family]) {
            updates.push(Announcement {
                family,
                next_hop: next_hop.clone(),
                prefixes: chunk.into(),
            });
        }
    }
    count
}
