//! A prefix of either family, and its text form.
//!
//! It converts to and from `ipnet::IpNet`. It is a type of its own because it can have no host bits,
//! and because one set of bit operations then serves both families.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Bits, Family, Key};

/// An IPv4 or IPv6 prefix with no host bits set. IPv4 sorts first, and a prefix sorts before
/// those that it contains.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Prefix {
    family: Family,
    /// An IPv4 address takes the first 32 bits.
    key: Key<u128>,
}

/// The address is hashed as bytes. As a number its low bits are zero, and a fast hasher only multiplies a
/// number, so a part of the hash would be the same for all IPv4 prefixes.
impl Hash for Prefix {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(&self.bits().to_le_bytes());
        state.write_u8(self.length());
    }
}

/// Why something is not a prefix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PrefixError {
    /// The part before the slash is no address.
    #[error("{0:?} is not an IPv4 or IPv6 address")]
    Address(String),
    /// The part after the slash is no length or netmask of the family.
    #[error("{0:?} is not a prefix length or netmask for {1}")]
    Length(String, Family),
    /// The address has bits set beyond the length.
    #[error("{address}/{} has host bits set: its network is {network}", network.length())]
    HostBits {
        /// The address as given.
        address: IpAddr,
        /// The prefix with those bits cleared.
        network: Prefix,
    },
}

impl Prefix {
    /// The prefix `address/length`.
    pub fn new(address: IpAddr, length: u8) -> Result<Self, PrefixError> {
        let host = Self::host(address);
        if length > host.length() {
            return Err(PrefixError::Length(length.to_string(), host.family));
        }
        let network = host.shortened(length);
        if network.bits() != host.bits() {
            return Err(PrefixError::HostBits { address, network });
        }
        Ok(network)
    }

    /// The /32 or /128 of one address.
    #[inline]
    pub fn host(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Key::new(address.to_bits(), 32).prefix(),
            IpAddr::V6(address) => Key::new(address.to_bits(), 128).prefix(),
        }
    }

    /// Its family.
    pub fn family(self) -> Family {
        self.family
    }

    /// Its length in bits.
    pub fn length(self) -> u8 {
        self.key.len()
    }

    /// Its first address.
    pub fn address(self) -> IpAddr {
        match self.family {
            Family::V4 => Ipv4Addr::from_bits(u32::narrow(self.bits())).into(),
            Family::V6 => Ipv6Addr::from_bits(self.bits()).into(),
        }
    }

    /// Whether every address of `other` is in this prefix.
    pub fn contains(self, other: Self) -> bool {
        self.family == other.family && self.key.contains(other.key)
    }

    /// The first `length` bits of `bits`, which start at the top for either family.
    pub(crate) fn from_bits(family: Family, bits: u128, length: u8) -> Self {
        Self { family, key: Key::new(bits, length.min(family.width())) }
    }

    pub(crate) fn root(family: Family) -> Self {
        Self::from_bits(family, 0, 0)
    }

    pub(crate) fn bits(self) -> u128 {
        self.key.bits()
    }

    pub(crate) fn shortened(self, length: u8) -> Self {
        Self::from_bits(self.family, self.bits(), length.min(self.length()))
    }

    /// The /20 or /64 around an address, which should hold its link: the largest exchanges have a /20.
    pub(crate) fn link_of(address: IpAddr) -> Self {
        let host = Self::host(address.to_canonical());
        host.shortened([20, 64][host.family])
    }

    pub(crate) fn is_host(self) -> bool {
        self.length() == self.family.width()
    }

    /// Its lower and its upper half. It must not be a host.
    pub(crate) fn halves(self) -> [Self; 2] {
        [0, u128::MAX].map(|filler| self.extended(filler, self.length() + 1))
    }

    /// The longest prefix that contains both, which are of one family.
    pub(crate) fn common(self, other: Self) -> Self {
        Self { key: self.key.common(other.key), ..self }
    }

    /// Its first address, as a host prefix.
    pub(crate) fn first(self) -> Self {
        self.extended(0, self.family.width())
    }

    /// The address that follows its last, unless its family ends there.
    pub(crate) fn successor(self) -> Option<Self> {
        let width = self.family.width();
        let bits = self.last().bits().checked_add(1 << (128 - width))?;
        Some(Self::from_bits(self.family, bits, width))
    }

    /// Its last address, which sorts after every other prefix within it.
    pub(crate) fn last(self) -> Self {
        self.extended(u128::MAX, self.family.width())
    }

    /// The prefix of `length` inside this one whose further bits come from `filler`.
    pub(crate) fn extended(self, filler: u128, length: u8) -> Self {
        let bits = self.bits() | (filler & !u128::mask(self.length()));
        Self::from_bits(self.family, bits, length.max(self.length()))
    }

    /// Reads an address and what followed it: a length, a dotted netmask, or nothing for a host.
    pub(crate) fn parse(address: &str, length: Option<&str>) -> Result<Self, PrefixError> {
        let address = parse_address(address).ok_or_else(|| PrefixError::Address(address.into()))?;
        let host = Self::host(address);
        let Some(text) = length else { return Ok(host) };
        let length = match text.as_bytes() {
            [b'0'..=b'9', ..] if text.len() <= 3 => text.parse().ok(),
            _ if address.is_ipv4() => netmask_length(text),
            _ => None,
        };
        Self::new(address, length.ok_or_else(|| PrefixError::Length(text.into(), host.family))?)
    }

    /// Appends the text form. Printing a table is mostly this, so it avoids `fmt`.
    pub(crate) fn write_to(self, out: &mut Vec<u8>) {
        match self.address() {
            IpAddr::V4(address) => {
                for (octet, after) in address.octets().into_iter().zip(*b".../") {
                    push_decimal(out, octet);
                    out.push(after);
                }
            }
            // With its second half zero, that is the run which `::` stands for.
            IpAddr::V6(address) if self.bits().trailing_zeros() >= 64 && self.bits() != 0 => {
                for group in &address.segments()[..8 - self.bits().trailing_zeros() as usize / 16] {
                    let digits = (0..(group | 1).ilog2() / 4 + 1).rev();
                    out.extend(
                        digits.map(|digit| {
                            b"0123456789abcdef"[usize::from(group >> (4 * digit) & 15)]
                        }),
                    );
                    out.push(b':');
                }
                out.extend_from_slice(b":/");
            }
            IpAddr::V6(address) => out.extend_from_slice(format!("{address}/").as_bytes()),
        }
        push_decimal(out, self.length());
    }
}

impl<A: Bits> Key<A> {
    pub fn of(prefix: Prefix) -> Self {
        debug_assert_eq!(prefix.family(), A::FAMILY);
        Self { bits: A::narrow(prefix.bits()), len: prefix.length() }
    }

    pub fn prefix(self) -> Prefix {
        Prefix { family: A::FAMILY, key: Key { bits: self.bits().widen(), len: self.len() } }
    }
}

fn push_decimal(out: &mut Vec<u8>, number: u8) {
    if number >= 100 {
        out.push(b'0' + number / 100);
    }
    if number >= 10 {
        out.push(b'0' + number / 10 % 10);
    }
    out.push(b'0' + number % 10);
}

/// Reads an address. An IPv6 one may stand in brackets.
pub(crate) fn parse_address(text: &str) -> Option<IpAddr> {
    match text.strip_prefix('[').and_then(|text| text.strip_suffix(']')) {
        Some(inner) => inner.parse::<Ipv6Addr>().ok().map(IpAddr::V6),
        None => text.parse().ok(),
    }
}

fn netmask_length(text: &str) -> Option<u8> {
    let mask = text.parse::<Ipv4Addr>().ok()?.to_bits();
    (mask.leading_ones() + mask.trailing_zeros() == 32).then_some(mask.leading_ones() as u8)
}

impl FromStr for Prefix {
    type Err = PrefixError;

    fn from_str(text: &str) -> Result<Self, PrefixError> {
        match text.bytes().rposition(|byte| byte == b'/') {
            Some(slash) => Self::parse(&text[..slash], Some(&text[slash + 1..])),
            None => Self::parse(text, None),
        }
    }
}

impl From<Prefix> for IpNet {
    fn from(prefix: Prefix) -> Self {
        Self::new_assert(prefix.address(), prefix.length())
    }
}

/// Fails if host bits are set. [`IpNet::trunc`] clears them.
impl TryFrom<IpNet> for Prefix {
    type Error = PrefixError;

    fn try_from(network: IpNet) -> Result<Self, PrefixError> {
        Self::new(network.addr(), network.prefix_len())
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}/{}", self.address(), self.length()))
    }
}

impl Serialize for Prefix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Prefix {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

impl fmt::Debug for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A hash table finds a bucket by the low bits, and tells its keys apart by the top seven.
    #[test]
    fn neighbouring_prefixes_differ_at_both_ends_of_their_hashes() {
        use std::collections::BTreeSet;
        use std::hash::BuildHasher;

        let ipv4 = |number: u32| format!("10.{}.{}.0/24", number / 256, number % 256);
        let ipv6 = |number: u32| format!("2001:db8:{number:x}::/48");
        for text in [ipv4, ipv6] {
            let prefixes = (0..4096).map(|number| text(number).parse::<Prefix>().unwrap());
            let hashes = prefixes.map(|prefix| rustc_hash::FxBuildHasher.hash_one(prefix));
            let (low, top): (BTreeSet<_>, BTreeSet<_>) =
                hashes.map(|hash| (hash % 128, hash >> 57)).unzip();
            assert_eq!((low.len(), top.len()), (128, 128));
        }
    }

    #[test]
    fn every_spelling_gives_the_canonical_form() {
        for (text, canonical) in [
            ("0.0.0.0/0", "0.0.0.0/0"),
            ("10.100.0.0/255.255.0.0", "10.100.0.0/16"),
            ("192.0.2.255", "192.0.2.255/32"),
            ("2001:0DB8:0:0:0:0:0:0/32", "2001:db8::/32"),
            ("0:0:0:A0::/64", "0:0:0:a0::/64"),
            ("::0/0", "::/0"),
            ("[::1]", "::1/128"),
        ] {
            let prefix: Prefix = text.parse().unwrap();
            let mut written = Vec::new();
            prefix.write_to(&mut written);
            assert_eq!(prefix.to_string(), canonical);
            assert_eq!(written, canonical.as_bytes());
        }
    }

    #[test]
    fn bad_prefixes_say_why() {
        for (text, cause) in [
            ("10.0.0.1/8", "its network is 10.0.0.0/8"),
            ("10.0.0.0/33", "not a prefix length"),
            ("10.0.0.0/+8", "not a prefix length"),
            ("10.0.0.0/255.0.255.0", "not a prefix length"),
            ("::/255.0.0.0", "not a prefix length"),
            ("010.0.0.0/8", "not an IPv4 or IPv6 address"),
        ] {
            let error = text.parse::<Prefix>().unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }

    #[test]
    fn it_converts_to_and_from_ipnet() {
        for text in ["0.0.0.0/0", "192.0.2.1/32", "2001:db8::/32"] {
            let (ours, theirs): (Prefix, IpNet) = (text.parse().unwrap(), text.parse().unwrap());
            assert_eq!((IpNet::from(ours), Prefix::try_from(theirs)), (theirs, Ok(ours)));
        }
        assert!(Prefix::try_from("10.0.0.1/8".parse::<IpNet>().unwrap()).is_err());
    }

    #[test]
    fn families_do_not_contain_each_other() {
        let host = "1.2.3.4".parse().unwrap();
        assert!(Prefix::root(Family::V4).contains(host));
        assert!(!Prefix::root(Family::V6).contains(host));
    }
}
