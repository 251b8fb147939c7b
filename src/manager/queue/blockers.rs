//! The writes that something waits for, as they were at one moment. Later ones do not join them,
//! so the wait ends however fast the routes change.

use crate::net::Prefix;

/// What has become of a blocker.
pub(super) enum Progress {
    Waiting,
    Done,
    /// Its write was called off, and these now stand for its addresses.
    ReplacedBy(Vec<Prefix>),
}

#[derive(Default)]
pub(super) struct Blockers(Vec<Prefix>);

impl Blockers {
    pub fn push(&mut self, prefix: Prefix) {
        self.0.push(prefix);
    }

    /// Some of them may be done, and not have been looked at since.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Drops those that are done, until it has found `limit` that still wait. Returns those.
    /// `limit` is at least 1, so that an empty answer means that none is left.
    pub fn review(
        &mut self,
        limit: usize,
        mut progress: impl FnMut(Prefix) -> Progress,
    ) -> Vec<Prefix> {
        let mut waiting = Vec::new();
        while waiting.len() < limit
            && let Some(prefix) = self.0.pop()
        {
            match progress(prefix) {
                Progress::Waiting => waiting.push(prefix),
                Progress::Done => {}
                Progress::ReplacedBy(others) => waiting.extend(others),
            }
        }
        waiting.sort_unstable();
        waiting.dedup();
        self.0.extend(&waiting);
        waiting.truncate(limit);
        waiting
    }
}

impl FromIterator<Prefix> for Blockers {
    fn from_iter<I: IntoIterator<Item = Prefix>>(prefixes: I) -> Self {
        Self(prefixes.into_iter().collect())
    }
}
