//! A list of prefixes, whose record may be wrong about whether they have path identifiers (RFC 7911).
//! Several daemons and collectors get that wrong, in either direction.

use bytes::Buf;
use itertools::Itertools;

use super::fields::{self, corrupt};
use crate::formats::io::Result;
use crate::formats::routes::record::Context;
use crate::net::{Family, Prefix};

/// Prefixes, each with its path identifier if it has one.
pub(super) type Nlri = Vec<(Option<u32>, Prefix)>;

fn parse(mut bytes: &[u8], family: Family, has_ids: bool, out: &mut Nlri) -> Result<()> {
    out.clear();
    while !bytes.is_empty() {
        let path_id = has_ids.then(|| bytes.try_get_u32()).transpose()?;
        out.push((path_id, fields::prefix(&mut bytes, family)?));
    }
    match out.iter().filter(|(path, prefix)| path.is_none() && prefix.length() == 0).count() {
        0 | 1 => Ok(()),
        _ => Err(corrupt("it lists the default route twice")),
    }
}

/// Whether the prefixes are such as the Internet has. Misread bytes give others.
fn is_usual(list: &Nlri) -> bool {
    list.iter().all(|(_, prefix)| match (prefix.family(), (prefix.bits() >> 120) as u8) {
        (Family::V4, first) => prefix.length() >= 8 && (1..224).contains(&first),
        (Family::V6, first) => prefix.length() >= 16 && matches!(first, 0x20..0x40 | 0xfc | 0xfd),
    })
}

pub(super) fn read(
    list: &[u8],
    family: Family,
    has_ids: bool,
    out: &mut Nlri,
    context: &mut Context<'_>,
) -> Result<()> {
    let as_labelled = parse(list, family, has_ids, out);
    // A small identifier starts with a byte that is a length of no usual prefix, and the reverse.
    if list.first().is_none_or(|&first| (first < 8) == has_ids) {
        return as_labelled;
    }
    let mut other = Nlri::new();
    let is_better = parse(list, family, !has_ids, &mut other).is_ok()
        && (is_usual(&other) || (as_labelled.is_err() && list.starts_with(&[0, 0])));
    if !is_better {
        return as_labelled;
    }
    let shown = |list: &Nlri| list.iter().take(3).map(|(_, prefix)| prefix).join(" ");
    let detail = match as_labelled {
        Ok(()) => format!("it is read as {}, but also reads as {}", shown(&other), shown(out)),
        Err(_) => String::new(),
    };
    let what = match has_ids {
        true => "a record has an ADD-PATH subtype, but seems to have no path identifiers",
        false => "a record seems to have ADD-PATH's path identifiers, but does not say so",
    };
    context.note(what, &detail);
    *out = other;
    Ok(())
}
