//! What the operator has said of the exits.

use std::str::FromStr;

use crate::net::{NextHop, Prefix};

/// What becomes of the planner's entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Installing {
    /// The switch is given none. The prediction is for BGP.
    Nothing,
    /// BGP gives the switch one path of each.
    FirstPath,
    #[default]
    AllPaths,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ExitRules {
    pub groups: Vec<ExitGroup>,
    pub interfaces: Vec<ExitInterfaces>,
    /// The next hops that could be a default. If there are none, cfca judges that itself.
    pub upstreams: Vec<NextHop>,
    pub installing: Installing,
}

/// One next hop, or all those in a prefix.
#[derive(Clone, Debug, PartialEq)]
enum HopPattern {
    Within(Prefix),
    Named(NextHop),
}

impl FromStr for HopPattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text.trim(), text.trim().parse()) {
            ("", _) => Err("a next hop is missing".into()),
            (_, Ok(prefix)) => Ok(Self::Within(prefix)),
            (text, Err(error))
                if text.starts_with(|it: char| it.is_ascii_hexdigit())
                    && text.contains(['.', ':']) =>
            {
                Err(error.to_string())
            }
            (label, Err(_)) => Ok(Self::Named(NextHop::from_name(label))),
        }
    }
}

impl HopPattern {
    fn has(&self, next_hop: &NextHop) -> bool {
        match (self, next_hop) {
            (Self::Within(prefix), NextHop::Gateway { address, .. }) => {
                prefix.contains(Prefix::host(*address))
            }
            (Self::Within(_), _) => false,
            (Self::Named(named), _) => named == next_hop,
        }
    }
}

/// `NAME=HOP,...`
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ExitGroup {
    name: String,
    members: Vec<HopPattern>,
}

impl FromStr for ExitGroup {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, members) = text.split_once('=').ok_or(
            "expected a name and its next hops, such as exchange=192.0.2.0/24,2001:db8::/64",
        )?;
        let name = name.trim();
        if name.is_empty() || !name.chars().all(|it| it.is_alphanumeric() || " -_".contains(it)) {
            return Err("a group's name is made of letters, digits, spaces, `-` and `_`".into());
        }
        Ok(Self {
            name: name.into(),
            members: members.split(',').map(str::parse).collect::<Result<_, _>>()?,
        })
    }
}

/// `HOP=INDEX,...`, where `HOP` may also be a prefix or a group.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ExitInterfaces {
    members: HopPattern,
    indices: Vec<u32>,
}

impl FromStr for ExitInterfaces {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let expected =
            "expected a next hop and the SNMP index of its interface, such as 192.0.2.1=17";
        let (members, indices) = text.split_once('=').ok_or(expected)?;
        let index =
            |text: &str| text.trim().parse().ok().filter(|&index| index > 0).ok_or(expected);
        Ok(Self {
            members: members.parse()?,
            indices: indices.split(',').map(index).collect::<Result<_, _>>()?,
        })
    }
}

impl ExitInterfaces {
    /// The name that it is for, unless it is for addresses.
    pub fn name(&self) -> Option<String> {
        match &self.members {
            HopPattern::Named(name) => Some(name.to_string()),
            HopPattern::Within(_) => None,
        }
    }
}

impl ExitRules {
    pub fn has_group(&self, name: &str) -> bool {
        self.groups.iter().any(|group| group.name == name)
    }

    /// The first group that has a next hop.
    fn group_of(&self, next_hop: &NextHop) -> Option<&str> {
        let group =
            self.groups.iter().find(|group| group.members.iter().any(|it| it.has(next_hop)));
        group.map(|group| &*group.name)
    }

    pub(super) fn name_of(&self, next_hop: &NextHop) -> String {
        self.group_of(next_hop).map_or_else(|| next_hop.to_string(), String::from)
    }

    pub(super) fn stated_interfaces(&self, next_hop: &NextHop) -> impl Iterator<Item = u32> {
        let is_for_it = |stated: &&ExitInterfaces| {
            stated.members.has(next_hop)
                || stated.name().is_some_and(|name| self.group_of(next_hop) == Some(&name))
        };
        self.interfaces.iter().filter(is_for_it).flat_map(|stated| stated.indices.iter().copied())
    }
}
