//! Why a datagram is bad.

use bytes::TryGetError;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct BadDatagram(pub &'static str);

impl From<TryGetError> for BadDatagram {
    fn from(_: TryGetError) -> Self {
        Self("a field runs past the end of its record, set or datagram")
    }
}
