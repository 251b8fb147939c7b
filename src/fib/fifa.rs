//! FIFA: keeping an ORTC table through updates (FIFA paper, sections III-B to III-D).
//!
//! The variants differ in how far above the updated route they run ORTC's two rounds.

use super::ortc::{Ortc, Shortcuts};
use super::threshold::Threshold;
use super::trie::{NodeId, ROOT};
use super::view::TrieView;
use super::{Aggregator, Changes, SchemeOptions, TooLarge};
use crate::net::{Bits, Key, Route, Update};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum FifaMode {
    /// Plain ORTC: from the root, and only when asked to settle.
    OnDemand,
    /// FIFA-S: as far up as anything changes.
    Size,
    /// FIFA-T: not above the route, until the threshold calls for a pass from the root.
    Time,
    /// FIFA-H: round one up to the CAP; round two as well once past the threshold.
    Hybrid,
}

pub(super) struct Fifa<A: Bits> {
    ortc: Ortc<A>,
    mode: FifaMode,
    cap: u8,
    threshold: Threshold,
    unsettled: bool,
}

impl<A: Bits> Fifa<A> {
    pub fn new(
        routes: &[Route<A>],
        options: &SchemeOptions,
        mode: FifaMode,
        shortcuts: Shortcuts,
        out: &mut Changes,
    ) -> Self {
        let mut ortc = Ortc::new(routes, &options.pins, shortcuts);
        ortc.aggregate(ROOT, out);
        let threshold = Threshold::new(options.threshold, out);
        Self { ortc, mode, cap: options.cap[A::FAMILY], threshold, unsettled: false }
    }

    fn reaggregate(&mut self, id: NodeId, out: &mut Changes) {
        let ortc = &mut self.ortc;
        if self.mode != FifaMode::Size {
            ortc.mark_ancestors(id);
        }
        match self.mode {
            FifaMode::OnDemand => self.unsettled = true,
            FifaMode::Size => {
                ortc.merge(id);
                let highest = ortc.merge_above(id, 0);
                ortc.select(highest, out);
            }
            FifaMode::Time => {
                ortc.aggregate(id, out);
                if self.threshold.is_passed(out) {
                    ortc.aggregate(ROOT, out);
                    self.threshold.rebase(out);
                    out.cancel_out();
                }
            }
            FifaMode::Hybrid => {
                ortc.merge(id);
                let highest = ortc.merge_above(id, self.cap.saturating_add(1));
                ortc.select(if self.threshold.is_passed(out) { highest } else { id }, out);
            }
        }
    }
}

impl<A: Bits> Aggregator for Fifa<A> {
    fn trie(&self) -> &dyn TrieView {
        &self.ortc.trie
    }

    fn update(&mut self, update: Update, out: &mut Changes) -> Result<(), TooLarge> {
        let key = Key::of(update.prefix);
        let Some(id) = self.ortc.prepare(key, update.hop) else { return Ok(()) };
        self.ortc.set_route(id, update.hop);
        self.reaggregate(id, out);
        if update.hop.is_none() && self.mode != FifaMode::OnDemand {
            // Round two may have removed the node already, so look for what is left.
            let left = self.ortc.trie.seek(key);
            self.ortc.prune(left);
        }
        self.threshold.finish(out);
        Ok(())
    }

    fn settle(&mut self, out: &mut Changes) {
        if std::mem::take(&mut self.unsettled) {
            self.ortc.aggregate(ROOT, out);
        }
    }
}
