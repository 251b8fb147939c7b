//! The next hops that only a lost table gave.
//!
//! The planner needs seconds to choose all the routes again without a feed, and may be busy with another table when
//! the feed is lost. So the feed's session does not wait for it, and has the announcements with these next hops held back.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::event::PeerId;
use crate::net::Family;

pub(crate) struct TableNextHops {
    pub peer: PeerId,
    pub family: Family,
    /// The [number](super::Negotiated::number) of the session that the table is from.
    pub session: u64,
    pub next_hops: Vec<IpAddr>,
}

#[derive(Default)]
pub(super) struct Orphans {
    /// The tables that the announcements rest on, as the planner last told.
    pub tables: Vec<TableNextHops>,
    /// The last session whose table has been lost.
    pub lost_up_to: BTreeMap<(PeerId, Family), u64>,
}

impl Orphans {
    pub fn next_hops(&self) -> BTreeSet<(Family, IpAddr)> {
        let is_lost = |table: &&TableNextHops| {
            self.lost_up_to.get(&(table.peer, table.family)) >= Some(&table.session)
        };
        let (lost, live): (Vec<_>, Vec<_>) = self.tables.iter().partition(is_lost);
        let given_by = |tables: Vec<&TableNextHops>| -> BTreeSet<_> {
            tables.iter().flat_map(|it| it.next_hops.iter().map(|&hop| (it.family, hop))).collect()
        };
        if lost.is_empty() { BTreeSet::new() } else { &given_by(lost) - &given_by(live) }
    }
}
