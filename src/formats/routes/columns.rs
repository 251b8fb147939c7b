//! Tables with a route on each line: the plain format, prefix lists, CSV and TSV.

use super::record::{Context, Event, Record};
use crate::formats::io::error::{Problem, excerpt};
use crate::formats::io::fields::{self, Fields};
use crate::net::{HopId, Prefix, leading_prefix};

/// Column names, in lower case with only their letters.
const PREFIX_NAMES: &str = "prefix prefixes network networks net destination dest dst cidr route \
    subnet address ip ipaddress ipprefix networkaddress destinationprefix";
const LENGTH_NAMES: &str =
    "length len prefixlength prefixlen masklength masklen mask netmask subnetmask bits";
const HOP_NAMES: &str = "nexthop hop nh gateway gw via nexthopip nexthopaddress label";

/// Which field is what, from a header.
#[derive(PartialEq)]
struct Header {
    prefix: usize,
    length: Option<usize>,
    hop: Option<usize>,
    width: usize,
    /// No column has a next hop's name, so the only unknown one is taken for it.
    hop_is_guessed: bool,
}

pub(super) struct Columns {
    delimiter: Option<u8>,
    header: Option<Header>,
    /// Whether the routes have next hops, once there has been one.
    has_hops: Option<bool>,
}

impl Columns {
    /// Whether the line starts with something that is meant as an address.
    pub fn recognises(line: &str) -> bool {
        let first = line
            .trim_start_matches(['"', '['])
            .split([',', ';', '|', ' ', '\t', '"', '/', ']'])
            .next();
        first.is_some_and(|first| {
            let is_made_of = |marks: &[u8], digit: fn(&u8) -> bool| {
                let count = first.bytes().filter(|byte| *byte == marks[0]).count();
                count >= 2 && first.bytes().all(|byte| digit(&byte) || marks.contains(&byte))
            };
            is_made_of(b".", u8::is_ascii_digit) || is_made_of(b":.", u8::is_ascii_hexdigit)
        })
    }

    pub fn without_header(line: &str) -> Self {
        Self { delimiter: fields::delimiter(line), header: None, has_hops: None }
    }

    /// The layout that `line` gives, if it is a header.
    pub fn from_header(line: &str) -> Result<Option<Self>, Problem> {
        let delimiter = b",;|\t".iter().copied().find(|&mark| line.contains(char::from(mark)));
        let line = line.to_lowercase().replace("next hop", "nexthop");
        let mut scratch = Vec::new();
        let Ok(fields) = fields::split(&line, delimiter, &mut scratch) else { return Ok(None) };
        if fields.iter().any(|field| Self::recognises(field)) {
            return Ok(None);
        }
        let names: Vec<_> = fields
            .iter()
            .map(|name| name.replace(|char: char| !char.is_alphabetic(), ""))
            .collect();
        let find = |known: &str| {
            known.split_whitespace().find_map(|known| names.iter().position(|name| name == known))
        };
        let Some(prefix) = find(PREFIX_NAMES) else { return Ok(None) };
        let (length, mut hop) = (find(LENGTH_NAMES), find(HOP_NAMES));
        let known = [Some(prefix), length, hop];
        let unknown: Vec<_> =
            (0..names.len()).filter(|&index| !known.contains(&Some(index))).collect();
        match (&unknown[..], hop) {
            ([], _) => {}
            _ if delimiter.is_none() => return Ok(None),
            (_, Some(_)) => {}
            (&[only], None) => hop = Some(only),
            _ => {
                return Err(Problem::Other(
                    "the header names no next-hop column: call it `hop`".into(),
                ));
            }
        }
        let header = Some(Header {
            prefix,
            length,
            hop,
            width: names.len(),
            hop_is_guessed: hop != known[2],
        });
        Ok(Some(Self { delimiter, header, has_hops: None }))
    }

    /// Reads the usual line of a plain table quickly, and leaves any other to [`Columns::parse`].
    #[inline(always)]
    pub fn parse_usual(&self, line: &[u8], context: &mut Context<'_>) -> Option<Record> {
        let has_hops =
            self.has_hops.filter(|_| self.delimiter.is_none() && self.header.is_none())?;
        let is_usual = |byte: &u8| byte.is_ascii_alphanumeric() || b".:-_".contains(byte);
        let (prefix, hop) = match leading_prefix(line)? {
            (prefix, []) if !has_hops => (prefix, HopId::BARE),
            (prefix, [b' ', hop @ ..])
                if has_hops && !hop.is_empty() && hop.iter().all(is_usual) =>
            {
                (prefix, context.hops.known(std::str::from_utf8(hop).ok()?)?)
            }
            _ => return None,
        };
        Some(Event::Route(prefix, hop).into())
    }

    /// Whether `line` is a header that names a next-hop column.
    pub fn names_a_hop(line: &str) -> bool {
        let header = Self::from_header(line).ok().flatten().and_then(|columns| columns.header);
        header.is_some_and(|header| header.hop.is_some() && !header.hop_is_guessed)
    }

    pub fn parse(
        &mut self,
        line: &str,
        scratch: &mut Vec<u8>,
        context: &mut Context<'_>,
    ) -> Result<Option<Record>, Problem> {
        let tabs_only = self.delimiter.is_none() && line.contains('\t') && !line.contains(" \t");
        let mut fields = fields::split(line, self.delimiter, scratch)?;
        if tabs_only
            && fields.len() > 2
            && !line.contains('"')
            && line.split(['\t', ' ']).next() == line.split('\t').next()
        {
            // TSV with a space in its next hop.
            fields = line.split('\t').map(str::trim).filter(|field| !field.is_empty()).collect();
        }
        if fields.is_empty() {
            return Ok(None);
        }
        let route = match &self.header {
            Some(header) if header.hop_is_guessed => {
                check_unambiguous(&fields, true).and_then(|()| header.route(&fields, context))
            }
            Some(header) => header.route(&fields, context),
            None => check_unambiguous(&fields, false).and_then(|()| route_from(&fields, context)),
        };
        let (prefix, hop) = match route {
            // Files that were joined repeat their header.
            Err(_)
                if self.header.is_some()
                    && Self::from_header(line)?
                        .is_some_and(|again| again.header == self.header) =>
            {
                return Ok(None);
            }
            route => route?,
        };
        if hop == "drop" {
            // Also in a bare list, where ORTC uses it for holes.
            return Ok(Some(Event::Route(prefix, HopId::DROP).into()));
        }
        let expected = self.header.as_ref().map_or(!hop.is_empty(), |header| header.hop.is_some());
        match (*self.has_hops.get_or_insert(expected), hop.is_empty()) {
            (true, true) => Err(Problem::bad(format!("{prefix} has no next hop"))),
            (false, false) => {
                Err(Problem::bad(format!("{prefix} has a next hop, but the lines above have none")))
            }
            _ => Ok(Some(Event::Route(prefix, context.hop(hop)?).into())),
        }
    }
}

impl Header {
    fn route<'a>(
        &self,
        fields: &Fields<'a>,
        context: &mut Context<'_>,
    ) -> Result<(Prefix, &'a str), Problem> {
        if fields.len() > self.width {
            return Err(Problem::bad(format!(
                "{} fields, but the header has {}",
                fields.len(),
                self.width
            )));
        }
        let field = |index: usize| fields.get(index).copied().unwrap_or_default();
        let address = field(self.prefix);
        let prefix = match self.length {
            Some(length) => Prefix::parse(address, Some(field(length).trim_start_matches('/'))),
            None if self.width > 2 && !address.contains('/') && Columns::recognises(address) => {
                return Err(Problem::bad(format!(
                    "{address} has no length: call that column `length`"
                )));
            }
            None => address.parse(),
        };
        Ok((context.prefix(prefix)?, self.hop.map_or("", field)))
    }
}

/// `10.0.0.0,8` is either a prefix, or a host with the next hop `8`.
fn check_unambiguous(fields: &[&str], masks_too: bool) -> Result<(), Problem> {
    match *fields {
        [address, mask]
            if !address.contains('/') && mask.starts_with("0.") && mask != "0.0.0.0" =>
        {
            Err(Problem::bad(format!(
                "{mask} looks like a wildcard mask: write a length or a netmask"
            )))
        }
        [address, number]
            if (masks_too || !number.contains('.'))
                && Prefix::parse(address, Some(number)).is_ok() =>
        {
            Err(Problem::Other(format!(
                "{number} may be a length or a next hop. Write {address}/{number}, or add a header \
                 such as `network,length` or `prefix,hop`"
            )))
        }
        _ => Ok(()),
    }
}

/// A prefix in one field or two, and then its next hop, which is empty if there is none.
pub(super) fn route_from<'a>(
    fields: &[&'a str],
    context: &mut Context<'_>,
) -> Result<(Prefix, &'a str), Problem> {
    let is_netmask = |address: &str, mask: &str| {
        let default = address == "0.0.0.0" && mask == "0.0.0.0";
        !address.contains('/')
            && (default
                || mask.starts_with("255.")
                || matches!(
                    mask,
                    "128.0.0.0"
                        | "192.0.0.0"
                        | "224.0.0.0"
                        | "240.0.0.0"
                        | "248.0.0.0"
                        | "252.0.0.0"
                        | "254.0.0.0"
                ))
    };
    let (prefix, hop) = match *fields {
        [prefix] => (prefix.parse(), ""),
        [address, mask] if is_netmask(address, mask) => (Prefix::parse(address, Some(mask)), ""),
        [prefix, hop] => (prefix.parse(), hop),
        [address, length, hop] if !address.contains('/') => {
            (Prefix::parse(address, Some(length.trim_start_matches('/'))), hop)
        }
        _ => {
            let line = excerpt(&fields.join(" "));
            return Err(Problem::bad(format!("{line} is not a prefix and one next hop")));
        }
    };
    Ok((context.prefix(prefix)?, hop))
}
