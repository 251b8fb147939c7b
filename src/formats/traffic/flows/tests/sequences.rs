use proptest::prelude::*;

use super::sflow::{datagram, sample};
use super::*;
use crate::testing::config;

/// Makes the datagram of three records that is `index` in a stream whose first number is `first`.
type Stream = fn(first: u32, index: u32) -> Vec<u8>;

fn records(index: u32) -> Vec<u32> {
    vec![index + 1, 1, index + 1, 1, index + 1, 1]
}

/// Each protocol, and whether it numbers its records.
const STREAMS: [(Stream, bool); 4] = [
    (|first, index| datagram(0, first.wrapping_add(index), &vec![sample(index + 1); 3]), false),
    (|first, index| v5(first.wrapping_add(3 * index), &[index + 1; 3]), true),
    (
        |first, index| {
            let header = [words(&[9, 4]), longs(&[0, NOW, first.wrapping_add(index), 1])];
            [header.concat(), set(0, &template(&[])), set(256, &longs(&records(index)))].concat()
        },
        false,
    ),
    (
        |first, index| {
            ipfix_at(NOW, first.wrapping_add(3 * index), 1, &[flows(&[], &records(index))])
        },
        true,
    ),
];

proptest! {
    #![proptest_config(config(100))]

    /// Each datagram comes 0, 1 or 2 times, and may be overtaken by the next.
    #[test]
    fn losses_and_repeats_are_counted_exactly(
        fates in prop::collection::vec((0..3u64, any::<bool>()), 0..40),
        first in prop_oneof![Just(0), Just(u32::MAX - 20), any::<u32>()],
    ) {
        let mut order = Vec::new();
        for (index, &(copies, is_overtaken)) in (1..).zip(&fates) {
            order.extend((0..copies).map(|_| (2 * index + 3 * u32::from(is_overtaken), index)));
        }
        order.sort();
        let indices = [0].into_iter().chain(order.iter().map(|sent| sent.1)).chain([fates.len() as u32 + 1]);
        let count = |copies| fates.iter().filter(|fate| fate.0 == copies).count() as u64;
        for (stream, numbers_records) in STREAMS {
            let mut collector = Collector::new();
            for index in indices.clone() {
                collector.take(&stream(first, index));
            }
            let it = collector.only_exporter();
            let lost = if numbers_records { (0, 3 * count(0)) } else { (count(0), 0) };
            prop_assert_eq!(
                (it.records, it.repeated_datagrams, (it.lost_datagrams, it.lost_records)),
                (3 * (2 + count(1) + count(2)), count(2), lost)
            );
        }
    }
}

#[test]
fn a_restart_is_neither_a_repeat_nor_a_loss() {
    for (stream, _) in STREAMS {
        let mut collector = Collector::new();
        for (first, indices) in [(0, 0..3), (u32::MAX - 8, 3..6), (1 << 30, 6..9), (0, 9..12)] {
            for index in indices {
                assert_eq!(collector.take(&stream(first, index)).len(), 3);
            }
        }
        let tally = collector.decoder.tally();
        assert_eq!((tally.repeated_datagrams, tally.lost_datagrams, tally.lost_records), (0, 0, 0));
    }
}

#[test]
fn a_copy_from_another_port_is_a_repeat_and_each_sub_agent_has_its_own_numbers() {
    let mut collector = Collector::new();
    for copy in [v5(0, &[1]), datagram(0, 1, &[sample(1)])] {
        assert_eq!(collector.take_from("192.0.2.1:1", &copy).len(), 1);
        assert!(collector.take_from("192.0.2.1:2", &copy).is_empty());
    }
    for (sub_agent, number) in [(1, 500), (0, 2), (1, 501)] {
        assert_eq!(collector.take(&datagram(sub_agent, number, &[sample(1)])).len(), 1);
    }
    assert_eq!(collector.decoder.tally().lost_datagrams, 0);
}

#[test]
fn an_exporter_that_numbers_in_its_own_way_is_not_taken_to_lose_anything() {
    let sizes = [3, 9, 1, 4, 8, 2, 7, 5];
    let message =
        |number, size: u32| ipfix_at(NOW, number, 1, &[flows(&[], &vec![size; 2 * size as usize])]);
    let mut collector = Collector::new();
    let mut through = 0;
    for size in sizes {
        through += size;
        collector.take(&message(through, size));
    }
    assert_eq!(collector.only_exporter().lost_records, 0);
    collector.take(&message(through + 10 + 6, 6));
    assert_eq!(collector.only_exporter().lost_records, 10);

    let mut collector = Collector::new();
    for to in [1, 2, 2, 2] {
        assert_eq!(collector.take(&v5(0, &[to])).len(), 1);
    }
    assert!(collector.only_exporter().warnings[0].contains("do not advance"));
}

#[test]
fn two_probes_on_one_machine_have_their_own_numbers_and_a_restart_fills_no_gap() {
    let mut collector = Collector::new();
    for index in 0..5 {
        collector.take_from("192.0.2.1:1", &v5(index, &[1]));
        collector.take_from("192.0.2.1:2", &v5(1000 + index, &[2]));
        collector.take_from("192.0.2.1:1", &datagram(0, index, &[sample(1)]));
        collector.take_from("192.0.2.2:1", &datagram(0, 1000 + index, &[sample(2)]));
    }
    let tally = collector.decoder.tally();
    assert_eq!((tally.flow_records, tally.lost_records, tally.lost_datagrams), (20, 0, 0));

    let mut collector = Collector::new();
    for (index, number) in (1..).zip([0, 101, 102, 1, 2, 3]) {
        collector.take(&datagram(0, number, &[sample(index)]));
    }
    assert_eq!(collector.decoder.tally().lost_datagrams, 100);
}
