//! The operator's choices for the caches and the order of writes.

use clap::ValueEnum;

use crate::cache::{Parameters, Policy};

#[derive(Clone, Copy, Debug)]
pub(crate) struct CacheOptions {
    /// The sizes of L1 and L2. They must be 0 for a scheme whose entries overlap.
    pub caches: [usize; 2],
    pub policy: Policy,
    pub parameters: Parameters,
    /// With no cache, the switch reports no traffic to order the writes by.
    pub order: Order,
}

/// Which route writes go first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Order {
    /// First the writes that put the most traffic right
    #[default]
    Traffic,
    /// In prefix order, with DRAM before the caches. This is only for comparison
    Prefix,
}
