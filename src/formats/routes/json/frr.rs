//! One route of FRR's `show ip route json`.

use std::net::IpAddr;

use serde::Deserialize;
use serde_json::Value;

use crate::formats::io::{Problem, Result};
use crate::formats::routes::record::Context;
use crate::formats::routes::vrfs::{self, DEFAULT, ListedRoute, Vrfs};
use crate::net::gateway_name;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct FrrNextHop {
    ip: Option<IpAddr>,
    interface_name: String,
    weight: u32,
    fib: bool,
    active: bool,
    recursive: bool,
    duplicate: bool,
    unreachable: bool,
    on_link: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct FrrRoute {
    vrf_name: Option<String>,
    selected: bool,
    queued: bool,
    failed: bool,
    /// It is false only if the hardware has refused the route.
    offloaded: Option<bool>,
    nexthops: Vec<FrrNextHop>,
}

pub(super) fn recognises(value: &Value) -> bool {
    value["protocol"].is_string() && value["nexthops"].is_array()
}

pub(super) fn read(
    prefix: &str,
    value: &Value,
    vrfs: &mut Vrfs,
    context: &mut Context<'_>,
) -> Result<()> {
    let FrrRoute { vrf_name, selected, queued, failed, offloaded, mut nexthops } =
        FrrRoute::deserialize(value).map_err(|error| Problem::bad(error.to_string()))?;
    let is_installed = nexthops.iter().any(|hop| hop.fib);
    nexthops.retain(|hop| {
        !hop.recursive && !hop.duplicate && if is_installed { hop.fib } else { hop.active }
    });
    let is_missing = !is_installed || queued || failed || offloaded == Some(false);
    if !selected || nexthops.is_empty() || (is_missing && context.options.only_installed) {
        return Ok(());
    }
    let path = |hop: &FrrNextHop| match hop.unreachable {
        true => ("drop".into(), 1),
        false => (gateway_name(hop.ip, &hop.interface_name, hop.on_link), hop.weight.max(1)),
    };
    let (prefix, hop) = (
        context.prefix(prefix.parse())?,
        vrfs::next_hop(nexthops.iter().map(path).collect(), context)?,
    );
    vrfs.enter(vrf_name.as_deref().unwrap_or(DEFAULT), false);
    vrfs.add(ListedRoute { place: context.place, prefix, hop, metric: None })
}
