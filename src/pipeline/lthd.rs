//! `p4/lthd.p4`: Light Traffic Hitters Detection, and the hand that sweeps a cache.

use crate::switch::{Hitter, LTHD_COLUMNS, LTHD_STAGES, Slot};

const MULTIPLIERS: [u32; LTHD_STAGES] = [
    0x9e37_79b1,
    0x85eb_ca6b,
    0xc2b2_ae35,
    0x27d4_eb2f,
    0x1656_67b1,
    0xcc9e_2d51,
    0x1b87_3593,
    0x7feb_352d,
];

pub(super) struct Lthd {
    stages: Box<[[u64; LTHD_COLUMNS as usize]; LTHD_STAGES]>,
    hand: u32,
}

impl Default for Lthd {
    fn default() -> Self {
        Self { stages: Box::new([[0; LTHD_COLUMNS as usize]; LTHD_STAGES]), hand: 0 }
    }
}

impl Lthd {
    pub fn offer(&mut self, hitter: Hitter, stages: u8, columns: u16) {
        let id = |cell: u64| (cell >> 32) as u32;
        let mut carried = hitter.to_cell();
        let (origin, mut settled) = (id(carried), false);
        for (stage, multiplier) in self.stages.iter_mut().zip(MULTIPLIERS).take(stages.into()) {
            let column = |id: u32| {
                (((id.wrapping_mul(multiplier) >> 16) * u32::from(columns)) >> 16) as usize
            };
            if settled
                && let Some(copy) =
                    stage.get_mut(column(origin)).filter(|cell| id(**cell) == origin)
            {
                *copy = 0;
            }
            if carried != 0
                && let Some(cell) = stage.get_mut(column(id(carried)))
            {
                let held = if id(*cell) == id(carried) { 0 } else { *cell };
                if held == 0 || (carried as u16) < (held as u16) {
                    (*cell, carried, settled) = (carried, held, true);
                }
            }
        }
    }

    /// The stages past the first `stages` are not in use, and read as empty.
    pub fn read(
        &mut self,
        stages: u8,
        column: u16,
        clear: bool,
    ) -> Option<[Option<Hitter>; LTHD_STAGES]> {
        let mut answer = (column < LTHD_COLUMNS).then_some([None; LTHD_STAGES])?;
        for (stage, hitter) in self.stages.iter_mut().zip(&mut answer).take(stages.into()) {
            let cell = &mut stage[usize::from(column)];
            *hitter = Hitter::from_cell(if clear { std::mem::take(cell) } else { *cell });
        }
        Some(answer)
    }

    /// The first stage is 1.
    pub fn erase(&mut self, stages: u8, column: u16, stage: u16) {
        let in_use = (1..).zip(self.stages.iter_mut()).take(stages.into());
        for (_, cells) in in_use.filter(|&(number, _)| number == stage && column < LTHD_COLUMNS) {
            cells[usize::from(column)] = 0;
        }
    }

    pub fn advance_hand(&mut self, slots: u32) -> Slot {
        let slot = if self.hand < slots { self.hand } else { 0 };
        self.hand = slot + 1;
        Slot(slot)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::switch::Generation;

    proptest! {
        #![proptest_config(crate::testing::config(200))]

        #[test]
        fn an_entry_is_in_one_stage_at_most_with_its_latest_count(
            offers in prop::collection::vec((0..12u32, 0..20u16), 1..200),
            stages in 1..=8u8,
            columns in 1..4u16,
        ) {
            let mut lthd = Lthd::default();
            let mut latest = [0; 12];
            for (slot, count) in offers {
                lthd.offer(Hitter { count, slot: Slot(slot), generation: Generation(1) }, stages, columns);
                latest[slot as usize] = count;
                let held = (0..columns).flat_map(|column| lthd.read(8, column, false).unwrap());
                let mut slots = Vec::new();
                for hitter in held.flatten() {
                    prop_assert_eq!(hitter.count, latest[hitter.slot.index()]);
                    prop_assert!(!slots.contains(&hitter.slot));
                    slots.push(hitter.slot);
                }
            }
        }
    }

    #[test]
    fn one_column_keeps_the_four_lightest() {
        let mut lthd = Lthd::default();
        for (slot, count) in (0..).zip([9, 3, 7, 0, 8, 2, 5]) {
            lthd.offer(Hitter { count, slot: Slot(slot), generation: Generation(1) }, 4, 1);
        }
        let counts = |lthd: &mut Lthd, clear| -> Vec<u16> {
            lthd.read(4, 0, clear).unwrap().iter().flatten().map(|cell| cell.count).collect()
        };
        assert_eq!(counts(&mut lthd, false), [0, 2, 3, 5]);
        lthd.erase(4, 0, 2);
        assert_eq!(counts(&mut lthd, true), [0, 3, 5]);
        assert!(counts(&mut lthd, false).is_empty());
    }
}
