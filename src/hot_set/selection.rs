//! Chooses the pieces that get entries: the required ones, and then those with the highest score for their cost.
//!
//! A piece *contends* when it is sampled without an entry, or when a route change has made or altered it. It
//! takes free room, or else the places of the weakest entries if it is clearly busier than they are together.
//!
//! A required entry is replaced with no gap. When a route change splits or merges it, the old entry is
//! *retiring*: it stays, and keeps its place, until the new ones have reached the switch.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::time::Duration;

use itertools::Itertools;
use smallvec::SmallVec;

use super::entries::Entries;
use super::history::MoveCause;
use super::options::Capacity;
use super::piece::Piece;
use super::tracker::{PieceId, Tracker};
use crate::net::{Family, NextHop, Prefix};

/// An entry counts this many times its score, so that two pieces of about the same traffic do not swap for ever.
const INCUMBENCY: f64 = 1.5;
/// Moves that are not made can be saved up for this long.
const BURST_SECONDS: f64 = 0.1;

/// A piece's claim to a place. The weakest sorts first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Claim {
    is_required: bool,
    /// The bits of its score for each place. Those of a number that is not negative sort as the number does.
    density: u64,
    id: PieceId,
}

pub(super) struct Selection {
    pub entries: Entries,
    pub retiring: BTreeSet<Prefix>,
    /// The families that get no entry for now.
    pub is_suspended: [bool; 2],
    /// The next hops that the switch cannot be given for a family, and why.
    pub refused: BTreeMap<(NextHop, Family), String>,
    /// While this is set, no entry loses its place to a busier piece.
    pub spares_entries_until: Option<Duration>,
    /// What has last changed the pieces, or what the switch can take. Each plan sets it back to a route change.
    pub occasion: MoveCause,
    /// Contenders that wait for no choice and cost no move: required pieces, and the heirs of entries.
    pub urgent: Vec<(PieceId, MoveCause)>,
    contenders: Vec<PieceId>,
    /// The claims of the contenders that the limit on moves has held back. A piece that is sampled
    /// again contends again, and its older claim no longer counts.
    waiting: BinaryHeap<Claim>,
    /// By the switch's table: the claims of its entries. A claim is brought up to date when it comes to the top.
    weakest: [BinaryHeap<Reverse<Claim>>; 2],
    /// A piece that has lost before may win now, without being sampled again.
    has_freed_room: bool,
    moves_per_second: Option<f64>,
    allowance: f64,
}

impl Selection {
    pub fn new(capacity: Capacity, moves_per_second: Option<f64>) -> Self {
        let (retiring, is_suspended, refused, urgent, contenders, weakest) = Default::default();
        Self {
            entries: Entries::new(capacity),
            retiring,
            is_suspended,
            refused,
            urgent,
            contenders,
            waiting: BinaryHeap::new(),
            weakest,
            spares_entries_until: None,
            occasion: MoveCause::RouteChange,
            has_freed_room: false,
            moves_per_second,
            allowance: 0.0,
        }
    }

    /// Takes other limits. If the entries no longer fit, the weakest go, and no more than must.
    pub fn set_limits(
        &mut self,
        tracker: &mut Tracker,
        capacity: Capacity,
        moves_per_second: Option<f64>,
    ) {
        self.entries.set_capacity(capacity);
        (self.moves_per_second, self.has_freed_room) = (moves_per_second, true);
        self.weakest = Default::default();
        for (id, tracked) in tracker.iter().filter(|(_, tracked)| tracked.has_entry) {
            let claim = self.claim(tracker, id);
            self.weakest[capacity.table_of(tracked.piece.prefix)].push(Reverse(claim));
        }
        for table in 0..self.weakest.len() {
            while self.entries.is_overfull(table) {
                let weakest = self.weakest_in(tracker, table);
                if weakest.is_none_or(|it| it.is_required) && self.retire_one_in(table) {
                    continue;
                }
                let Some(victim) = weakest else { break };
                self.take_entry(tracker, victim.id, self.occasion);
            }
        }
    }

    pub fn allows(&self, piece: &Piece) -> bool {
        piece.may_have_entry()
            && !self.is_suspended[piece.prefix.family()]
            && self.refusal_of(piece).is_none()
    }

    pub fn refusal_of(&self, piece: &Piece) -> Option<&str> {
        let next_hop = piece.next_hop.as_ref().filter(|_| !self.refused.is_empty())?;
        self.refused.get(&(next_hop.clone(), piece.prefix.family())).map(String::as_str)
    }

    /// Whether nothing will change before the next sample or route change.
    pub fn is_idle(&self) -> bool {
        self.urgent.is_empty()
            && self.contenders.is_empty()
            && self.waiting.is_empty()
            && self.retiring.is_empty()
            && !self.has_freed_room
    }

    /// Has a piece judged at the next choice, if it could get an entry.
    #[inline]
    pub fn contend(&mut self, tracker: &mut Tracker, id: PieceId) {
        let tracked = &mut tracker[id];
        if !tracked.has_entry && !tracked.is_contending && self.allows(&tracked.piece) {
            tracked.is_contending = true;
            self.contenders.push(id);
        }
    }

    /// Brings a piece's entry in line with its class and its next hop. An heir has addresses of an entry that has gone.
    pub fn reconsider(&mut self, tracker: &mut Tracker, id: PieceId, is_heir: bool) {
        tracker.set_marginal(id, tracker[id].piece.is_candidate());
        let tracked = &tracker[id];
        match (tracked.has_entry, self.allows(&tracked.piece)) {
            (true, true) => self.give_entry(tracker, id, self.occasion),
            (true, false) => self.take_entry(tracker, id, self.occasion),
            (false, true) if is_heir => self.urgent.push((id, self.occasion)),
            (false, true) if tracked.piece.is_required() => {
                self.urgent.push((id, MoveCause::Required))
            }
            (false, _) => self.contend(tracker, id),
        }
    }

    /// A route change has done away with a piece that has an entry.
    pub fn replace_entry(&mut self, tracker: &mut Tracker, id: PieceId) {
        if tracker[id].piece.is_required() {
            self.retiring.insert(tracker[id].piece.prefix);
        } else {
            self.take_entry(tracker, id, self.occasion);
        }
    }

    /// Withdraws the retiring entries whose successors have reached the switch, or that have none.
    pub fn retire_replaced(&mut self, has_arrived: impl Fn(Prefix) -> bool) {
        let is_replaced =
            |&prefix: &Prefix| !self.entries.is_changing(prefix) && has_arrived(prefix);
        for prefix in self.retiring.iter().copied().filter(is_replaced).collect::<Vec<_>>() {
            self.retire(prefix);
        }
    }

    fn retire(&mut self, prefix: Prefix) {
        self.retiring.remove(&prefix);
        self.entries.set(prefix, None, self.occasion);
        self.has_freed_room = true;
    }

    pub fn give_entry(&mut self, tracker: &mut Tracker, id: PieceId, cause: MoveCause) {
        tracker.set_entry(id, true);
        let tracked = &tracker[id];
        let prefix = tracked.piece.prefix;
        self.retiring.remove(&prefix);
        self.entries.set(prefix, tracked.piece.next_hop.clone(), cause);
        let claim = self.claim(tracker, id);
        self.weakest[self.entries.capacity.table_of(prefix)].push(Reverse(claim));
    }

    pub fn take_entry(&mut self, tracker: &mut Tracker, id: PieceId, cause: MoveCause) {
        tracker.set_entry(id, false);
        tracker.set_marginal(id, tracker[id].piece.is_candidate());
        self.entries.set(tracker[id].piece.prefix, None, cause);
        self.has_freed_room |= cause != MoveCause::Displaced;
    }

    fn claim(&self, tracker: &Tracker, id: PieceId) -> Claim {
        let piece = &tracker[id].piece;
        let density = tracker.score(id) / self.entries.capacity.cost_of(piece.prefix) as f64;
        Claim { is_required: piece.is_required(), density: density.to_bits(), id }
    }

    /// Renews all claims, after the scores have been reviewed. The stronger half of the candidates
    /// with entries are safe, and every other candidate is marginal.
    pub fn rank(&mut self, tracker: &mut Tracker) {
        for Claim { id, .. } in std::mem::take(&mut self.waiting) {
            if tracker.get(id).is_some() {
                self.contend(tracker, id);
            }
        }
        for table in 0..self.weakest.len() {
            let ids = self.weakest[table].drain().map(|Reverse(claim)| claim.id).sorted_unstable();
            let mut claims: Vec<_> =
                ids.dedup().filter_map(|id| self.claim_in(tracker, table, id)).collect();
            let marginal = claims.iter().filter(|claim| !claim.is_required).count() / 2;
            if !claims.is_empty() {
                claims.select_nth_unstable(marginal);
            }
            for (index, claim) in claims.iter().enumerate() {
                tracker.set_marginal(claim.id, index < marginal);
            }
            self.weakest[table] = claims.into_iter().map(Reverse).collect();
        }
    }

    /// `None` unless the piece still has an entry in that table.
    fn claim_in(&self, tracker: &Tracker, table: usize, id: PieceId) -> Option<Claim> {
        let tracked = tracker.get(id).filter(|tracked| tracked.has_entry)?;
        (self.entries.capacity.table_of(tracked.piece.prefix) == table)
            .then(|| self.claim(tracker, id))
    }

    pub fn offer_free_room(&mut self, tracker: &mut Tracker) {
        let has_room = (0..self.weakest.len()).any(|table| self.entries.room_in(table) > 0);
        if std::mem::take(&mut self.has_freed_room) && has_room {
            for id in tracker.iter().map(|(id, _)| id).collect::<Vec<_>>() {
                self.contend(tracker, id);
            }
        }
    }

    pub fn judge_urgent(&mut self, tracker: &mut Tracker) {
        let mut urgent = std::mem::take(&mut self.urgent);
        urgent.retain(|&(id, _)| tracker.get(id).is_some());
        urgent.sort_by_cached_key(|&(id, _)| Reverse(self.claim(tracker, id)));
        for (id, cause) in urgent {
            self.judge(tracker, id, cause);
        }
    }

    /// Judges the contenders, the strongest first, as far as the moves of `elapsed` allow. The rest wait.
    pub fn judge_contenders(&mut self, tracker: &mut Tracker, elapsed: Duration) {
        self.allowance = match self.moves_per_second {
            Some(rate) => (self.allowance + rate * elapsed.as_secs_f64()).min(rate * BURST_SECONDS),
            None => f64::INFINITY,
        };
        for id in std::mem::take(&mut self.contenders) {
            if tracker.get(id).is_some_and(|tracked| tracked.is_contending) {
                tracker[id].is_contending = false;
                self.waiting.push(self.claim(tracker, id));
            }
        }
        while let Some(&claim @ Claim { id, is_required, .. }) = self.waiting.peek() {
            if !is_required && self.allowance <= 0.0 {
                break;
            }
            self.waiting.pop();
            if tracker.get(id).is_some() && self.claim(tracker, id) == claim {
                let cause = if is_required { MoveCause::Required } else { MoveCause::Traffic };
                let moves = self.judge(tracker, id, cause);
                self.allowance -= if is_required { 0.0 } else { moves as f64 };
            }
        }
    }

    /// Gives a piece an entry if it wins one. Returns how many installs and evictions that took.
    fn judge(&mut self, tracker: &mut Tracker, id: PieceId, cause: MoveCause) -> usize {
        if tracker[id].has_entry || !self.allows(&tracker[id].piece) {
            return 0;
        }
        let prefix = tracker[id].piece.prefix;
        let victims = match self.retiring.contains(&prefix) {
            true => Some(SmallVec::new()),
            false => self.find_victims(tracker, id),
        };
        let Some(victims) = victims else { return 0 };
        for victim in &victims {
            self.take_entry(tracker, victim.id, MoveCause::Displaced);
        }
        self.give_entry(tracker, id, cause);
        1 + victims.len()
    }

    /// The entries that must go to make room for a piece. `None` if it is not worth them.
    fn find_victims(&mut self, tracker: &Tracker, id: PieceId) -> Option<SmallVec<[Claim; 2]>> {
        let (capacity, piece) = (self.entries.capacity, &tracker[id].piece);
        let (table, cost) = (capacity.table_of(piece.prefix), capacity.cost_of(piece.prefix));
        let (mut victims, mut freed, mut lost_score) = (SmallVec::<[Claim; 2]>::new(), 0, 0.0);
        while self.entries.room_in(table) + freed < cost {
            let weakest = self.weakest_in(tracker, table);
            // An entry is listed again when its class or its next hop changes.
            if weakest.is_some_and(|claim| victims.contains(&claim)) {
                self.weakest[table].pop();
                continue;
            }
            // With no room for both the old and the new, a short gap is better than a lasting one.
            if piece.is_required()
                && weakest.is_none_or(|it| it.is_required)
                && self.retire_one_in(table)
            {
                continue;
            }
            let is_beaten = weakest.is_some_and(|victim| {
                if victim.is_required != piece.is_required() {
                    return piece.is_required();
                }
                lost_score += tracker.score(victim.id);
                self.spares_entries_until.is_none() && tracker.score(id) > INCUMBENCY * lost_score
            });
            let Some(victim) = weakest.filter(|_| is_beaten) else {
                self.weakest[table].extend(victims.into_iter().map(Reverse));
                return None;
            };
            self.weakest[table].pop();
            freed += capacity.cost_of(tracker[victim.id].piece.prefix);
            victims.push(victim);
        }
        // An evicted IPv6 entry may free more places than the new entry needs.
        self.has_freed_room |= !victims.is_empty() && self.entries.room_in(table) + freed > cost;
        Some(victims)
    }

    fn retire_one_in(&mut self, table: usize) -> bool {
        let capacity = self.entries.capacity;
        let found =
            self.retiring.iter().copied().find(|&prefix| capacity.table_of(prefix) == table);
        found.inspect(|&prefix| self.retire(prefix)).is_some()
    }

    /// The weakest claim of a table's entries. It stays on top of its heap.
    fn weakest_in(&mut self, tracker: &Tracker, table: usize) -> Option<Claim> {
        loop {
            let Reverse(listed) = *self.weakest[table].peek()?;
            let current = self.claim_in(tracker, table, listed.id);
            if current == Some(listed) {
                return current;
            }
            self.weakest[table].pop();
            self.weakest[table].extend(current.map(Reverse));
        }
    }
}
