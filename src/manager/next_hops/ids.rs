//! Hands out the switch's next-hop ids, the lowest free one first.

use std::collections::BTreeSet;

use crate::switch::NextHopId;

#[derive(Default)]
pub(super) struct IdPool {
    highest: u32,
    returned: BTreeSet<NextHopId>,
}

impl IdPool {
    /// `is_taken` tells the ids that the switch already had at a takeover.
    pub fn take(&mut self, is_taken: impl Fn(NextHopId) -> bool) -> NextHopId {
        self.returned.pop_first().unwrap_or_else(|| {
            loop {
                self.highest += 1;
                if !is_taken(NextHopId(self.highest)) {
                    return NextHopId(self.highest);
                }
            }
        })
    }

    pub fn give_back(&mut self, id: NextHopId) {
        if (1..=self.highest).contains(&id.0) {
            self.returned.insert(id);
        }
    }
}
