//! The follower's logic. The labs test it against the real kernel.

use std::io;
use std::net::Ipv6Addr;

use super::dump_boundaries::DumpBoundaries;
use super::follower::Mirror;
use super::ipv6_choice::{LookupAnswer, RouteLookups};
use super::kernel::KernelState;
use super::message::{
    Address, KernelLink, KernelMessage, NetlinkRoute, RouteAttributes, RouteEdit, RoutePath,
    RouteTarget,
};
use super::published::{KernelChanges, PublishedRoutes};

struct Follower {
    mirror: Mirror,
    published: PublishedRoutes,
}

impl Follower {
    fn apply(&mut self, message: KernelMessage) {
        self.mirror.apply(vec![message], false);
    }

    fn changes(&mut self) -> KernelChanges {
        self.mirror.changes(&mut self.published)
    }
}

fn follower() -> Follower {
    let kernel = KernelState::new([(2, 1.try_into().unwrap())].into(), 254);
    let mut follower =
        Follower { mirror: Mirror::new(kernel), published: PublishedRoutes::default() };
    follower.apply(KernelMessage::Link(2, Some(link(true))));
    for (local, subnet) in [("10.0.0.1", "10.0.0.0/24"), ("fd00::1", "fd00::/64")] {
        let address = Address {
            interface: 2,
            local: local.parse().unwrap(),
            subnet: subnet.parse().unwrap(),
        };
        follower.apply(KernelMessage::Address(address, true));
    }
    follower.mirror.dirty.links.clear();
    assert!(follower.changes().interfaces.is_some());
    follower
}

fn link(is_up: bool) -> KernelLink {
    KernelLink {
        name: "sw1".into(),
        mac: Some(crate::net::Mac([2; 6])),
        mtu: 1500,
        is_up,
        has_carrier: is_up,
        is_running: is_up,
    }
}

fn via(gateways: &[&str]) -> RouteTarget {
    let path = |gateway: &&str| RoutePath {
        gateway: gateway.parse().ok(),
        interface: 2,
        weight: 1,
        ..RoutePath::default()
    };
    RouteTarget::Paths(gateways.iter().map(path).collect())
}

fn route(edit: RouteEdit, prefix: &str, metric: u32, target: RouteTarget) -> KernelMessage {
    let object = if let RouteTarget::Object(id) = target { Some(id) } else { None };
    route_of(edit, prefix, metric, RouteAttributes { target, object, ..RouteAttributes::default() })
}

fn route_of(
    edit: RouteEdit,
    prefix: &str,
    metric: u32,
    attributes: RouteAttributes,
) -> KernelMessage {
    KernelMessage::Route(
        edit,
        NetlinkRoute {
            table: 254,
            prefix: prefix.parse().unwrap(),
            metric,
            protocol: 0,
            is_local: false,
            attributes,
        },
    )
}

/// What the controller is told of the one prefix in play: its next hop, "gone", or nothing.
fn published(follower: &mut Follower, message: KernelMessage) -> String {
    follower.apply(message);
    describe(&follower.changes())
}

fn describe(changes: &KernelChanges) -> String {
    match (changes.redefinitions.last(), changes.routes.last()) {
        (Some(redefined), _) => redefined.next_hop.to_string(),
        (None, Some((_, Some(keyed)))) => keyed.next_hop.to_string(),
        (None, Some((_, None))) => "gone".into(),
        (None, None) => String::new(),
    }
}

#[test]
fn the_lowest_metric_counts_and_the_next_takes_its_place() {
    let (mut follower, prefix) = (follower(), "192.0.2.0/24");
    assert_eq!(
        published(&mut follower, route(RouteEdit::Replace, prefix, 20, via(&["10.0.0.2"]))),
        "10.0.0.2"
    );
    assert_eq!(
        published(&mut follower, route(RouteEdit::Replace, prefix, 30, RouteTarget::Blackhole)),
        ""
    );
    assert_eq!(
        published(&mut follower, route(RouteEdit::Replace, prefix, 20, via(&["172.16.0.1"]))),
        "172.16.0.1%sw1"
    );
    assert_eq!(
        published(&mut follower, route(RouteEdit::Prepend, prefix, 20, via(&[""]))),
        "dev:sw1"
    );
    assert_eq!(
        published(&mut follower, route(RouteEdit::Delete, prefix, 20, via(&[""]))),
        "172.16.0.1%sw1"
    );
    assert_eq!(
        published(&mut follower, route(RouteEdit::Delete, prefix, 20, via(&["172.16.0.1"]))),
        "drop"
    );
    assert_eq!(
        published(&mut follower, route(RouteEdit::Delete, prefix, 30, RouteTarget::Blackhole)),
        "gone"
    );
}

#[test]
fn a_delete_that_a_dump_has_overtaken_leaves_the_other_route_alone() {
    let (mut follower, prefix) = (follower(), "192.0.2.0/24");
    assert_eq!(
        published(&mut follower, route(RouteEdit::Append, prefix, 0, via(&["10.0.0.3"]))),
        "10.0.0.3"
    );
    assert_eq!(
        published(&mut follower, route(RouteEdit::Delete, prefix, 0, via(&["10.0.0.2"]))),
        ""
    );
}

#[test]
fn ipv6_paths_come_and_go_one_at_a_time() {
    let (mut follower, prefix) = (follower(), "2001:db8::/32");
    assert_eq!(
        published(&mut follower, route(RouteEdit::Replace, prefix, 1, via(&["fd00::2"]))),
        "fd00::2"
    );
    assert_eq!(
        published(&mut follower, route(RouteEdit::Append, prefix, 1, via(&["fd00::3", "fd00::2"]))),
        "fd00::2+fd00::3"
    );
    assert_eq!(
        published(&mut follower, route(RouteEdit::Delete, prefix, 1, via(&["fd00::2"]))),
        "fd00::3"
    );
    assert_eq!(
        published(&mut follower, route(RouteEdit::Delete, prefix, 1, via(&["fd00::3"]))),
        "gone"
    );
}

#[test]
fn routes_follow_their_next_hop_objects() {
    let mut follower = follower();
    follower.apply(KernelMessage::Object(1, Some(via(&["10.0.0.2"]))));
    follower.apply(KernelMessage::Object(2, Some(via(&["10.0.0.3"]))));
    follower.apply(KernelMessage::Object(3, Some(RouteTarget::Group(vec![(1, 1), (2, 3)]))));
    assert_eq!(
        published(&mut follower, route(RouteEdit::Replace, "0.0.0.0/0", 0, RouteTarget::Object(3))),
        "10.0.0.2+10.0.0.3*3"
    );
    assert_eq!(
        published(&mut follower, KernelMessage::Object(3, Some(RouteTarget::Group(vec![(2, 3)])))),
        "10.0.0.3"
    );
    assert_eq!(published(&mut follower, KernelMessage::Object(3, None)), "gone");
}

#[test]
fn a_link_that_goes_down_is_read_again_and_a_dump_gives_only_the_difference() {
    let mut follower = follower();
    let kept = route(RouteEdit::Append, "192.0.2.0/24", 0, RouteTarget::Unreachable);
    assert_eq!(published(&mut follower, kept.clone()), "unreachable");
    assert_eq!(
        published(&mut follower, route(RouteEdit::Replace, "0.0.0.0/0", 0, via(&["10.0.0.2"]))),
        "10.0.0.2"
    );
    follower.apply(KernelMessage::Link(2, Some(link(true))));
    assert!(follower.mirror.dirty.links.is_empty());
    follower.apply(KernelMessage::Link(2, Some(link(false))));
    assert!(follower.mirror.dirty.links.contains(&2));
    follower.mirror = Mirror::new(KernelState::new(follower.mirror.kernel.ports.clone(), 254));
    assert_eq!(published(&mut follower, kept), "gone");
}

#[test]
fn a_twin_of_another_protocol_outlives_the_first() {
    let mut follower = follower();
    let twin = |edit, fingerprint| {
        route_of(
            edit,
            "192.0.2.0/24",
            0,
            RouteAttributes {
                target: via(&["10.0.0.2"]),
                fingerprint,
                ..RouteAttributes::default()
            },
        )
    };
    let steps = [
        (RouteEdit::Create, 1),
        (RouteEdit::Append, 2),
        (RouteEdit::Delete, 1),
        (RouteEdit::Delete, 2),
    ];
    assert_eq!(
        steps.map(|(edit, fingerprint)| published(&mut follower, twin(edit, fingerprint))),
        ["10.0.0.2", "", "", "gone"]
    );
}

#[test]
fn an_ipv6_replace_that_repeats_a_later_route_brings_a_dump() {
    let (mut follower, prefix) = (follower(), "2001:db8::/32");
    follower.apply(route(RouteEdit::Create, prefix, 1, RouteTarget::Blackhole));
    follower.apply(route(RouteEdit::Append, prefix, 1, RouteTarget::Unreachable));
    assert!(!follower.mirror.dirty.is_ambiguous);
    follower.apply(route(RouteEdit::Replace, prefix, 1, RouteTarget::Unreachable));
    assert!(follower.mirror.dirty.is_ambiguous);
}

#[test]
fn a_route_that_is_seen_before_its_object_stays_as_it_was() {
    let (mut follower, prefix) = (follower(), "192.0.2.0/24");
    assert_eq!(
        published(&mut follower, route(RouteEdit::Create, prefix, 0, via(&["10.0.0.2"]))),
        "10.0.0.2"
    );
    assert_eq!(
        published(&mut follower, route(RouteEdit::Replace, prefix, 0, RouteTarget::Object(7))),
        ""
    );
    assert!(follower.mirror.dirty.is_ambiguous);
}

#[test]
fn only_what_lies_between_two_datagrams_can_have_been_skipped() {
    let (mut boundaries, prefix) = (DumpBoundaries::default(), |text: &str| text.parse().unwrap());
    for datagram in [["1::/16", "3::/16"], ["6::/16", "8::/16"]] {
        datagram.into_iter().for_each(|text| boundaries.see(Some(prefix(text))));
        boundaries.end_datagram();
    }
    let test = boundaries.into_skip_test();
    let absent = ["2::/16", "4::/16", "7::/16", "9::/16", "::/0", "4.0.0.0/8"];
    assert_eq!(absent.map(|text| test(prefix(text))), [false, true, false, true, true, false]);
}

#[test]
fn a_change_of_one_object_or_address_touches_only_what_uses_it() {
    let mut follower = follower();
    for id in 1..=100 {
        follower.apply(KernelMessage::Object(id, Some(via(&[&format!("10.0.{id}.2")]))));
        follower.apply(route(
            RouteEdit::Create,
            &format!("20.0.{id}.0/24"),
            0,
            RouteTarget::Object(id),
        ));
    }
    follower.apply(KernelMessage::Object(200, Some(RouteTarget::Group(vec![(7, 1), (8, 1)]))));
    follower.changes();
    let address = Address {
        interface: 2,
        local: "10.0.9.1".parse().unwrap(),
        subnet: "10.0.9.0/24".parse().unwrap(),
    };
    for (message, objects, routes) in [
        (KernelMessage::Object(7, Some(via(&["10.0.0.3"]))), vec![7, 200], 0),
        (KernelMessage::Object(5, None), vec![5], 1),
        (KernelMessage::Address(address, true), vec![9], 0),
    ] {
        follower.apply(message);
        let dirty = &follower.mirror.dirty;
        assert_eq!((Vec::from_iter(dirty.objects.clone()), dirty.routes.len()), (objects, routes));
        assert!(!dirty.all && !dirty.needs_resync);
        let changes = follower.changes();
        assert_eq!(changes.redefinitions.len() + changes.routes.len(), 1);
    }
}

/// A Linux that gives this route for every address, and deals the flows over these gateways.
struct Answers(KernelMessage, &'static [&'static str]);

impl RouteLookups for Answers {
    fn route(&self, _: Ipv6Addr) -> io::Result<LookupAnswer> {
        let KernelMessage::Route(_, route) = self.0.clone() else { unreachable!() };
        Ok(LookupAnswer::Route(route))
    }

    fn path(&self, _: Ipv6Addr, flow: u32) -> io::Result<Option<RoutePath>> {
        let RouteTarget::Paths(paths) = via(self.1) else { unreachable!() };
        Ok(Some(paths[flow as usize % paths.len()]))
    }
}

#[test]
fn linux_has_the_last_word_on_an_ipv6_multipath_route() {
    let (prefix, both) = ("2001:db8::/48", &["fd00::2", "fd00::3"]);
    let named = |prefix, target| route(RouteEdit::Append, prefix, 1, target);
    for (answers, next_hop, has_alarm) in [
        (Answers(named(prefix, via(both)), both), "fd00::2+fd00::3", false),
        (Answers(named(prefix, via(&[""])), &[""]), "dev:sw1", false),
        (Answers(named(prefix, RouteTarget::Object(1)), &["fd00::4"]), "fd00::4", false),
        (
            Answers(named("3fff::/20", RouteTarget::Object(1)), &["fd00::4", "fd00::5"]),
            "fd00::4+fd00::5",
            true,
        ),
    ] {
        let mut follower = follower();
        follower.apply(KernelMessage::Object(1, Some(via(&["fd00::4"]))));
        follower.apply(named(prefix, via(both)));
        let Mirror { kernel, choices, dirty } = &mut follower.mirror;
        choices.review(kernel, dirty, &answers).unwrap();
        let changes = follower.changes();
        assert_eq!((&*describe(&changes), changes.alarms.is_some()), (next_hop, has_alarm));
    }
}
