//! Judges a pipeline by rules 1 and 2.

use std::collections::{BTreeMap, BTreeSet};

use super::{HOPS, Naive, OBJECTS, apply, edges, longest_match, object};
use crate::cache::Policy;
use crate::fib::{Fib, Scheme, SchemeOptions};
use crate::manager::{Adjacencies, CacheOptions, Manager, Order};
use crate::net::{HopId, NextHop, NextHops, Prefix, Table, Update};
use crate::pipeline::Pipeline;
use crate::rib::{Rib, RibOwner, Source};
use crate::switch::{Action, Level, RowKey};

/// These are on ports 1 to 6.
const ON_PORTS: [&str; 6] = ["a", "b", "c", "d", "e", "f"];

/// With tiny caches where the scheme allows any.
pub fn manager(routes: &Table, scheme: Scheme, policy: Policy) -> Manager {
    let ports = (1..).map(|port| (port.try_into().unwrap(), None));
    let configured = ON_PORTS.map(NextHop::from_name).into_iter().zip(ports).collect();
    let caches = if scheme.is_cacheable() { [3, 4] } else { [0, 0] };
    let fib = Fib::with_lazy_defaults(routes, scheme, &SchemeOptions::default()).unwrap();
    let mut names = NextHops::default();
    for name in HOPS {
        names.intern(name);
    }
    Manager::new(
        Rib::new(fib, &names, Source::File),
        Adjacencies { configured, ..Adjacencies::default() },
        CacheOptions { caches, policy, parameters: Default::default(), order: Order::Traffic },
    )
}

/// Something that a source of routes does.
#[derive(Clone, Copy, Debug)]
pub enum Edit {
    /// Its next hop may be one of [`OBJECTS`].
    Route(Update),
    /// An index into those, and where that object is to lead.
    Redefine(usize, &'static str),
}

/// The paths that the pipeline has for an address, judging by ports alone.
fn forwarding(pipeline: &Pipeline, address: Prefix) -> BTreeSet<&'static str> {
    let action = |key| pipeline.rows().get(&key).map(|row| row.action);
    let name = |action| match action {
        Some(Action::Forward { port, .. }) => ON_PORTS[usize::from(port.number()) - 1],
        _ => "drop",
    };
    let Some((_, entry)) = pipeline.peek(address) else { return ["drop"].into() };
    match action(RowKey::NextHop(entry.next_hop)) {
        Some(Action::Multipath(buckets)) => {
            (0..buckets).map(|bucket| name(action(RowKey::Path(entry.next_hop, bucket)))).collect()
        }
        single => [name(single)].into(),
    }
}

#[derive(Clone, Debug)]
struct Version {
    routes: Naive,
    /// Where each of [`OBJECTS`] leads.
    objects: [&'static str; 2],
}

impl Version {
    fn new(routes: Naive) -> Self {
        Self { routes, objects: ["d", "e"] }
    }

    fn paths(&self, hop: HopId) -> impl Iterator<Item = &'static str> {
        let name = match OBJECTS.iter().position(|&object| object == hop) {
            Some(index) => self.objects[index],
            None if hop == HopId::DROP => "drop",
            None => HOPS[hop.index() - 2],
        };
        name.split('+')
    }

    fn announce(&self, Update { prefix, hop, .. }: Update, rib: &mut Rib) {
        match OBJECTS.iter().position(|&object| Some(object) == hop) {
            Some(index) => rib.set_route(
                Source::File,
                prefix,
                Some(&object(index as u32, self.objects[index])),
            ),
            None => rib.update(Source::File, Update { prefix, hop, micros: 0 }),
        }
        .unwrap();
    }
}

pub struct Oracle {
    /// The tables since the switch was last known to have caught up. The last is in force.
    versions: Vec<Version>,
    /// The earliest of them that each address can be at, given what it has had.
    reached: BTreeMap<Prefix, usize>,
    scheme: Scheme,
}

impl Oracle {
    pub fn new(routes: &Table, scheme: Scheme) -> Self {
        let versions = vec![Version::new(Naive::new()), Version::new(routes.iter().collect())];
        Self { versions, reached: BTreeMap::new(), scheme }
    }

    fn in_force(&self) -> &Version {
        self.versions.last().unwrap()
    }

    pub fn routes(&self) -> &Naive {
        &self.in_force().routes
    }

    /// A Route Manager that has just been started with the routes in force.
    pub fn new_manager(&self, policy: Policy) -> Manager {
        let routes = self.routes().iter().map(|(&prefix, &hop)| (prefix, hop));
        let (through_objects, others): (Vec<_>, Vec<_>) =
            routes.partition(|route| OBJECTS.contains(&route.1));
        let mut manager = manager(&others.into_iter().collect(), self.scheme, policy);
        for (prefix, hop) in through_objects {
            manager.edit_rib(|rib| self.in_force().announce(Update::announce(prefix, hop), rib));
        }
        manager
    }

    /// Gives the edits to the Route Manager too. They are one step: no table in between counts.
    pub fn edit(&mut self, edits: &[Edit], manager: &mut Manager) {
        let mut version = self.in_force().clone();
        for &edit in edits {
            match edit {
                Edit::Route(update) => {
                    apply(&mut version.routes, update);
                    manager.edit_rib(|rib| version.announce(update, rib));
                }
                Edit::Redefine(index, name) => {
                    version.objects[index] = name;
                    manager.edit_rib(|rib| rib.redefine(&object(index as u32, name)));
                }
            }
        }
        self.versions.push(version);
    }

    /// The switch has lost its tables, so no route at all is an old state too.
    pub fn wipe(&mut self) {
        self.versions.insert(0, Version::new(Naive::new()));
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
            let gives = |version: &Version| match longest_match(&version.routes, address) {
                Some(hop) => version.paths(hop).eq(got.iter().copied()),
                None => self.scheme.is_weak() || got.iter().eq(&["drop"]),
            };
            let is_in_force = gives(self.versions.last().unwrap());
            let earliest = self.reached.entry(address).or_insert(0);
            let possible = &self.versions[*earliest..];
            let later = possible.iter().position(gives);
            *earliest += later.unwrap_or(0);
            let is_right = later.is_some() || is_between_definitions(possible, address, &got);
            if !is_right || (is_written(address) && !is_in_force) {
                let entries = pipeline.snapshot().entries;
                return Err(format!(
                    "{address} goes to {got:?}, with {entries:?} and the tables {possible:?}"
                ));
            }
        }
        Ok(())
    }
}

/// A group's buckets are rewritten one by one. Meanwhile each flow has a path that its object has had.
fn is_between_definitions(versions: &[Version], address: Prefix, got: &BTreeSet<&str>) -> bool {
    OBJECTS.into_iter().any(|object| {
        let using = versions
            .iter()
            .filter(|version| longest_match(&version.routes, address) == Some(object));
        let paths: BTreeSet<_> = using.flat_map(|version| version.paths(object)).collect();
        got.is_subset(&paths)
    })
}
