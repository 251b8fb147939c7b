//! Prefixes, next hops, routes and updates: types that cannot hold a bad value.

mod family;
mod hop_id;
mod hop_names;
mod key;
mod link;
mod nested;
mod next_hop;
mod next_hop_text;
mod page;
mod prefix;
mod prefix_map;
mod quick;
mod standing;
mod table;

pub use family::Family;
pub use hop_id::HopId;
pub use hop_names::NextHops;
pub(crate) use key::{Bits, Key};
pub(crate) use link::{Interface, Mac, Port};
pub(crate) use nested::{Nested, round_robin};
pub(crate) use next_hop::{
    HopIdentity, KernelPath, KeyedNextHop, NextHop, NextHopKey, is_link_local,
};
pub(crate) use next_hop_text::{gateway_name, is_null_name, multipath_name};
pub(crate) use page::Page;
pub(crate) use prefix::parse_address;
pub use prefix::{Prefix, PrefixError};
pub(crate) use prefix_map::PrefixMap;
pub(crate) use quick::leading_prefix;
pub(crate) use standing::Standing;
pub(crate) use table::{MAX_ROUTES, Route};
pub use table::{Table, Update};
