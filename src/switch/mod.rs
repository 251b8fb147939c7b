//! The P4 program as the controller sees it: what can be written to it, and what it says back.

mod session;
mod signal;
mod table;

pub(crate) use session::{Notifiers, Session, Strays, Switch, SwitchError};
pub(crate) use signal::{
    Counters, Digest, DropReason, Drops, Hitter, HotEntry, LthdColumn, PortState, Probe, Punt,
    PuntClass, Request,
};
pub(crate) use table::{
    Action, CacheSettings, Entry, Generation, Level, NextHopId, Op, PerLevel, Refusal, Row, RowKey,
    RowKind, Slot, TableDump, Write,
};

/// The sizes of the levels in `p4/sizes.p4`.
pub(crate) const CAPACITY: PerLevel<usize> = PerLevel([32_768, 65_536, 2_097_152]);
/// The MTU of a port that has none in the table.
pub(crate) const USUAL_MTU: u16 = 1500;
/// The most columns that an LTHD stage can use.
pub(crate) const LTHD_COLUMNS: u16 = 1024;
/// The most stages that LTHD can use.
pub(crate) const LTHD_STAGES: usize = 8;
