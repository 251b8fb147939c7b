//! Finds where one dump ends and the next begins, in formats that do not say: the time jumps, and
//! the prefixes start again.

use crate::net::Prefix;

/// No dump pauses for this many microseconds.
const DUMP_GAP: u64 = 60_000_000;

#[derive(Default)]
pub(super) struct DumpSplitter {
    first: Option<Prefix>,
    last: Option<(u64, Prefix)>,
    /// The times are those of the routes, and not of the dump.
    is_disordered: bool,
}

impl DumpSplitter {
    pub fn is_at(&mut self, micros: u64, prefix: Prefix) -> bool {
        let first = *self.first.get_or_insert(prefix);
        let Some((then, before)) = self.last.replace((micros, prefix)) else { return false };
        let starts_again = micros.abs_diff(then) >= DUMP_GAP && prefix <= before;
        let is_boundary = !self.is_disordered
            && (starts_again || (micros != then && prefix == first && prefix != before));
        self.is_disordered |= micros < then && !is_boundary;
        is_boundary
    }
}
