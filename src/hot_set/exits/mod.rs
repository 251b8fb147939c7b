//! Where the traffic really leaves, by the switch's own flow records. `docs/exits.md` has the rules.
//!
//! A record is only counted when it comes, as a *sighting*: the exit that it names, beside the exits that the
//! planner expects. The sightings are interpreted once a second. So what is learnt late applies to all of them.
//!
//! ```text
//! records ─► SightingWindow ─► InterfaceMap: whose interface is it? ─► ExitVerdict ─┬─► verified_share
//!                                                                                   ├─► alarms
//!                                                                                   └─► the table by exit
//! ```

mod alarms;
mod interfaces;
mod learning;
mod review;
mod shares;
mod suspicions;
mod table;
mod watch;
mod window;
mod words;

#[cfg(test)]
mod tests;

pub(super) use alarms::EXAMPLES;
pub(super) use shares::Shares;
pub(super) use watch::ExitWatch;
pub(crate) use words::{advice, traffic_cells};
