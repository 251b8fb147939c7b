//! A model of a switch, which may install less than it is told, and whose records may mislead.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::num::NonZeroU32;
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::formats::{Departure, Egress};
use crate::hot_set::tests::Bench;
use crate::hot_set::{
    Capacity, ClassRules, EntryChange, ExitRules, Installing, Planner, PlannerOptions,
};
use crate::net::{NextHop, Prefix};
use crate::rib::{RibOwner, Source};

const UP1: [u8; 4] = [10, 0, 1, 2];
const UP2: [u8; 4] = [10, 0, 2, 2];
/// Two members of an exchange.
const PEERS: [[u8; 4]; 2] = [[10, 0, 3, 2], [10, 0, 3, 3]];
/// An upstream that is no route's best exit.
const UP3: [u8; 4] = [10, 0, 4, 2];
const SWITCH: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 0, 0, 2));
const LINKS: &str =
    "10.0.1.0/24 switch, 10.0.2.0/24 switch, 10.0.3.0/24 switch, 10.0.4.0/24 switch";
const ROUTES: u32 = 1000;
const L1: usize = 200;
const RECORDS_A_SECOND: usize = 500;
/// A change takes so many seconds to reach the hardware.
const INSTALL_DELAY: u64 = 2;

type Hop = [u8; 4];

/// What the next hop in a record is.
#[derive(Clone, Copy, PartialEq)]
enum Field {
    Absent,
    Forwarding,
    /// It is looked up in BGP's whole table.
    FullTable,
    /// It is looked up among the routes that the hardware should have.
    Software,
    /// It is another address of the same router.
    Loopback,
}

struct Setup {
    /// Whether the switch installs an entry, given how many it has.
    admits: fn(Hop, usize) -> bool,
    /// The output interface of a flow, or 0 for none.
    interface: fn(Hop, u32) -> u32,
    field: Field,
    /// Where the switch really sends the packets of an entry.
    resolves: fn(Hop) -> Hop,
    /// A router behind the switch, which reports the same packets as they leave by its uplink.
    has_second_exporter: bool,
    knows_switch_address: bool,
    knows_default: bool,
    /// cfca knows only of the first.
    default: &'static [Hop],
    has_full_table: bool,
    knows_links: bool,
    max_lateness: u64,
    rules: ExitRules,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            admits: |_, _| true,
            interface: |hop, _| hop[2].into(),
            field: Field::Absent,
            resolves: |hop| hop,
            has_second_exporter: false,
            knows_switch_address: false,
            knows_default: true,
            default: &[UP1],
            has_full_table: false,
            knows_links: true,
            max_lateness: 0,
            rules: ExitRules::default(),
        }
    }
}

struct Switch {
    setup: Setup,
    planner: Planner,
    random: SmallRng,
    second: u64,
    best: Vec<Hop>,
    /// Shifts the popularity of the routes.
    drift: u32,
    on_the_way: VecDeque<(u64, EntryChange)>,
    announced: BTreeMap<Prefix, Hop>,
    installed: BTreeMap<Prefix, Hop>,
    /// By the second at which they are exported.
    records: BTreeMap<u64, Vec<(Prefix, Departure)>>,
    /// For each packet: whether it took its best exit.
    outcomes: Vec<bool>,
    alarms_so_far: Vec<String>,
}

fn hop(address: Hop) -> NextHop {
    IpAddr::from(address).into()
}

/// No two of them can be merged.
fn prefix_of(route: u32) -> Prefix {
    Prefix::new(Ipv4Addr::from_bits(0x2000_0000 + (route << 9)).into(), 24).unwrap()
}

fn options_of(setup: &Setup, fallback: &[Hop]) -> PlannerOptions {
    PlannerOptions {
        capacity: Capacity { l1: L1, ..Capacity::default() },
        moves_per_second: Some(1000.0),
        rules: ClassRules {
            fallback: fallback.iter().copied().map(hop).collect(),
            switch_addresses: setup.knows_switch_address.then_some(SWITCH).into_iter().collect(),
            ..ClassRules::default()
        },
        exits: setup.rules.clone(),
    }
}

impl Switch {
    fn new(setup: Setup) -> Self {
        let options = options_of(&setup, &setup.default[..setup.knows_default.into()]);
        let links = if setup.knows_links { LINKS } else { "192.0.2.0/24 switch" };
        let mut switch = Self {
            planner: Bench::with_options(options, links).planner,
            setup,
            random: SmallRng::seed_from_u64(27),
            second: 0,
            best: vec![UP1; ROUTES as usize],
            drift: 0,
            on_the_way: VecDeque::new(),
            announced: BTreeMap::new(),
            installed: BTreeMap::new(),
            records: BTreeMap::new(),
            outcomes: Vec::new(),
            alarms_so_far: Vec::new(),
        };
        for route in 0..ROUTES {
            switch.route(
                route,
                [UP1, UP2, UP1, UP2, PEERS[0], UP2, UP1, PEERS[1]][route as usize % 8],
            );
        }
        switch
    }

    fn after(seconds: u64, setup: Setup) -> Self {
        let mut switch = Self::new(setup);
        switch.run(seconds);
        switch
    }

    /// Tells cfca of the paths that the switch's default has now.
    fn tell_default(&mut self) {
        let options = options_of(&self.setup, self.setup.default);
        self.planner.reconfigure(options).unwrap();
    }

    fn route(&mut self, route: u32, best: Hop) {
        self.best[route as usize] = best;
        let keyed = hop(best).into();
        self.planner
            .edit_rib(|rib| rib.set_route(Source::File, prefix_of(route), Some(&keyed)))
            .unwrap();
    }

    fn run(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.install();
            for _ in 0..RECORDS_A_SECOND {
                self.forward();
            }
            for (address, departure) in self.records.remove(&self.second).unwrap_or_default() {
                self.planner.count_record(address, 1, 1000, &departure);
            }
            self.second += 1;
            let (now, arrival) = (Duration::from_secs(self.second), self.second + INSTALL_DELAY);
            self.on_the_way
                .extend(self.planner.plan(now, |_| true).into_iter().map(|it| (arrival, it)));
            self.planner.review_exits(now);
            self.alarms_so_far.extend(self.alarms());
        }
    }

    fn install(&mut self) {
        while let Some((_, change)) = self.on_the_way.pop_front_if(|it| it.0 <= self.second) {
            self.installed.remove(&change.prefix);
            self.announced.remove(&change.prefix);
            if let Some(IpAddr::V4(address)) = change.new.and_then(|it| it.gateways().next()) {
                self.announced.insert(change.prefix, address.octets());
            }
        }
        let admits = self.setup.admits;
        self.installed.retain(|_, &mut hop| admits(hop, 0));
        for (&prefix, &hop) in &self.announced {
            if admits(hop, self.installed.len()) {
                self.installed.insert(prefix, hop);
            }
        }
    }

    fn forward(&mut self) {
        let rank = f64::from(ROUTES).powf(self.random.random()) as u32;
        let (route, flow) = ((rank + self.drift) % ROUTES, self.random.random::<u32>());
        let (prefix, best) = (prefix_of(route), self.best[route as usize]);
        let default = self.setup.default[flow as usize % self.setup.default.len()];
        let miss = if self.setup.has_full_table { best } else { default };
        let exit = self.installed.get(&prefix).copied().map_or(miss, self.setup.resolves);
        self.outcomes.push(exit == best);
        let named = match self.setup.field {
            Field::Absent => None,
            Field::Forwarding => Some(exit),
            Field::FullTable => Some(best),
            Field::Loopback => Some([192, 0, exit[2], exit[3]]),
            Field::Software => Some(self.announced.get(&prefix).copied().unwrap_or(miss)),
        };
        let interface = NonZeroU32::new((self.setup.interface)(exit, flow >> 8));
        let egress = match named.map(IpAddr::from) {
            next_hop if self.setup.field == Field::Forwarding => {
                Egress { interface, next_hop, bgp_next_hop: None }
            }
            bgp_next_hop => Egress { interface, next_hop: None, bgp_next_hop },
        };
        let age = self.random.random_range(0..=self.setup.max_lateness);
        let departure = Departure { exporter: Some(SWITCH), egress, age: age as u32 };
        let records = self.records.entry(self.second + age).or_default();
        records.push((prefix.first(), departure));
        if self.setup.has_second_exporter {
            let egress = Egress { interface: NonZeroU32::new(1), ..Egress::default() };
            records.push((prefix.first(), Departure { exporter: None, egress, age: 0 }));
        }
    }

    fn alarms(&self) -> Vec<String> {
        self.planner.alarms().iter().map(|it| format!("{}: {it}", it.kind.name())).collect()
    }

    fn only_alarm(&self) -> String {
        let [alarm] = self.alarms().try_into().unwrap();
        alarm
    }

    /// Returns the share that has really taken a best exit.
    #[track_caller]
    fn assert_verified(&self) -> f64 {
        let recent = &self.outcomes[self.outcomes.len() - 20 * RECORDS_A_SECOND..];
        let truth = recent.iter().filter(|&&is_best| is_best).count() as f64 / recent.len() as f64;
        let shares = self.planner.shares();
        assert!(
            shares.verified.is_some_and(|it| (it - truth).abs() < 0.02),
            "{:?} for {truth}",
            shares.verified
        );
        assert_eq!(shares.warning, None);
        truth
    }

    #[track_caller]
    fn assert_healthy(&self) {
        assert!(self.assert_verified() > 0.8);
        assert_eq!(self.alarms_so_far.first(), None);
    }

    #[track_caller]
    fn assert_no_figure(&self, why: &str) {
        let shares = self.planner.shares();
        assert_eq!((shares.verified, self.alarms_so_far.first()), (None, None));
        assert!(
            shares.predicted > Some(0.8) && shares.warning.as_ref().unwrap().contains(why),
            "{:?}",
            shares.warning
        );
    }

    /// Each exit's interfaces, and whether it is measured.
    fn exits(&self) -> BTreeMap<String, (Vec<u32>, bool)> {
        let exits = self.planner.recent_exits().0.into_iter();
        exits.map(|exit| (exit.name, (exit.interfaces, exit.measured.is_some()))).collect()
    }
}

const FIELDS: [Field; 5] =
    [Field::Loopback, Field::Absent, Field::Forwarding, Field::FullTable, Field::Software];

fn stating(interfaces: &[&str]) -> ExitRules {
    let interfaces = interfaces.iter().map(|text| text.parse().unwrap()).collect();
    ExitRules { interfaces, ..ExitRules::default() }
}

#[test]
fn ten_minutes_of_moves_route_changes_and_late_records_raise_no_alarm() {
    for field in FIELDS {
        let mut switch = Switch::new(Setup { field, max_lateness: 60, ..Setup::default() });
        for step in 0..200 {
            switch.drift += 1;
            for _ in 0..if step == 100 { ROUTES } else { 3 } {
                let (route, best) =
                    (switch.random.random_range(0..ROUTES), switch.random.random_range(0..3));
                switch.route(route, [UP1, UP2, PEERS[0]][best]);
            }
            switch.run(3);
        }
        let counts = switch.planner.entry_counts();
        assert!(counts.evictions > 200 && counts.route_writes > 100, "{counts:?}");
        assert_eq!(switch.alarms_so_far.first(), None);
        assert!(switch.planner.shares().verified > Some(0.7));
    }
}

#[test]
fn a_healthy_switch_is_verified_whatever_its_next_hops_come_from() {
    for (field, knows_links) in FIELDS.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let switch = Switch::after(60, Setup { field, knows_links, ..Setup::default() });
        switch.assert_healthy();
        assert_eq!(switch.exits()["10.0.1.2"], (vec![1], true));
        assert_eq!(switch.exits()["10.0.2.2"], (vec![2], true));
        // Only a next hop that follows the forwarding tells the exchange's members apart.
        assert_eq!(
            switch.exits()["10.0.3.2"],
            (vec![3], matches!(field, Field::Forwarding | Field::Software))
        );
    }
}

#[test]
fn a_switch_that_installs_nothing_is_caught_and_teaches_nothing_wrong() {
    for field in [Field::Absent, Field::Forwarding, Field::FullTable] {
        let switch = Switch::after(45, Setup { field, admits: |_, _| false, ..Setup::default() });
        assert!(switch.assert_verified() < 0.4 && switch.planner.shares().predicted > Some(0.8));
        assert!(switch.only_alarm().starts_with("entries_not_used: the switch uses none"));
        assert!(switch.exits()["10.0.2.2"].0.is_empty());
    }
}

#[test]
fn what_may_be_a_shared_port_or_an_empty_switch_gets_no_figure() {
    let empty = || Setup { admits: |_, _| false, knows_links: false, ..Setup::default() };
    for setup in [
        empty(),
        Setup { field: Field::FullTable, ..empty() },
        Setup { field: Field::Software, knows_links: true, ..empty() },
        Setup { field: Field::FullTable, interface: |_, _| 0, ..empty() },
        Setup { interface: |_, _| 7, knows_links: false, ..Setup::default() },
        Setup { interface: |_, _| 7, rules: stating(&["10.0.0.0/16=7"]), ..Setup::default() },
    ] {
        let switch = Switch::after(60, setup);
        switch.assert_no_figure("cannot be told apart");
        assert!(!switch.exits()["10.0.2.2"].1);
    }
    Switch::after(60, Setup { interface: |_, _| 0, ..Setup::default() })
        .assert_no_figure("name no exit");
}

#[test]
fn stated_interfaces_settle_what_the_records_cannot() {
    let rules = stating(&["10.0.2.2=2", "10.0.3.0/24=3"]);
    let setup = Setup {
        admits: |_, _| false,
        knows_links: false,
        field: Field::Software,
        rules,
        ..Setup::default()
    };
    let switch = Switch::after(45, setup);
    assert!(switch.assert_verified() < 0.4 && switch.only_alarm().contains("uses none"));
}

#[test]
fn next_hops_tell_apart_the_exits_of_one_port_or_of_none() {
    let one_port: fn(Hop, u32) -> u32 = |_, _| 7;
    for (interface, knows_links, stated) in
        [(one_port, false, &[][..]), (one_port, true, &["10.0.0.0/16=7"]), (|_, _| 0, true, &[])]
    {
        let setup = || Setup {
            interface,
            knows_links,
            field: Field::Forwarding,
            rules: stating(stated),
            ..Setup::default()
        };
        Switch::after(60, setup()).assert_healthy();
        let empty = Switch::after(45, Setup { admits: |_, _| false, ..setup() });
        assert!(empty.assert_verified() < 0.4 && empty.only_alarm().contains("uses none"));
    }
}

#[test]
fn a_full_table_is_caught_with_about_how_many_fit() {
    for field in FIELDS {
        let switch = Switch::after(
            59,
            Setup { field, admits: |_, installed| installed < 60, ..Setup::default() },
        );
        switch.assert_verified();
        let alarm = switch.only_alarm();
        let fit = alarm.split("about ").nth(1).and_then(|rest| rest.split(' ').next()).unwrap();
        assert!(
            alarm.contains("only a part") && (50..=75).contains(&fit.parse().unwrap()),
            "{alarm}"
        );
    }
}

#[test]
fn a_fault_that_starts_later_is_named_within_a_minute_and_its_alarm_ends_with_it() {
    let nothing: fn(Hop, usize) -> bool = |_, _| false;
    for (admits, text) in
        [(nothing, "uses none"), (|hop, _| hop != UP2, "for the next hop 10.0.2.2, though")]
    {
        let mut switch = Switch::after(60, Setup { knows_links: false, ..Setup::default() });
        switch.setup.admits = admits;
        switch.run(45);
        assert!(switch.alarms_so_far[0].contains(text), "{}", switch.alarms_so_far[0]);
        // What has been learnt outlasts the records that taught it.
        switch.run(400);
        assert!(switch.assert_verified() < 0.7 && switch.only_alarm().contains(text));

        switch.setup.admits = |_, _| true;
        switch.run(30);
        assert!(switch.assert_verified() > 0.8 && switch.alarms().is_empty());
    }
}

#[test]
fn a_second_path_of_the_default_is_an_unexpected_exit() {
    for field in FIELDS {
        let switch = Switch::after(59, Setup { field, default: &[UP1, UP2], ..Setup::default() });
        switch.assert_verified();
        let alarm = switch.only_alarm();
        assert!(
            alarm.starts_with("unexpected_exit") && alarm.contains("most of them by 10.0.2.2"),
            "{alarm}"
        );
    }
}

#[test]
fn a_second_path_that_comes_later_is_an_unexpected_exit_until_cfca_is_told_of_it() {
    let mut switch = Switch::after(60, Setup::default());
    switch.setup.default = &[UP1, UP2];
    switch.run(59);
    switch.assert_verified();
    assert!(switch.only_alarm().contains("most of them by 10.0.2.2"));

    switch.tell_default();
    switch.run(120);
    let (truth, predicted) = (switch.assert_verified(), switch.planner.shares().predicted.unwrap());
    assert!(switch.alarms().is_empty() && (predicted - truth).abs() < 0.02, "{predicted} {truth}");
    let choices = switch.planner.recent_default_choices(&Default::default());
    let present = choices.iter().find(|it| it.is_current).unwrap();
    assert!((present.share_with_hot_set - truth).abs() < 0.02, "{present:?} {truth}");
}

/// Its first packets are as likely to be for another next hop as for the default's.
#[test]
fn a_new_interface_of_the_default_stays_with_no_other_next_hop() {
    let another_port: fn(&mut Switch) = |switch| {
        switch.setup.interface = |hop, _| if hop == UP1 { 7 } else { hop[2].into() };
    };
    let failover: fn(&mut Switch) = |switch| {
        switch.setup.default = &[UP3];
        switch.run(2);
        switch.tell_default();
    };
    let bundle: fn(&mut Switch) = |switch| {
        switch.setup.interface =
            |hop, flow| if hop == UP1 && flow % 2 == 0 { 7 } else { hop[2].into() };
    };
    let all: fn(Hop, usize) -> bool = |_, _| true;
    let nothing: fn(Hop, usize) -> bool = |_, _| false;
    for (change, interfaces) in [(another_port, &[7][..]), (failover, &[4]), (bundle, &[1, 7])] {
        for (admits, max_lateness) in [(all, 0), (all, 60), (nothing, 0), (nothing, 60)] {
            let mut switch = Switch::new(Setup { admits, max_lateness, ..Setup::default() });
            // The routes of this next hop are too quiet for entries.
            for route in ROUTES - 20..ROUTES {
                switch.route(route, [10, 0, 5, 2]);
            }
            switch.run(200);
            change(&mut switch);
            switch.run(250);

            let default = hop(switch.setup.default[0]).to_string();
            for (name, (learnt, _)) in switch.exits() {
                let own: u32 = name.split('.').nth(2).unwrap().parse().unwrap();
                let is_right = match name == default {
                    true => learnt == interfaces,
                    false => learnt.iter().all(|&it| it == own),
                };
                assert!(is_right, "{name} has {learnt:?}, and the default {interfaces:?}");
            }
            if admits(UP2, 0) {
                assert_eq!(switch.alarms_so_far.first(), None);
            }
            if interfaces.len() == 1 {
                switch.assert_verified();
            }
        }
    }
}

#[test]
fn a_bundle_of_links_is_no_second_path_but_only_next_hops_or_the_operator_can_say_so() {
    let bundles =
        || Setup { interface: |hop, flow| u32::from(hop[2]) * 10 + flow % 4, ..Setup::default() };
    let stated = || Setup { rules: stating(&["10.0.1.2=10,11,12,13"]), ..bundles() };
    for setup in [stated(), Setup { field: Field::Forwarding, ..bundles() }] {
        let switch = Switch::after(60, setup);
        switch.assert_healthy();
        assert_eq!(switch.exits()["10.0.1.2"], (vec![10, 11, 12, 13], true));
        assert_eq!(switch.exits()["10.0.2.2"], (vec![20, 21, 22, 23], true));
    }
    Switch::after(60, bundles()).assert_no_figure("If those are a bundle");

    let empty = Switch::after(59, Setup { admits: |_, _| false, ..stated() });
    assert!(empty.assert_verified() < 0.4 && empty.only_alarm().contains("uses none"));
    let empty = Switch::after(59, Setup { admits: |_, _| false, ..bundles() });
    assert!(empty.only_alarm().contains("uses none"));
}

#[test]
fn a_second_path_that_no_route_uses_is_never_taken_for_the_first() {
    Switch::after(60, Setup { default: &[UP1, UP3], ..Setup::default() })
        .assert_no_figure("has more paths");
    let named = Switch::after(
        59,
        Setup { default: &[UP1, UP3], field: Field::Forwarding, ..Setup::default() },
    );
    assert!(
        named.assert_verified() < 0.8 && named.only_alarm().contains("most of them by 10.0.4.2")
    );
}

#[test]
fn entries_that_lead_to_a_wrong_exit_are_not_taken_for_right() {
    let all_to_up3: fn(Hop) -> Hop = |_| UP3;
    for resolves in [all_to_up3, |_| UP2] {
        Switch::after(60, Setup { resolves, ..Setup::default() })
            .assert_no_figure("may lead to 10.0.3.");
        let named =
            Switch::after(59, Setup { resolves, field: Field::Forwarding, ..Setup::default() });
        assert!(
            named.assert_verified() < 0.75 && named.only_alarm().starts_with("entries_not_used")
        );

        let mut later = Switch::after(30, Setup::default());
        later.setup.resolves = resolves;
        later.run(59);
        // Interfaces alone cannot tell up3's unused link from a new link to up2.
        if resolves(UP2) == UP2 {
            assert!(later.assert_verified() < 0.75);
        }
        assert!(later.only_alarm().starts_with("entries_not_used"));
    }
}

#[test]
fn another_routers_records_are_not_judged() {
    let two = || Setup { has_second_exporter: true, ..Setup::default() };
    Switch::after(60, two()).assert_no_figure("--switch-address");
    Switch::after(60, Setup { knows_switch_address: true, ..two() }).assert_healthy();
    let empty =
        Switch::after(45, Setup { knows_switch_address: true, admits: |_, _| false, ..two() });
    assert!(empty.only_alarm().contains("uses none"));
}

#[test]
fn a_few_busy_entries_that_are_not_used_are_enough_for_an_alarm() {
    let mut switch = Switch::after(30, Setup::default());
    switch.announced.remove(&prefix_of(1));
    switch.installed.remove(&prefix_of(1));
    switch.run(45);
    switch.assert_verified();
    assert!(
        switch.only_alarm().contains("a few of the announced entries")
            && switch.only_alarm().contains("32.0.2.0/24")
    );
}

#[test]
fn with_no_known_default_no_exit_is_unexpected() {
    for field in FIELDS {
        let switch = Switch::after(60, Setup { field, knows_default: false, ..Setup::default() });
        assert_eq!(switch.alarms_so_far.first(), None);
        if switch.planner.shares().verified.is_some() || field == Field::Forwarding {
            switch.assert_verified();
        }
    }
}

#[test]
fn a_default_that_is_no_best_exit_is_learnt_from_the_misses() {
    let switch = Switch::after(60, Setup { default: &[[10, 0, 9, 2]], ..Setup::default() });
    assert!(switch.assert_verified() > 0.6 && switch.alarms_so_far.is_empty());
    assert_eq!(switch.exits()["10.0.9.2"], (vec![9], true));
}

#[test]
fn a_dry_run_measures_the_switch_as_it_is_and_raises_no_alarm() {
    for has_full_table in [false, true] {
        let rules = ExitRules { installing: Installing::Nothing, ..ExitRules::default() };
        let switch = Switch::after(
            60,
            Setup { admits: |_, _| false, has_full_table, rules, ..Setup::default() },
        );
        assert_eq!(switch.assert_verified() == 1.0, has_full_table);
        assert_eq!(switch.alarms_so_far.first(), None);
    }
    let announcing = Switch::after(59, Setup { has_full_table: true, ..Setup::default() });
    assert!(announcing.only_alarm().starts_with("unexpected_exit"));
}

#[test]
fn a_group_is_one_exit_and_each_column_adds_up() {
    let groups = vec!["exchange=10.0.3.0/24".parse().unwrap()];
    let switch = Switch::after(
        90,
        Setup { rules: ExitRules { groups, ..ExitRules::default() }, ..Setup::default() },
    );
    let (exits, seconds) = switch.planner.recent_exits();
    assert_eq!(
        exits.iter().map(|exit| &*exit.name).collect::<Vec<_>>(),
        ["10.0.1.2", "10.0.2.2", "exchange"]
    );
    assert_eq!((exits.iter().map(|exit| exit.entries).sum::<u64>(), seconds), (L1 as u64, 20.0));
    for column in 0..4 {
        let cells = exits
            .iter()
            .map(|it| [it.default_only, it.predicted, it.measured, it.full_table][column].unwrap());
        let (share, rate) = cells
            .fold((0.0, 0.0), |sum, it| (sum.0 + it.share, sum.1 + it.bits_per_second.unwrap()));
        assert!(
            (share - 1.0).abs() < 1e-9 && (rate - 8000.0 * RECORDS_A_SECOND as f64).abs() < 1.0,
            "{share} {rate}"
        );
    }
    let [predicted, measured, full_table] =
        [exits[2].predicted, exits[2].measured, exits[2].full_table].map(|it| it.unwrap().share);
    assert!(
        exits[2].default_only.unwrap().share == 0.0
            && (predicted - measured).abs() < 0.01
            && predicted < full_table
    );
}

#[test]
fn only_an_upstream_is_offered_as_a_default_and_its_estimate_holds() {
    let choices = |default: &'static [Hop]| {
        let mut switch = Switch::new(Setup { default, ..Setup::default() });
        // The busiest routes are at a crowded exchange, and up2 has most of the others.
        for route in 0..ROUTES {
            switch.route(
                route,
                if route < 4 || route % 10 == 0 {
                    PEERS[0]
                } else if route % 10 == 1 {
                    UP1
                } else {
                    UP2
                },
            );
        }
        for member in 3..8 {
            switch.route(ROUTES - member, [10, 0, 3, member as u8]);
        }
        switch.run(120);
        (switch.planner.recent_default_choices(&Default::default()), switch.assert_verified())
    };
    let ((with_up1, truth_of_up1), (with_up2, truth)) = (choices(&[UP1]), choices(&[UP2]));
    let names: Vec<_> = with_up1.iter().map(|it| (&*it.next_hop, it.is_current)).collect();
    assert_eq!(names, [("10.0.2.2", false), ("10.0.1.2", true)]);
    assert!((with_up1[0].share_with_hot_set - truth).abs() < 0.02, "{with_up1:?} {truth}");
    let excess = with_up1[1].share_with_hot_set - truth_of_up1;
    assert!(excess.abs() < 0.02 && truth_of_up1 + 0.1 < truth, "{excess} {truth_of_up1} {truth}");
    assert!(
        advice(&with_up1)[0]
            .starts_with("The best IPv4 default would be 10.0.2.2, which would gain ")
    );
    assert!(advice(&with_up2)[0].starts_with("The best IPv4 default is the present one, 10.0.2.2"));
}

#[test]
fn a_few_heavy_destinations_count_in_full_for_the_best_default() {
    let routes = (0..110).map(|route| {
        format!("{} {}", prefix_of(route), if route < 10 { "heavy" } else { "light" })
    });
    let rules = ClassRules { fallback: vec![NextHop::from_name("heavy")], ..ClassRules::default() };
    let capacity = Capacity { l1: 2, ..Capacity::default() };
    let mut planner = Bench::new(capacity, rules, &crate::text::listed(routes)).planner;
    for second in 1..=60 {
        for route in (0..110).rev() {
            planner.count_record(
                prefix_of(route).first(),
                if route < 10 { 90 } else { 1 },
                0,
                &Departure::default(),
            );
        }
        planner.plan(Duration::from_secs(second), |_| true);
        planner.review_exits(Duration::from_secs(second));
    }
    let choices = planner.recent_default_choices(&Default::default());
    let shares: Vec<_> =
        choices.iter().map(|it| (&*it.next_hop, (100.0 * it.share_alone).round())).collect();
    assert_eq!(shares, [("heavy", 90.0), ("light", 10.0)]);
}

#[test]
fn long_flows_that_are_exported_together_count_for_their_share() {
    let rules = ClassRules { fallback: vec![hop(UP1)], ..ClassRules::default() };
    let mut planner =
        Bench::new(Capacity::default(), rules, "1.0.0.0/8 10.0.1.2, 3.0.0.0/8 10.0.2.2").planner;
    for second in 1..=400 {
        for _ in 0..RECORDS_A_SECOND {
            planner.count_record("1.0.0.1".parse().unwrap(), 1, 0, &Departure::default());
        }
        if second % 60 == 0 {
            let long = Departure { age: 60, ..Departure::default() };
            planner.count_record(
                "3.0.0.1".parse().unwrap(),
                60 * RECORDS_A_SECOND as u64,
                0,
                &long,
            );
        }
        planner.plan(Duration::from_secs(second), |_| true);
        planner.review_exits(Duration::from_secs(second));
        // Just after an export, the window may have one export too many.
        let share = planner.shares().predicted.unwrap();
        assert!(second < 130 || (0.4..0.53).contains(&share), "{share} at {second}");
    }
}
