//! The prefixes of a BGP table that have eligible paths, and no best one.
//!
//! A router cannot use those paths, so the prefixes are left out. But Route Views marks no path at all
//! as the best, and then they are the table. Only the end of a file tells which it is.

use crate::formats::io::{Place, Problem, Result};
use crate::formats::routes::record::Context;
use crate::formats::routes::vrfs::{self, ListedRoute, Vrfs, WeightedName};
use crate::net::Prefix;

/// The lowest is the best. Of equal paths, the first one listed wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    /// `--peer` names another next hop.
    pub is_ruled_out: bool,
    pub as_path_length: usize,
    pub origin: usize,
}

#[derive(Default)]
pub(super) struct Unselected {
    vrfs: Vrfs,
    first: Option<(Place, Prefix)>,
    count: usize,
}

impl Unselected {
    pub fn enter(&mut self, vrf: &str, is_side_table: bool) {
        self.vrfs.enter(vrf, is_side_table);
    }

    /// Takes a prefix with the best of its paths.
    pub fn add(
        &mut self,
        prefix: Prefix,
        rank: Rank,
        path: WeightedName,
        context: &mut Context<'_>,
    ) -> Result<()> {
        self.first.get_or_insert((context.place, prefix));
        self.count += 1;
        if rank.is_ruled_out {
            return Ok(());
        }
        let hop = vrfs::next_hop(vec![path], context)?;
        self.vrfs.add(ListedRoute { place: context.place, prefix, hop, metric: None })
    }

    /// Puts these routes in the place of the `selected` ones if there are none, and says what it did.
    pub fn stand_in_for(&mut self, selected: &mut Vrfs, context: &mut Context<'_>) -> Result<()> {
        let Some((place, prefix)) = self.first else { return Ok(()) };
        if !selected.is_empty() {
            context.place = place;
            let detail = format!("{prefix}, of {} in all", self.count);
            context.note("left out a prefix that has no best path", &detail);
            return Ok(());
        }
        context.place = Place::Whole;
        match context.options.peer {
            Some(peer) if self.vrfs.is_empty() => {
                return Err(Problem::Other(format!("no valid path has the next hop {peer}, which --peer names")));
            }
            Some(_) => {}
            None => context.note(
                "no path is marked as the best",
                "using each prefix's shortest AS path. --peer takes the paths of one next hop instead",
            ),
        }
        *selected = std::mem::take(&mut self.vrfs);
        Ok(())
    }
}
