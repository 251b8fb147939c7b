//! The switch's counters, and how much of them this controller has seen.

use super::daemon::Audience;
use crate::switch::{Counters, DropReason, Drops};

#[derive(Clone, Copy, Default)]
pub(super) struct PacketCounts {
    pub packets: Counters,
    pub drops: Drops,
}

#[derive(Default)]
pub(super) struct SwitchCounters {
    /// Since the switch's program was installed.
    switch: PacketCounts,
    /// The frames that the controller itself has dropped on their way to Linux.
    own_drops: Drops,
    /// While this controller was the primary. These never jump, at a failover or a switch's restart.
    while_primary: PacketCounts,
    /// `switch` is the last reading, and nobody else has counted what has come since.
    is_current: bool,
}

impl SwitchCounters {
    /// The counts of a switch that `is_new` start from zero. Another's may have been some other controller's.
    pub fn attach(&mut self, is_new: bool) {
        if is_new {
            (self.switch, self.is_current) = (PacketCounts::default(), true);
        }
    }

    pub fn stand_by(&mut self) {
        self.is_current = false;
    }

    pub fn read(&mut self, now: PacketCounts) {
        let before = std::mem::replace(&mut self.switch, now);
        if std::mem::replace(&mut self.is_current, true) {
            let (added, sums) = (now.packets - before.packets, &mut self.while_primary);
            for (sum, hits) in sums.packets.hits.0.iter_mut().zip(added.hits.0) {
                *sum += hits;
            }
            sums.packets.unrouted += added.unrouted;
            sums.drops = std::array::from_fn(|index| {
                sums.drops[index] + now.drops[index].saturating_sub(before.drops[index])
            });
        }
    }

    pub fn drop_one(&mut self, reason: DropReason) {
        self.own_drops[reason as usize] += 1;
    }

    pub fn counts(&self, audience: Audience) -> PacketCounts {
        let PacketCounts { packets, drops } = match audience {
            Audience::Operator => self.switch,
            Audience::Prometheus => self.while_primary,
        };
        PacketCounts {
            packets,
            drops: std::array::from_fn(|index| drops[index] + self.own_drops[index]),
        }
    }
}
