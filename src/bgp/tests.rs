//! The parts that need no peer. `tests/test_bgp_*.py` play whole sessions, and `tests/lab` has real routers.

use std::collections::BTreeMap;
use std::io::Read;
use std::net::{IpAddr, Ipv4Addr, TcpListener};
use std::sync::mpsc::{Receiver, RecvTimeoutError, TryRecvError, channel};
use std::time::Duration;

use itertools::Itertools;
use proptest::prelude::*;
use rustbgpd_wire::{Message, OpenMessage, encode_message};

use super::adj_rib_in::AdjRibIn;
use super::adj_rib_out::Announcement;
use super::encode::encode;
use super::session::BgpSession;
use super::table_load::TableLoad;
use super::*;
use crate::net::{Family, Prefix};
use crate::testing::{any_pages, any_prefix, config};

fn address(last: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, last)
}

pub(crate) fn path(next_hop: u8) -> Attributes {
    Attributes {
        is_unreadable: false,
        is_internal: true,
        next_hop: address(next_hop).into(),
        is_via_peer: false,
        local_pref: 100,
        as_path_length: 3,
        origin: 0,
        neighbour_as: 1,
        med: 0,
        router_id: address(200),
        cluster_list_length: 0,
        is_from_another_router: false,
        is_aggregate_of_peer: false,
        is_blackhole: false,
        is_always_installed: false,
    }
}

pub(crate) fn negotiated(peer_asn: u32) -> Negotiated {
    Negotiated {
        number: 1,
        peer_asn,
        peer_router_id: address(200),
        local_asn: 65_000,
        local_router_id: address(100),
        local_address: address(100).into(),
        hold_time: 9,
        families: [true; 2],
        add_path: [true; 2],
        has_four_byte_asns: true,
        has_extended_next_hops: true,
        has_route_refresh: true,
    }
}

/// The route that paths make. Peers 0 and 1 are internal, and peer 2 is external.
fn choice(multipath: bool, offers: &[(usize, Attributes)]) -> String {
    let peer = |last| Peer { is_feed: true, ..Peer::at((address(last), BGP_PORT).into()) };
    let mut paths = PathTable::new(&BgpSettings {
        multipath,
        ..BgpSettings::with([201, 202, 203].map(peer).into())
    });
    for (index, asn) in [65_000, 65_000, 65_001].into_iter().enumerate() {
        paths.of(PeerId(index)).open(negotiated(asn));
        paths.complete(PeerId(index));
    }
    let prefix = Prefix::root(Family::V4);
    for (path_id, &(peer, attributes)) in (0..).zip(offers) {
        let attributes = Attributes { is_internal: peer < 2, ..attributes };
        paths.of(PeerId(peer)).apply(RouteChange { prefix, path_id, attributes: Some(attributes) });
    }
    paths.route(prefix).unwrap().next_hop.to_string().replace("192.0.2.", "")
}

#[test]
fn each_step_of_the_choice_outweighs_all_that_follow_it() {
    // The path to 9 loses at every step, unless it is given the advantage at one.
    let worst = Attributes {
        as_path_length: 4,
        origin: 2,
        med: 5,
        router_id: address(250),
        cluster_list_length: 2,
        ..path(9)
    };
    let rival = Attributes { origin: 1, med: 1, cluster_list_length: 1, ..path(1) };
    let level = Attributes { next_hop: worst.next_hop, ..rival };
    for (step, winner, rival_peer) in [
        ("LOCAL_PREF", (1, Attributes { local_pref: 101, ..worst }), 2),
        ("AS path", (1, Attributes { as_path_length: 2, ..worst }), 2),
        ("origin", (1, Attributes { as_path_length: 3, origin: 0, ..worst }), 2),
        ("MED", (1, Attributes { as_path_length: 3, origin: 1, med: 0, ..worst }), 2),
        ("eBGP", (2, Attributes { as_path_length: 3, origin: 1, med: 1, ..worst }), 0),
        (
            "router id",
            (1, Attributes { router_id: address(9), cluster_list_length: 2, ..level }),
            0,
        ),
        ("cluster list", (1, Attributes { cluster_list_length: 0, ..level }), 0),
        ("peer's address", (0, level), 1),
    ] {
        assert_eq!(choice(false, &[(rival_peer, rival), winner]), "9", "{step}");
        assert_eq!(choice(false, &[winner, (rival_peer, rival)]), "9", "{step}");
    }
    assert_eq!(choice(false, &[(1, worst), (0, rival)]), "1");
    let reflected = Attributes { is_from_another_router: true, router_id: address(1), ..rival };
    assert_eq!(choice(false, &[(0, reflected), (0, level)]), "9");
}

#[test]
fn a_med_counts_only_within_one_neighbouring_as_and_what_is_still_tied_is_a_group() {
    let offers = [
        (0, Attributes { med: 20, ..path(1) }),
        (0, Attributes { med: 99, neighbour_as: 2, ..path(2) }),
        (0, Attributes { med: 10, ..path(3) }),
        (1, Attributes { med: 10, ..path(3) }),
        (1, Attributes { as_path_length: 4, ..path(4) }),
    ];
    assert_eq!([choice(false, &offers), choice(true, &offers)], ["2", "2+3"]);
}

proptest! {
    #![proptest_config(config(300))]

    #[test]
    fn the_adj_rib_in_holds_each_path_and_no_attributes_beyond_theirs(
        changes in prop::collection::vec((any_prefix(), 0..3u32, prop::option::of(1..5u8)), 0..300),
    ) {
        let (mut table, mut naive) = (AdjRibIn::default(), BTreeMap::new());
        for (prefix, path_id, next_hop) in changes {
            let prefix = prefix.shortened(2);
            table.apply(RouteChange { prefix, path_id, attributes: next_hop.map(path) });
            match next_hop {
                Some(last) => naive.insert((prefix, path_id), IpAddr::from(address(last))),
                None => naive.remove(&(prefix, path_id)),
            };
            let mut held: Vec<_> = table.paths(prefix).map(|path| path.next_hop).collect();
            let mut wanted: Vec<_> = naive.range((prefix, 0)..=(prefix, 3)).map(|path| *path.1).collect();
            held.sort();
            wanted.sort();
            prop_assert_eq!(table.contains(prefix), !wanted.is_empty());
            prop_assert_eq!((held, table.path_count()), (wanted, naive.len()));
            let distinct: std::collections::BTreeSet<_> = naive.values().collect();
            prop_assert_eq!(table.attribute_count(), distinct.len());
            let of_family = naive.iter().filter(|(key, _)| key.0.family() == prefix.family());
            let counts = of_family.map(|(_, &next_hop)| next_hop).counts().into_iter().collect();
            prop_assert_eq!(table.paths_by_next_hop(prefix.family()), counts);
        }
    }

    #[test]
    fn after_a_restart_the_table_is_what_the_peer_has_sent_since(
        [before, after] in prop::array::uniform2(prop::collection::vec((any_prefix(), 0..2u32, 1..4u8), 0..60)),
        pages in any_pages(),
    ) {
        let peer = Peer { is_feed: true, ..Peer::at((address(200), BGP_PORT).into()) };
        let (mut paths, id) = (PathTable::new(&BgpSettings::with(vec![peer])), PeerId(0));
        for session in [&before, &after] {
            paths.of(id).close([true; 2]);
            paths.of(id).open(negotiated(65_000));
            for &(prefix, path_id, next_hop) in session {
                paths.of(id).apply(RouteChange { prefix, path_id, attributes: Some(path(next_hop)) });
            }
            prop_assert!(before.iter().all(|it| paths.table(id).contains(it.0)));
            paths.complete(id);
        }
        let sent = after.iter().map(|&(prefix, path_id, _)| (prefix, path_id)).sorted().dedup().collect_vec();
        prop_assert_eq!((paths.table(id).path_count(), paths.table(id).stale_count()), (sent.len(), 0));
        let listed = pages.into_iter().flat_map(|page| paths.prefixes(page)).collect_vec();
        prop_assert_eq!(listed, sent.into_iter().map(|it| it.0).dedup().collect_vec());
    }
}

fn numbered(family: Family, number: u32) -> Prefix {
    Prefix::from_bits(family, u128::from(number) << 96, family.width())
}

#[test]
fn however_late_a_peer_reads_it_never_has_too_many_routes_and_little_waits() {
    const SIZE: u32 = 6000;
    let (mut out, mut peer) = (AdjRibOut::<u32>::default(), BTreeMap::new());
    // The hot set moves on by one entry at a time, and the peer reads ever more rarely.
    for step in 0..40_000u32 {
        if let Some(oldest) = step.checked_sub(SIZE) {
            out.set(numbered(Family::V4, oldest), None);
        }
        out.set(numbered(Family::V4, step), Some(step % 3));
        assert!(out.waiting() <= 2 * SIZE as usize);
        while (step.is_power_of_two() || step == 39_999) && out.waiting() > 0 {
            for Announcement { next_hop, prefixes, .. } in out.take([true; 2]) {
                for prefix in prefixes {
                    match next_hop {
                        Some(next_hop) => assert_eq!(peer.insert(prefix, next_hop), None),
                        None => assert!(peer.remove(&prefix).is_some()),
                    }
                    assert!(peer.len() <= SIZE as usize);
                }
            }
        }
    }
    let wanted = (40_000 - SIZE..40_000).map(|step| (numbered(Family::V4, step), step % 3));
    assert_eq!(peer, wanted.collect());
}

#[test]
fn a_changed_next_hop_goes_before_moves_and_what_is_undone_is_never_sent() {
    let [kept, changed, evicted, fleeting, new, newer] =
        [1, 2, 3, 4, 5, 6].map(|n| numbered(Family::V4, n));
    let mut out = AdjRibOut::default();
    [kept, changed, evicted].into_iter().for_each(|prefix| out.set(prefix, Some('a')));
    out.take([true; 2]);
    for (prefix, next_hop) in [
        (evicted, None),
        (new, Some('a')),
        (fleeting, Some('a')),
        (kept, None),
        (fleeting, None),
        (kept, Some('a')),
        (newer, Some('a')),
        (changed, Some('b')),
    ] {
        out.set(prefix, next_hop);
    }
    let updates: Vec<_> =
        out.take([true; 2]).into_iter().map(|it| (it.next_hop, it.prefixes)).collect();
    assert_eq!(
        updates,
        [(Some('b'), vec![changed]), (None, vec![evicted]), (Some('a'), vec![new, newer])]
    );
}

#[test]
fn one_familys_session_adds_nothing_while_the_others_withdrawals_wait() {
    let ([old, new], [ipv4, ipv6]) =
        (Family::ALL.map(|it| numbered(it, 1)), [[true, false], [false, true]]);
    let mut out = AdjRibOut::default();
    out.set(old, Some('a'));
    assert_eq!((out.take(ipv6).len(), out.take(ipv4).len()), (0, 1));
    out.set(old, None);
    out.set(new, Some('a'));
    assert_eq!([ipv6, ipv4, ipv6].map(|families| out.take(families).len()), [0, 1, 1]);
}

#[test]
fn the_fullest_updates_fit_a_plain_message_and_nearly_fill_it() {
    let ipv6: IpAddr = "2001:db8::1".parse().unwrap();
    for (family, next_hop) in
        [(Family::V4, address(1).into()), (Family::V4, ipv6), (Family::V6, ipv6)]
    {
        let mut out = AdjRibOut::default();
        (0..1000).for_each(|number| out.set(numbered(family, number), Some(next_hop)));
        // An old peer gets a four-byte AS in a second path.
        let session = Negotiated { has_four_byte_asns: false, ..negotiated(65_000) };
        let longest = FillerPath { asn: 4_200_000_000, length: FillerPath::MAX_LENGTH };
        let update = encode(&out.take([true; 2])[0], &session, longest).unwrap();
        assert!(
            (3900..=4096).contains(&update.encoded_len()),
            "{family}: {}",
            update.encoded_len()
        );
    }
}

#[test]
fn a_table_is_complete_at_the_last_end_of_rib_or_once_only_churn_is_left() {
    let second = Duration::from_secs;
    let mut promised = TableLoad::new([true; 2], true, false, second(0));
    promised.count_routes(1000, second(0));
    promised.end_of_rib(Family::V4);
    assert!(!promised.is_complete(second(59)) && promised.is_complete(second(60)));
    promised.end_of_rib(Family::V6);
    assert!(promised.is_complete(second(0)));

    let mut busy = TableLoad::new([true; 2], false, false, second(0));
    assert!(!busy.is_complete(second(1000)), "a feed that has sent nothing has sent no table");
    for now in 1000..1020 {
        busy.count_routes(50_000, second(now));
        assert!(!busy.is_complete(second(now + 4)));
    }
    (1020..1025).for_each(|now| busy.count_routes(30, second(now)));
    assert!(busy.is_complete(second(1024)));
}

/// The types of the messages that a switch gets in a session whose hold time is 3 s, until there
/// have been six or it has heard nothing for that long.
fn heard_by_switch(planner: fn(&Speaker, &Receiver<()>) -> bool) -> Vec<u8> {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let peer = Peer { is_switch: true, ..Peer::at(listener.local_addr().unwrap()) };
    let ((_running, stop), (started, has_started)) = (channel(), channel());
    std::thread::spawn(move || {
        let (speaker, _events) =
            Speaker::start(BgpSettings::with(vec![peer]), Default::default()).unwrap();
        started.send(()).unwrap();
        while planner(&speaker, &stop) {}
    });
    let (mut stream, _) = listener.accept().unwrap();
    // Starting is work, and so a sign of life for a second. That must be over well before the first
    // keepalive is due, which is a second after the OPEN.
    has_started.recv().unwrap();
    std::thread::sleep(Duration::from_secs(1));
    let send = |mut stream: &std::net::TcpStream, message| {
        std::io::Write::write_all(&mut stream, &encode_message(&message).unwrap()).unwrap()
    };
    send(&stream, open_with_hold_time(3));
    stream.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    let (mut heard, mut silent_turns, mut header) = (Vec::new(), 0, [0; 19]);
    while heard.len() < 6 && silent_turns < 15 {
        send(&stream, Message::Keepalive);
        silent_turns += 1;
        if stream.read_exact(&mut header).is_ok() {
            let length = usize::from(u16::from_be_bytes([header[16], header[17]]));
            stream.read_exact(&mut vec![0; length - header.len()]).unwrap();
            heard.push(header[18]);
            silent_turns = 0;
        }
    }
    heard
}

#[test]
fn the_keepalives_stop_when_the_planner_is_blocked_and_not_when_it_is_busy() {
    let [open, update, keepalive] = [1, 2, 4];
    let idle = |speaker: &Speaker, stop: &Receiver<()>| {
        speaker.heartbeat();
        stop.recv_timeout(Duration::from_millis(50)) == Err(RecvTimeoutError::Timeout)
    };
    let busy = |_: &Speaker, stop: &Receiver<()>| stop.try_recv() == Err(TryRecvError::Empty);
    let blocked = |_: &Speaker, stop: &Receiver<()>| stop.recv().is_ok();
    assert_eq!(heard_by_switch(idle), [open, keepalive, update, keepalive, keepalive, keepalive]);
    assert_eq!(heard_by_switch(busy), [open, keepalive, update, keepalive, keepalive, keepalive]);
    assert_eq!(heard_by_switch(blocked), [open, keepalive, update]);
}

fn open_with_hold_time(hold_time: u16) -> Message {
    Message::Open(OpenMessage {
        version: 4,
        my_as: 65_000,
        hold_time,
        bgp_identifier: address(200),
        capabilities: Vec::new(),
    })
}

/// Looks at a session that has just been established with this hold time.
fn with_session<T>(hold_time: u16, look: impl FnOnce(BgpSession<'_>) -> T) -> T {
    let peer = Peer { is_feed: true, ..Peer::at((address(200), BGP_PORT).into()) };
    let (settings, own) =
        (BgpSettings { hold_time, ..BgpSettings::with(vec![peer.clone()]) }, address(1));
    let mut session =
        BgpSession::new(&settings, &peer, (own.into(), own), Default::default()).unwrap();
    for message in [open_with_hold_time(hold_time), Message::Keepalive] {
        session.input.extend_from_slice(&encode_message(&message).unwrap());
    }
    session.receive(Duration::ZERO).unwrap();
    look(session)
}

#[test]
fn the_send_hold_time_exceeds_any_hold_time() {
    let seconds = |hold_time| with_session(hold_time, |session| session.send_hold_time().as_secs());
    assert_eq!([0, 9, 30, 180].map(seconds), [30, 30, 60, 360]);
}

/// Why a session ends that hears nothing more, and whose clock is looked at every `step`.
fn cause_of_expiry(step: Duration) -> String {
    with_session(3, |mut session| {
        (1..100).find_map(|count| session.tick(count * step, true).err()).unwrap().0
    })
}

#[test]
fn the_peer_is_blamed_for_an_expired_hold_timer_only_if_cfca_was_listening() {
    assert!(cause_of_expiry(Duration::from_millis(50)).starts_with("the peer sent nothing"));
    assert!(cause_of_expiry(Duration::from_secs(4)).starts_with("cfca itself was paused for 4 s"));
}
