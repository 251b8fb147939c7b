//! VeriTable: the forwarding equivalence of any number of tables in one walk (thesis, section
//! 3.4.1).
//!
//! The joint trie is not built. The tables are sorted, so each subtree is one slice of every
//! table, and the walk splits the slices as it goes down.

use std::ops::ControlFlow;

use serde::Serialize;
use smallvec::SmallVec;

use crate::net::{Bits, Family, HopId, Key, Prefix, Route, Table};

/// What it takes for tables to agree. An address that has no route and one with a `drop` route
/// are forwarded alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Equivalence {
    /// Every address is forwarded alike.
    Strong,
    /// The addresses that the first table has a route for are forwarded alike.
    Weak,
}

/// A prefix of some table where the tables forward differently.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Difference<'a> {
    /// Its addresses differ, apart from those within longer prefixes of any table.
    pub prefix: Prefix,
    /// What each table does with them; `None` is no route.
    pub hops: &'a [Option<HopId>],
    /// The share of its family's address space that they are.
    pub(crate) share: f64,
}

/// Reports each difference between the tables, a longer prefix before one that contains it,
/// until `report` breaks. Returns whether there was none.
pub fn verify(
    tables: &[&Table],
    equivalence: Equivalence,
    mut report: impl FnMut(Difference<'_>) -> ControlFlow<()>,
) -> bool {
    let mut same = true;
    let _ = walk_tables(tables, &mut |region| {
        let forwarding = |hop: &Option<HopId>| hop.unwrap_or(HopId::DROP);
        let Some((first, others)) = region.hops.split_first() else {
            return ControlFlow::Continue(());
        };
        let excused = equivalence == Equivalence::Weak && first.is_none();
        if excused || others.iter().all(|hop| forwarding(hop) == forwarding(first)) {
            return ControlFlow::Continue(());
        }
        same = false;
        report(region)
    });
    same
}

/// Addresses that entries forward although no route does, as shares of each family's space.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct ExtraSpace {
    pub ipv4: f64,
    pub ipv6: f64,
}

pub(crate) fn extra_space(routes: &Table, entries: &Table) -> ExtraSpace {
    let mut extra = ExtraSpace::default();
    verify(&[routes, entries], Equivalence::Strong, |difference| {
        match difference.prefix.family() {
            Family::V4 => extra.ipv4 += difference.share,
            Family::V6 => extra.ipv6 += difference.share,
        }
        ControlFlow::Continue(())
    });
    extra
}

type DifferenceVisitor<'v> = dyn FnMut(Difference<'_>) -> ControlFlow<()> + 'v;
type Slices<'t, A> = SmallVec<[&'t [Route<A>]; 4]>;

fn walk_tables(tables: &[&Table], visit: &mut DifferenceVisitor<'_>) -> ControlFlow<()> {
    let none = vec![None; tables.len()];
    walk(Key::ROOT, tables.iter().map(|table| &table.v4[..]).collect(), &none, visit)?;
    walk(Key::ROOT, tables.iter().map(|table| &table.v6[..]).collect(), &none, visit)?;
    ControlFlow::Continue(())
}

/// Visits the prefixes within `key` that are some address's longest match. Returns the share of
/// the address space within `key` that is left to shorter prefixes, which is 0 only if none is.
fn walk<A: Bits>(
    key: Key<A>,
    mut slices: Slices<'_, A>,
    above: &[Option<HopId>],
    visit: &mut DifferenceVisitor<'_>,
) -> ControlFlow<(), f64> {
    let share = |key: Key<A>| 0.5f64.powi(key.len().into());
    let ends = slices.iter().flat_map(|slice| slice.first().into_iter().chain(slice.last()));
    let Some(top) = ends.map(|route| route.0).reduce(Key::common) else {
        return ControlFlow::Continue(share(key));
    };
    let mut hops: SmallVec<[_; 4]> = above.into();
    let mut is_prefix = false;
    for (slice, hop) in slices.iter_mut().zip(&mut hops) {
        if let Some((route, rest)) = slice.split_first().filter(|(route, _)| route.0 == top) {
            (*slice, *hop, is_prefix) = (rest, Some(route.1), true);
        }
    }
    let mut left = share(top);
    if slices.iter().any(|slice| !slice.is_empty()) {
        let (low, high) = slices
            .iter()
            .map(|slice| slice.split_at(slice.partition_point(|route| top.side_of(route.0) == 0)))
            .unzip();
        left = walk(top.half(0), low, &hops, visit)? + walk(top.half(1), high, &hops, visit)?;
    }
    if is_prefix && left > 0.0 {
        visit(Difference { prefix: top.prefix(), hops: &hops, share: left })?;
        left = 0.0;
    }
    ControlFlow::Continue(left + (share(key) - share(top)))
}
