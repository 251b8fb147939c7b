//! The hot set: the few entries that a switch gets beside its default route and its own routes.
//!
//! An entry is worth its place only for what it changes, so the planner works out what the switch does
//! on a miss. It does no I/O and reads no clock, and the daemon and the simulator run the same.
//!
//! ```text
//! routes ──► AddressSpace ── pieces, each with its class ─┐
//!                                                         ▼
//! samples ──────────────────────────────────────────► Tracker ──► Selection ──► changes to the entries
//!                                                        │                        and their History
//!                                                        └─► exits: where the records say that the packets left
//! ```

mod best_default;
mod entries;
mod exit_rules;
mod exits;
mod fib_audit;
mod forecast;
mod history;
mod landmarks;
mod options;
mod piece;
mod planner;
mod selection;
mod sighting;
mod snapshot;
mod space;
mod status;
mod tracker;

#[cfg(test)]
pub(crate) mod tests;

pub(crate) use best_default::KnownUpstreams;
pub(crate) use entries::EntryChange;
pub(crate) use exit_rules::{ExitGroup, ExitInterfaces, ExitRules, Installing};
pub(crate) use exits::{advice, traffic_cells};
pub(crate) use history::EntryEvent;
pub(crate) use options::{Capacity, ClassRules, PlannerOptions, SwitchDefault, SwitchView};
pub(crate) use piece::{Class, Delivery, Miss, Piece};
pub(crate) use planner::{CHOICE_INTERVAL, Planner};
pub(crate) use sighting::{Course, Volume};
pub(crate) use snapshot::TrafficSnapshot;
pub(crate) use space::AddressSpace;

/// What `--policy` and the summary call the planner.
pub(crate) const POLICY_NAME: &str = "hot-set";
