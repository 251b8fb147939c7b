//! A bounded record of what has happened to the entries, and why.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::time::Duration;

use crate::net::{NextHop, Prefix};
use crate::text::{grouped, listed};

/// Of each of the two kinds.
const MAX_EVENTS: usize = 32_768;
/// An upheaval starts with changes to a tenth of the entries in one second, but within these bounds.
const UPHEAVAL_START: (u64, u64) = (10, 100);
/// An upheaval that goes on is reported after this many seconds.
const MAX_UPHEAVAL_SECONDS: u32 = 30;

/// Why an entry comes, goes or gets another next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum MoveCause {
    /// Its traffic has earned it a place.
    Traffic,
    /// It has lost its place to a busier or a required entry.
    Displaced,
    Required,
    #[strum(to_string = "route change")]
    RouteChange,
    #[strum(to_string = "default moved")]
    DefaultMoved,
    /// A BGP table has been lost, or has become complete.
    #[strum(to_string = "BGP session")]
    Session,
    /// The switch cannot be given it, or now can.
    Refusal,
    Reload,
    /// The last controller had it.
    Restart,
}

impl MoveCause {
    /// Whether it counts among the installs and evictions, and not among the route writes.
    pub(super) fn is_choice(self) -> bool {
        !matches!(self, Self::RouteChange | Self::DefaultMoved | Self::Session | Self::Refusal)
    }

    /// Whether it is part of the churn that following the traffic always brings.
    fn is_routine(self) -> bool {
        matches!(self, Self::Traffic | Self::Displaced)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct EntryEvent {
    pub time: Duration,
    pub prefix: Prefix,
    pub old: Option<NextHop>,
    pub new: Option<NextHop>,
    pub cause: MoveCause,
}

/// Many changes in a short time, other than routine ones.
#[derive(Default)]
pub(crate) struct Upheaval {
    installs: u64,
    withdrawals: u64,
    moves: u64,
    causes: BTreeSet<MoveCause>,
    /// How many entries each next hop has lost.
    losses: BTreeMap<NextHop, u64>,
    /// The reviews that it has lasted, and its changes at the last of them.
    seconds: u32,
    reviewed_changes: u64,
}

impl Upheaval {
    fn add(&mut self, event: &EntryEvent) {
        *match (&event.old, &event.new) {
            (None, _) => &mut self.installs,
            (_, None) => &mut self.withdrawals,
            _ => &mut self.moves,
        } += 1;
        self.causes.insert(event.cause);
        if let Some(old) = &event.old {
            *self.losses.entry(old.clone()).or_default() += 1;
        }
    }

    fn changes(&self) -> u64 {
        self.installs + self.withdrawals + self.moves
    }
}

impl fmt::Display for Upheaval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [installs, withdrawals, moves] =
            [self.installs, self.withdrawals, self.moves].map(grouped);
        write!(
            f,
            "the hot set has changed ({}): {installs} installed, {withdrawals} withdrawn, {moves} to another next hop",
            listed(&self.causes)
        )?;
        match self.losses.iter().max_by_key(|(_, lost)| **lost) {
            Some((next_hop, _)) if self.losses.len() == 1 => write!(f, ". They were on {next_hop}"),
            Some((next_hop, &lost)) => write!(
                f,
                ". They were on {} next hops, {} of them on {next_hop}",
                self.losses.len(),
                grouped(lost)
            ),
            None => Ok(()),
        }
    }
}

#[derive(Default)]
pub(crate) struct History {
    /// The routine events have a queue of their own, or they would soon push out the others.
    queues: [VecDeque<EntryEvent>; 2],
    /// The time of the latest event that has been pushed out.
    pub forgotten_until: Option<Duration>,
    upheaval: Upheaval,
}

impl History {
    pub(super) fn record(&mut self, event: EntryEvent) {
        if !event.cause.is_routine() {
            self.upheaval.add(&event);
        }
        let queue = &mut self.queues[usize::from(event.cause.is_routine())];
        if queue.len() == MAX_EVENTS {
            self.forgotten_until = self.forgotten_until.max(queue.pop_front().map(|it| it.time));
        }
        queue.push_back(event);
    }

    /// The oldest first. Within one plan, the withdrawals come first.
    pub fn events(&self, is_wanted: impl Fn(&EntryEvent) -> bool) -> Vec<&EntryEvent> {
        let mut events: Vec<_> = self.queues.iter().flatten().filter(|it| is_wanted(it)).collect();
        events.sort_by_key(|event| (event.time, event.new.is_some()));
        events
    }

    /// Call once a second. Returns an upheaval that has ended.
    pub(super) fn review(&mut self, entries: usize) -> Option<Upheaval> {
        let start = (entries as u64 / 10).clamp(UPHEAVAL_START.0, UPHEAVAL_START.1);
        let upheaval = &mut self.upheaval;
        let in_last_second = upheaval.changes() - upheaval.reviewed_changes;
        let enough_to_go_on = if upheaval.seconds == 0 { start } else { start / 10 };
        if in_last_second >= enough_to_go_on && upheaval.seconds < MAX_UPHEAVAL_SECONDS {
            (upheaval.seconds, upheaval.reviewed_changes) =
                (upheaval.seconds + 1, upheaval.changes());
            return None;
        }
        Some(std::mem::take(upheaval)).filter(|ended| ended.seconds > 0)
    }
}
