//! Reads a prefix in its usual spelling, several times as fast as the standard library does.
//! Anything unusual, and anything wrong, is left to `Prefix::from_str`.

use super::{Family, Prefix};

/// The prefix that `text` starts with, and the rest of `text`.
#[inline(always)]
pub(crate) fn leading_prefix(text: &[u8]) -> Option<(Prefix, &[u8])> {
    let (family, (bits, rest)) = match ipv4(text) {
        Some(address) => (Family::V4, address),
        None => (Family::V6, ipv6(text)?),
    };
    let (length, rest) = byte(rest)?;
    let prefix = Prefix::from_bits(family, bits, length);
    (prefix.bits() == bits && prefix.length() == length).then_some((prefix, rest))
}

/// A decimal number with no leading zero.
#[inline(always)]
fn byte(text: &[u8]) -> Option<(u8, &[u8])> {
    let digit = |byte: &u8| u16::from(byte - b'0');
    let (value, rest) = match text {
        [a @ b'1'..=b'9', b @ b'0'..=b'9', c @ b'0'..=b'9', rest @ ..] => {
            (digit(a) * 100 + digit(b) * 10 + digit(c), rest)
        }
        [a @ b'1'..=b'9', b @ b'0'..=b'9', rest @ ..] => (digit(a) * 10 + digit(b), rest),
        [a @ b'0'..=b'9', rest @ ..] => (digit(a), rest),
        _ => return None,
    };
    Some((value.try_into().ok()?, rest))
}

/// Takes the slash too, as [`ipv6`] does.
#[inline(always)]
fn ipv4(mut text: &[u8]) -> Option<(u128, &[u8])> {
    let mut bits = 0u32;
    for mark in *b".../" {
        let (octet, rest) = byte(text)?;
        (bits, text) = (bits << 8 | u32::from(octet), rest.strip_prefix(&[mark])?);
    }
    Some((u128::from(bits) << 96, text))
}

/// Only an address that ends in `::`, as that of nearly every route does.
fn ipv6(mut text: &[u8]) -> Option<(u128, &[u8])> {
    let mut bits = 0;
    for shift in (1..8).rev().map(|group| 16 * group) {
        let (mut group, mut digits) = (0, 0);
        while let Some(digit) =
            text.get(digits).and_then(|&byte| char::from(byte).to_digit(16)).filter(|_| digits < 4)
        {
            (group, digits) = (group << 4 | digit, digits + 1);
        }
        bits |= u128::from(group) << shift;
        text = text[digits..].strip_prefix(b":").filter(|_| digits > 0)?;
        if let Some(rest) = text.strip_prefix(b":/") {
            return Some((bits, rest));
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::config(5000))]

        #[test]
        fn it_reads_nothing_that_the_standard_library_reads_otherwise(
            text in r"([0-2]{0,2}[0-9]\.){3}0{1,2}/[0-3]?[0-9]{1,2}|([0-9a-fA-F]{0,5}:){1,8}:/1?[0-9]{1,2}",
        ) {
            if let Some((prefix, [])) = leading_prefix(text.as_bytes()) {
                prop_assert_eq!(text.parse(), Ok(prefix));
            }
        }
    }

    #[test]
    fn it_reads_the_usual_spellings() {
        for text in ["0.0.0.0/0", "203.0.113.128/25", "2001:db8::/32", "2a00:0:F::/128"] {
            assert_eq!(
                leading_prefix(format!("{text} a").as_bytes()),
                Some((text.parse().unwrap(), &b" a"[..]))
            );
        }
    }
}
