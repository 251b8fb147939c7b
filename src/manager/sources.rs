//! Ranks the routes that the CLI, the files and Linux give for one prefix.

use std::collections::BTreeMap;
use std::fmt;

use crate::net::{HopId, Prefix, Table};

/// Where a route comes from. The first wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Cli,
    File,
    Linux,
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["cli", "file", "linux"][*self as usize])
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct RibEntry {
    /// By [`Source`].
    pub hops: [Option<HopId>; 3],
    /// `route del` has struck out the files' route.
    pub file_hidden: bool,
}

impl RibEntry {
    pub fn best(self) -> Option<(Source, HopId)> {
        let sources = [Source::Cli, Source::File, Source::Linux].into_iter();
        let mut live = sources.filter(|&source| source != Source::File || !self.file_hidden);
        live.find_map(|source| Some((source, self.hops[source as usize]?)))
    }
}

/// One source gives nearly all routes, and those are not kept a second time here.
pub(super) struct Sources {
    bulk: Source,
    /// The prefixes that some other source has a say in.
    contested: BTreeMap<Prefix, RibEntry>,
}

impl Sources {
    pub fn new(bulk: Source) -> Self {
        Self { bulk, contested: BTreeMap::new() }
    }

    /// Whether a route from `source` simply is the prefix's route.
    pub fn is_sole(&self, source: Source, prefix: Prefix) -> bool {
        source == self.bulk && !self.contested.contains_key(&prefix)
    }

    /// `route` is the prefix's route in force.
    pub fn entry(&self, prefix: Prefix, route: Option<HopId>) -> RibEntry {
        self.contested.get(&prefix).copied().unwrap_or_else(|| {
            let mut entry = RibEntry::default();
            entry.hops[self.bulk as usize] = route;
            entry
        })
    }

    /// The routes that `source` has, given those in force.
    pub fn routes_of(&self, source: Source, in_force: Table) -> Table {
        if source == self.bulk && self.contested.is_empty() {
            return in_force;
        }
        let sole = in_force.iter().filter(|route| self.is_sole(source, route.0));
        let offered = self
            .contested
            .iter()
            .filter_map(|(&prefix, entry)| Some((prefix, entry.hops[source as usize]?)));
        sole.chain(offered).collect()
    }

    pub fn store(&mut self, prefix: Prefix, entry: RibEntry) {
        let from_others =
            (0..3).any(|source| source != self.bulk as usize && entry.hops[source].is_some());
        if from_others || entry.file_hidden {
            self.contested.insert(prefix, entry);
        } else {
            self.contested.remove(&prefix);
        }
    }
}
