//! One route of `ip -j route`.

use std::net::IpAddr;

use serde::Deserialize;
use serde_json::Value;

use crate::formats::io::{Problem, Result};
use crate::formats::routes::linux::{IpRouteEntry, IpRoutePath, IpRouteTables, OFFLOAD_FAILED};
use crate::formats::routes::record::Context;
use crate::net::{Family, Prefix};

#[derive(Deserialize)]
struct ForeignGateway {
    host: IpAddr,
}

#[derive(Deserialize)]
struct JsonPath {
    gateway: Option<IpAddr>,
    /// A gateway of the other family.
    via: Option<ForeignGateway>,
    dev: Option<String>,
    weight: Option<u32>,
    #[serde(default)]
    flags: Vec<String>,
}

#[derive(Deserialize)]
struct JsonRoute {
    dst: String,
    r#type: Option<String>,
    table: Option<Value>,
    metric: Option<u32>,
    pref: Option<String>,
    prefsrc: Option<IpAddr>,
    scope: Option<String>,
    #[serde(default)]
    nexthops: Vec<JsonPath>,
    #[serde(flatten)]
    own: JsonPath,
}

pub(super) fn recognises(value: &Value) -> bool {
    value["dst"].is_string()
}

pub(super) fn read(
    value: &Value,
    tables: &mut IpRouteTables,
    context: &mut Context<'_>,
) -> Result<()> {
    let mut each = value["nexthops"].as_array().into_iter().flatten().chain([value]);
    if let Some(key) = each
        .find_map(|part| ["from", "tos", "encap"].into_iter().find(|key| part.get(key).is_some()))
    {
        return Err(Problem::bad(format!("a route with `{key}` has no plain next hop")));
    }
    let listed = JsonRoute::deserialize(value).map_err(|error| Problem::bad(error.to_string()))?;
    let offload_failed = listed.own.flags.iter().any(|flag| flag == OFFLOAD_FAILED);
    let hops: Vec<_> = listed
        .nexthops
        .into_iter()
        .chain([listed.own])
        .filter(|hop| hop.dev.is_some() || hop.gateway.is_some() || hop.via.is_some())
        .collect();
    let shown = hops
        .iter()
        .find_map(|hop| hop.gateway)
        .or(listed.prefsrc)
        .map(|address| Prefix::host(address).family());
    let is_ipv4 = hops.iter().any(|hop| hop.via.is_some())
        || listed.scope.is_some_and(|scope| scope != "global");
    let path = |hop: JsonPath| {
        let [on_link, dead] =
            ["onlink", "dead"].map(|wanted| hop.flags.iter().any(|flag| flag == wanted));
        let gateway = hop.gateway.or(hop.via.map(|via| via.host));
        IpRoutePath {
            gateway,
            device: hop.dev.unwrap_or_default(),
            weight: hop.weight.unwrap_or(1),
            on_link,
            dead,
        }
    };
    let route = IpRouteEntry {
        place: context.place,
        kind: listed.r#type.unwrap_or_default(),
        prefix: (listed.dst != "default")
            .then(|| context.prefix(listed.dst.parse()))
            .transpose()?,
        family: is_ipv4.then_some(Family::V4).or(shown),
        table: listed
            .table
            .map(|table| table.as_str().map_or_else(|| table.to_string(), String::from)),
        metric: listed.metric,
        preference: listed.pref,
        offload_failed,
        paths: hops.into_iter().map(path).collect(),
    };
    tables.add(route, context)
}
