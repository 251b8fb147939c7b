//! Next hops as text. Only readers and printers come here: files, the CLI, and P4Runtime's metadata.
//!
//! ```text
//! drop    unreachable    linux    192.0.2.1    fe80::1%eth0    dev:eth0    transit    a+b*3
//! ```

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use itertools::Itertools;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::next_hop::{Group, HopIdentity, KernelPath, NextHop, NextHopKey};
use super::{Family, parse_address};

/// P4Runtime cannot tell empty metadata from none, so this stands for a bare prefix list's next hop.
const BARE_METADATA: &str = "\n";

impl NextHop {
    /// Any text names a next hop, since what is nothing else is a label. It prints as its [`canonical_name`].
    pub fn from_name(name: &str) -> Self {
        let name = canonical_name(name);
        let Some(members) = split_group(&name) else { return Self::from_single_name(&name) };
        let mut members: Vec<_> = members
            .into_iter()
            .map(|(member, weight)| (Self::from_single_name(member), weight))
            .collect();
        members.sort();
        match Self::of_paths(members.clone()) {
            Some(usual) if usual.to_string() == name => usual,
            _ => Self::Group(Arc::new(Group { members, spelling: Some(name.into()) })),
        }
    }

    fn from_single_name(name: &str) -> Self {
        if let Some(interface) = name.strip_prefix("dev:") {
            return Self::Interface(interface.into());
        }
        let (address, interface) = match name.split_once('%') {
            Some((address, interface)) => (address, Some(interface.into())),
            None => (name, None),
        };
        match (name, parse_address(address)) {
            (_, Some(address)) => Self::Gateway { address, interface },
            ("drop", _) => Self::Null,
            ("unreachable", _) => Self::Unreachable,
            ("linux", _) => Self::Kernel,
            _ => Self::Label(name.into()),
        }
    }
}

impl fmt::Display for NextHop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("drop"),
            Self::Unreachable => f.write_str("unreachable"),
            Self::Kernel => f.write_str("linux"),
            Self::Gateway { address, interface: None } => write!(f, "{address}"),
            Self::Gateway { address, interface: Some(name) } => write!(f, "{address}%{name}"),
            Self::Interface(name) => write!(f, "dev:{name}"),
            Self::Label(label) => f.write_str(label),
            Self::Group(group) if let Some(spelling) = &group.spelling => f.write_str(spelling),
            Self::Group(group) => {
                let names = group.members.iter().map(|(hop, weight)| (hop.to_string(), *weight));
                f.write_str(&multipath_name(names.collect()))
            }
        }
    }
}

impl Serialize for NextHop {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for NextHop {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(|name| Self::from_name(&name))
    }
}

/// An address in its shortest form, with its `%zone` if it has one. A label stays as it is.
pub(super) fn canonical_name(name: &str) -> String {
    let (address, zone) = name.split_at(name.find('%').unwrap_or(name.len()));
    parse_address(address).map_or_else(|| name.into(), |address| format!("{address}{zone}"))
}

pub(crate) fn is_null_name(name: &str) -> bool {
    name == "drop"
        || ["null0", "blackhole", "discard"].iter().any(|null| name.eq_ignore_ascii_case(null))
}

pub(crate) fn gateway_name(gateway: Option<IpAddr>, device: &str, on_link: bool) -> String {
    NextHop::path(gateway, device, on_link).to_string()
}

/// Names a multipath set, as in `10.0.0.1+10.0.0.2*3`, so that equal sets are one next hop.
pub(crate) fn multipath_name(mut members: Vec<(String, u32)>) -> String {
    members.sort();
    let equal = members.iter().map(|(_, weight)| weight).all_equal();
    let mut names = members.into_iter().map(|(name, weight)| match weight {
        _ if equal || weight == 1 => name,
        _ => format!("{name}*{weight}"),
    });
    names.join("+")
}

/// The members and weights of a multipath set, or `None` for a single next hop.
fn split_group(name: &str) -> Option<Vec<(&str, u32)>> {
    fn member(text: &str) -> Option<(&str, u32)> {
        let (name, weight) = text.split_once('*').unwrap_or((text, "1"));
        let weight = weight.parse::<u16>().ok().filter(|&weight| weight > 0)?;
        (!name.is_empty()).then_some((name, weight.into()))
    }
    if !name.contains('+') {
        return None;
    }
    name.split('+').map(member).collect()
}

/// A switch keeps each row's key as its metadata, and by that the next controller takes the row over.
/// That may be a later release, so this text must stay as it is.
impl NextHopKey {
    pub fn to_metadata(&self) -> String {
        let identity = match &self.identity {
            HopIdentity::Fixed(next_hop) => next_hop.to_string(),
            HopIdentity::Object(id) => format!("nhid {id}"),
            HopIdentity::Multipath(family, paths) => {
                let mut paths: Vec<_> =
                    paths.iter().copied().map(KernelPath::to_metadata).collect();
                paths.sort();
                format!("{family} {}", paths.join(" "))
            }
        };
        match (&self.identity, self.mtu) {
            (HopIdentity::Fixed(_), None) if identity.is_empty() => BARE_METADATA.into(),
            (HopIdentity::Fixed(_), None) => identity,
            (_, mtu) => format!("{identity}\tmtu {}", mtu.unwrap_or(0)),
        }
    }

    /// Metadata that we would not have written becomes a label, so that it reads back the same.
    pub fn from_metadata(text: &str) -> Self {
        let ours = Self::parse_metadata(text).filter(|key| key.to_metadata() == text);
        ours.unwrap_or_else(|| NextHop::Label(text.into()).into())
    }

    fn parse_metadata(text: &str) -> Option<Self> {
        let Some((identity, mtu)) = text.split_once("\tmtu ") else {
            return Some(NextHop::from_name(if text == BARE_METADATA { "" } else { text }).into());
        };
        let (first, rest) = identity.split_once(' ').unwrap_or_default();
        let family = Family::ALL.into_iter().find(|family| family.to_string() == first);
        let identity = if first == "nhid" {
            HopIdentity::Object(rest.parse().ok()?)
        } else if let Some(family) = family {
            let mut paths: Vec<_> =
                rest.split(' ').map(KernelPath::from_metadata).collect::<Option<_>>()?;
            paths.sort();
            HopIdentity::Multipath(family, paths)
        } else {
            HopIdentity::Fixed(NextHop::from_name(identity))
        };
        let mtu: u16 = mtu.parse().ok()?;
        Some(Self { identity, mtu: (mtu > 0).then_some(mtu) })
    }
}

impl KernelPath {
    fn to_metadata(self) -> String {
        let path = NextHop::path(self.gateway, &self.interface_index.to_string(), true);
        format!("{path}*{}", self.weight)
    }

    fn from_metadata(text: &str) -> Option<Self> {
        let (path, weight) = text.split_once('*')?;
        let (gateway, index) = match NextHop::from_single_name(path) {
            NextHop::Gateway { address, interface } => (Some(address), interface?),
            NextHop::Interface(index) => (None, index),
            _ => return None,
        };
        Some(Self { gateway, interface_index: index.parse().ok()?, weight: weight.parse().ok()? })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_multipath_set_has_one_name_in_any_order() {
        let group = |members: [(&str, u32); 2]| {
            NextHop::of_paths(
                members.map(|(name, weight)| (NextHop::from_name(name), weight)).into(),
            )
            .unwrap()
        };
        assert_eq!(group([("b", 2), ("a", 2)]).to_string(), "a+b");
        assert_eq!(group([("b", 3), ("a", 1)]).to_string(), "a+b*3");
        assert_eq!(group([("10.0.0.2", 1), ("10.0.0.10", 1)]).to_string(), "10.0.0.10+10.0.0.2");
        assert_eq!(NextHop::from_name("a+b*3"), group([("a", 1), ("b", 3)]));
        assert_eq!(NextHop::from_name("c++"), NextHop::Label("c++".into()));
    }

    #[test]
    fn the_metadata_of_released_controllers_is_understood() {
        let key = |identity, mtu| NextHopKey { identity, mtu };
        let path = |gateway: &str, interface_index, weight| KernelPath {
            gateway: gateway.parse().ok(),
            interface_index,
            weight,
        };
        let paths = vec![path("", 4, 1), path("10.0.0.2", 3, 2)];
        let gateway = NextHop::from_name("10.0.0.2");
        for (text, key) in [
            ("\n", NextHop::Label("".into()).into()),
            ("10.0.0.2", gateway.clone().into()),
            ("10.0.0.2\tmtu 1400", key(HopIdentity::Fixed(gateway), Some(1400))),
            ("nhid 5\tmtu 0", key(HopIdentity::Object(5), None)),
            (
                "IPv4 10.0.0.2%3*2 dev:4*1\tmtu 0",
                key(HopIdentity::Multipath(Family::V4, paths), None),
            ),
        ] {
            assert_eq!((NextHopKey::from_metadata(text), &*key.to_metadata()), (key.clone(), text));
        }
    }

    proptest! {
        #![proptest_config(crate::testing::config(3000))]

        #[test]
        fn any_text_prints_as_it_came(
            text in r"(a|drop|dev:|%|\+|\*|0|1|2|10\.0\.0\.1|FE80::01|nhid |IPv4 | |\tmtu ){1,7}",
        ) {
            prop_assert_eq!(NextHop::from_name(&text).to_string(), canonical_name(&text));
            prop_assert_eq!(NextHopKey::from_metadata(&text).to_metadata(), text);
        }
    }
}
