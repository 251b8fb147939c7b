//! What the hot set and the sessions share. The hot set writes the announcements, and the switch's sessions take
//! them. Neither waits for the other's I/O.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

use super::adj_rib_out::{AdjRibOut, Announcement};
use super::event::{Negotiated, PeerId};
use super::orphans::{Orphans, TableNextHops};
use crate::net::Family;

/// One family's session waits no longer than this for the other's. Its routes would be wrong meanwhile.
const PATIENCE: Duration = Duration::from_secs(1);

/// The switch's sessions as the hot set sees them. Arrays are by family, and one session may carry both.
#[derive(Default)]
pub(crate) struct SessionOut {
    pub routes: AdjRibOut<IpAddr>,
    /// `None` while the family's session is down.
    pub negotiated: [Option<Negotiated>; 2],
    /// A session has come up, with no routes, since the hot set last looked.
    pub is_new: bool,
    /// Since when the family's session has been unable to send all that waits.
    behind_since: [Option<Instant>; 2],
    pub updates_sent: u64,
    orphans: Orphans,
}

impl SessionOut {
    /// The session for these families has come up or ended. Either way the switch has none of our routes of them.
    pub(super) fn reset(&mut self, families: [bool; 2], negotiated: Option<Negotiated>) {
        self.is_new |= negotiated.is_some();
        for family in Family::among(families) {
            self.routes.forget(family);
            self.negotiated[family] = negotiated;
            self.behind_since[family] = None;
        }
    }

    pub(super) fn take(&mut self, families: [bool; 2]) -> Vec<Announcement<IpAddr>> {
        let updates = self.routes.take_overtaking(families, self.behind_for() > PATIENCE);
        self.updates_sent += updates.len() as u64;
        updates
    }

    pub(super) fn set_behind(&mut self, families: [bool; 2], is_behind: bool) {
        for family in Family::among(families) {
            let since = &mut self.behind_since[family];
            *since = is_behind.then(|| since.unwrap_or_else(Instant::now));
        }
    }

    pub fn behind_for(&self) -> Duration {
        self.behind_since.iter().flatten().map(Instant::elapsed).max().unwrap_or_default()
    }

    /// The routes that a peer has sent in a session, or before it, no longer count for these families.
    pub(super) fn lose_tables(&mut self, peer: PeerId, families: [bool; 2], session: u64) {
        for family in Family::among(families) {
            self.orphans.lost_up_to.insert((peer, family), session);
        }
        self.routes.hold_back(self.orphans.next_hops());
    }

    /// The announcements now rest on these tables, and no longer on any other.
    pub fn follow_tables(&mut self, tables: Vec<TableNextHops>) {
        self.orphans.tables = tables;
        self.routes.hold_back(self.orphans.next_hops());
    }
}

#[derive(Clone, Default)]
pub(crate) struct SharedAdjRibOut(Arc<Mutex<SessionOut>>);

impl SharedAdjRibOut {
    pub fn lock(&self) -> MutexGuard<'_, SessionOut> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
