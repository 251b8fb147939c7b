//! Takes the RIB's changes, samples and the time, and gives the changes to the entries.

use std::collections::BTreeMap;
use std::time::Duration;

use rustc_hash::FxHashSet;

use super::entries::EntryChange;
use super::exits::ExitWatch;
use super::history::{MoveCause, Upheaval};
use super::options::{PlannerOptions, SwitchView};
use super::piece::{ClassReason, Piece, TrafficCounts};
use super::selection::Selection;
use super::sighting::Volume;
use super::space::AddressSpace;
use super::tracker::{PieceId, Spot, Tracker};
use crate::fib::TooLarge;
use crate::formats::Departure;
use crate::net::{Family, NextHop, Prefix};
use crate::rib::{Rib, RibOwner};

/// How often the pieces that have been missed are judged. A route change waits for no choice.
pub(crate) const CHOICE_INTERVAL: Duration = Duration::from_millis(50);
/// How often the scores are reviewed, and all the entries ranked afresh.
const RANKING_INTERVAL: Duration = Duration::from_secs(1);
/// An adopted entry has no score, so any sample would beat it. It gets this long to earn one.
const ADOPTION_GRACE: Duration = Duration::from_secs(5);

pub(crate) struct Planner {
    pub(super) space: AddressSpace,
    pub(super) tracker: Tracker,
    pub(super) selection: Selection,
    /// The tracked pieces that are required, and those that are stranded. Every such piece is tracked.
    pub(super) required: BTreeMap<Prefix, ClassReason>,
    pub(super) stranded: BTreeMap<Prefix, ClassReason>,
    pub(super) traffic: TrafficCounts,
    pub(super) exits: ExitWatch,
    /// An address in each entry that the last controller had, until its family's table is whole.
    pub(super) awaited: Vec<Prefix>,
    last_choice: Duration,
    next_ranking: Duration,
}

impl RibOwner for Planner {
    fn rib(&self) -> &Rib {
        self.space.rib()
    }

    /// All edits up to the next sample or plan count as one step.
    fn edit_rib<T>(&mut self, edit: impl FnOnce(&mut Rib) -> T) -> T {
        self.space.edit_rib(edit)
    }
}

impl Planner {
    /// The RIB's scheme must be cacheable, and must leave the default routes unextended.
    pub fn new(
        rib: Rib,
        PlannerOptions { capacity, moves_per_second, rules, exits }: PlannerOptions,
    ) -> Self {
        Self {
            space: AddressSpace::new(rib, rules),
            tracker: Tracker::new(capacity.total()),
            selection: Selection::new(capacity, moves_per_second),
            required: BTreeMap::new(),
            stranded: BTreeMap::new(),
            traffic: TrafficCounts::default(),
            exits: ExitWatch::new(exits),
            awaited: Vec::new(),
            last_choice: Duration::ZERO,
            next_ranking: Duration::ZERO,
        }
    }

    /// Takes other options. Only the entries that they bear on change.
    pub fn reconfigure(&mut self, options: PlannerOptions) -> Result<(), TooLarge> {
        let PlannerOptions { capacity, moves_per_second, rules, exits } = options;
        let has_fallback_changed = rules.fallback != self.space.rules.fallback;
        self.change_space(MoveCause::Reload, |space| space.set_rules(rules))?;
        self.follow_changes();
        self.tracker.set_places(capacity.total());
        self.selection.set_limits(&mut self.tracker, capacity, moves_per_second);
        self.exits.set_rules(exits, has_fallback_changed);
        self.next_ranking = Duration::ZERO;
        Ok(())
    }

    pub fn follow_switch(&mut self, view: SwitchView) {
        if view == self.space.switch {
            return;
        }
        let was_suspended = std::mem::replace(&mut self.selection.is_suspended, view.is_suspended);
        let is_suspended = view.is_suspended;
        let has_default_moved = view.defaults != self.space.switch.defaults;
        let cause = match has_default_moved && is_suspended == was_suspended {
            true => MoveCause::DefaultMoved,
            false => MoveCause::Session,
        };
        self.change_space(cause, |space| space.follow_switch(view));
        if is_suspended != was_suspended {
            // The switch may have restarted, and numbered its interfaces afresh.
            self.exits.forget_interfaces();
            self.reconsider_all(cause);
        }
    }

    /// For a change that may move a default route.
    fn change_space<T>(
        &mut self,
        cause: MoveCause,
        change: impl FnOnce(&mut AddressSpace) -> T,
    ) -> T {
        let before = Family::ALL.map(|family| self.space.default_next_hops(family).to_vec());
        let result = change(&mut self.space);
        for (family, before) in Family::ALL.into_iter().zip(before) {
            if self.space.default_next_hops(family) != before {
                self.exits.start_afresh(family, self.tracker.second, !before.is_empty());
            }
        }
        self.selection.occasion = cause;
        result
    }

    /// Call once a second. Returns a large change of the entries that has just ended.
    pub fn review_history(&mut self) -> Option<Upheaval> {
        let entries = self.entries().len();
        self.selection.entries.history.review(entries)
    }

    /// Brings the shares, the table of exits and the alarms up to date. Call it at least once a second.
    pub fn review_exits(&mut self, now: Duration) {
        self.exits.review(now, &self.tracker, &self.space, self.entries().len());
    }

    /// The switch cannot be given this next hop for a family. Its entries go, and its traffic is missed.
    pub fn refuse(&mut self, refusals: impl IntoIterator<Item = ((NextHop, Family), String)>) {
        let before = self.selection.refused.len();
        self.selection.refused.extend(refusals);
        if self.selection.refused.len() > before {
            self.reconsider_all(MoveCause::Refusal);
        }
    }

    /// Forgets each refusal for which `may_work(next_hop, is_idle)` holds.
    /// An idle refusal holds back no tracked piece, so forgetting it changes no entry.
    pub fn retry_refused(&mut self, may_work: impl Fn(&NextHop, bool) -> bool) {
        if self.selection.refused.is_empty() {
            return;
        }
        let pieces = self.tracker.iter().map(|(_, tracked)| &tracked.piece);
        let wanted: FxHashSet<_> = pieces
            .filter(|piece| piece.may_have_entry())
            .filter_map(|piece| Some((piece.next_hop.as_ref()?, piece.prefix.family())))
            .collect();
        let mut frees_a_piece = false;
        self.selection.refused.retain(|(next_hop, family), _| {
            let is_idle = !wanted.contains(&(next_hop, *family));
            let is_forgotten = may_work(next_hop, is_idle);
            frees_a_piece |= is_forgotten && !is_idle;
            !is_forgotten
        });
        if frees_a_piece {
            self.reconsider_all(MoveCause::Refusal);
        }
    }

    /// The switch has not taken an entry. It may contend again.
    pub fn give_up(&mut self, prefix: Prefix) {
        if let Some(id) = self.tracker.find(prefix).filter(|&id| self.tracker[id].has_entry) {
            self.selection.take_entry(&mut self.tracker, id, MoveCause::Refusal);
        }
    }

    /// Keeps an entry that an earlier controller has left in the switch, if it is still one that may be had.
    pub fn adopt(&mut self, prefix: Prefix, now: Duration) {
        self.follow_changes();
        let (piece, capacity) =
            (self.space.piece_at(prefix.first()), self.selection.entries.capacity);
        let fits =
            self.selection.entries.room_in(capacity.table_of(prefix)) >= capacity.cost_of(prefix);
        if piece.prefix == prefix && fits && self.selection.allows(&piece) {
            self.selection.entries.replace(prefix, piece.next_hop.clone());
            let id = self.track(piece);
            self.selection.give_entry(&mut self.tracker, id, MoveCause::Restart);
            self.selection.spares_entries_until = Some(now + ADOPTION_GRACE);
        }
    }

    fn reconsider_all(&mut self, cause: MoveCause) {
        self.follow_changes();
        self.selection.occasion = cause;
        for id in self.tracker.iter().map(|(id, _)| id).collect::<Vec<_>>() {
            self.selection.reconsider(&mut self.tracker, id, false);
        }
    }

    /// Counts a packet or a flow record, at the time of the last plan. Returns the piece that has its address.
    #[inline]
    pub fn count(&mut self, address: Prefix, weight: u64) -> &Piece {
        let id = self.count_for_piece(address, weight);
        &self.tracker[id].piece
    }

    /// Like [`Planner::count`], and notes where the record says that its packets left.
    #[inline]
    pub fn count_record(
        &mut self,
        address: Prefix,
        weight: u64,
        bytes: u64,
        departure: &Departure,
    ) {
        let id = self.count_for_piece(address, weight);
        let (volume, second) = (Volume::of_record(weight, bytes), self.tracker.second);
        self.exits.count(&mut self.tracker[id], volume, departure, second, &self.space);
    }

    #[inline]
    fn count_for_piece(&mut self, address: Prefix, weight: u64) -> PieceId {
        if self.space.has_changed() {
            self.follow_changes();
        }
        let id = match self.tracker.count_if_known(address, weight) {
            Some(id) => id,
            None => self.count_at_new_spot(address, weight),
        };
        self.selection.contend(&mut self.tracker, id);
        let tracked = &mut self.tracker[id];
        tracked.hits = tracked.hits.saturating_add(weight);
        self.traffic.add(tracked.piece.delivery(tracked.has_entry), weight);
        id
    }

    fn count_at_new_spot(&mut self, address: Prefix, weight: u64) -> PieceId {
        self.tracker.make_room();
        let id = self.track_address(address);
        self.tracker.count(id, address, weight);
        id
    }

    /// The changes since the last plan. `has_arrived` says whether the switch has been sent all the earlier
    /// changes that overlap a prefix.
    pub fn plan(
        &mut self,
        now: Duration,
        has_arrived: impl Fn(Prefix) -> bool,
    ) -> Vec<EntryChange> {
        self.tracker.second = now.as_secs() as u32;
        self.selection.spares_entries_until.take_if(|until| *until <= now);
        let is_time_to_choose = now >= self.last_choice + CHOICE_INTERVAL;
        if is_time_to_choose {
            self.edit_rib(|rib| rib.advance(now));
            self.advance_forecast(now);
        }
        self.follow_changes();
        if now >= self.next_ranking {
            self.next_ranking = now + RANKING_INTERVAL;
            self.tracker.forecast.review();
            self.selection.rank(&mut self.tracker);
            self.selection.offer_free_room(&mut self.tracker);
            self.retry_required();
        }
        self.bring_back_awaited();
        self.selection.judge_urgent(&mut self.tracker);
        if is_time_to_choose {
            let elapsed = now - std::mem::replace(&mut self.last_choice, now);
            self.selection.judge_contenders(&mut self.tracker, elapsed);
        }
        self.selection.retire_replaced(has_arrived);
        self.selection.occasion = MoveCause::RouteChange;
        self.selection.entries.take_changes(now)
    }

    /// A required piece that has found no room, or has lost it to a busier one, must get it as soon as it can.
    fn retry_required(&mut self) {
        for &prefix in self.required.keys() {
            if let Some(id) = self.tracker.find(prefix) {
                self.selection.contend(&mut self.tracker, id);
            }
        }
    }

    fn advance_forecast(&mut self, now: Duration) {
        if let Some(factors) = self.tracker.forecast.advance(now) {
            self.tracker.scale(factors);
            self.tracker.forecast.review();
            self.selection.rank(&mut self.tracker);
        }
    }

    /// Brings the tracked pieces up to date with the routes.
    pub(super) fn follow_changes(&mut self) {
        let mut spans = self.space.take_changed();
        spans.sort_unstable();
        spans.dedup_by(|inner, outer| outer.contains(*inner));

        let (mut homeless_spots, mut former_pieces) = (Vec::new(), Vec::new());
        for &span in &spans {
            for id in self.tracker.overlapping(span).collect::<Vec<_>>() {
                let prefix = self.tracker[id].piece.prefix;
                let piece = self.space.piece_at(prefix.first());
                if piece.prefix == prefix {
                    self.update(id, piece);
                } else {
                    former_pieces.push(prefix);
                    homeless_spots.push(self.untrack(id));
                }
            }
        }
        for (spots, had_entry) in homeless_spots {
            self.rehouse(spots, had_entry);
        }
        for span in spans.into_iter().chain(former_pieces) {
            self.track_watched(span);
        }
    }

    /// Gives the spots of a piece that has gone to the pieces that now have them.
    fn rehouse(&mut self, mut spots: Vec<Spot>, had_entry: bool) {
        spots.sort_unstable_by_key(|spot| spot.address);
        let mut spots = spots.into_iter().peekable();
        while let Some(first) = spots.peek() {
            let heir = self.track_address(first.address);
            let prefix = self.tracker[heir].piece.prefix;
            while let Some(spot) = spots.next_if(|spot| prefix.contains(spot.address)) {
                self.tracker.add_heat(heir, spot.address, spot.heat);
            }
            self.tracker.note_reroute(heir);
            self.selection.reconsider(&mut self.tracker, heir, had_entry);
        }
    }

    fn track_watched(&mut self, span: Prefix) {
        for part in self.space.watched_within(span) {
            let pieces = self.space.pieces(part).filter(|it| it.is_required() || it.is_stranded());
            for piece in pieces.collect::<Vec<_>>() {
                self.track(piece);
            }
        }
    }

    pub(super) fn track_address(&mut self, address: Prefix) -> PieceId {
        let known = self.tracker.overlapping(address).next();
        known.unwrap_or_else(|| self.track(self.space.piece_at(address)))
    }

    /// A gap in the routes may have grown around pieces that no route change has touched. It takes them in.
    fn track(&mut self, piece: Piece) -> PieceId {
        if let Some(id) = self.tracker.find(piece.prefix) {
            return id;
        }
        let inner: Vec<_> = self.tracker.overlapping(piece.prefix).collect();
        let absorbed: Vec<_> = inner.into_iter().map(|id| self.untrack(id)).collect();
        let is_heir = absorbed.iter().any(|&(_, had_entry)| had_entry);
        let id = self.tracker.insert(piece);
        if is_heir {
            self.tracker.note_reroute(id);
        }
        for spot in absorbed.into_iter().flat_map(|(spots, _)| spots) {
            self.tracker.add_heat(id, spot.address, spot.heat);
        }
        self.note_class(id, is_heir);
        id
    }

    /// Returns the piece's spots, and whether it had an entry.
    fn untrack(&mut self, id: PieceId) -> (Vec<Spot>, bool) {
        let (prefix, had_entry) = (self.tracker[id].piece.prefix, self.tracker[id].has_entry);
        if had_entry {
            self.selection.replace_entry(&mut self.tracker, id);
        }
        self.required.remove(&prefix);
        self.stranded.remove(&prefix);
        (self.tracker.remove(id), had_entry)
    }

    fn update(&mut self, id: PieceId, piece: Piece) {
        if self.tracker[id].piece != piece {
            self.tracker[id].piece = piece;
            self.tracker.note_reroute(id);
            self.note_class(id, false);
        }
    }

    fn note_class(&mut self, id: PieceId, is_heir: bool) {
        let piece = &self.tracker[id].piece;
        for (set, belongs) in
            [(&mut self.required, piece.is_required()), (&mut self.stranded, piece.is_stranded())]
        {
            match belongs {
                true => set.insert(piece.prefix, piece.reason),
                false => set.remove(&piece.prefix),
            };
        }
        self.selection.reconsider(&mut self.tracker, id, is_heir);
    }
}
