//! Which default route would serve best. BGP gives all ties to one upstream, so the choice often decides more than `--l1`.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::piece::{Class, ClassReason, Miss, Piece};
use super::planner::Planner;
use super::sighting::{Course, Volume, share_by_best_exit};
use super::tracker::TrackedPiece;
use crate::net::{Family, NextHop, Prefix};
use crate::proto::admin as api;
use crate::rib::RibOwner;
use crate::text::listed;

/// An upstream is the best exit for at least this share of the routes.
const LEAST_SHARE_OF_ROUTES: f64 = 0.05;
/// A link with more next hops than this is an exchange.
const MAX_NEXT_HOPS_ON_LINK: usize = 3;
/// By family: stands in for a link that cfca does not know.
const LINK_LENGTHS: [u8; 2] = [24, 64];
const MAX_CHOICES: usize = 16;

/// What BGP tells of one family's upstreams.
#[derive(Clone, Default)]
pub(crate) struct KnownUpstreams {
    /// These have sent a default route, or nearly the whole table.
    pub next_hops: Vec<IpAddr>,
    /// cfca sees all paths, so there is no other.
    pub is_complete: bool,
}

/// A piece that has had traffic.
struct Demand<'a> {
    piece: &'a Piece,
    score: f64,
    traffic: f64,
    /// Only a default route has it, so any default serves it.
    has_only_default: bool,
}

impl Planner {
    /// For the recent traffic, as of the last review.
    pub fn recent_default_choices(&self, known: &[KnownUpstreams; 2]) -> Vec<api::DefaultChoice> {
        self.default_choices(self.exits.recent_traffic(), known)
    }

    /// For each family with traffic: the present default and each other that it could have, the best first.
    pub fn default_choices<'a>(
        &self,
        traffic: impl Iterator<Item = (&'a Course, Volume)>,
        known: &[KnownUpstreams; 2],
    ) -> Vec<api::DefaultChoice> {
        let (demands, mut choices) = (self.demands(traffic), Vec::new());
        for family in Family::ALL {
            let present = self.space.default_next_hops(family).to_vec();
            let others =
                self.possible_defaults(family, &known[family]).into_iter().map(|it| vec![it]);
            let all: BTreeSet<_> = others.take(MAX_CHOICES).chain([present.clone()]).collect();
            let first = choices.len();
            for paths in all.into_iter().filter(|paths| !paths.is_empty()) {
                let Some([share_alone, share_with_hot_set]) =
                    self.shares_with(family, &paths, &demands)
                else {
                    continue;
                };
                choices.push(api::DefaultChoice {
                    family: family.to_string(),
                    next_hop: listed(&paths),
                    is_current: paths == present,
                    share_alone,
                    share_with_hot_set,
                });
            }
            // Where the hot set would cover all the sampled traffic either way, fewer entries are better.
            let rank = |it: &api::DefaultChoice| {
                [it.share_with_hot_set, it.share_alone].map(|it| (it * 1e4) as u32)
            };
            choices[first..].sort_by_key(|it| Reverse((rank(it), it.is_current)));
        }
        choices
    }

    /// In the order in which they would get entries. The planner's own counts damp heavy records, so they only
    /// divide each best exit's `traffic` among its pieces.
    fn demands<'a>(&self, traffic: impl Iterator<Item = (&'a Course, Volume)>) -> Vec<Demand<'_>> {
        let (mut exact, mut counted) = (BTreeMap::<_, f64>::new(), BTreeMap::<_, f64>::new());
        for (course, volume) in traffic {
            *exact.entry((course.family, &course.best)).or_default() += volume.weight;
        }
        let mut routed = Vec::new();
        for (id, TrackedPiece { piece, .. }) in self.tracker.iter() {
            if let Some(best) = piece.next_hop.as_ref().filter(|_| piece.miss != Miss::OwnRoute) {
                let exit = (piece.prefix.family(), best);
                *counted.entry(exit).or_default() += self.tracker.volume(id);
                routed.push((id, piece, exit));
            }
        }
        let mut demands = Vec::new();
        for (id, piece, exit) in routed {
            let part = self.tracker.volume(id) / counted[&exit].max(f64::MIN_POSITIVE);
            demands.push(Demand {
                piece,
                score: self.tracker.score(id).max(0.0),
                traffic: part * exact.get(&exit).unwrap_or(&0.0),
                has_only_default: self.rib().fib().entry_around(piece.prefix.first()).is_none(),
            });
        }
        demands.sort_by_cached_key(|Demand { piece, score, .. }| {
            let density = score / self.capacity().cost_of(piece.prefix) as f64;
            Reverse((piece.is_required(), density.to_bits()))
        });
        demands
    }

    /// The share of a family's traffic that a default would serve: alone, and with the entries that would then be chosen.
    fn shares_with(
        &self,
        family: Family,
        default: &[NextHop],
        demands: &[Demand<'_>],
    ) -> Option<[f64; 2]> {
        let (capacity, mut room) = (self.capacity(), self.capacity().tables());
        let (mut all, mut by_default, mut by_entry) = (0.0, 0.0, 0.0);
        for &Demand { piece, traffic, has_only_default, .. } in demands {
            let is_of_family = piece.prefix.family() == family;
            let served = match &piece.next_hop {
                _ if !is_of_family => f64::from(piece.miss == Miss::BestExit),
                _ if piece.reason == ClassReason::InsideResident => 0.0,
                Some(best) if !has_only_default => share_by_best_exit(default, best),
                _ => 1.0,
            };
            let wants_entry = piece.reason == ClassReason::Pinned
                || (served < 1.0 && piece.reason.class() != Some(Class::Barred));
            let (room, cost) =
                (&mut room[capacity.table_of(piece.prefix)], capacity.cost_of(piece.prefix));
            let has_entry = wants_entry && *room >= cost;
            *room -= if has_entry { cost } else { 0 };
            if is_of_family {
                all += traffic;
                by_default += served * traffic;
                by_entry += if has_entry { (1.0 - served) * traffic } else { 0.0 };
            }
        }
        (all > 0.0).then(|| [by_default / all, (by_default + by_entry) / all])
    }

    fn possible_defaults(&self, family: Family, known: &KnownUpstreams) -> Vec<NextHop> {
        let stated = &self.exits.rules.upstreams;
        if !stated.is_empty() {
            return stated.iter().filter(|it| it.is_of_family(family)).cloned().collect();
        }
        let mut found: Vec<_> = known.next_hops.iter().map(|&address| address.into()).collect();
        if !known.is_complete {
            found.extend(self.likely_upstreams(family));
        }
        found
    }

    /// With only the best paths to go by: the next hops that have many routes, and are not at an exchange.
    fn likely_upstreams(&self, family: Family) -> Vec<NextHop> {
        let mut routes = BTreeMap::<_, f64>::new();
        for (next_hop, users) in self.rib().next_hops().in_use() {
            for path in next_hop.exits() {
                let is_exit = matches!(path, NextHop::Gateway { .. } | NextHop::Label(_))
                    && *path != NextHop::the_switch();
                if is_exit && path.is_of_family(family) {
                    *routes.entry(path).or_default() += f64::from(users);
                }
            }
        }
        let link_of = |next_hop: &NextHop| {
            let guess = |address| Prefix::host(address).shortened(LINK_LENGTHS[family]).to_string();
            self.space.link_of(next_hop).or_else(|| {
                next_hop.gateways().next().filter(|_| next_hop.is_of_family(family)).map(guess)
            })
        };
        let mut on_link = BTreeMap::<_, usize>::new();
        for link in routes.keys().filter_map(|it| link_of(it)) {
            *on_link.entry(link).or_default() += 1;
        }
        // The present default shows that its own link has upstreams.
        for link in self.space.default_next_hops(family).iter().filter_map(link_of) {
            on_link.remove(&link);
        }
        let is_at_exchange = |next_hop| {
            link_of(next_hop).is_some_and(|it| on_link.get(&it) > Some(&MAX_NEXT_HOPS_ON_LINK))
        };
        let least = LEAST_SHARE_OF_ROUTES * routes.values().sum::<f64>();
        let likely = routes
            .into_iter()
            .filter(|&(next_hop, routes)| routes >= least && !is_at_exchange(next_hop));
        likely.map(|(next_hop, _)| next_hop.clone()).collect()
    }
}
