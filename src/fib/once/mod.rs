//! Aggregation of routes that will not change. It needs no trie that can be updated, so the two
//! schemes that are asked for most go straight over the sorted routes.

mod cfca;
mod ortc;

use super::{Fib, Scheme, SchemeOptions, TooLarge};
use crate::net::Table;

pub(crate) fn aggregate(
    routes: Table,
    scheme: Scheme,
    options: &SchemeOptions,
) -> Result<Table, TooLarge> {
    Ok(match scheme {
        Scheme::Cfca if options.pins.is_empty() => {
            // One family's routes are freed before the other's entries take room.
            let v4 = cfca::entries(&{ routes.v4 })?;
            Table { v4, v6: cfca::entries(&routes.v6)? }
        }
        Scheme::Ortc if options.pins.is_empty() => {
            Table { v4: ortc::entries(&routes.v4), v6: ortc::entries(&routes.v6) }
        }
        _ => Fib::new(&routes, scheme, options)?.entries(),
    })
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;

    use prefix_trie::PrefixMap;
    use proptest::prelude::*;

    use super::*;
    use crate::fib::{Equivalence, verify};
    use crate::net::HopId;
    use crate::testing::{any_table, config};

    proptest! {
        #![proptest_config(config(500))]

        #[test]
        fn it_agrees_with_the_tries(routes in any_table()) {
            let options = SchemeOptions::default();
            let both = |scheme| (aggregate(routes.clone(), scheme, &options).unwrap(), Fib::new(&routes, scheme, &options).unwrap().entries());
            let (once, trie) = both(Scheme::Cfca);
            prop_assert_eq!(once, trie);
            let (once, trie) = both(Scheme::Ortc);
            prop_assert_eq!(once.len(), trie.len());
            prop_assert!(once.iter().is_sorted() && verify(&[&once, &routes], Equivalence::Strong, |_| ControlFlow::Break(())));
        }

        #[test]
        fn ortc_is_as_small_as_prefix_trie_makes_it(routes in any_table()) {
            let mut peer: PrefixMap<(u32, u8), HopId> =
                routes.v4.iter().map(|&(key, hop)| ((key.bits(), key.len()), hop)).collect();
            peer.aggregate_fill(|| HopId::DROP);
            let expected = peer.iter().filter(|&((_, len), &hop)| len > 0 || hop != HopId::DROP);
            prop_assert_eq!(ortc::entries(&routes.v4).len(), expected.count());
        }
    }
}
