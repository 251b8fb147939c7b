//! `p4/next_hop.p4`: from an entry's next hop to a port and MAC addresses.

use std::collections::BTreeMap;

use super::Verdict;
use super::frame::Flow;
use crate::switch::{Action, NextHopId, PuntClass, Row, RowKey};

pub(super) fn apply(
    rows: &BTreeMap<RowKey, Row>,
    id: NextHopId,
    flow: &Flow,
    frame: &mut [u8],
) -> Verdict {
    let action = |key, default| rows.get(&key).map_or(default, |row| row.action);
    let path = match action(RowKey::NextHop(id), Action::Drop) {
        Action::Multipath(buckets) => action(RowKey::Path(id, bucket(flow, buckets)), Action::Drop),
        single => single,
    };
    let resolved = match path {
        Action::Via { port, gateway } => action(RowKey::Neighbour(port, gateway), Action::Punt),
        Action::Attached(port) => {
            action(RowKey::Neighbour(port, flow.destination.address()), Action::Punt)
        }
        other => other,
    };
    match resolved {
        Action::Forward { port, source, destination } => {
            flow.rewrite(frame, source, destination);
            Verdict::Forward(port)
        }
        Action::Punt => Verdict::Punt(PuntClass::Unresolved),
        _ => Verdict::Drop,
    }
}

fn bucket(flow: &Flow, buckets: u16) -> u16 {
    let mut hash = crc32fast::Hasher::new();
    hash.update(&flow.source.bits().to_be_bytes());
    hash.update(&flow.destination.bits().to_be_bytes());
    hash.update(&[flow.protocol]);
    hash.update(&flow.ports);
    hash.finalize().checked_rem(buckets.into()).unwrap_or(0) as u16
}
