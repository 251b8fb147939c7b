//! Where each entry lives, and how it gets there.
//!
//! DRAM has every entry, and a cache has copies of some. So a copy can be dropped at any moment,
//! and can be made of any entry that no route change is working on. A move takes two batches,
//! because a full cache has room only once the deletes are acknowledged:
//!
//! ```text
//! hot is reported from L2    batch 1   delete victim from L1, delete hot from L2
//!                            batch 2   insert hot into L1,    insert victim into L2
//! ```

mod adaptive;
mod copies;
mod moves;
mod policy;
mod recency;
mod replacement;
mod shadow;
mod thesis;
mod victims;

pub(crate) use copies::{CopyAction, StaleCopies, may_be_cached, repair};
pub(crate) use moves::CachePlanner;
pub(crate) use policy::{Policy, UsedParameters};
pub(crate) use shadow::{ShadowTable, ShadowTables};
pub(crate) use thesis::Parameters;
