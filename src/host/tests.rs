//! The mirror's logic. The labs test it against the real kernel.

use super::message::{Address, Edit, Link, Message, Path, Route, Target};
use super::mirror::Mirror;

fn mirror() -> Mirror {
    let mut mirror = Mirror::new([(2, 1.try_into().unwrap())].into(), 254);
    mirror.clear();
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
    mirror.needs_dump = false;
    assert!(mirror.changes().unwrap().interfaces.is_some());
    mirror
}

fn link(up: bool) -> Link {
    Link { name: "sw1".into(), mac: Some(crate::net::Mac([2; 6])), state: (up, up) }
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
    Message::Route(
        edit,
        Route { table: 254, prefix: prefix.parse().unwrap(), metric, protocol: 0, target },
    )
}

/// What the controller is told of the one prefix in play: its next hop, "gone", or nothing.
fn told(mirror: &mut Mirror, message: Message) -> String {
    mirror.apply(message);
    let changes = mirror.changes().unwrap_or_default();
    match changes.definitions.last() {
        Some((_, name)) => name.to_string(),
        None => changes.routes.iter().map(|(_, name)| name.as_deref().unwrap_or("gone")).collect(),
    }
}

#[test]
fn the_lowest_metric_counts_and_the_next_takes_its_place() {
    let (mut mirror, prefix) = (mirror(), "192.0.2.0/24");
    assert_eq!(told(&mut mirror, route(Edit::Replace, prefix, 20, via(&["10.0.0.2"]))), "10.0.0.2");
    assert_eq!(told(&mut mirror, route(Edit::Replace, prefix, 30, Target::Blackhole)), "");
    assert_eq!(
        told(&mut mirror, route(Edit::Replace, prefix, 20, via(&["172.16.0.1"]))),
        "172.16.0.1%sw1"
    );
    assert_eq!(told(&mut mirror, route(Edit::Prepend, prefix, 20, via(&[""]))), "dev:sw1");
    assert_eq!(told(&mut mirror, route(Edit::Delete, prefix, 20, via(&[""]))), "172.16.0.1%sw1");
    assert_eq!(told(&mut mirror, route(Edit::Delete, prefix, 20, via(&["172.16.0.1"]))), "drop");
    assert_eq!(told(&mut mirror, route(Edit::Delete, prefix, 30, Target::Blackhole)), "gone");
}

#[test]
fn a_delete_that_a_dump_has_overtaken_leaves_the_other_route_alone() {
    let (mut mirror, prefix) = (mirror(), "192.0.2.0/24");
    assert_eq!(told(&mut mirror, route(Edit::Append, prefix, 0, via(&["10.0.0.3"]))), "10.0.0.3");
    assert_eq!(told(&mut mirror, route(Edit::Delete, prefix, 0, via(&["10.0.0.2"]))), "");
}

#[test]
fn ipv6_paths_come_and_go_one_at_a_time() {
    let (mut mirror, prefix) = (mirror(), "2001:db8::/32");
    assert_eq!(told(&mut mirror, route(Edit::Replace, prefix, 1, via(&["fd00::2"]))), "fd00::2");
    assert_eq!(
        told(&mut mirror, route(Edit::Append, prefix, 1, via(&["fd00::3", "fd00::2"]))),
        "fd00::2+fd00::3"
    );
    assert_eq!(told(&mut mirror, route(Edit::Delete, prefix, 1, via(&["fd00::2"]))), "fd00::3");
    assert_eq!(told(&mut mirror, route(Edit::Delete, prefix, 1, via(&["fd00::3"]))), "gone");
}

#[test]
fn routes_follow_their_next_hop_objects() {
    let mut mirror = mirror();
    mirror.apply(Message::Object(1, Some(via(&["10.0.0.2"]))));
    mirror.apply(Message::Object(2, Some(via(&["10.0.0.3"]))));
    mirror.apply(Message::Object(3, Some(Target::Group(vec![(1, 1), (2, 3)]))));
    assert_eq!(
        told(&mut mirror, route(Edit::Replace, "0.0.0.0/0", 0, Target::Object(3))),
        "10.0.0.2+10.0.0.3*3"
    );
    assert_eq!(
        told(&mut mirror, Message::Object(3, Some(Target::Group(vec![(2, 3)])))),
        "10.0.0.3"
    );
    assert_eq!(told(&mut mirror, Message::Object(3, None)), "gone");
}

#[test]
fn a_link_that_goes_down_brings_a_dump_and_only_the_difference() {
    let mut mirror = mirror();
    let kept = route(Edit::Append, "192.0.2.0/24", 0, Target::Unreachable);
    assert_eq!(told(&mut mirror, kept.clone()), "unreachable");
    assert_eq!(
        told(&mut mirror, route(Edit::Replace, "0.0.0.0/0", 0, via(&["10.0.0.2"]))),
        "10.0.0.2"
    );
    mirror.apply(Message::Link(2, Some(link(true))));
    assert!(!mirror.needs_dump);
    mirror.apply(Message::Link(2, Some(link(false))));
    assert!(mirror.needs_dump);
    mirror.clear();
    mirror.needs_dump = false;
    assert_eq!(told(&mut mirror, kept), "gone");
}
