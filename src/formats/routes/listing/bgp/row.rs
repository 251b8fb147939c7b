//! One path of a BGP table, after its wrapped lines have been joined.
//!
//! ```text
//! V*>i198.18.0.0/15   10.0.3.7(up1)       0    100      0 64510 {64501,64503} ?
//! └┬─┘└─ network ─┘   └ next hop ─┘       └─ numbers ───┘ └──── AS path ────┘ origin
//! marks
//! ```
//!
//! The columns' places differ from release to release and from their own header, so words are told by their form.

use crate::formats::routes::listing::builder::first_word;
use crate::formats::routes::record::is_address_like;

/// The status codes and RPKI codes of IOS, IOS XE, IOS XR, Quagga and FRR.
const MARKS: &[u8] = b"*>=sdhirSRmbfxactLuVIN";
/// A next hop starts before this column, even in FRR's `wide` form.
const MAX_INDENT: usize = 64;
/// The origin codes, from the most preferred.
const ORIGINS: [&str; 3] = ["i", "e", "?"];

pub(super) struct BgpTableRow<'a> {
    marks: &'a str,
    /// A prefix's later paths usually leave it out.
    pub network: Option<&'a str>,
    pub next_hop: &'a str,
    /// The numbers, the AS path and the origin.
    attributes: &'a str,
}

fn is_number(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit())
}

/// Splits off the marks. The last of them may touch the network, and may look like a hexadecimal digit.
fn split_marks(line: &str) -> (&str, &str) {
    let mut end = 0;
    for (at, byte) in line.bytes().enumerate().take(MAX_INDENT) {
        let rest = &line[at..];
        // No group of an IPv6 address has five digits, as `a2001:` would.
        let is_mark =
            matches!(rest.as_bytes(), [b'a'..=b'f', b'2', ..]) && rest.find(':') == Some(5);
        let may_start_address = !is_mark && (byte.is_ascii_hexdigit() || byte == b':');
        if byte == b' ' {
            end = at + 1;
        } else if may_start_address && is_address_like(first_word(rest).0) {
            return line.split_at(at);
        } else if !MARKS.contains(&byte) {
            break;
        }
    }
    line.split_at(end)
}

/// An AS number, plain or in the dotted form of RFC 5396.
fn as_number(text: &str) -> Option<u32> {
    match text.split_once('.') {
        Some((high, low)) => {
            let (high, low): (u16, u16) = (high.parse().ok()?, low.parse().ok()?);
            Some(u32::from(high) << 16 | u32::from(low))
        }
        None => text.parse().ok(),
    }
}

impl<'a> BgpTableRow<'a> {
    /// `None` if the line is not meant as a path. One that is may still be damaged or unfinished.
    pub fn split(line: &'a str) -> Option<Self> {
        let (marks, rest) = split_marks(line);
        let (first, after_first) = first_word(rest);
        let (second, after_second) = first_word(after_first);
        // A wrapped legend may start with `> best,`.
        let is_marked = marks.contains(['*', '>', '=']) && !first.ends_with(',');
        if !is_marked && !is_address_like(first.split(['(', '@', '<']).next()?) {
            return None;
        }
        Some(if first.contains('/') || !(second.is_empty() || is_number(second)) {
            Self { marks, network: Some(first), next_hop: second, attributes: after_second }
        } else {
            Self { marks, network: None, next_hop: first, attributes: after_first }
        })
    }

    pub fn has_marks(&self) -> bool {
        !self.marks.is_empty()
    }

    pub fn is_best(&self) -> bool {
        self.marks.contains('>')
    }

    pub fn is_multipath(&self) -> bool {
        self.marks.contains(['=', 'm'])
    }

    pub fn is_rib_failure(&self) -> bool {
        self.marks.contains('r')
    }

    /// Whether it could be the best. A suppressed path is valid, and is only kept from the neighbours.
    pub fn is_eligible(&self) -> bool {
        self.marks.contains(['*', 's']) && !self.marks.contains(['d', 'h'])
    }

    /// The origin's rank. A path without one is unfinished.
    pub fn origin(&self) -> Option<usize> {
        let (_, code) = self.attributes.rsplit_once(' ')?;
        ORIGINS.iter().position(|&origin| origin == code)
    }

    /// The numbers and the AS path.
    fn before_origin(&self) -> &'a str {
        self.attributes.rsplit_once(' ').map_or("", |(before, _)| before.trim_end())
    }

    /// Whether it has at least a weight, and nothing but numbers and an AS path.
    pub fn has_sound_attributes(&self) -> bool {
        let text = self.before_origin();
        is_number(first_word(text).0)
            && text.bytes().all(|byte| byte.is_ascii_digit() || b" .,{}()[]".contains(&byte))
            && !(text.contains('.') && text.split(' ').any(is_address_like))
    }

    /// The metric and the local preference may be blank, so only the spaces tell where the weight is.
    /// It is the last of the three numbers, which are padded, while an AS path has single spaces.
    fn as_path(&self) -> &'a str {
        let (mut rest, mut path) = (self.before_origin(), "");
        let mut is_padded = true;
        for _ in 0..3 {
            let (number, after) = rest.split_once(' ').unwrap_or((rest, ""));
            if is_padded && is_number(number) {
                path = after.trim_start();
            }
            (is_padded, rest) = (after.starts_with(' '), after.trim_start());
        }
        path
    }

    /// An AS set counts as one hop.
    pub fn as_path_length(&self) -> usize {
        self.as_path().split_ascii_whitespace().count()
    }

    /// The numbers in the AS path. `None` stands for one that no AS can have.
    pub fn as_numbers(&self) -> impl Iterator<Item = Option<u32>> {
        let words = self.as_path().split(|char: char| !char.is_ascii_digit() && char != '.');
        words.filter(|word| !word.is_empty()).map(|word| as_number(word).filter(|&it| it != 0))
    }
}
