use etherparse::{NetSlice, PacketBuilder, SlicedPacket};

use super::*;
use crate::net::Mac;
use crate::switch::{Generation, NextHopId, Slot};

const OWN: Mac = Mac([2, 0, 0, 0, 0, 1]);
const PEER: Mac = Mac([2, 0, 0, 0, 0, 2]);

fn port(number: i64) -> Port {
    number.try_into().unwrap()
}

fn set(pipeline: &mut Pipeline, key: RowKey, action: Action) {
    let op = if pipeline.rows.contains_key(&key) { Op::Modify } else { Op::Insert };
    pipeline.write(&Write::Row { op, key, row: action.into() }).unwrap();
}

fn entry(op: Op, prefix: &str, generation: u16) -> Write {
    let entry = Entry { next_hop: NextHopId(1), slot: Slot(0), generation: Generation(generation) };
    Write::Entry { op, level: Level::Dram, prefix: prefix.parse().unwrap(), entry }
}

fn router() -> Pipeline {
    let mut pipeline = Pipeline::new(PerLevel([1, 1, 1]));
    set(
        &mut pipeline,
        RowKey::NextHop(NextHopId(1)),
        Action::Forward { port: port(2), source: OWN, destination: PEER },
    );
    pipeline.write(&entry(Op::Insert, "10.0.0.0/8", 1)).unwrap();
    pipeline
}

fn frame(to: [u8; 4], ttl: u8) -> Vec<u8> {
    let mut frame = Vec::new();
    PacketBuilder::ethernet2(PEER.0, OWN.0)
        .ipv4([192, 0, 2, 1], to, ttl)
        .udp(1, 2)
        .write(&mut frame, b"x")
        .unwrap();
    frame
}

#[test]
fn a_forwarded_frame_has_new_macs_a_lower_ttl_and_a_good_checksum() {
    let mut frame = frame([10, 1, 2, 3], 64);
    assert_eq!(
        router().process(port(1), &mut frame, Duration::ZERO),
        FrameFate::Forward(port(2), 43)
    );
    assert_eq!(frame[..12], [PEER.0, OWN.0].concat());
    let Some(NetSlice::Ipv4(packet)) = SlicedPacket::from_ethernet(&frame).unwrap().net else {
        panic!("not IPv4")
    };
    let header = packet.header().to_header();
    assert_eq!((header.time_to_live, header.header_checksum), (63, header.calc_header_checksum()));
}

#[test]
fn a_flood_of_expired_packets_leaves_local_traffic_alone() {
    let mut pipeline = router();
    set(&mut pipeline, RowKey::Port(port(1)), Action::RouterPort(OWN));
    set(&mut pipeline, RowKey::Address([10, 0, 0, 1].into()), Action::Deliver);
    pipeline.meters = [Some(Meter::new(10, 2)); 8];
    let mut send =
        |to, millis| pipeline.process(port(1), &mut frame(to, 1), Duration::from_millis(millis));
    let expired = FrameFate::Punt(PuntClass::Expired);
    assert_eq!(
        [0, 0, 0].map(|at| send([10, 1, 2, 3], at)),
        [expired, expired, FrameFate::Drop(DropReason::RateLimit)]
    );
    assert_eq!(send([10, 0, 0, 1], 0), FrameFate::Punt(PuntClass::Local));
    assert_eq!(send([10, 1, 2, 3], 100), expired);
}

#[test]
fn a_hot_entry_is_reported_each_time_its_count_doubles_and_counts_age() {
    let mut pipeline = router();
    let mut settings =
        CacheSettings { decay: 1, reports_at: PerLevel([0, 0, 3]), ..CacheSettings::default() };
    let reports = |pipeline: &mut Pipeline, settings, packets| {
        set(pipeline, RowKey::Settings, Action::Configure(settings));
        (0..packets).for_each(|_| _ = pipeline.lookup("10.0.0.1".parse().unwrap()));
        pipeline
            .digests()
            .drain(..)
            .map(|digest| if let Digest::Hot(hot) = digest { hot.hitter.count } else { 0 })
            .collect::<Vec<_>>()
    };
    assert_eq!(reports(&mut pipeline, settings, 20), [3, 6, 12]);
    settings.epoch = 2;
    assert_eq!(reports(&mut pipeline, settings, 1), [20 / 4 + 1]);
    pipeline.write(&entry(Op::Modify, "10.0.0.0/8", 2)).unwrap();
    assert_eq!(reports(&mut pipeline, settings, 3), [3], "a new generation starts from zero");
}

#[test]
fn duplicates_absent_entries_and_full_tables_are_refused() {
    let mut pipeline = router();
    assert_eq!(pipeline.write(&entry(Op::Insert, "10.0.0.0/8", 1)), Err(Refusal::Exists));
    assert_eq!(pipeline.write(&entry(Op::Delete, "11.0.0.0/8", 1)), Err(Refusal::Missing));
    assert_eq!(pipeline.write(&entry(Op::Insert, "::/0", 1)), Err(Refusal::Full));
}

#[test]
fn a_saturated_count_is_reported_again_in_the_next_epoch() {
    let (mut pipeline, address) = (router(), "10.0.0.1".parse().unwrap());
    for epoch in 0..2 {
        set(
            &mut pipeline,
            RowKey::Settings,
            Action::Configure(CacheSettings {
                epoch,
                decay: 1,
                reports_at: PerLevel([1; 3]),
                ..CacheSettings::default()
            }),
        );
        pipeline.digests().clear();
        pipeline.lookup(address);
        assert_eq!(pipeline.digests().len(), 1);
        (0..40_000).for_each(|_| _ = pipeline.lookup(address));
    }
}
