//! The configuration file. `docs/configuration.md` is the manual.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::Spanned;

use crate::embedded::PortBinding;
use crate::linux::TapSpec;
use crate::manager::Adjacencies;
use crate::net::{Mac, NextHop, Port};
use crate::p4runtime::Tls;

const VERSION: u64 = 1;
const MIN_MTU: u16 = 68;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct ConfigError(String);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ConfigFile {
    version: Option<Spanned<u64>>,
    #[serde(default)]
    run: BTreeMap<Spanned<String>, toml::Value>,
    tls: Option<TlsSection>,
    #[serde(default)]
    port: Vec<PortSection>,
    #[serde(default)]
    next_hop: Vec<NextHopSection>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TlsSection {
    ca: Spanned<PathBuf>,
    certificate: Option<Spanned<PathBuf>>,
    key: Option<Spanned<PathBuf>>,
    server_name: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PortSection {
    number: Spanned<Port>,
    mac: Option<Spanned<Mac>>,
    tap: Option<Spanned<String>>,
    interface: Option<Spanned<String>>,
    mtu: Option<Spanned<u16>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NextHopSection {
    name: Spanned<String>,
    port: Spanned<Port>,
    mac: Option<Mac>,
}

#[derive(Default)]
pub(crate) struct Config {
    pub adjacencies: Adjacencies,
    pub taps: Vec<TapSpec>,
    pub bindings: Vec<PortBinding>,
    pub tls: Option<Tls>,
    /// Of `[run]`. Their names and values are the command line's to check.
    pub flags: Vec<ConfiguredFlag>,
    /// The other sections as they were written, for a reload to compare.
    pub sections: toml::Table,
}

pub(crate) struct ConfiguredFlag {
    pub name: String,
    pub value: FlagValue,
    /// The file and the line, for an error.
    pub place: String,
}

impl ConfiguredFlag {
    /// Its name on the command line, as in `routes-from` for the key `routes_from`.
    pub fn long(&self) -> String {
        self.name.replace('_', "-")
    }
}

pub(crate) enum FlagValue {
    Switch(bool),
    Values(Vec<String>),
}

impl FlagValue {
    fn of(value: &toml::Value) -> Option<Self> {
        let text = |value: &toml::Value| match value {
            toml::Value::String(text) => Some(text.clone()),
            toml::Value::Integer(number) => Some(number.to_string()),
            toml::Value::Float(number) => Some(number.to_string()),
            _ => None,
        };
        match value {
            toml::Value::Boolean(is_on) => Some(Self::Switch(*is_on)),
            toml::Value::Array(list) => {
                list.iter().map(text).collect::<Option<_>>().map(Self::Values)
            }
            single => text(single).map(|text| Self::Values(vec![text])),
        }
    }
}

/// What is wrong, and where in the text.
type ConfigFault = (Range<usize>, String);

fn fault<T, U>(value: &Spanned<T>, cause: impl Into<String>) -> Result<U, ConfigFault> {
    Err((value.span(), cause.into()))
}

impl Config {
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        let text = std::fs::read_to_string(path)
            .map_err(|error| ConfigError(format!("{}: {error}", path.display())))?;
        Self::parse(text.trim_start_matches('\u{feff}'), path)
    }

    pub fn parse(text: &str, path: &Path) -> Result<Self, ConfigError> {
        let line_at = |span: &Range<usize>| {
            let number = text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
            (number + 1, text.lines().nth(number).unwrap_or_default().trim())
        };
        let place = |span: Range<usize>| {
            let (number, line) = line_at(&span);
            format!("{}, line {number}: `{line}`", path.display())
        };
        let file = toml::from_str(text).map_err(|error: toml::de::Error| {
            let (span, cause) = (error.span().unwrap_or(0..0), error.message());
            let advice = advice(line_at(&span).1, cause);
            (span, format!("{cause}{advice}"))
        });
        let config = file
            .and_then(|file| Self::check(file, path.parent().unwrap_or(path), place))
            .map_err(|(span, cause)| ConfigError(format!("{}: {cause}", place(span))))?;
        let mut sections: toml::Table = toml::from_str(text).unwrap_or_default();
        sections.retain(|name, _| !["run", "version"].contains(&name));
        Ok(Self { sections, ..config })
    }

    fn check(
        file: ConfigFile,
        folder: &Path,
        place: impl Fn(Range<usize>) -> String,
    ) -> Result<Self, ConfigFault> {
        if let Some(version) = file.version.filter(|version| *version.get_ref() != VERSION) {
            return fault(&version, format!("this cfca knows only version {VERSION}"));
        }
        let mut config = Self {
            tls: file.tls.map(|section| read_tls(section, folder)).transpose()?,
            ..Self::default()
        };
        for (name, value) in file.run {
            let Some(value) = FlagValue::of(&value) else {
                return fault(
                    &name,
                    "the value must be a string, a number, a list of those, `true` or `false`",
                );
            };
            config.flags.push(ConfiguredFlag {
                place: place(name.span()),
                name: name.into_inner(),
                value,
            });
        }
        let (mut ports, mut names) = (BTreeSet::new(), BTreeSet::new());
        for section in file.port {
            let port = front_panel(&section.number)?;
            if !ports.insert(port) {
                return fault(&section.number, "this port is listed twice");
            }
            if let Some(mac) = section.mac.as_ref().filter(|mac| mac.get_ref().is_group()) {
                return fault(mac, "a port cannot have a multicast address");
            }
            let mac = section.mac.map(Spanned::into_inner);
            config.adjacencies.macs.extend(mac.map(|mac| (port, mac)));
            if let Some(mtu) = section.mtu.as_ref().filter(|mtu| *mtu.get_ref() < MIN_MTU) {
                return fault(mtu, format!("IP needs an MTU of at least {MIN_MTU}"));
            }
            let mtu = section.mtu.map(Spanned::into_inner);
            config.adjacencies.mtus.extend(mtu.map(|mtu| (port, mtu)));
            let tap = section
                .tap
                .unwrap_or_else(|| Spanned::new(section.number.span(), format!("cfca{port}")));
            config.taps.push(TapSpec { port, name: interface_name(tap, &mut names)?, mac, mtu });
            if let Some(interface) = section.interface {
                config
                    .bindings
                    .push(PortBinding { port, interface: interface_name(interface, &mut names)? });
            }
        }
        let mut next_hops = BTreeMap::new();
        for NextHopSection { name, port, mac } in file.next_hop {
            if !ports.is_empty() && !ports.contains(port.get_ref()) {
                return fault(&port, "no [[port]] has this number");
            }
            let next_hop = NextHop::from_name(name.get_ref());
            if next_hop == NextHop::Null {
                return fault(&name, "`drop` is the null route, and has no port");
            }
            if next_hops.insert(next_hop, (front_panel(&port)?, mac)).is_some() {
                return fault(&name, "this next hop is listed twice");
            }
        }
        config.adjacencies.configured = next_hops;
        Ok(config)
    }
}

/// The cure for two common slips, which the TOML parser's own words do not suggest.
fn advice(line: &str, cause: &str) -> &'static str {
    let Some((_, rest)) = line.split_once('=') else { return "" };
    let value = rest.split('#').next().unwrap_or_default();
    let is_address = value.contains([':', '/']) || value.matches('.').count() > 1;
    if is_address && !value.contains(['"', '\'']) {
        ". Put an address or a path in double quotes"
    } else if cause.starts_with("unknown field") && cause.contains("`run`") {
        ". The flags of `cfca run` go below the line `[run]`"
    } else {
        ""
    }
}

fn front_panel(port: &Spanned<Port>) -> Result<Port, ConfigFault> {
    port.get_ref().front_panel().or_else(|cause| fault(port, cause))
}

fn interface_name(
    name: Spanned<String>,
    taken: &mut BTreeSet<String>,
) -> Result<String, ConfigFault> {
    let text = name.get_ref();
    if !(1..=15).contains(&text.len())
        || !text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    {
        return fault(&name, "an interface's name is 1 to 15 letters, digits, `-`, `_` or `.`");
    }
    if !taken.insert(text.clone()) {
        return fault(&name, format!("the interface {text} is used twice"));
    }
    Ok(name.into_inner())
}

fn read_tls(section: TlsSection, folder: &Path) -> Result<Tls, ConfigFault> {
    let read =
        |path: &Spanned<PathBuf>, label: &str| match std::fs::read(folder.join(path.get_ref())) {
            Ok(pem) if String::from_utf8_lossy(&pem).contains(&format!("{label}-----")) => Ok(pem),
            Ok(_) => fault(path, format!("the file holds no {} in PEM form", label.to_lowercase())),
            Err(error) => fault(path, error.to_string()),
        };
    let identity = match (&section.certificate, &section.key) {
        (Some(certificate), Some(key)) => {
            Some((read(certificate, "CERTIFICATE")?, read(key, "PRIVATE KEY")?))
        }
        (Some(alone), None) | (None, Some(alone)) => {
            return fault(alone, "`certificate` and `key` go together");
        }
        (None, None) => None,
    };
    Ok(Tls {
        authority: read(&section.ca, "CERTIFICATE")?,
        identity,
        server_name: section.server_name,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fault_is_named_with_its_key_and_line() {
        for (text, place, cause) in [
            ("[[port]]\nnumbr = 1", "line 2: `numbr = 1`", "unknown field"),
            ("[[port]]\nnumber = 255", "line 2: `number = 255`", "CPU port"),
            ("[[port]]\nnumber = 1\nmac = \"2:0\"", "line 3: `mac", "not a MAC address"),
            ("[[port]]\nnumber = 1\n[[port]]\nnumber = 1", "line 4: `number", "listed twice"),
            (
                "[[port]]\nnumber = 1\n[[next_hop]]\nname = \"a\"\nport = 2",
                "line 5: `port",
                "no [[port]]",
            ),
            (
                "[[next_hop]]\nname = \"::1\"\nport = 1\n[[next_hop]]\nname = \"::0001\"\nport = 2",
                "line 5: `name",
                "listed twice",
            ),
            ("[tls]\nca = \"absent.pem\"", "line 2: `ca", "No such file"),
            ("[run]\nfallback = 10.0.1.2", "line 2: `fallback", "in double quotes"),
            ("[run]\nfallback = [fd00::1]", "line 2: `fallback", "in double quotes"),
            ("[[port]]\nmac = 02:00:00:00:00:01", "line 2: `mac", "in double quotes"),
            ("asn = 65000", "line 1: `asn", "below the line `[run]`"),
            ("version = 2", "line 1: `version", "only version 1"),
        ] {
            let error = Config::parse(text, Path::new("cfca.toml")).err().unwrap().to_string();
            assert!(
                error.starts_with(&format!("cfca.toml, {place}")) && error.contains(cause),
                "{error}"
            );
        }
    }
}
