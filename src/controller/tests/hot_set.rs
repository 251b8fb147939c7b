//! BGP's paths, the RIB and the planner together, against the naive model of `border.rs`, while routes,
//! defaults, communities and traffic change at random. `CFCA_SEEDS` sets how many seeds are run.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::border::*;
use crate::bgp::tests::{negotiated, path};
use crate::bgp::{
    Attributes, BgpSettings, Negotiated, Peer, PeerEvent, PeerId, RouteChange, Speaker,
};
use crate::controller::BgpSource;
use crate::fib::{Fib, Scheme, SchemeOptions};
use crate::hot_set::{Capacity, Class, ClassRules, Planner, PlannerOptions};
use crate::net::{Family, NextHop, NextHops, Prefix, Table};
use crate::rib::{Rib, RibOwner, Source};

/// Each family has a zone of this many bits, in which the routes and the traffic are.
const ZONE_BITS: u8 = 5;
/// Routes outside the zone, which both upstreams have. They make those two full.
const FILLERS: u128 = 1000;

struct World {
    random: Xoshiro256PlusPlus,
    /// By family: the length at which the zone's addresses differ.
    grain: [u8; 2],
    model: Border,
    bgp: BgpSource,
    planner: Planner,
    capacity: Capacity,
    announced: BTreeMap<Prefix, NextHop>,
    now: Duration,
    /// The traffic that the model has seen served, missed, and delivered by the switch's own routes.
    traffic: [u64; 3],
    /// What the run has come across, so that a test of nothing cannot pass.
    seen: BTreeSet<String>,
}

fn in_zone(family: Family, grain: [u8; 2], number: u8) -> Prefix {
    let length = grain[family as usize];
    Prefix::from_bits(family, 0x24 << 120 | u128::from(number) << (128 - length), family.width())
}

fn any_prefix(random: &mut Xoshiro256PlusPlus, grain: [u8; 2]) -> Prefix {
    let family = if random.random_bool(0.3) { Family::V6 } else { Family::V4 };
    let address = in_zone(family, grain, random.random_range(0..1 << ZONE_BITS));
    // Both halves of any route but a host's have an address of the zone.
    let longest = grain[family as usize] - u8::from(grain[0] < 32);
    address.shortened(random.random_range(grain[family as usize] - ZONE_BITS..=longest))
}

/// With a capacity that is chosen at random.
fn options_for(model: &Border, random: &mut Xoshiro256PlusPlus) -> PlannerOptions {
    let both = |hop| Family::ALL.map(|family| NextHop::from(address_of(hop, family)));
    let rules = ClassRules {
        pins: model.pins.clone(),
        keep_out: model.keep_out.clone(),
        fallback: model.fallback.iter().copied().flat_map(both).collect(),
        full_table_at: model
            .other_switch_has_full_table
            .then_some(OTHER_SWITCH)
            .into_iter()
            .flat_map(both)
            .collect(),
        keeps_off_links: true,
        ..ClassRules::default()
    };
    let capacity = Capacity {
        l1: *[3, 10, 40, 500].choose(random).unwrap(),
        l1_ipv6: *[None, None, Some(2), Some(50)].choose(random).unwrap(),
        ipv6_cost: *[1, 4].choose(random).unwrap(),
    };
    PlannerOptions { capacity, moves_per_second: Some(100.0), rules, ..PlannerOptions::default() }
}

impl World {
    fn new(seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let grain = *[[32, 128], [26, 50]].choose(&mut random).unwrap();
        let mut few =
            || Vec::from_iter(random.random_bool(0.3).then(|| any_prefix(&mut random, grain)));
        let (keep_out, pins) = (few(), few());
        let model = Border {
            add_path: random.random(),
            multipath: random.random_bool(0.3),
            fallback: [&[][..], &[], &[1], &[1, 2]].choose(&mut random).unwrap().to_vec(),
            other_switch_has_full_table: random.random_bool(0.3),
            keep_out,
            pins,
            ..Border::default()
        };
        let options = options_for(&model, &mut random);
        let capacity = options.capacity;
        let scheme =
            *[Scheme::Cfca, Scheme::Cfca, Scheme::Pfca, Scheme::Block].choose(&mut random).unwrap();
        let tuning = SchemeOptions {
            pins: model.pins.clone(),
            alpha: Duration::from_secs(1),
            ..Default::default()
        };
        let fib = Fib::with_lazy_defaults(&Table::default(), scheme, &tuning).unwrap();
        let rib = Rib::new(fib, &NextHops::default(), Source::Bgp);
        let planner = Planner::new(rib, options);

        let address = (address_of(THE_SWITCH, Family::V4), 179).into();
        let switch = Peer { is_feed: true, is_switch: true, ..Peer::at(address) };
        let settings =
            BgpSettings { multipath: model.multipath, ..BgpSettings::with(vec![switch]) };
        let bgp = BgpSource::new(Speaker::without_sessions(settings), Duration::ZERO, true);
        let (announced, now, traffic, seen) = Default::default();
        Self { random, grain, model, bgp, planner, capacity, announced, now, traffic, seen }
    }

    fn addresses(&self) -> Vec<Prefix> {
        let of =
            |family| (0..1 << ZONE_BITS).map(move |number| in_zone(family, self.grain, number));
        Family::ALL.into_iter().flat_map(of).collect()
    }

    fn event(&self, prefix: Prefix, path_id: u8, announced: Option<(u8, Path)>) -> PeerEvent {
        let attributes = announced.map(|(hop, modelled)| Attributes {
            next_hop: address_of(hop, prefix.family()),
            is_via_peer: hop == THE_SWITCH,
            local_pref: modelled.local_pref,
            cluster_list_length: u16::from(hop == OTHER_SWITCH),
            is_from_another_router: hop == OTHER_SWITCH,
            is_blackhole: modelled.is_blackhole,
            is_always_installed: modelled.is_tagged,
            ..path(1)
        });
        PeerEvent::Route(RouteChange { prefix, path_id: path_id.into(), attributes })
    }

    /// What the switch sends once a next hop's path for a prefix has changed.
    fn event_for(&self, prefix: Prefix, hop: u8) -> PeerEvent {
        match self.model.add_path {
            true => {
                let path = self.model.paths.get(&prefix).and_then(|paths| paths.get(&hop));
                self.event(prefix, hop, path.map(|&path| (hop, path)))
            }
            false => self.event(prefix, 0, self.model.best(prefix).first().copied()),
        }
    }

    fn receive(&mut self, events: Vec<PeerEvent>) {
        self.bgp.receive(PeerId(0), events);
        self.bgp.apply(&mut self.planner, false);
        self.planner.follow_switch(self.bgp.switch_view());
    }

    fn open_session(&mut self) {
        let mut events = vec![PeerEvent::Up(Negotiated {
            add_path: [self.model.add_path; 2],
            ..negotiated(65_000)
        })];
        for (family, number) in
            Family::ALL.into_iter().flat_map(|it| (0..FILLERS).map(move |number| (it, number)))
        {
            let prefix = Prefix::from_bits(family, 0x60 << 120 | number << 104, 24);
            for hop in UPSTREAMS.into_iter().take(if self.model.add_path { 2 } else { 1 }) {
                events.push(self.event(prefix, hop, Some((hop, Path::default()))));
            }
        }
        for (&prefix, paths) in &self.model.paths {
            events.extend(paths.keys().map(|&hop| self.event_for(prefix, hop)));
        }
        self.model.has_sent_default =
            Family::ALL.map(|it| self.model.paths.contains_key(&Prefix::root(it)));
        self.receive(events);
        self.plan_until_settled(&BTreeSet::new());
        assert_eq!(self.announced, BTreeMap::new(), "a part of a table misroutes");
        self.receive(vec![PeerEvent::TableComplete]);
    }

    fn change_route(&mut self) {
        let random = &mut self.random;
        let known: Vec<_> = self.model.paths.keys().copied().collect();
        let prefix = match random.random_range(0..10) {
            0 => Prefix::root(*Family::ALL.choose(random).unwrap()),
            1..6 if !known.is_empty() => *known.choose(random).unwrap(),
            _ => any_prefix(random, self.grain),
        };
        let hop = *[1, 1, 1, 1, 2, 2, 2, 2, EXCHANGE, CUSTOMER, CUSTOMER, OTHER_SWITCH, THE_SWITCH]
            .choose(random)
            .unwrap();
        let is_rare = |random: &mut Xoshiro256PlusPlus, chance| {
            prefix.length() > 0 && random.random_bool(chance)
        };
        let (is_tagged, is_blackhole) =
            (hop == CUSTOMER && is_rare(random, 0.7), is_rare(random, 0.03));
        // Only plain paths of the upstreams and the exchange tie. The switch prefers its own to any other.
        let local_pref = match hop {
            THE_SWITCH => 1000,
            _ if hop <= EXCHANGE && !is_blackhole && random.random_bool(0.6) => 100,
            _ => *[50, 200].choose(random).unwrap() + u32::from(hop),
        };
        let paths = self.model.paths.entry(prefix).or_default();
        if random.random_bool(if hop == THE_SWITCH { 0.3 } else { 0.6 }) {
            paths.insert(hop, Path { local_pref, is_tagged, is_blackhole });
            self.model.has_sent_default[prefix.family() as usize] |= prefix.length() == 0;
            self.receive(vec![self.event_for(prefix, hop)]);
        } else {
            let gone: Vec<_> =
                paths.keys().copied().filter(|&it| it == hop || hop > EXCHANGE).collect();
            paths.retain(|it, _| !gone.contains(it));
            self.model.paths.retain(|_, paths| !paths.is_empty());
            self.receive(gone.into_iter().map(|hop| self.event_for(prefix, hop)).collect());
        }
    }

    fn judge(&self, address: Prefix) -> Option<Verdict> {
        self.model.judge(address, self.planner.space().piece_at(address).prefix)
    }

    fn entry_for(&self, address: Prefix) -> Option<(&Prefix, &NextHop)> {
        self.announced.iter().rfind(|(entry, _)| entry.contains(address))
    }

    fn send_traffic(&mut self) {
        for _ in 0..self.random.random_range(1..20) {
            let (address, weight) =
                (any_prefix(&mut self.random, self.grain).first(), self.random.random_range(1..9));
            self.planner.count(address, weight);
            let Some(verdict) = self.judge(address) else { continue };
            let is_served = verdict.miss_is_right || self.entry_for(address).is_some();
            self.traffic[if verdict.is_own { 2 } else { usize::from(!is_served) }] += weight;
        }
        let counted = self.planner.traffic();
        assert_eq!([counted.served(), counted.missed, counted.by_own_route], self.traffic);
    }

    /// The places that these entries take in the shared table, and in IPv6's own.
    fn places<'a>(&self, entries: impl Iterator<Item = &'a Prefix>) -> [usize; 2] {
        let (ipv6, ipv4): (Vec<&Prefix>, Vec<_>) =
            entries.partition(|it| it.family() == Family::V6);
        match self.capacity.l1_ipv6 {
            Some(_) => [ipv4.len(), ipv6.len()],
            None => [ipv4.len() + self.capacity.ipv6_cost * ipv6.len(), 0],
        }
    }

    fn fits(&self, [shared, of_ipv6]: [usize; 2]) -> bool {
        shared <= self.capacity.l1 && of_ipv6 <= self.capacity.l1_ipv6.unwrap_or(0)
    }

    /// After every single change, the limits must hold and the `lasting` addresses must have an entry.
    fn plan_until_settled(&mut self, lasting: &BTreeSet<Prefix>) {
        for turn in 0.. {
            // A slow switch gets the first plan's changes only after the second.
            for change in self.planner.plan(self.now, |_| turn != 1) {
                let old = match change.new {
                    Some(next_hop) => self.announced.insert(change.prefix, next_hop),
                    None => self.announced.remove(&change.prefix),
                };
                assert_eq!(old, change.old);
                assert!(self.fits(self.places(self.announced.keys())), "{:?}", self.announced);
                for &address in lasting {
                    assert!(self.entry_for(address).is_some(), "{address} has a gap");
                }
            }
            if self.planner.retiring().is_empty() {
                return;
            }
            self.seen
                .insert(format!("a replacement, with lasting addresses: {}", !lasting.is_empty()));
        }
    }

    fn required_addresses(&self) -> BTreeSet<Prefix> {
        let is_required =
            |&it: &Prefix| self.judge(it).is_some_and(|it| it.class == Class::Required);
        self.addresses().into_iter().filter(is_required).collect()
    }

    fn required_pieces(&self) -> Vec<Prefix> {
        let pieces =
            self.required_addresses().into_iter().map(|it| self.planner.piece_at(it).prefix);
        pieces.collect::<BTreeSet<_>>().into_iter().collect()
    }

    fn has_alarm(&self, name: &str) -> bool {
        self.planner.alarms().iter().any(|alarm| alarm.kind.name() == name)
    }

    fn check(&mut self) {
        let is_crowded =
            self.has_alarm("required_entries_do_not_fit") || self.has_alarm("pins_do_not_fit");
        let mut is_any_stranded = false;
        for address in self.addresses() {
            let (verdict, entry) = (self.judge(address), self.entry_for(address));
            let piece = self.planner.piece_at(address);
            let context = format!("{address}: {verdict:?}, {entry:?}, {piece:?}");
            let class = verdict.as_ref().map(|it| it.class);
            assert_eq!(piece.reason.class(), class, "{context}");
            match (class, entry) {
                (Some(Class::Required | Class::Candidate), Some((prefix, next_hop))) => {
                    let exits = verdict
                        .iter()
                        .flat_map(|it| &it.exits)
                        .map(|&hop| address_of(hop, address.family()));
                    assert!(
                        next_hop.gateways().eq(exits) && !self.model.paths.contains_key(prefix),
                        "{context}"
                    );
                }
                (Some(Class::Required), None) => assert!(is_crowded, "{context}"),
                (_, entry) => assert_eq!(entry, None, "{context}"),
            }
            is_any_stranded |=
                verdict.is_some_and(|it| it.class == Class::Barred && !it.miss_arrives);
            self.seen.insert(format!("{:?}, with an entry: {}", piece.reason, entry.is_some()));
        }
        assert_eq!(self.has_alarm("routes_stranded"), is_any_stranded);
        assert!(is_crowded || self.fits(self.places(self.required_pieces().iter())));
        for page in self.planner.rib().pages() {
            self.planner.audit(page, |finding| panic!("{finding}"));
        }
        self.seen.extend(self.planner.alarms().iter().map(|alarm| alarm.kind.name().into()));
    }

    fn reload(&mut self) {
        let (random, grain) = (&mut self.random, self.grain);
        let mut few = || Vec::from_iter(random.random_bool(0.5).then(|| any_prefix(random, grain)));
        (self.model.keep_out, self.model.pins) = (few(), few());
        self.model.fallback = [&[][..], &[1], &[1, 2]].choose(random).unwrap().to_vec();
        self.model.other_switch_has_full_table = random.random();
        let options = options_for(&self.model, random);
        self.capacity = options.capacity;
        self.planner.reconfigure(options).unwrap();
        // The switch is over a lower limit until it has had the withdrawals, so it must have those first.
        for change in self.planner.plan(self.now, |_| true) {
            match change.new {
                Some(next_hop) => {
                    self.announced.insert(change.prefix, next_hop);
                    assert!(self.fits(self.places(self.announced.keys())));
                }
                None => _ = self.announced.remove(&change.prefix),
            }
        }
        assert!(self.fits(self.places(self.announced.keys())));
        self.plan_until_settled(&BTreeSet::new());
        self.now += Duration::from_secs(1);
        self.plan_until_settled(&BTreeSet::new());
        self.check();
    }

    fn step(&mut self) {
        let (required, entries) = (self.required_addresses(), self.announced.clone());
        let covered: BTreeSet<_> =
            required.into_iter().filter(|&it| self.entry_for(it).is_some()).collect();
        let mut lasting = BTreeSet::new();
        match self.random.random_range(0..100) {
            0 => {
                self.receive(vec![PeerEvent::Down { keeps: [false; 2] }]);
                self.open_session();
            }
            1..40 => self.send_traffic(),
            _ => {
                for _ in 0..self.random.random_range(1..4) {
                    self.change_route();
                }
                // No gap is promised where the old and the new entries do not fit together.
                let space = self.planner.space();
                let new: BTreeSet<_> = self
                    .addresses()
                    .into_iter()
                    .map(|it| space.piece_at(it))
                    .filter(|it| it.is_required())
                    .map(|it| it.prefix)
                    .collect();
                let old = self.planner.entry_uses().filter(|it| it.is_required).map(|it| it.prefix);
                let both: Vec<_> = old.filter(|it| entries.contains_key(it)).chain(new).collect();
                if self.fits(self.places(both.iter())) {
                    lasting = &covered & &self.required_addresses();
                }
            }
        }
        self.plan_until_settled(&lasting);
        // The next step may come before the entries are ranked again.
        if self.random.random() {
            return;
        }
        // A required piece that has had to wait for room gets it at the next ranking.
        self.now += Duration::from_millis(self.random.random_range(1000..3000));
        self.plan_until_settled(&BTreeSet::new());
        self.check();
    }
}

#[test]
fn the_hot_set_is_what_a_naive_model_of_the_switch_allows_and_asks_for() {
    let seeds = std::env::var("CFCA_SEEDS").map_or(100, |text| text.parse().unwrap());
    let run = |seed| {
        let story = std::panic::catch_unwind(|| {
            let mut world = World::new(seed);
            world.open_session();
            (0..200).for_each(|_| world.step());
            for _ in 0..5 {
                world.reload();
                (0..10).for_each(|_| world.step());
            }
            let rib = world.planner.rib();
            assert_eq!(rib.pages().flat_map(|page| world.bgp.audit(rib, page)).next(), None);
            world.seen
        });
        story.unwrap_or_else(|_| panic!("seed {seed} has failed"))
    };
    let seen: BTreeSet<_> = (0..seeds).into_par_iter().flat_map(run).collect();
    let barred = ["Originated", "Blackhole", "KeptOut", "BehindRouter", "HostRoute", "RightExit"];
    let announced = ["Pinned", "InsideResident", "UpstreamHasNoRoute", "WrongExit"];
    let others = [
        "routes_stranded",
        "required_entries_do_not_fit",
        "fallback_mismatch",
        "a replacement, with lasting addresses: true",
    ];
    let wanted = (barred.map(|it| format!("{it}, with an entry: false")).into_iter())
        .chain(announced.map(|it| format!("{it}, with an entry: true")))
        .chain(others.map(String::from));
    for event in wanted {
        assert!(seen.contains(&event), "no run had {event:?}");
    }
}
