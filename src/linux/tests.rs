//! The follower's logic. The labs test it against the real kernel.

use super::dump_boundaries::DumpBoundaries;
use super::kernel::{Dirty, KernelState};
use super::message::{Address, Edit, Link, Message, Path, Route, RouteAttributes, Target};
use super::published::{Changes, PublishedRoutes};

struct Mirror {
    kernel: KernelState,
    published: PublishedRoutes,
    dirty: Dirty,
}

impl Mirror {
    fn apply(&mut self, message: Message) {
        self.kernel.apply(message, false, &mut self.dirty);
    }

    fn changes(&mut self) -> Changes {
        self.published.changes(&self.kernel, &mut self.dirty)
    }
}

fn mirror() -> Mirror {
    let kernel = KernelState::new([(2, 1.try_into().unwrap())].into(), 254);
    let mut mirror =
        Mirror { kernel, published: PublishedRoutes::default(), dirty: Dirty::default() };
    mirror.apply(Message::Link(2, Some(link(true))));
    for (local, subnet) in [("10.0.0.1", "10.0.0.0/24"), ("fd00::1", "fd00::/64")] {
        mirror.apply(Message::Address(
            Address {
                interface: 2,
                local: local.parse().unwrap(),
                subnet: subnet.parse().unwrap(),
            },
            true,
        ));
    }
    mirror.dirty.needs_resync = false;
    assert!(mirror.changes().interfaces.is_some());
    mirror
}

fn link(up: bool) -> Link {
    Link { name: "sw1".into(), mac: Some(crate::net::Mac([2; 6])), mtu: 1500, state: (up, up) }
}

fn via(gateways: &[&str]) -> Target {
    let path = |gateway: &&str| Path {
        gateway: gateway.parse().ok(),
        interface: 2,
        weight: 1,
        ..Path::default()
    };
    Target::Paths(gateways.iter().map(path).collect())
}

fn route(edit: Edit, prefix: &str, metric: u32, target: Target) -> Message {
    let object = if let Target::Object(id) = target { Some(id) } else { None };
    route_of(edit, prefix, metric, RouteAttributes { target, object, ..RouteAttributes::default() })
}

fn route_of(edit: Edit, prefix: &str, metric: u32, attributes: RouteAttributes) -> Message {
    Message::Route(
        edit,
        Route {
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
fn published(mirror: &mut Mirror, message: Message) -> String {
    mirror.apply(message);
    let changes = mirror.changes();
    match changes.definitions.last() {
        Some(definition) => definition.name.to_string(),
        None => changes.routes.iter().map(|(_, name)| name.as_deref().unwrap_or("gone")).collect(),
    }
}

#[test]
fn the_lowest_metric_counts_and_the_next_takes_its_place() {
    let (mut mirror, prefix) = (mirror(), "192.0.2.0/24");
    assert_eq!(
        published(&mut mirror, route(Edit::Replace, prefix, 20, via(&["10.0.0.2"]))),
        "10.0.0.2"
    );
    assert_eq!(published(&mut mirror, route(Edit::Replace, prefix, 30, Target::Blackhole)), "");
    assert_eq!(
        published(&mut mirror, route(Edit::Replace, prefix, 20, via(&["172.16.0.1"]))),
        "172.16.0.1%sw1"
    );
    assert_eq!(published(&mut mirror, route(Edit::Prepend, prefix, 20, via(&[""]))), "dev:sw1");
    assert_eq!(
        published(&mut mirror, route(Edit::Delete, prefix, 20, via(&[""]))),
        "172.16.0.1%sw1"
    );
    assert_eq!(
        published(&mut mirror, route(Edit::Delete, prefix, 20, via(&["172.16.0.1"]))),
        "drop"
    );
    assert_eq!(published(&mut mirror, route(Edit::Delete, prefix, 30, Target::Blackhole)), "gone");
}

#[test]
fn a_delete_that_a_dump_has_overtaken_leaves_the_other_route_alone() {
    let (mut mirror, prefix) = (mirror(), "192.0.2.0/24");
    assert_eq!(
        published(&mut mirror, route(Edit::Append, prefix, 0, via(&["10.0.0.3"]))),
        "10.0.0.3"
    );
    assert_eq!(published(&mut mirror, route(Edit::Delete, prefix, 0, via(&["10.0.0.2"]))), "");
}

#[test]
fn ipv6_paths_come_and_go_one_at_a_time() {
    let (mut mirror, prefix) = (mirror(), "2001:db8::/32");
    assert_eq!(
        published(&mut mirror, route(Edit::Replace, prefix, 1, via(&["fd00::2"]))),
        "fd00::2"
    );
    assert_eq!(
        published(&mut mirror, route(Edit::Append, prefix, 1, via(&["fd00::3", "fd00::2"]))),
        "fd00::2+fd00::3"
    );
    assert_eq!(
        published(&mut mirror, route(Edit::Delete, prefix, 1, via(&["fd00::2"]))),
        "fd00::3"
    );
    assert_eq!(published(&mut mirror, route(Edit::Delete, prefix, 1, via(&["fd00::3"]))), "gone");
}

#[test]
fn routes_follow_their_next_hop_objects() {
    let mut mirror = mirror();
    mirror.apply(Message::Object(1, Some(via(&["10.0.0.2"]))));
    mirror.apply(Message::Object(2, Some(via(&["10.0.0.3"]))));
    mirror.apply(Message::Object(3, Some(Target::Group(vec![(1, 1), (2, 3)]))));
    assert_eq!(
        published(&mut mirror, route(Edit::Replace, "0.0.0.0/0", 0, Target::Object(3))),
        "10.0.0.2+10.0.0.3*3"
    );
    assert_eq!(
        published(&mut mirror, Message::Object(3, Some(Target::Group(vec![(2, 3)])))),
        "10.0.0.3"
    );
    assert_eq!(published(&mut mirror, Message::Object(3, None)), "gone");
}

#[test]
fn a_link_that_goes_down_brings_a_dump_and_only_the_difference() {
    let mut mirror = mirror();
    let kept = route(Edit::Append, "192.0.2.0/24", 0, Target::Unreachable);
    assert_eq!(published(&mut mirror, kept.clone()), "unreachable");
    assert_eq!(
        published(&mut mirror, route(Edit::Replace, "0.0.0.0/0", 0, via(&["10.0.0.2"]))),
        "10.0.0.2"
    );
    mirror.apply(Message::Link(2, Some(link(true))));
    assert!(!mirror.dirty.needs_resync);
    mirror.apply(Message::Link(2, Some(link(false))));
    assert!(mirror.dirty.needs_resync);
    (mirror.kernel, mirror.dirty.all) = (KernelState::new(mirror.kernel.ports.clone(), 254), true);
    assert_eq!(published(&mut mirror, kept), "gone");
}

#[test]
fn a_twin_of_another_protocol_outlives_the_first() {
    let mut mirror = mirror();
    let twin = |edit, variant| {
        route_of(
            edit,
            "192.0.2.0/24",
            0,
            RouteAttributes { target: via(&["10.0.0.2"]), variant, ..RouteAttributes::default() },
        )
    };
    let steps = [(Edit::Create, 1), (Edit::Append, 2), (Edit::Delete, 1), (Edit::Delete, 2)];
    assert_eq!(
        steps.map(|(edit, variant)| published(&mut mirror, twin(edit, variant))),
        ["10.0.0.2", "", "", "gone"]
    );
}

#[test]
fn an_ipv6_replace_that_repeats_a_later_route_brings_a_dump() {
    let (mut mirror, prefix) = (mirror(), "2001:db8::/32");
    mirror.apply(route(Edit::Create, prefix, 1, Target::Blackhole));
    mirror.apply(route(Edit::Append, prefix, 1, Target::Unreachable));
    assert!(!mirror.dirty.is_ambiguous);
    mirror.apply(route(Edit::Replace, prefix, 1, Target::Unreachable));
    assert!(mirror.dirty.is_ambiguous);
}

#[test]
fn a_route_that_is_seen_before_its_object_stays_as_it_was() {
    let (mut mirror, prefix) = (mirror(), "192.0.2.0/24");
    assert_eq!(
        published(&mut mirror, route(Edit::Create, prefix, 0, via(&["10.0.0.2"]))),
        "10.0.0.2"
    );
    assert_eq!(published(&mut mirror, route(Edit::Replace, prefix, 0, Target::Object(7))), "");
    assert!(mirror.dirty.is_ambiguous);
}

#[test]
fn only_what_lies_between_two_datagrams_can_have_been_skipped() {
    let (mut boundaries, prefix) = (DumpBoundaries::default(), |text: &str| text.parse().unwrap());
    for datagram in [["1::/16", "3::/16"], ["6::/16", "8::/16"]] {
        datagram.into_iter().for_each(|text| boundaries.see(Some(prefix(text))));
        boundaries.end_datagram();
    }
    let test = boundaries.into_test();
    let absent = ["2::/16", "4::/16", "7::/16", "9::/16", "::/0", "4.0.0.0/8"];
    assert_eq!(absent.map(|text| test(prefix(text))), [false, true, false, true, true, false]);
}
