//! Cisco NX-OS. `*` marks the paths in use.
//!
//! ```text
//! 10.2.0.0/16, ubest/mbest: 2/0
//!     *via 192.0.2.1, Eth1/1, [110/2], 00:10:11, ospf-1, intra
//! ```

use super::builder::{Dialect, RouteBuilder, note_labels, skip_unless_route};
use super::via;
use crate::formats::io::Result;
use crate::formats::routes::record::Context;
use crate::net::gateway_name;

pub(super) struct Nxos;

pub(super) fn recognises(line: &str) -> bool {
    line.contains(", ubest/mbest:")
        || line.contains(" ucast next-hops")
        || line.contains(" Table for VRF \"")
}

impl Dialect for Nxos {
    fn begins(&self, line: &str) -> bool {
        recognises(line) || line.trim_start_matches('*').starts_with("via ")
    }

    fn read(
        &mut self,
        line: &str,
        builder: &mut RouteBuilder,
        context: &mut Context<'_>,
    ) -> Result<()> {
        if let Some((_, name)) = line.split_once(" Table for VRF ") {
            return builder.enter(name.trim_matches('"'), false, context);
        } else if recognises(line) {
            return builder.open(line.split(',').next().unwrap_or(line), context);
        } else if !self.begins(line) {
            return if line.starts_with("recursive next hop") {
                Ok(())
            } else {
                skip_unless_route(line)
            };
        }
        // `**` is for multicast.
        let Some(path) = line.strip_prefix('*').filter(|path| !path.starts_with('*')) else {
            return builder.path(None);
        };
        let (way, source) =
            path.split_once(", [").ok_or_else(|| context.malformed(line, "NX-OS"))?;
        if source.contains("segid") {
            note_labels(context);
        }
        // The address in a connected route is the router's own.
        let is_connected =
            source.split(',').any(|field| matches!(field.trim(), "direct" | "local"));
        builder.path(Some(match way.split_once(", ").filter(|_| is_connected) {
            Some((_, interface)) => (gateway_name(None, interface, false), 1),
            None => via::parse(way, context)?,
        }))
    }
}
