//! The schemes' parameters.

use std::time::Duration;

use crate::net::Prefix;

/// What can be tuned. Each scheme reads only its own fields. Pairs are IPv4, then IPv6.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SchemeOptions {
    /// Routes that stay entries of their own.
    pub pins: Vec<Prefix>,
    /// Percent by which the table may grow before it is aggregated again.
    pub threshold: u32,
    /// `fifa-h` stays below prefixes of this length.
    pub cap: [u8; 2],
    /// Levels 3 and 4 generate no prefix shorter than this.
    pub length_limit: [u8; 2],
    /// `lfa` aggregates the subtrees from this length down.
    pub depth: [u8; 2],
    /// The price of one change, as the time for which one entry could be kept instead.
    pub alpha: Duration,
    /// How long a subtree must be quiet before `lfa` aggregates it.
    pub beta: Duration,
}

impl Default for SchemeOptions {
    fn default() -> Self {
        Self {
            pins: Vec::new(),
            threshold: 10,
            cap: [12, 24],
            length_limit: [15, 32],
            depth: [16, 32],
            alpha: Duration::from_secs(30),
            beta: Duration::from_secs(60),
        }
    }
}
