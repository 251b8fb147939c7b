//! `p4/next_hop.p4`: from an entry's next hop to a port and MAC addresses.

use super::frame::IpFields;
use super::tables::{NotForwarded, RowTables};
use crate::net::Port;
use crate::switch::{Action, DropReason, NextHopId, PuntClass, RowKey, USUAL_MTU};

/// Rewrites the frame, and returns its port and its new length.
pub(super) fn apply(
    rows: &RowTables,
    id: NextHopId,
    flow: &IpFields,
    frame: &mut [u8],
) -> Result<(Port, usize), NotForwarded> {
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
            let limits = [
                action(RowKey::PortMtu(port), Action::Limit(USUAL_MTU)),
                action(RowKey::RouteMtu(id), Action::Drop),
            ];
            if limits
                .into_iter()
                .any(|limit| matches!(limit, Action::Limit(mtu) if flow.length > mtu.into()))
            {
                return Err((DropReason::TooBig, Some(PuntClass::TooBig)));
            }
            Ok((port, flow.rewrite(frame, source, destination)))
        }
        Action::Punt => Err((DropReason::Unresolved, Some(PuntClass::Unresolved))),
        _ => Err((DropReason::NullRoute, None)),
    }
}

fn bucket(flow: &IpFields, buckets: u16) -> u16 {
    let mut hash = crc32fast::Hasher::new();
    hash.update(&flow.source.bits().to_be_bytes());
    hash.update(&flow.destination.bits().to_be_bytes());
    hash.update(&[flow.protocol]);
    hash.update(&flow.ports);
    hash.finalize().checked_rem(buckets.into()).unwrap_or(0) as u16
}
