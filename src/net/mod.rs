//! Prefixes, next hops, routes and updates: types that cannot hold a bad value.

mod hop;
mod key;
mod link;
mod nested;
mod prefix;
mod quick;
mod table;

pub use hop::{HopId, NextHops};
pub(crate) use hop::{gateway_name, is_null_name, multipath_members, multipath_name};
pub(crate) use key::{Bits, Key};
pub(crate) use link::{Mac, Port};
pub(crate) use nested::{Nested, round};
pub(crate) use prefix::parse_address;
pub use prefix::{Family, Prefix, PrefixError};
pub(crate) use quick::leading_prefix;
pub(crate) use table::{MAX_ROUTES, Route};
pub use table::{Table, Update};
