//! A BGP switch's pieces as a table of routes, so that the other policies can be compared with `hot-set`.
//! They then choose among the same entries, and see only the traffic that competes for a place.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::setup::Scenario;
use crate::fib::{Scheme, TooLarge};
use crate::hot_set::{AddressSpace, Class, Delivery, Piece};
use crate::net::{HopId, NextHop, Prefix, PrefixMap, Table, Update};
use crate::rib::{Rib, RibOwner, Source};

pub(super) struct Pieces {
    space: AddressSpace,
    ids: FxHashMap<NextHop, HopId>,
    /// What becomes of each routed piece's traffic, unless that is a policy's to decide.
    settled: PrefixMap<Delivery>,
    /// How many pieces are required at the start. They take their places before any policy has a say.
    pub required: usize,
}

impl Pieces {
    /// Also returns the table.
    pub fn new(scenario: &Scenario, scheme: Scheme) -> Result<(Self, Table), TooLarge> {
        let space =
            AddressSpace::new(scenario.hot_set_rib(scheme)?, scenario.hot_set.rules.clone());
        let ids =
            space.rib().next_hops().iter().map(|(hop, next_hop)| (next_hop.clone(), hop)).collect();
        let all: Vec<_> = space.routed_pieces().collect();
        let required = all.iter().filter(|piece| piece.is_required()).count();
        let mut pieces = Self { space, ids, settled: PrefixMap::default(), required };
        pieces.space.take_changed();
        let table = all.iter().filter_map(|piece| pieces.add(piece)).collect();
        Ok((pieces, table))
    }

    fn add(&mut self, piece: &Piece) -> Option<(Prefix, HopId)> {
        let (hop, delivery) =
            (self.ids[piece.next_hop.as_ref()?], piece.delivery(piece.is_required()));
        if delivery != Delivery::Missed(Class::Candidate) {
            self.settled.insert(piece.prefix, delivery);
        }
        Some((piece.prefix, hop))
    }

    #[inline]
    pub fn settled_delivery(&self, address: Prefix) -> Option<Delivery> {
        self.settled.longest_match(address).copied()
    }

    /// Turns a route's update into updates of the pieces. `table` has the pieces as they were before it.
    pub fn follow(&mut self, update: Update, table: &Rib) -> Result<Vec<Update>, TooLarge> {
        self.space.edit_rib(|rib| {
            rib.advance(update.time());
            rib.update(Source::File, update)
        })?;
        let mut changes = BTreeMap::new();
        for span in self.space.take_changed() {
            let old = table.longest_match(span.first()).map(|route| route.prefix);
            let new = self.space.piece_at(span.first()).prefix;
            let span =
                old.into_iter().chain([new, span]).min_by_key(|it| it.length()).unwrap_or(span);
            for route in table.routes_within(span) {
                self.settled.remove(route.prefix);
                changes.insert(route.prefix, None);
            }
            for piece in self.space.pieces(span).collect::<Vec<_>>() {
                changes.extend(self.add(&piece).map(|(prefix, hop)| (prefix, Some(hop))));
            }
        }
        changes.retain(|&prefix, hop| table.fib().route(prefix) != *hop);
        Ok(changes.into_iter().map(|(prefix, hop)| Update { prefix, hop, ..update }).collect())
    }
}
