//! What the P4 program's tables share, and how a lookup in them stops a frame.

use rustc_hash::FxHashMap;

use crate::switch::{DropReason, Op, PuntClass, Refusal, Row, RowKey};

/// Every table but the three levels.
pub(super) type RowTables = FxHashMap<RowKey, Row>;

/// Why a frame is not forwarded, and the class in which Linux would get it.
pub(super) type NotForwarded = (DropReason, Option<PuntClass>);

/// Whether a table takes a write. If so, `len` is brought up to date.
pub(super) fn admit(op: Op, exists: bool, len: &mut usize, capacity: usize) -> Result<(), Refusal> {
    match (op, exists) {
        (Op::Insert, true) => return Err(Refusal::Exists),
        (Op::Insert, false) if *len >= capacity => return Err(Refusal::Full),
        (Op::Insert, false) => *len += 1,
        (Op::Modify | Op::Delete, false) => return Err(Refusal::Missing),
        (Op::Modify, true) => {}
        (Op::Delete, true) => *len -= 1,
    }
    Ok(())
}
