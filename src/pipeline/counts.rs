//! `p4/counts.p4`: one level's hit counts.

use crate::os;
use crate::switch::{CacheSettings, Generation, Hitter, Slot};

#[derive(Clone, Copy, Default)]
struct CountCell {
    generation: Generation,
    epoch: u16,
    count: u16,
    next_report: u16,
}

impl CountCell {
    /// The cell as the entry of `generation` sees it now.
    #[inline]
    fn aged(self, generation: Generation, settings: &CacheSettings) -> Self {
        if (self.generation, self.epoch) == (generation, settings.epoch) {
            return self;
        }
        let age = u32::from(settings.epoch.wrapping_sub(self.epoch));
        let lost = if self.generation == generation { age * u32::from(settings.decay) } else { 16 };
        Self {
            generation,
            epoch: settings.epoch,
            count: self.count.unbounded_shr(lost),
            next_report: 0,
        }
    }
}

pub(super) struct HitCounts {
    /// Grows to the highest slot in use.
    cells: Vec<CountCell>,
    size: usize,
}

impl HitCounts {
    pub fn new(size: usize) -> Self {
        Self { cells: Vec::new(), size }
    }

    /// Adds `hits.count`. Returns the new count, and whether the entry is to be reported.
    #[inline(always)]
    pub fn add(
        &mut self,
        hits: Hitter,
        settings: &CacheSettings,
        reports_at: u16,
    ) -> (Hitter, bool) {
        if (self.cells.len()..self.size).contains(&hits.slot.index()) {
            self.grow_to(hits.slot.index() + 1);
        }
        let Some(cell) = self.cells.get_mut(hits.slot.index()) else { return (hits, false) };
        *cell = cell.aged(hits.generation, settings);
        cell.count = cell.count.saturating_add(hits.count);
        let report = reports_at != 0 && cell.count >= reports_at && cell.count > cell.next_report;
        if report {
            cell.next_report = cell.count.saturating_add(cell.count - 1);
        }
        (Hitter { count: cell.count, ..hits }, report)
    }

    fn grow_to(&mut self, len: usize) {
        if len > self.cells.capacity() {
            let mut cells = os::on_huge_pages(len.next_power_of_two());
            cells.append(&mut self.cells);
            self.cells = cells;
        }
        self.cells.resize(len, CountCell::default());
    }

    pub fn look(&self, slot: Slot, settings: &CacheSettings) -> Hitter {
        let cell = self.cells.get(slot.index()).copied().unwrap_or_default();
        Hitter {
            count: cell.aged(cell.generation, settings).count,
            slot,
            generation: cell.generation,
        }
    }
}
