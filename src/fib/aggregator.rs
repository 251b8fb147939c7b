//! What every scheme implements.

use std::time::Duration;

use super::TooLarge;
use super::changes::Changes;
use super::view::TrieView;
use crate::net::{HopId, Prefix, Update};

/// One scheme at work on one family. Each call records at most one change for a prefix.
pub(super) trait Aggregator: Send {
    fn trie(&self) -> &dyn TrieView;

    /// Sets or removes a route. After an error the scheme is as it was.
    fn update(&mut self, update: Update, out: &mut Changes) -> Result<(), TooLarge>;

    /// Visits the entries in sorted order.
    fn entries(&self, visit: &mut dyn FnMut(Prefix, HopId)) {
        self.trie().entries(visit);
    }

    /// The entry that contains `prefix`, for a scheme whose entries never overlap.
    fn entry_around(&self, prefix: Prefix) -> Option<(Prefix, HopId)> {
        self.trie().entry_around(prefix)
    }

    /// Catches up, for a scheme that does not follow each update.
    fn settle(&mut self, _out: &mut Changes) {}

    /// Moves the clock on, for a scheme that waits before it aggregates.
    fn advance(&mut self, _now: Duration, _out: &mut Changes) {}

    /// When `advance` may next have work.
    fn deadline(&self) -> Option<Duration> {
        None
    }
}
