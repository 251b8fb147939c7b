//! The choices that a user has in reading a file.

use std::net::IpAddr;

use clap::ValueEnum;

/// What to make of a file, and which faults to put up with. By default every fault is an error.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The BGP peer whose routes to take. Without it, the one that has the most.
    pub peer: Option<IpAddr>,
    /// The VRF or table of a listing whose routes to take. Without it, the one that has the most.
    pub vrf: Option<String>,
    /// Use the neighbour AS as a BGP route's next hop.
    pub as_next_hop: bool,
    /// Clear host bits.
    pub clear_host_bits: bool,
    /// Where one prefix has two next hops, keep the last.
    pub keep_last: bool,
    /// Use what there is of a file that was cut short.
    pub allow_truncated: bool,
    /// Skip bad lines and corrupt records.
    pub skip_bad: bool,
    /// Leave out the routes that a listing marks as missing from the forwarding table or the hardware.
    pub(crate) only_installed: bool,
    /// How to read a CSV of traffic where it does not show that itself.
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) decimal_mark: Option<DecimalMark>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum DateOrder {
    /// 01/06/2026 is 1 June
    DayFirst,
    /// 01/06/2026 is 6 January
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum DecimalMark {
    /// 7.000 is seven, and 7,000 is seven thousand
    Point,
    /// 7,000 is seven, and 7.000 is seven thousand
    Comma,
}

impl DecimalMark {
    pub(super) fn char(self) -> char {
        ['.', ','][self as usize]
    }

    pub(super) fn other(self) -> Self {
        [Self::Comma, Self::Point][self as usize]
    }
}
