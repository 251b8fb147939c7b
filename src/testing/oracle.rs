//! Judges a pipeline by rules 1 and 2.

use std::collections::BTreeMap;

use super::{HOPS, Naive, apply, edges, longest_match};
use crate::cache::Policy;
use crate::fib::{Fib, Scheme, SchemeOptions};
use crate::manager::{Adjacencies, Manager, Options, Order, Source};
use crate::net::{NextHops, Prefix, Table, Update};
use crate::pipeline::Pipeline;
use crate::switch::{Action, Level, RowKey};

fn names() -> NextHops {
    let mut names = NextHops::default();
    for name in HOPS.iter() {
        names.intern(name);
    }
    names
}

/// With tiny caches where the scheme allows any, and `a`, `b` and `c` on ports 1, 2 and 3.
pub fn manager(routes: &Table, scheme: Scheme, policy: Policy) -> Manager {
    let next_hops = (1..)
        .zip(&HOPS[..3])
        .map(|(port, &name)| (name.into(), (port.try_into().unwrap(), None)))
        .collect();
    let options = Options {
        caches: if scheme.is_cacheable() { [3, 4] } else { [0, 0] },
        policy,
        order: Order::Traffic,
        bulk: Source::File,
    };
    let fib = Fib::with_lazy_defaults(routes, scheme, &SchemeOptions::default()).unwrap();
    Manager::new(fib, names(), Adjacencies { next_hops, ..Adjacencies::default() }, options)
}

/// Where the pipeline sends an address, judging by ports alone.
fn forwarding(pipeline: &Pipeline, address: Prefix) -> String {
    let action = |key| pipeline.rows().get(&key).map(|row| row.action);
    let name = |action| match action {
        Some(Action::Forward { port, .. }) => HOPS[usize::from(port.number()) - 1],
        _ => "drop",
    };
    let Some((_, entry)) = pipeline.peek(address) else { return "drop".into() };
    match action(RowKey::NextHop(entry.next_hop)) {
        Some(Action::Multipath(buckets)) => {
            let mut paths: Vec<_> = (0..buckets)
                .map(|bucket| name(action(RowKey::Path(entry.next_hop, bucket))))
                .collect();
            paths.sort();
            paths.dedup();
            paths.join("+")
        }
        single => name(single).into(),
    }
}

pub struct Oracle {
    /// The tables since the switch was last known to have caught up. The last is in force.
    versions: Vec<Naive>,
    /// The earliest of them that each address can be at, given what it has had.
    reached: BTreeMap<Prefix, usize>,
    names: NextHops,
    weak: bool,
}

impl Oracle {
    pub fn new(routes: &Table, scheme: Scheme) -> Self {
        Self {
            versions: vec![Naive::new(), routes.iter().collect()],
            reached: BTreeMap::new(),
            names: names(),
            weak: scheme.is_weak(),
        }
    }

    pub fn routes(&self) -> &Naive {
        self.versions.last().unwrap()
    }

    pub fn update(&mut self, update: Update) {
        let mut routes = self.routes().clone();
        apply(&mut routes, update);
        self.versions.push(routes);
    }

    /// The switch has lost its tables, so no route at all is an old state too.
    pub fn wipe(&mut self) {
        self.versions.insert(0, Naive::new());
        self.reached.clear();
    }

    /// From now on only the table in force will do.
    pub fn catch_up(&mut self) {
        self.versions.drain(..self.versions.len() - 1);
        self.reached.clear();
    }

    /// Every address must have the next hop of one of the tables, and never again of an earlier one.
    /// It must be that of the one in force if the Route Manager claims that it `is_written`.
    pub fn check(
        &mut self,
        pipeline: &Pipeline,
        is_written: impl Fn(Prefix) -> bool,
    ) -> Result<(), String> {
        let entries =
            Level::ALL.into_iter().flat_map(|level| pipeline.entries(level)).map(|entry| entry.0);
        for address in edges(entries.chain(self.routes().keys().copied())) {
            let got = forwarding(pipeline, address);
            let gives = |routes| {
                longest_match(routes, address)
                    .map_or(self.weak || got == "drop", |hop| self.names.name(hop) == got)
            };
            let earliest = self.reached.entry(address).or_insert(0);
            let later = self.versions[*earliest..].iter().position(gives);
            *earliest += later.unwrap_or(0);
            if later.is_none() || (is_written(address) && !gives(self.routes())) {
                return Err(format!(
                    "{address} goes to {got}, with {:?} and the tables {:?}",
                    pipeline.snapshot().entries,
                    self.versions
                ));
            }
        }
        Ok(())
    }
}
