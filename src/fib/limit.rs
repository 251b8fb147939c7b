//! The limit on the size of a table.

/// The most entries that a scheme may make for one family.
pub(crate) const MAX_ENTRIES: usize = 20_000_000;

/// A table is past the limit on routes or entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the table needs more than 20,000,000 routes or entries, which is the limit. Long prefixes \
     under a short one extend to many entries; a scheme such as faqs needs no extension"
)]
#[non_exhaustive]
pub struct TooLarge;
