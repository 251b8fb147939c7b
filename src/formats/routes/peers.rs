//! Keeps the peers of a BGP file apart, and chooses one.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use crate::formats::io::{Problem, Reading, Result};
use crate::net::{Family, HopId, Prefix};
use crate::text::listed;

/// Something for each peer. A file that has no peers counts as one, `None`.
#[derive(Default)]
pub(super) struct Peers<T> {
    kept: BTreeMap<Option<IpAddr>, T>,
    /// That of `None`, which is kept apart to spare each line of a text file a search.
    anonymous: Option<T>,
    /// Those that `--peer` rules out.
    others: BTreeSet<IpAddr>,
}

impl<T: Default> Peers<T> {
    #[inline(always)]
    pub fn get(&mut self, peer: Option<IpAddr>, wanted: Option<IpAddr>) -> Option<&mut T> {
        match (peer, wanted) {
            (None, _) => Some(self.anonymous.get_or_insert_default()),
            (Some(peer), Some(wanted)) if peer != wanted => {
                self.others.insert(peer);
                None
            }
            _ => Some(self.kept.entry(peer).or_default()),
        }
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.kept.values_mut().chain(&mut self.anonymous)
    }

    /// Takes `preferred` if it is there, and otherwise the peer with the most `things`.
    pub fn choose(
        mut self,
        preferred: Option<IpAddr>,
        things: &str,
        count: impl Fn(&T) -> usize,
        reading: &mut Reading,
    ) -> Result<(Option<IpAddr>, T)> {
        self.kept.extend(self.anonymous.take().map(|value| (None, value)));
        let rank = |(peer, value): &(&Option<IpAddr>, &T)| (**peer == preferred, count(value));
        let Some((&peer, value)) = self.kept.iter().rev().max_by_key(rank) else {
            return match reading.options.peer {
                Some(wanted) if !self.others.is_empty() => Err(Problem::Other(format!(
                    "{wanted} is not one of its peers: {}",
                    listed(&self.others)
                ))),
                _ => Ok((None, T::default())),
            };
        };
        if let Some(address) = peer.filter(|_| self.kept.len() > 1) {
            let why = if peer == preferred {
                "as for the table".into()
            } else {
                format!("which has the most {things}")
            };
            let detail = format!(
                "using {address}, {why} ({}), of {}. --peer chooses another",
                count(value),
                self.kept.len()
            );
            reading.note("several peers", &detail);
        }
        Ok((peer, self.kept.remove(&peer).unwrap_or_default()))
    }
}

/// The paths to prefixes that can have several. The one with the lowest identifier is used.
#[derive(Clone, Debug, Default)]
pub(super) struct Paths(BTreeMap<(Prefix, u32), HopId>);

impl Paths {
    pub fn get(&self, prefix: Prefix, path: u32) -> Option<HopId> {
        self.0.get(&(prefix, path)).copied()
    }

    pub fn forget(&mut self, family: Family) {
        self.0.retain(|(prefix, _), _| prefix.family() != family);
    }

    /// Sets or removes one path, and returns the next hop that the prefix then has.
    pub fn set(&mut self, prefix: Prefix, path: u32, hop: Option<HopId>) -> Option<HopId> {
        match hop {
            Some(hop) => self.0.insert((prefix, path), hop),
            None => self.0.remove(&(prefix, path)),
        };
        self.0.range((prefix, 0)..=(prefix, u32::MAX)).next().map(|(_, &hop)| hop)
    }
}
