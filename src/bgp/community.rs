//! Communities (RFC 1997), and the large ones that a network with a four-byte AS number uses (RFC 8092).

use std::str::FromStr;

use rustbgpd_wire::PathAttribute;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
pub(crate) enum Community {
    #[strum(to_string = "{0}:{1}")]
    Standard(u16, u16),
    #[strum(to_string = "{0}:{1}:{2}")]
    Large(u32, u32, u32),
}

impl Community {
    /// RFC 7999.
    pub(super) const BLACKHOLE: Self = Self::Standard(65_535, 666);

    pub(super) fn all_in(attribute: &PathAttribute) -> impl Iterator<Item = Self> {
        use PathAttribute::{
            Communities, CommunitiesPartial, LargeCommunities, LargeCommunitiesPartial,
        };
        let (standard, large) = match attribute {
            Communities(all) | CommunitiesPartial(all) => (&all[..], &[][..]),
            LargeCommunities(all) | LargeCommunitiesPartial(all) => (&[][..], &all[..]),
            _ => Default::default(),
        };
        let standard = standard.iter().map(|&it| Self::Standard((it >> 16) as u16, it as u16));
        let large =
            large.iter().map(|it| Self::Large(it.global_admin, it.local_data1, it.local_data2));
        standard.chain(large)
    }
}

impl FromStr for Community {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || match text.split(':').collect::<Vec<_>>()[..] {
            [asn, value] => Some(Self::Standard(asn.parse().ok()?, value.parse().ok()?)),
            [asn, first, second] => {
                Some(Self::Large(asn.parse().ok()?, first.parse().ok()?, second.parse().ok()?))
            }
            _ => None,
        };
        parse().ok_or(
            "expected a community such as 65000:1, whose two numbers are at most 65535, \
             or a large one such as 4200000000:0:1",
        )
    }
}
