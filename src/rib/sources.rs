//! The sources of routes, and the choice among their routes for one prefix.

use smallvec::SmallVec;

use super::next_hops::NextHopTable;
use crate::net::HopId;

/// Where a route comes from. For one prefix, the first of these wins, unless BGP's route is final.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Source {
    Cli,
    File,
    Linux,
    Bgp,
}

/// Every source's route for one prefix.
#[derive(Clone, Default)]
pub(super) struct RibEntry {
    routes: SmallVec<[(Source, HopId); 2]>,
    /// `route del` has struck out the files' route.
    pub hides_file_route: bool,
}

impl RibEntry {
    pub fn get(&self, source: Source) -> Option<HopId> {
        self.routes.iter().find(|route| route.0 == source).map(|route| route.1)
    }

    pub fn set(&mut self, source: Source, hop: Option<HopId>) {
        self.routes.retain(|route| route.0 != source);
        self.routes.extend(hop.map(|hop| (source, hop)));
    }

    pub fn best(&self, next_hops: &NextHopTable) -> Option<(Source, HopId)> {
        let is_final = |&hop: &HopId| next_hops.standing(hop).is_some_and(|it| it.is_final);
        if let Some(hop) = self.get(Source::Bgp).filter(is_final) {
            return Some((Source::Bgp, hop));
        }
        let counts = |source: Source| source != Source::File || !self.hides_file_route;
        self.routes.iter().copied().filter(|route| counts(route.0)).min()
    }

    pub fn is_only_of(&self, source: Source) -> bool {
        !self.hides_file_route && self.routes.iter().all(|route| route.0 == source)
    }
}
