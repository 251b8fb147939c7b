//! Decides which of several controllers is the primary.
//!
//! An election id is a *term* in its high half and the controller's configured *rank* in its low
//! half. The highest rank rules, by bidding one term more than it has seen. A controller also
//! starts a new term each time it takes over, so the switch refuses any write of an earlier
//! connection that is still on its way. This works both where the switch promotes the next
//! controller by itself, as bmv2 does, and where it waits for a bid, as P4Runtime 1.3 asks.

use tonic::Code;

use crate::proto::p4::Uint128;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum ElectionStep {
    Bid(Uint128),
    Lead(Uint128),
    Wait,
}

pub(super) struct Election {
    rank: u64,
    /// The highest term seen.
    term: u64,
    /// The term in which this controller last led, or 0.
    pub led: u64,
    /// Our last bid.
    id: Uint128,
}

impl Election {
    /// The first bid is in term 0, and so deposes nobody who has taken over.
    pub fn new(rank: u64, led: u64) -> (Self, Uint128) {
        let id = Uint128 { high: 0, low: rank };
        (Self { rank, term: led, led, id }, id)
    }

    /// Takes an arbitration update: its status, and the highest id that the switch knows.
    pub fn step(&mut self, code: Code, highest: Uint128) -> ElectionStep {
        self.term = self.term.max(highest.high);
        let is_outdated = (highest.high, highest.low) < (self.id.high, self.id.low);
        // A connection that we have given up, and that the switch still believes in.
        let is_our_ghost = self.led > 0 && (highest.high, highest.low) == (self.led, self.rank);
        match code {
            _ if is_outdated && self.id.high > 0 => ElectionStep::Wait,
            Code::Ok if self.id.high > 0 && self.id.high == self.term => {
                self.led = self.term;
                ElectionStep::Lead(self.id)
            }
            Code::AlreadyExists if highest.low >= self.rank && !is_our_ghost => ElectionStep::Wait,
            _ => {
                self.term = self.term.saturating_add(1);
                self.id.high = self.term;
                ElectionStep::Bid(self.id)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(high: u64, low: u64) -> Uint128 {
        Uint128 { high, low }
    }

    #[test]
    fn each_takeover_starts_a_new_term() {
        let (mut election, first) = Election::new(5, 3);
        assert_eq!(election.step(Code::Ok, first), ElectionStep::Bid(id(4, 5)));
        assert_eq!(election.step(Code::Ok, id(4, 5)), ElectionStep::Lead(id(4, 5)));
    }

    #[test]
    fn a_standby_waits_until_the_primary_has_gone() {
        for (code, highest) in [(Code::NotFound, id(7, 9)), (Code::Ok, id(0, 5))] {
            let (mut election, _) = Election::new(5, 0);
            assert_eq!(election.step(Code::AlreadyExists, id(7, 9)), ElectionStep::Wait);
            assert_eq!(election.step(code, highest), ElectionStep::Bid(id(8, 5)));
        }
    }

    #[test]
    fn a_controller_deposes_its_own_dead_connection() {
        assert_eq!(
            Election::new(5, 7).0.step(Code::AlreadyExists, id(7, 5)),
            ElectionStep::Bid(id(8, 5))
        );
    }

    #[test]
    fn a_higher_rank_deposes_a_lower_and_an_equal_one_does_not() {
        assert_eq!(
            Election::new(9, 0).0.step(Code::AlreadyExists, id(7, 5)),
            ElectionStep::Bid(id(8, 9))
        );
        assert_eq!(Election::new(5, 0).0.step(Code::AlreadyExists, id(7, 5)), ElectionStep::Wait);
    }
}
