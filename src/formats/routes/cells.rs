//! A route from the fields of a line that has no header to explain them.

use super::record::Context;
use crate::formats::io::csv::DASHES;
use crate::formats::io::numbers::decimal;
use crate::formats::io::{Problem, Result, excerpt};
use crate::net::{Prefix, PrefixError};

/// Whether the line starts with something that is meant as an address.
pub(super) fn starts_with_address(line: &str) -> bool {
    let is_end =
        |char| [',', ';', '|', ' ', '\t', '"', '/', ']'].contains(&char) || DASHES.contains(&char);
    line.trim_start_matches(['"', '[']).split(is_end).next().is_some_and(|first| {
        let is_made_of = |marks: &[u8], digit: fn(&u8) -> bool| {
            let count = first.bytes().filter(|byte| *byte == marks[0]).count();
            count >= 2 && first.bytes().all(|byte| digit(&byte) || marks.contains(&byte))
        };
        is_made_of(b".", u8::is_ascii_digit) || is_made_of(b":.", u8::is_ascii_hexdigit)
    })
}

/// A length may be `/24`, or a spreadsheet's `24.0`, `24,00` or `2.4E+01`.
pub(super) fn with_length(address: &str, length: &str) -> Result<Prefix, PrefixError> {
    let number =
        length.contains(['.', ',', 'E']).then(|| decimal(length).parse::<f64>().ok()).flatten();
    let whole = number.filter(|number| number.fract() == 0.0).map(|number| number.to_string());
    let length = whole.as_deref().unwrap_or(length).trim_start_matches('/');
    match address.parse::<Prefix>() {
        // The length may be in both columns.
        Ok(prefix)
            if address.contains('/')
                && Prefix::parse(&prefix.address().to_string(), Some(length)) == Ok(prefix) =>
        {
            Ok(prefix)
        }
        _ => Prefix::parse(address, Some(length)),
    }
}

/// `10.0.0.0,8` is either a prefix, or a host with the next hop `8`.
pub(super) fn check_unambiguous(address: &str, second: &str, masks_too: bool) -> Result<()> {
    if address.contains('/') {
        Ok(())
    } else if second.starts_with("0.") && second != "0.0.0.0" {
        Err(Problem::bad(format!(
            "{second} looks like a wildcard mask: write a length or a netmask"
        )))
    } else if (masks_too || second.matches('.').count() < 3) && with_length(address, second).is_ok()
    {
        Err(Problem::Other(format!(
            "{second} may be a length or a next hop. Write {address}/{second}, or add a header \
             such as `network,length` or `prefix,hop`"
        )))
    } else {
        Ok(())
    }
}

pub(super) fn is_netmask(address: &str, mask: &str) -> bool {
    let is_short = mask
        .strip_suffix(".0.0.0")
        .is_some_and(|first| ["128", "192", "224", "240", "248", "252", "254"].contains(&first));
    !address.contains('/')
        && (is_short || mask.starts_with("255.") || (address == "0.0.0.0" && mask == address))
}

/// A prefix in one field or two, and then its next hop, which is empty if there is none.
pub(super) fn route_from<'a>(
    fields: &[&'a str],
    context: &mut Context<'_>,
) -> Result<(Prefix, &'a str)> {
    let (prefix, hop) = match *fields {
        [prefix] => (prefix.parse(), ""),
        [address, mask] if is_netmask(address, mask) => (with_length(address, mask), ""),
        [prefix, hop] => (prefix.parse(), hop),
        [address, length, hop] if !address.contains('/') => (with_length(address, length), hop),
        _ => {
            let line = excerpt(&fields.join(" "));
            return Err(Problem::bad(format!("{line} is not a prefix and one next hop")));
        }
    };
    Ok((context.prefix(prefix)?, hop))
}
