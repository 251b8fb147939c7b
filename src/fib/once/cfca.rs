//! CFCA in one sweep. Its entries are the fewest prefixes that make up each longest run of
//! addresses with one next hop.

use crate::fib::{MAX_ENTRIES, TooLarge};
use crate::net::{Bits, HopId, Key, Route};

/// Addresses are 128 bits wide here, whatever the family.
struct Sweep<A: Bits> {
    entries: Vec<Route<A>>,
    /// The run that is open: where it began, and its next hop.
    start: u128,
    hop: Option<HopId>,
}

fn last_of(first: u128, length: u8) -> u128 {
    first | !u128::mask(length)
}

pub(super) fn entries<A: Bits>(routes: &[Route<A>]) -> Result<Vec<Route<A>>, TooLarge> {
    let mut sweep = Sweep { entries: Vec::new(), start: 0, hop: None };
    // The routes that the sweep is inside: their last addresses, and their next hops.
    let mut open: Vec<(u128, HopId)> = Vec::new();
    // The next hop from an address on. It is held back, since a longer route may start there too.
    let mut turn = (0, None);
    let mut turn_at = |at: u128, hop, sweep: &mut Sweep<A>| {
        let (from, before) = std::mem::replace(&mut turn, (at, hop));
        if from != at { sweep.turn(from, before) } else { Ok(()) }
    };
    for route in routes.iter().map(Some).chain([None]) {
        let first = route.map(|route| route.0.bits().widen());
        while let Some((last, _)) = open.pop_if(|(last, _)| *last < first.unwrap_or(u128::MAX)) {
            turn_at(last + 1, open.last().map(|outer| outer.1), &mut sweep)?;
        }
        if let Some((&(key, hop), first)) = route.zip(first) {
            turn_at(first, Some(hop), &mut sweep)?;
            open.push((last_of(first, key.len()), hop));
        }
    }
    sweep.turn(turn.0, turn.1)?;
    sweep.close(u128::MAX)?;
    Ok(sweep.entries)
}

impl<A: Bits> Sweep<A> {
    fn turn(&mut self, at: u128, hop: Option<HopId>) -> Result<(), TooLarge> {
        if hop != self.hop {
            at.checked_sub(1).map_or(Ok(()), |last| self.close(last))?;
            (self.start, self.hop) = (at, hop);
        }
        Ok(())
    }

    /// Ends the open run at the address `last`.
    fn close(&mut self, last: u128) -> Result<(), TooLarge> {
        let Some(hop) = self.hop else { return Ok(()) };
        let mut first = self.start;
        loop {
            let fits = (last - first).checked_add(1).map_or(128, u128::ilog2);
            let length = (128 - fits.min(first.trailing_zeros())) as u8;
            self.entries.push((Key::new(A::narrow(first), length), hop));
            match last_of(first, length) {
                _ if self.entries.len() > MAX_ENTRIES => return Err(TooLarge),
                end if end == last => return Ok(()),
                end => first = end + 1,
            }
        }
    }
}
