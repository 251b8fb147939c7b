//! The configuration file. `docs/configuration.md` is the manual.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::Spanned;
use toml_parser::lexer::TokenKind;

use crate::embedded::PortBinding;
use crate::limits::{self, shortened};
use crate::linux::TapSpec;
use crate::manager::Adjacencies;
use crate::net::{Mac, NextHop, Port};
use crate::p4runtime::Tls;

const VERSION: u64 = 1;
const MIN_MTU: u16 = 68;
/// Of lists, tables and the parts of a dotted key. No setting needs more than three.
const MAX_NESTING: usize = 10;
/// Each bracket or dot may open a table, which takes a kilobyte. A `[[next_hop]]` has two.
const MAX_OPENINGS: usize = 300_000;
/// How much of its line an error quotes, in bytes.
const QUOTED_LENGTH: usize = 120;
const UNKNOWN_SECTION: &str = "unknown field, expected one of `version`, `run`, `tls`, `port`, `next_hop`. \
    The flags of `cfca run` go below the line `[run]`";

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct ConfigError(String);

#[derive(Deserialize)]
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
        let in_file = |cause: &dyn Display| ConfigError(format!("{}: {cause}", path.display()));
        let bytes = limits::CONFIGURATION.read_text(path).map_err(|error| in_file(&error))?;
        let text = str::from_utf8(&bytes).map_err(|error| in_file(&error))?;
        Self::parse(text, path)
    }

    pub fn parse(text: &str, path: &Path) -> Result<Self, ConfigError> {
        let lines: Vec<_> = text.split('\n').map(str::trim).collect();
        let line_ends: Vec<_> = text.match_indices('\n').map(|(offset, _)| offset).collect();
        let line_index = |span: &Range<usize>| line_ends.partition_point(|&end| end < span.start);
        let place = |span: Range<usize>| {
            let index = line_index(&span);
            let line = shortened(lines[index], QUOTED_LENGTH);
            format!("{}, line {}: `{line}`", path.display(), index + 1)
        };
        let toml_fault = |error: toml::de::Error| {
            let span = error.span().unwrap_or(0..0);
            let advice = advice_on_quotes(lines[line_index(&span)]);
            (span, format!("{}{advice}", error.message()))
        };
        let parse = || {
            check_nesting(text)?;
            let sections = other_sections(toml::from_str(text).map_err(toml_fault)?)?;
            let file = toml::from_str(text).map_err(toml_fault)?;
            Ok(Self { sections, ..Self::check(file, path.parent().unwrap_or(path), place)? })
        };
        parse()
            .map_err(|(span, cause): ConfigFault| ConfigError(format!("{}: {cause}", place(span))))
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

/// The TOML parser has a limit too, but a file within that can still overflow the stack.
fn check_nesting(text: &str) -> Result<(), ConfigFault> {
    let (mut brackets, mut dots, mut openings) = (0usize, 0, 0);
    for token in toml_parser::Source::new(text).lex() {
        let depth = brackets + dots;
        match token.kind() {
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => brackets += 1,
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                brackets = brackets.saturating_sub(1)
            }
            TokenKind::Dot => dots += 1,
            TokenKind::Equals | TokenKind::Comma | TokenKind::Newline => dots = 0,
            _ => {}
        }
        openings += usize::from(brackets + dots > depth);
        let excess = if brackets + dots > MAX_NESTING {
            format!("it is nested more than {MAX_NESTING} deep")
        } else if openings > MAX_OPENINGS {
            format!("it has more than {MAX_OPENINGS} brackets and dots")
        } else {
            continue;
        };
        return Err((token.span().start()..token.span().end(), excess + ", which is the limit"));
    }
    Ok(())
}

/// The sections other than `[run]`. An unknown one is most often a flag in the wrong place.
fn other_sections(all: BTreeMap<Spanned<String>, toml::Value>) -> Result<toml::Table, ConfigFault> {
    let mut sections = toml::Table::new();
    for (name, value) in all {
        match name.get_ref().as_str() {
            "version" | "run" => {}
            "tls" | "port" | "next_hop" => _ = sections.insert(name.into_inner(), value),
            _ => return fault(&name, UNKNOWN_SECTION),
        }
    }
    Ok(sections)
}

/// The cure for a common slip, which the TOML parser's own words do not suggest.
fn advice_on_quotes(line: &str) -> &'static str {
    let Some((_, rest)) = line.split_once('=') else { return "" };
    let value = rest.split('#').next().unwrap_or_default();
    let is_address = value.contains([':', '/']) || value.matches('.').count() > 1;
    if is_address && !value.contains(['"', '\'']) {
        ". Put an address or a path in double quotes"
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
    let read = |path: &Spanned<PathBuf>, label: &str| match limits::PEM_FILE
        .read(&folder.join(path.get_ref()))
    {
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
