use std::collections::BTreeSet;

use proptest::prelude::*;

use crate::fib::{Change, Fib, Mark, Scheme, SchemeOptions};
use crate::net::{HopId, Prefix, Table, Update};
use crate::testing::{Naive, any_prefix, any_table, any_update, config};

#[derive(Clone, Debug)]
enum Step {
    Route(Update),
    Sent(Prefix),
    KeepOut(Prefix),
    Gap(Prefix, bool),
    Reload(Table),
}

fn any_step() -> impl Strategy<Value = Step> {
    prop_oneof![
        10 => any_update().prop_map(Step::Route),
        10 => any_prefix().prop_map(Step::Sent),
        2 => any_prefix().prop_map(Step::KeepOut),
        3 => (any_prefix(), any::<bool>()).prop_map(|(prefix, is_open)| Step::Gap(prefix, is_open)),
        1 => any_table().prop_map(Step::Reload),
    ]
}

fn entries(fib: &Fib) -> Naive {
    fib.entries().iter().collect()
}

/// Halves one entry at a time, until none is in the way.
fn naive(mut entries: Naive, is_in_the_way: impl Fn(Prefix) -> bool) -> Naive {
    while let Some((&prefix, &hop)) =
        entries.iter().find(|entry| !entry.0.is_host() && is_in_the_way(*entry.0))
    {
        entries.remove(&prefix);
        entries.extend(prefix.halves().map(|half| (half, hop)));
    }
    entries
}

fn follow(followed: &mut Naive, changes: &[Change]) {
    for &Change { prefix, old, new } in changes {
        let held = match new {
            Some(hop) => followed.insert(prefix, hop),
            None => followed.remove(&prefix),
        };
        assert!(held == old && old != new, "{prefix} had {held:?}: {changes:?}");
    }
}

fn toggle(set: &mut BTreeSet<Prefix>, prefix: Prefix) -> bool {
    !set.remove(&prefix) && set.insert(prefix)
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn the_entries_are_the_schemes_cut_clear_of_the_marks(
        table in any_table(),
        scheme in prop::sample::select(&[Scheme::Cfca, Scheme::Pfca, Scheme::Block]),
        (is_lazy, every_route) in any::<(bool, bool)>(),
        steps in prop::collection::vec(any_step(), 0..60),
    ) {
        let start = if is_lazy { Fib::with_lazy_defaults } else { Fib::new };
        let start = || start(&table, scheme, &SchemeOptions::default()).unwrap();
        let (mut plain, mut cut) = (start(), start().with_halving(every_route));
        let (mut followed, mut sent, mut kept_out) = (entries(&cut), BTreeSet::new(), BTreeSet::new());
        let mut barred = BTreeSet::new();
        for step in steps {
            match step {
                Step::Route(update) => {
                    plain.update(update).unwrap();
                    follow(&mut followed, cut.update(update).unwrap());
                    follow(&mut followed, &cut.mark(update.prefix, Mark::Route, update.hop.is_some()));
                }
                Step::Sent(prefix) => follow(&mut followed, &cut.mark(prefix, Mark::Sent, toggle(&mut sent, prefix))),
                Step::KeepOut(prefix) => follow(&mut followed, &cut.mark(prefix, Mark::KeptOut, toggle(&mut kept_out, prefix))),
                Step::Gap(prefix, is_open) => {
                    plain.set_gap(prefix, is_open);
                    follow(&mut followed, &cut.set_gap(prefix, is_open));
                }
                Step::Reload(table) => {
                    plain.reload(&table).unwrap();
                    cut.reload(&table).unwrap();
                    prop_assert_eq!(cut.routes(), table);
                    followed = entries(&cut);
                }
            }
            let mut real = sent.clone();
            real.extend(plain.routes().iter().map(|route| route.0).filter(|_| every_route));
            let is_in_the_way = |entry: Prefix| {
                let covers = |inner: &Prefix| entry != *inner && entry.contains(*inner);
                (real.contains(&entry) || kept_out.iter().any(covers)) && !(is_lazy && entry.length() == 0)
            };
            prop_assert_eq!(&followed, &naive(entries(&plain), is_in_the_way));
            prop_assert_eq!((&followed, followed.len()), (&entries(&cut), cut.entry_count()));

            while let Some((prefix, is_barred)) = cut.next_barred() {
                if is_barred { barred.insert(prefix) } else { barred.remove(&prefix) };
            }
            real.retain(|prefix| prefix.is_host());
            prop_assert_eq!(&barred, &(&real | &kept_out));
        }
    }
}

#[test]
fn a_kept_out_address_stays_so_until_its_last_reason_has_gone() {
    let (route, host) = ("10.0.0.0/30".parse().unwrap(), "10.0.0.1".parse().unwrap());
    let table = Table::from_iter([(route, HopId::DROP)]);
    let mut fib = Fib::new(&table, Scheme::Cfca, &Default::default()).unwrap().with_halving(false);
    let sizes = [true, true, false, false].map(|is_set| {
        fib.mark(host, Mark::KeptOut, is_set);
        fib.entry_count()
    });
    assert_eq!(sizes, [3, 3, 3, 1]);
}
