//! Gathers the routes of a router's listing by VRF or table, and hands on those of one.

use std::cmp::Reverse;

use super::record::{Context, RouteEvent, RouteRecord};
use crate::formats::io::{Place, Problem, Result};
use crate::net::{HopId, MAX_ROUTES, Prefix, multipath_name};
use crate::text::listed;

pub(super) const DEFAULT: &str = "default";

/// A next hop's name and its weight.
pub(super) type WeightedName = (String, u32);

#[derive(Clone, Copy)]
pub(super) struct ListedRoute {
    pub place: Place,
    pub prefix: Prefix,
    pub hop: HopId,
    /// The lowest is used. `None` where only the routes in use are listed.
    pub metric: Option<u32>,
}

struct Vrf {
    name: String,
    /// It is taken only if it is asked for, or there is no other.
    is_side_table: bool,
    routes: Vec<ListedRoute>,
}

#[derive(Default)]
pub(super) struct Vrfs {
    /// The last is the one that routes go to.
    all: Vec<Vrf>,
    has_names: bool,
}

pub(super) fn next_hop(paths: Vec<WeightedName>, context: &mut Context<'_>) -> Result<HopId> {
    context.hop(&multipath_name(paths))
}

impl Vrfs {
    pub fn enter(&mut self, name: &str, is_side_table: bool) {
        self.has_names |= name != DEFAULT;
        let known =
            self.all.iter().rposition(|vrf| vrf.name == name).map(|index| self.all.remove(index));
        self.all.push(known.unwrap_or_else(|| Vrf {
            name: name.into(),
            is_side_table,
            routes: Vec::new(),
        }));
    }

    pub fn is_empty(&self) -> bool {
        self.all.iter().all(|vrf| vrf.routes.is_empty())
    }

    pub fn add(&mut self, route: ListedRoute) -> Result<()> {
        if self.all.is_empty() {
            self.enter(DEFAULT, false);
        }
        let Some(Vrf { routes, .. }) = self.all.last_mut() else { return Ok(()) };
        routes.push(route);
        if routes.len() > MAX_ROUTES { Err(Problem::TooManyRoutes) } else { Ok(()) }
    }

    pub fn finish(&mut self, context: &mut Context<'_>) -> Result<()> {
        context.place = Place::Whole;
        let routes = self.choose(context)?;
        let mut keys: Vec<_> = routes.iter().map(|route| (route.prefix, route.metric)).collect();
        keys.sort_unstable();
        if let Some(pair) = keys.windows(2).find(|pair| pair[0] == pair[1]) {
            context.note(
                "it may be several listings, which are merged",
                &format!("{} comes twice", pair[0].0),
            );
        }
        routes.into_iter().try_for_each(|ListedRoute { place, prefix, hop, metric }| {
            context.place = place;
            context.record(RouteRecord { path: metric, ..RouteEvent::Route(prefix, hop).into() })
        })
    }

    fn choose(&mut self, context: &mut Context<'_>) -> Result<Vec<ListedRoute>> {
        let mut all = std::mem::take(&mut self.all);
        all.sort_by_key(|vrf| {
            (
                vrf.routes.is_empty(),
                vrf.is_side_table,
                Reverse(vrf.routes.len()),
                vrf.name != DEFAULT,
            )
        });
        let names = || listed(all.iter().map(|vrf| &vrf.name));
        let index = match context.options.vrf.as_deref() {
            Some(wanted) if self.has_names => {
                let is_wanted = |vrf: &Vrf| {
                    vrf.name == wanted
                        || (vrf.name == DEFAULT && ["main", "master", "inet.0"].contains(&wanted))
                };
                all.iter().position(is_wanted).ok_or_else(|| {
                    Problem::Other(format!("{wanted} is not one of its VRFs: {}", names()))
                })?
            }
            Some(wanted) if wanted != DEFAULT => {
                context.note("it has only the default VRF, or does not say which, so --vrf does nothing here", "");
                0
            }
            None if all.get(1).is_some_and(|second| !second.routes.is_empty()) => {
                let detail = format!(
                    "using {} ({} routes) of {}. --vrf chooses another",
                    all[0].name,
                    all[0].routes.len(),
                    names()
                );
                context.note("several VRFs or tables", &detail);
                0
            }
            _ => 0,
        };
        Ok(all.into_iter().nth(index).map(|vrf| vrf.routes).unwrap_or_default())
    }
}
