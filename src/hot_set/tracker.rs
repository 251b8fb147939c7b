//! The pieces that have had traffic or that matter without it, and the traffic of each.
//!
//! Routes change, and pieces are split and merged with them. So traffic is also counted by *spot*: the /25
//! or /49 around an address, or its piece if that is longer. When a piece goes, its spots take their heat
//! to the pieces that now have them. A piece's heat is always the sum of its spots'.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use rustc_hash::FxHashMap;
use slab::Slab;
use smallvec::SmallVec;

use super::forecast::{Forecast, Heat};
use super::piece::Piece;
use super::sighting::LastSeen;
use crate::net::Prefix;

/// By family: half of the longest prefix that the Internet carries, since a real route is halved.
const SPOT_LENGTHS: [u8; 2] = [25, 49];
/// There is room for this many spots, or for four times as many as the hot set has places.
const MIN_SPOTS: usize = 110_000;

/// An id is used again after its piece has been removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PieceId(u32);

pub(super) struct TrackedPiece {
    pub piece: Piece,
    heat: Heat,
    /// The forecast learns from its samples.
    is_marginal: bool,
    pub has_entry: bool,
    /// It is to make a claim for an entry at the next choice.
    pub is_contending: bool,
    /// Its traffic since it got its entry.
    pub hits: u64,
    /// The seconds at which it last got or lost an entry, and another route.
    pub entry_changed_at: Option<u32>,
    pub rerouted_at: Option<u32>,
    pub last_seen: Option<LastSeen>,
    /// The keys of its spots.
    spots: SmallVec<[Prefix; 1]>,
}

impl TrackedPiece {
    #[inline]
    fn add_heat(&mut self, heat: Heat, forecast: &mut Forecast) {
        self.heat += heat;
        if self.is_marginal {
            forecast.marginal += heat;
        }
    }
}

pub(super) struct Spot {
    /// The last address that was sampled in the spot. If the spot is split, its heat goes there.
    pub address: Prefix,
    pub heat: Heat,
    owner: PieceId,
}

#[derive(Default)]
pub(super) struct Tracker {
    pieces: Slab<TrackedPiece>,
    by_prefix: BTreeMap<Prefix, PieceId>,
    spots: FxHashMap<Prefix, Spot>,
    max_spots: usize,
    pub forecast: Forecast,
    /// The time of the last plan.
    pub second: u32,
}

impl Index<PieceId> for Tracker {
    type Output = TrackedPiece;

    fn index(&self, id: PieceId) -> &TrackedPiece {
        &self.pieces[id.0 as usize]
    }
}

impl IndexMut<PieceId> for Tracker {
    fn index_mut(&mut self, id: PieceId) -> &mut TrackedPiece {
        &mut self.pieces[id.0 as usize]
    }
}

fn spot_key(address: Prefix, piece_length: u8) -> Prefix {
    address.shortened(SPOT_LENGTHS[address.family()].max(piece_length))
}

fn max_spots(places: usize) -> usize {
    MIN_SPOTS.max(4 * places)
}

impl Tracker {
    pub fn new(places: usize) -> Self {
        Self { max_spots: max_spots(places), ..Self::default() }
    }

    pub fn set_places(&mut self, places: usize) {
        self.max_spots = max_spots(places);
    }

    pub fn get(&self, id: PieceId) -> Option<&TrackedPiece> {
        self.pieces.get(id.0 as usize)
    }

    pub fn iter(&self) -> impl Iterator<Item = (PieceId, &TrackedPiece)> {
        self.pieces.iter().map(|(index, tracked)| (PieceId(index as u32), tracked))
    }

    pub fn find(&self, prefix: Prefix) -> Option<PieceId> {
        self.by_prefix.get(&prefix).copied()
    }

    pub fn overlapping(&self, span: Prefix) -> impl Iterator<Item = PieceId> {
        let backwards = self.by_prefix.range(..=span.last()).rev();
        let overlaps =
            move |&(&prefix, _): &(&Prefix, _)| span.contains(prefix) || prefix.contains(span);
        backwards.take_while(overlaps).map(|(_, &id)| id)
    }

    #[inline]
    pub fn score(&self, id: PieceId) -> f64 {
        self.forecast.score(self[id].heat)
    }

    pub fn volume(&self, id: PieceId) -> f64 {
        self[id].heat.volume()
    }

    pub fn set_entry(&mut self, id: PieceId, has_entry: bool) {
        let tracked = &mut self.pieces[id.0 as usize];
        if std::mem::replace(&mut tracked.has_entry, has_entry) != has_entry {
            (tracked.hits, tracked.entry_changed_at) = (0, Some(self.second));
        }
    }

    /// Records of earlier packets say nothing of the piece as it is now.
    pub fn note_reroute(&mut self, id: PieceId) {
        let tracked = &mut self.pieces[id.0 as usize];
        (tracked.rerouted_at, tracked.last_seen) = (Some(self.second), None);
    }

    /// A piece's heat, and the address of its hottest spot.
    pub fn heat_of(&self, id: PieceId) -> (Heat, Prefix) {
        let spots = self[id].spots.iter().filter_map(|key| self.spots.get(key));
        let hottest = spots.max_by_key(|spot| self.forecast.score(spot.heat).to_bits());
        (self[id].heat, hottest.map_or(self[id].piece.prefix.first(), |spot| spot.address))
    }

    pub fn set_marginal(&mut self, id: PieceId, is_marginal: bool) {
        let tracked = &mut self.pieces[id.0 as usize];
        if std::mem::replace(&mut tracked.is_marginal, is_marginal) != is_marginal {
            self.forecast.marginal += tracked.heat * if is_marginal { 1.0 } else { -1.0 };
        }
    }

    /// The new piece must overlap none that is tracked.
    pub fn insert(&mut self, piece: Piece) -> PieceId {
        let prefix = piece.prefix;
        let index = self.pieces.insert(TrackedPiece {
            piece,
            heat: Heat::default(),
            is_marginal: false,
            has_entry: false,
            is_contending: false,
            hits: 0,
            entry_changed_at: None,
            rerouted_at: None,
            last_seen: None,
            spots: SmallVec::new(),
        });
        self.by_prefix.insert(prefix, PieceId(index as u32));
        PieceId(index as u32)
    }

    /// Returns its spots, for [`Tracker::add_heat`].
    pub fn remove(&mut self, id: PieceId) -> Vec<Spot> {
        self.set_marginal(id, false);
        let tracked = self.pieces.remove(id.0 as usize);
        self.by_prefix.remove(&tracked.piece.prefix);
        tracked.spots.iter().filter_map(|key| self.spots.remove(key)).collect()
    }

    pub fn add_heat(&mut self, owner: PieceId, address: Prefix, heat: Heat) {
        let tracked = &mut self.pieces[owner.0 as usize];
        let key = spot_key(address, tracked.piece.prefix.length());
        let spot = self.spots.entry(key).or_insert_with(|| {
            tracked.spots.push(key);
            Spot { address, heat: Heat::default(), owner }
        });
        spot.address = address;
        spot.heat += heat;
        tracked.add_heat(heat, &mut self.forecast);
    }

    /// Counts a sample whose spot is known and of the usual length, as most are. Returns its piece.
    #[inline]
    pub fn count_if_known(&mut self, address: Prefix, weight: u64) -> Option<PieceId> {
        let spot = self.spots.get_mut(&spot_key(address, 0))?;
        let tracked = &mut self.pieces[spot.owner.0 as usize];
        let heat = self.forecast.observe(tracked.heat, tracked.is_marginal, weight);
        spot.address = address;
        spot.heat += heat;
        tracked.add_heat(heat, &mut self.forecast);
        Some(spot.owner)
    }

    pub fn count(&mut self, owner: PieceId, address: Prefix, weight: u64) {
        let heat = self.forecast.observe(self[owner].heat, self[owner].is_marginal, weight);
        self.add_heat(owner, address, heat);
    }

    pub fn scale(&mut self, factors: Heat) {
        for (_, tracked) in &mut self.pieces {
            tracked.heat = tracked.heat * factors;
        }
        for spot in self.spots.values_mut() {
            spot.heat = spot.heat * factors;
        }
    }

    /// Keeps the memory bounded, however many addresses a scan touches. At least a quarter of the spots go.
    #[inline]
    pub fn make_room(&mut self) {
        if self.spots.len() >= self.max_spots {
            self.forget_cold_pieces();
            self.fold_cold_spots();
        }
    }

    fn forget_cold_pieces(&mut self) {
        let is_dispensable =
            |it: &TrackedPiece| !(it.has_entry || it.piece.is_required() || it.piece.is_stranded());
        let dispensable = self.iter().filter(|(_, tracked)| is_dispensable(tracked));
        let scored = dispensable.map(|(id, _)| (self.score(id), id)).collect();
        for id in all_but_hottest(scored, self.max_spots / 4) {
            self.remove(id);
        }
    }

    /// Within each piece, the cold spots are added to one that stays. Only where far more pieces are
    /// required than the hot set can hold do the coldest of them lose their heat.
    fn fold_cold_spots(&mut self) {
        let scored = self.spots.iter().map(|(&key, spot)| (self.forecast.score(spot.heat), key));
        let cold = all_but_hottest(scored.collect(), self.max_spots / 4);
        let folded: Vec<_> = cold.iter().filter_map(|key| self.spots.remove(key)).collect();
        for (_, tracked) in &mut self.pieces {
            tracked.spots.retain(|key| self.spots.contains_key(key));
            tracked.spots.shrink_to_fit();
        }
        for spot in folded {
            let tracked = &mut self.pieces[spot.owner.0 as usize];
            match tracked.spots.first().and_then(|key| self.spots.get_mut(key)) {
                Some(survivor) => survivor.heat += spot.heat,
                None => {
                    tracked.add_heat(tracked.heat * -1.0, &mut self.forecast);
                    if self.spots.len() < self.max_spots * 3 / 4 {
                        self.add_heat(spot.owner, spot.address, spot.heat);
                    }
                }
            }
        }
    }

    #[cfg(test)]
    pub fn sizes(&self) -> [usize; 2] {
        [self.pieces.len(), self.spots.len()]
    }
}

/// Ties go by the items, so that a run can be repeated.
fn all_but_hottest<T: Ord>(mut scored: Vec<(f64, T)>, kept: usize) -> Vec<T> {
    scored.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then_with(|| a.1.cmp(&b.1)));
    scored.into_iter().skip(kept).map(|(_, item)| item).collect()
}
